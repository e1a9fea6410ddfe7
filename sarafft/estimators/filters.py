"""Filters on a periodic mesh, applied before it is correlated."""

import dataclasses
from typing import Any

import numpy as np

from ..coefficients.kernels import aliases, outer_product, outer_sum
from ..inputs.arrays import Box, Lazy, as_lazy, is_traced, namespace, read_tile, whole
from ..inputs.bins import Window
from ..job import Mesh


def _correlate(array: Any, box: Box, taps: np.ndarray, dtype: Any) -> Any:
    size, *across = (span.stop - span.start for span in box)
    padded = read_tile(array, [span.start for span in box], (size + len(taps) - 1, *across), True, dtype)
    return sum(float(weight) * padded[k : k + size] for k, weight in enumerate(taps))


class _Filtered(Lazy):
    def __init__(self, array: Any, taps: np.ndarray) -> None:
        self.array, self.taps, self.dtype = as_lazy(array), taps, np.dtype(float)
        self.shape, self.axes, self.by_path = self.array.shape, self.array.axes, self.array.by_path
        self.grain = (max(self.array.grain[0], 4 * len(taps)), *self.array.grain[1:])

    def read(self, box: Box) -> np.ndarray:
        return _correlate(self.array, box, self.taps, float)


def filtered_along_x(array: Any, taps: np.ndarray) -> Any:
    """Σ_k taps[k] array[x + k]."""
    if not is_traced(array):
        return _Filtered(array, taps)
    return _correlate(array, whole(array.shape), taps, array.dtype)


def smoothed(mesh: Mesh, window: Window | None) -> Mesh:
    """Convolved with a window, which is folded over the aliases like a shell's kernel."""
    if window is None:
        return mesh
    shape, xp = mesh.array.shape, namespace(mesh.array)
    octant: Any = 0.0
    for k, weights in aliases(shape, mesh.cell, mesh.scheme):
        squared, inverse = np.unique(outer_sum([component**2 for component in k]), return_inverse=True)
        octant = octant + outer_product(weights) * window._transform(np.sqrt(squared), len(shape))[inverse]
    for axis, n in enumerate(shape[:-1]):
        octant = octant.take(np.minimum(np.arange(n), n - np.arange(n)), axis)
    spectrum = xp.fft.rfftn(mesh.array if is_traced(mesh.array) else np.asarray(mesh.array, float))
    return dataclasses.replace(mesh, array=xp.fft.irfftn(spectrum * octant, shape, range(len(shape))))
