"""A JAX array on a GPU. It is checked and transformed there, and comes to the host only if it is read there."""

import sys
from collections.abc import Callable

import numpy as np

from ..runtime.devices import platform
from ..runtime.tracing import Array, Tree, is_traced, jax_defaults
from .lazy import Box, Lazy, Wrapped


class OnDevice(Lazy):
    in_memory = unchanging = True

    def __init__(self, array: Array) -> None:
        self.array, self.shape, self.dtype = array, array.shape, array.dtype
        self.grain, self.axes = (1,) * array.ndim, tuple(reversed(range(array.ndim)))

    def read(self, box: Box) -> np.ndarray:
        return np.asarray(self.array)[box]  # JAX keeps the copy

    def mapped(self, function: Callable[[Array], Array]) -> "OnDevice":
        return OnDevice(self._in_one_program(function))

    def moments(self) -> list[float]:
        """Return the mean, the scatter, the least value and the greatest."""
        moments = self._in_one_program(
            lambda values: (values.mean(), values.std(), values.min(), values.max())
        )
        return list(map(float, moments))

    def _in_one_program(self, function: Callable[[Array], Tree]) -> Tree:
        """Return function(values) in float64, at once, and outside any trace of the caller's. Step by step, JAX
        would hold a copy of the field for each.
        """
        import jax

        with jax.enable_x64(True), jax_defaults(), jax.core.eval_context():
            return jax.jit(lambda array: function(array.astype(float)))(self.array)

    def __reduce__(self) -> tuple[type[Lazy], tuple[np.ndarray]]:
        return Wrapped, (np.asarray(self.array),)  # JAX would unpickle it in float32


def is_on_device(values: object) -> bool:
    """Tell whether this is an array of floats on one GPU."""
    kind = getattr(sys.modules.get("jax"), "Array", None)
    if kind is None or not isinstance(values, kind) or is_traced(values) or values.dtype.kind != "f":
        return False
    return len(values.devices()) == 1 and platform() in ("gpu", "cuda", "rocm")
