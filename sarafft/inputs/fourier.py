"""Periodic fields as a whole in Fourier space."""

import math
from collections.abc import Sequence

import numpy as np

from ..arrays.lazy import components_of
from ..errors import InputError
from .faces import check_faces
from .field import Field


def periodic_values(field: Field, function: str) -> list[np.ndarray]:
    """Return each component in float64, for a function that cannot allow for edges."""
    if field.traced:
        raise InputError(f"{function} cannot be traced by JAX. Call it outside jit, grad and vmap.")
    if field.periodic is not True or field.mask is not None:
        raise InputError(
            f"{function} needs a periodic field without a mask or NaN, since edges mix the Fourier modes. For such "
            "data, measure mocks with the same mask."
        )
    check_faces(field)
    return [np.asarray(component, float) for component in components_of(field.masked_values(False)[0])]


def wavenumbers(shape: Sequence[int], boxsize: Sequence[float]) -> tuple[np.ndarray, ...]:
    """Return k along each axis of a real FFT, shaped to broadcast."""
    lines = [2 * math.pi / side * np.fft.fftfreq(n, 1 / n) for n, side in zip(shape, boxsize)]
    lines[-1] = abs(lines[-1][: shape[-1] // 2 + 1])
    return np.ix_(*lines)


def mode_copies(shape: Sequence[int]) -> np.ndarray:
    """Return how many modes each entry along the last axis of a real FFT stands for: itself, and its conjugate
    unless that is listed too.
    """
    copies = np.full(shape[-1] // 2 + 1, 2.0)
    copies[0] = 1
    copies[-1] = 1 + shape[-1] % 2
    return copies
