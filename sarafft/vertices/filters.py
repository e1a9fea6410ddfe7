"""What a mesh goes through before kernels that are made in Fourier space, such as those of thin shells.

Such kernels are periodic by nature, so an open mesh is padded with zeros. A vertex with a window is smoothed
once, here.
"""

import dataclasses
import math

import numpy as np

from ..arrays.lazy import Box, Lazy, as_lazy, box_shape, each_axis, read_tile
from ..coefficients.mesh.kernels import aliases
from ..coefficients.mesh.octants import outer_product, outer_sum
from ..inputs.windows import Window
from ..job import Mesh
from ..runtime.tracing import is_traced, namespace

RINGING_CELLS = 8  # of padding beyond a kernel's radius, over which its tails die away


class _Padded(Lazy):
    """An array followed by zeros."""

    def __init__(self, array: Lazy, shape: tuple[int, ...]) -> None:
        self.array, self.shape, self.dtype = array, shape, np.dtype(float)
        self.grain, self.axes, self.by_path = array.grain, array.axes, array.by_path

    def read(self, box: Box) -> np.ndarray:
        return read_tile(self.array, [span.start for span in box], box_shape(box), False, float)


def padded(mesh: Mesh, reach: float) -> Mesh:
    """Return a periodic mesh. Each open axis gets enough zeros that nothing within `reach` wraps around."""
    if mesh.periodic is True:
        return mesh
    shape = []
    for n, h, wraps in zip(mesh.shape, mesh.cell, each_axis(mesh.periodic, len(mesh.shape))):
        margin = math.ceil(reach / h * (1 - 1e-9)) + RINGING_CELLS
        shape.append(n if wraps else -(-(max(n, margin) + margin) // 8) * 8)
    if is_traced(mesh.array):
        array = read_tile(mesh.array, [0] * len(shape), shape, False, mesh.array.dtype)
    else:
        array = _Padded(as_lazy(mesh.array), tuple(shape))
    return dataclasses.replace(mesh, array=array, periodic=True)


def smoothed(mesh: Mesh, window: Window) -> Mesh:
    """Convolve a periodic mesh with a window, whose transform is folded over the aliases like a shell's kernel."""
    shape, xp = mesh.shape, namespace(mesh.array)
    transform = np.zeros(())  # at the wavenumbers that are not negative
    for k, weights in aliases(shape, mesh.cell, mesh.scheme):
        squared, inverse = np.unique(outer_sum([component**2 for component in k]), return_inverse=True)
        transform = (
            transform + outer_product(weights) * window.transform(np.sqrt(squared), len(shape))[inverse]
        )
    for axis, n in enumerate(shape[:-1]):  # and then at all of a real FFT's
        transform = transform.take(np.minimum(np.arange(n), n - np.arange(n)), axis)
    spectrum = xp.fft.rfftn(mesh.array if is_traced(mesh.array) else np.asarray(mesh.array, float))
    return dataclasses.replace(mesh, array=xp.fft.irfftn(spectrum * transform, shape, range(len(shape))))
