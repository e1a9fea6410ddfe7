"""A JAX array on a GPU. It is checked and transformed there, and comes to the host only if it is read there."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np

from ..runtime.devices import platform
from ..runtime.tracing import Array, is_traced, jax_defaults
from .lazy import Box, Lazy


class OnDevice(Lazy):
    in_memory = unchanging = True

    def __init__(self, array: Array) -> None:
        self.array, self.shape, self.dtype = array, array.shape, array.dtype
        self.grain, self.axes = (1,) * array.ndim, tuple(reversed(range(array.ndim)))

    def read(self, box: Box) -> np.ndarray:
        return np.asarray(self.array)[box]  # JAX keeps the copy

    def mapped(self, function: Callable[[Array], Array]) -> "OnDevice":
        with _at_once():
            return OnDevice(function(self.array.astype(float)))

    def moments(self) -> list[float]:
        """Return the mean, the scatter, the least value and the greatest."""
        with _at_once():
            values = self.array.astype(float)
            return [float(moment) for moment in (values.mean(), values.std(), values.min(), values.max())]


def is_on_device(values: object) -> bool:
    """Tell whether this is an array of floats on one GPU."""
    kind = getattr(sys.modules.get("jax"), "Array", None)
    if kind is None or not isinstance(values, kind) or is_traced(values) or values.dtype.kind != "f":
        return False
    return len(values.devices()) == 1 and platform() in ("gpu", "cuda", "rocm")


@contextmanager
def _at_once() -> Iterator[None]:
    """Compute at once, in 64-bit mode, and outside any trace of the caller's."""
    import jax

    with jax.enable_x64(True), jax_defaults(), jax.ensure_compile_time_eval():
        yield
