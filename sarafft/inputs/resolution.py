"""A field at a lower resolution: smoothed by a Gaussian, or averaged over blocks of cells.

Both are means that are weighted by the mask, so a masked cell or an open edge lends no false value.
"""

import dataclasses
import math
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, TypeVar

import numpy as np

from ..arrays.lazy import Mapped, Values, as_lazy, each_axis, whole
from ..errors import refuse_if
from ..runtime.machine import check_memory
from .sampled import Component, weighted
from .scalars import parse_length, parse_number, whole_numbers

if TYPE_CHECKING:
    from .field import Field

AField = TypeVar("AField", bound="Field")
FWHM_IN_SIGMAS = math.sqrt(8 * math.log(2))
KERNEL_SIGMAS = 7  # at which the Gaussian is cut off, at 2e-11 of its peak
SLAB_CELLS = 2**22  # that are read at a time


def smoothed(given: AField, fwhm: object) -> AField:
    """Return G∗(w f) / G∗w, for the Gaussian G and the weights w, under the field's own mask."""
    from scipy.ndimage import gaussian_filter

    width = parse_number("fwhm", parse_length("fwhm", fwhm, given.length_unit), "a positive number")
    refuse_if(given.traced, "smooth() is not implemented under jit, vmap or grad.")
    refuse_if(
        width > 2 * max(given.boxsize),
        f"fwhm = {width:g} is far wider than the box. It is a length, not a number of cells.",
    )
    check_memory(
        8 * (given.array_count + 3) * math.prod(given.shape), "Smoothing this field", "Rebin it first."
    )
    field = given.with_held_mask()
    sigmas = [width / FWHM_IN_SIGMAS / h for h in field.cell_size]
    modes = ["wrap" if wraps else "constant" for wraps in each_axis(field.periodic, field.ndim)]

    def blurred(values: np.ndarray) -> np.ndarray:
        return gaussian_filter(np.asarray(values, float), sigmas, mode=modes, truncate=KERNEL_SIGMAS)

    if field._mask is None and field.periodic is True:
        arrays = [blurred(np.asarray(array)) for array in field._arrays]
    else:
        weights = np.ones(field.shape) if field._mask is None else np.asarray(field._mask)
        totals = blurred(weights)
        arrays = [
            _mean(blurred(weighted(np.asarray(array, float), weights)), totals) for array in field._arrays
        ]
    new = field.with_values(arrays, f"smooth({width:g})")
    return _with_beam(new, lambda beam: math.hypot(beam, width / field.cell_size[0]))


def rebinned(given: AField, factors: int | Sequence[int]) -> AField:
    """Return Σ w f / Σ w over each block of cells. A block's weight is the mean of its cells'."""
    sizes = whole_numbers("n", factors, 1, given.ndim)
    refuse_if(given.traced, "rebin() is not implemented under jit, vmap or grad.")
    refuse_if(
        len(sizes) != given.ndim or any(n % size or n == size for n, size in zip(given.shape, sizes)),
        f"rebin needs blocks that divide each side of {given.shape} into two or more, not {factors!r}.",
    )
    field = given._observed()
    mask = field._cell_weights()
    if mask is None:
        totals, arrays = None, [_block_means(array, sizes) for array in field._arrays]
    else:
        totals = _block_means(mask, sizes)
        arrays = [
            _mean(_block_means(Mapped(weighted, array, mask), sizes), totals) for array in field._arrays
        ]
    transform = f"rebin({', '.join(map(str, sizes if len(set(sizes)) > 1 else sizes[:1]))})"
    new = field._holding((Component(array, totals) for array in arrays), transform)
    new.scheme = None  # its cells are no longer the clouds of points
    new.axes = tuple(
        dataclasses.replace(
            axis, spectral=(axis.spectral[0] + axis.spectral[1] * (size - 1) / 2, axis.spectral[1] * size)
        )
        if axis.spectral
        else axis
        for axis, size in zip(field.axes, sizes)
    )
    return _with_beam(new, lambda beam: beam / sizes[0])


def _block_means(array: Values, sizes: list[int]) -> np.ndarray:
    """Average an array over blocks. A file is read in slabs, along the axis that is slowest in its storage."""
    lazy = as_lazy(array)
    axis, length = lazy.axes[-1], lazy.shape[lazy.axes[-1]]
    planes = sizes[axis] * max(1, SLAB_CELLS * length // lazy.size // sizes[axis])
    means = []
    for start in range(0, length, planes):
        box = list(whole(lazy.shape))
        box[axis] = slice(start, min(start + planes, length))
        slab = lazy.read(tuple(box))
        blocks = slab.reshape([count for n, size in zip(slab.shape, sizes) for count in (n // size, size)])
        means.append(blocks.mean(tuple(range(1, blocks.ndim, 2)), dtype=float))
    return np.concatenate(means, axis)


def _mean(sums: np.ndarray, weights: np.ndarray) -> np.ndarray:
    return sums / np.where(weights > 0, weights, 1)


def _with_beam(field: AField, change: Callable[[float], float]) -> AField:
    """Update the width in cells of an image's beam, if that is known."""
    if field.provenance.beam:
        field.provenance = dataclasses.replace(field.provenance, beam=change(field.provenance.beam))
    return field
