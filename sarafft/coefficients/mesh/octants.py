"""Functions that are even or odd along each axis, and so are known from one octant."""

from collections.abc import Sequence
from functools import reduce

import numpy as np

from ...basis.harmonics import Harmonics

SLAB_VALUES = 2**16  # of a kernel, which are transformed at once


def outer_sum(vectors: Sequence[np.ndarray]) -> np.ndarray:
    return reduce(np.add.outer, vectors)


def outer_product(vectors: Sequence[np.ndarray]) -> np.ndarray:
    return reduce(np.multiply.outer, vectors)


def images(count: int) -> np.ndarray:
    """Return how many signed offsets each of 0, 1, 2, … stands for."""
    return np.minimum(np.arange(count), 1) + 1.0


def on_octant(harmonics: Harmonics, chosen: Sequence[int], steps: Sequence[np.ndarray]) -> np.ndarray:
    """Return Y[harmonic, *node], on the grid of these offsets along each axis. At the origin only ℓ = 0 is not
    zero.
    """
    length = np.sqrt(outer_sum([step**2 for step in steps]))
    length.flat[0] = 1
    direction = [offset / length for offset in np.ix_(*steps)]
    return np.array([harmonics.evaluate(harmonic, direction) for harmonic in chosen])


def across_transform(values: np.ndarray, odd: Sequence[bool], lengths: Sequence[int]) -> np.ndarray:
    """Return [x, mode], from values[x, y, z] that are multiplied by their `images`: a cosine or sine sum on each
    axis.
    """
    for axis, n in enumerate(lengths, 1):
        spectrum = np.fft.rfft(values, n, axis)
        values = -spectrum.imag if odd[axis] else spectrum.real
    sign = (-1) ** (sum(odd[1:]) // 2)  # each two sines give i²
    return sign * values.reshape(len(values), -1)
