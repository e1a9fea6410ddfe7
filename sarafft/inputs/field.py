"""A field on a uniform mesh."""

import copy
import math
from typing import Any

import numpy as np

from ..errors import InputError, integer
from .arrays import Lazy, View, as_lazy, is_traced, namespace
from .sampled import Sampled, _weighted, as_array
from .space import Space

AXIS_NAMES = "xyzw"
MAX_SIDE = 2**20
MAX_CELLS = 2**40


def box_sides(boxsize: Any, dim: int) -> tuple[float, ...]:
    try:
        sides = np.broadcast_to(np.asarray(boxsize, float), dim)
    except (ValueError, TypeError):
        raise InputError(
            f"boxsize must be a number or {dim} numbers, one per axis, not {boxsize!r}."
        ) from None
    if not (np.isfinite(sides) & (sides > 0)).all():
        raise InputError(f"boxsize must be positive and finite, not {boxsize!r}.")
    return tuple(sides.tolist())


def check_mesh_size(shape: tuple[int, ...]) -> None:
    if max(shape) > MAX_SIDE or math.prod(shape) > MAX_CELLS:
        raise InputError(
            f"A mesh of shape {shape} is beyond the limit of {MAX_SIDE} cells a side and 2^40 in all."
        )


def _keep_axes(array: Any, kept: list[int], at: dict[int, int]) -> Any:
    if array is None or len(kept) == array.ndim:
        return array
    if isinstance(array, Lazy):
        return View(array, kept, at)
    return array[tuple(slice(None) if axis in kept else at.get(axis, 0) for axis in range(array.ndim))]


class Field(Sampled):
    """Values on a 2D, 3D or 4D mesh with axes (x, y, z, w). Axes of length 1 are dropped.

    Args:
        values: A NumPy, JAX, h5py or other sliceable array. NaN cells are masked.
        boxsize: The length of every side, or of each. Without it a cell is 1.
        periodic: False for an image or a cut-out, whose edges are then corrected for.
        mask: True for each cell to keep, or a weight for each.
    """

    scheme: str | None = None  # how `Catalog.to_field` made it

    def __init__(self, values: Any, boxsize: Any = None, *, periodic: bool = True, mask: Any = None) -> None:
        array = as_array(values, "The field")
        kept = [axis for axis, n in enumerate(array.shape) if n != 1]
        if not 2 <= len(kept) <= 4 or 0 in array.shape:
            raise InputError(f"A field needs 2, 3 or 4 axes longer than 1, but its shape is {array.shape}.")
        check_mesh_size(array.shape)
        if periodic not in (True, False):
            raise InputError(f"periodic must be True or False, not {periodic!r}.")
        if np.ndim(boxsize) == 1 and len(boxsize) == array.ndim:
            boxsize = [boxsize[axis] for axis in kept]
        if mask is not None:
            mask = as_array(mask, "The mask")
            mask = _keep_axes(mask, kept, {}) if mask.shape == array.shape else mask
        array = _keep_axes(array, kept, {})
        self.boxsize = box_sides(array.shape if boxsize is None else boxsize, array.ndim)
        self.periodic = bool(periodic)
        self._hold(array, mask)

    @property
    def ndim(self) -> int:
        return len(self.shape)

    @property
    def cell_size(self) -> tuple[float, ...]:
        return tuple(side / n for side, n in zip(self.boxsize, self.shape))

    @property
    def _space(self) -> Space:
        return Space(self.ndim, self.boxsize if self.periodic else None)

    def __repr__(self) -> str:
        shape, box = (" × ".join(f"{x:g}" for x in sizes) for sizes in (self.shape, self.boxsize))
        masked = "" if self._mask is None else ", masked"
        return f"Field({shape} cells, box {box}, {'' if self.periodic else 'not '}periodic{masked})"

    def project(self, axis: int | str) -> "Field":
        """The sum along an axis. With a mask, each column's mean over its kept cells times its length."""
        axis = self._axis(axis, "project")
        weights = self._cell_weights(None if is_traced(self._array) else self._summarize())
        if weights is None:
            return self._without(axis, _sum_along(self._array, axis), None)._after(f"project({axis})")
        sums = _sum_along(self._with_mask(_weighted), axis)
        cover = _sum_along(weights, axis) / self.shape[axis]
        values = namespace(sums).where(cover > 0, sums / np.where(cover > 0, cover, 1), np.nan)
        return self._without(axis, values, cover)._after(f"project({axis})")

    def slice(self, axis: int | str, index: int) -> "Field":
        """One plane of cells across an axis."""
        axis = self._axis(axis, "slice")
        index = integer("index", index, -self.shape[axis], self.shape[axis] - 1) % self.shape[axis]
        kept = [other for other in range(self.ndim) if other != axis]
        planes = (_keep_axes(array, kept, {axis: index}) for array in (self._array, self._mask))
        return self._without(axis, *planes)._after(f"slice({axis}, {index})")

    def _axis(self, axis: int | str, action: str) -> int:
        if self.ndim == 2:
            raise InputError(f"Cannot {action} a 2D field: correlation functions need two axes or more.")
        if isinstance(axis, str) and axis in tuple(AXIS_NAMES[: self.ndim]):
            return AXIS_NAMES.index(axis)
        return integer('axis, unless it is a name such as "x",', axis, -self.ndim, self.ndim - 1) % self.ndim

    def _without(self, axis: int, values: Any, mask: Any) -> "Field":
        new = copy.copy(self)
        new._array, new._mask, new._summary = values, mask, None
        new.boxsize = self.boxsize[:axis] + self.boxsize[axis + 1 :]
        return new


def _sum_along(array: Any, axis: int) -> Any:
    if is_traced(array):
        return array.sum(axis)
    array = as_lazy(array)
    sums = np.zeros(array.shape[:axis] + array.shape[axis + 1 :])
    for box in array.pieces():
        sums[box[:axis] + box[axis + 1 :]] += array.read(box).sum(axis, dtype=float)
    return sums
