"""A large file, shifted and scaled by its own moments, which are taken only when they are first needed.

A measurement that reads the whole file anyway can then take them in the same pass.
"""

from collections.abc import Callable
from functools import cached_property, partial
from typing import Protocol

import numpy as np

from .lazy import Box, Lazy, Mapped, Values
from .summary import Summary

Rescaling = Callable[[Summary], tuple[float, float]]  # gives the shift and the scale, or refuses the values


class Summarized(Protocol):
    """An array that knows its summary, or can be told it."""

    array: Values

    def summarize(self) -> Summary: ...

    def accept(self, summary: Summary) -> None: ...


class Deferred(Lazy):
    """(source − shift) / scale."""

    unchanging = True

    def __init__(self, source: Summarized, rescaling: Rescaling) -> None:
        self.source, self.rescaling, self.dtype = source, rescaling, np.dtype(float)
        stored = source.array
        self.bears_threads = stored.bears_threads
        self.shape, self.grain, self.axes, self.by_path = (
            stored.shape,
            stored.grain,
            stored.axes,
            stored.by_path,
        )

    @cached_property
    def terms(self) -> tuple[float, float]:
        return self.rescaling(self.source.summarize())

    def summary(self) -> Summary:
        return self.source.summarize().rescaled(*self.terms)

    def _mapped(self) -> Mapped:
        return Mapped(partial(_rescaled, *self.terms), self.source.array)

    def read(self, box: Box) -> np.ndarray:
        return self._mapped().read(box)

    def __reduce__(self) -> tuple:
        mapped = self._mapped()  # so that no worker makes the pass again
        return Mapped, (mapped.function, *mapped.arrays)


def _rescaled(shift: float, scale: float, values: np.ndarray) -> np.ndarray:
    return (values - shift) / scale
