"""A field on a uniform mesh."""

from __future__ import annotations

import copy
import dataclasses
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Self, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from ..arrays.foreign import as_array
from ..arrays.lazy import Flipped, Lazy, Periodic, Values, View, each_axis
from ..arrays.on_device import OnDevice, is_on_device
from ..errors import InputError, choice, integer, warn
from ..runtime.tracing import namespace
from .dimensions import AXIS_NAMES, Dimension, dimensions_of, named_order, warn_of_dimensions
from .projection import mean_coordinate, some_channels, summed
from .resolution import rebinned, smoothed
from .sampled import Component, Sampled
from .space import Space, parse_periodic
from .spin import parse_spin, real_and_imaginary
from .units import Unit, decimal, split_unit

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MAX_SIDE = 2**20
MAX_CELLS = 2**40
Entry = TypeVar("Entry")


def box_sides(boxsize: object, dim: int) -> tuple[float, ...]:
    """Return the side along each axis, from one bare number or from one for each."""
    try:
        sides = np.broadcast_to(decimal(boxsize), dim)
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


@dataclass(frozen=True)
class Axis:
    """What the source of a field knew of one of its axes."""

    name: str | None = None
    backwards: bool | None = None  # its coordinate falls from cell to cell, so the array is a mirror image
    filled: range | None = None  # the cells within the rim that `to_field` adds around points without a box
    # The velocity or frequency of its first channel, and their step.
    spectral: tuple[float, float] | None = None

    @classmethod
    def of(cls, dimension: Dimension) -> Axis:
        return cls(dimension.name, None if dimension.step is None else dimension.step < 0)


class Field(Sampled):
    """Values on a 2D, 3D or 4D mesh with axes (x, y, z, w). Axes of length 1 are dropped.

    Args:
        values: A NumPy, JAX, h5py or other sliceable array. NaN and masked cells are left out. Dimensions that
            are named x, y and z, as in xarray, are put in that order.
        boxsize: The length of every side, or of each, perhaps with a unit. Without it a cell is 1.
        periodic: False for an image or a cut-out, whose edges are then corrected for. Or a flag for each axis.
            The default is True, with a warning if the faces do not look it.
        mask: True for each cell to keep, or a weight for each.
        spin: 2 for shear or polarisation, and 1 for v_x + i v_y. The values are then complex and 2D.

    Example:
        >>> density = np.random.default_rng(0).lognormal(size=(64, 32))
        >>> sf.Field(density, boxsize=(2, 1), periodic=False).overdensity()
        Field(64 × 32 cells, box 2 × 1, not periodic)
    """

    boxsize: tuple[float, ...]
    periodic: Periodic
    axes: tuple[Axis, ...]
    length_unit: Unit | None
    scheme: str | None = None  # how `Catalog.to_field` made it
    _assumes_periodicity = False  # neither the user nor a file has stated `periodic`

    def __init__(
        self,
        values: ArrayLike,
        boxsize: ArrayLike | None = None,
        *,
        periodic: bool | Sequence[bool] | None = None,
        mask: ArrayLike | None = None,
        spin: int = 0,
    ) -> None:
        if spin := parse_spin(spin):
            parts = real_and_imaginary(values, spin)
            self._hold_fields([Field(part, boxsize, periodic=periodic, mask=mask) for part in parts], spin)
            if self.ndim != 2:
                raise InputError(
                    f"A field with spin must be 2D, not {self.ndim}D. A 3D vector is a VectorField, or three names "
                    "in a file."
                )
            return
        array = OnDevice(values) if is_on_device(values) else as_array(values, "The field")
        given_sides, unit = split_unit(boxsize, "boxsize")
        stored = [axis for axis, n in enumerate(array.shape) if n != 1]
        if not 2 <= len(stored) <= 4 or 0 in array.shape:
            raise InputError(f"A field needs 2, 3 or 4 axes longer than 1, but its shape is {array.shape}.")
        check_mesh_size(array.shape)

        order, self.axes = stored, (Axis(),) * len(stored)
        if dimensions := dimensions_of(values):
            order = [axis for axis in named_order(dimensions) if axis in stored]
            self.axes = tuple(Axis.of(dimensions[axis]) for axis in order)
            _check_labelled([dimensions[axis] for axis in order], boxsize)
        shape = [array.shape[axis] for axis in order]
        sides = box_sides(shape if boxsize is None else _kept(given_sides, stored, array.ndim), len(shape))
        self.boxsize = sides if order == stored or boxsize is None else _turned_box(sides, shape, order)
        self._assumes_periodicity = periodic is None
        self.periodic = periodic is None or parse_periodic(_kept(periodic, stored, array.ndim), len(shape))
        self.length_unit = unit
        self._hold(keep_axes(array, order), self._aligned_mask(mask, array.shape, order))

    def _hold_fields(self, parts: Sequence[Field], spin: int) -> None:
        """Take scalar fields on one mesh as the components of this one."""
        first = parts[0]
        self.boxsize, self.periodic, self.axes = first.boxsize, first.periodic, first.axes
        self.length_unit, self.spin = first.length_unit, spin
        self._assumes_periodicity = first._assumes_periodicity
        self._components = tuple(Component(part._arrays[0], first._mask) for part in parts)

    def _aligned_mask(self, mask: Any, stored_shape: tuple[int, ...], order: list[int]) -> Values | None:
        """Turn a mask like the values. One with named dimensions goes by them, and a plain one is stored like
        the values, if it fits so.
        """
        if mask is None:
            return None
        array, dimensions = as_array(mask, "The mask"), dimensions_of(mask) or []
        by_name = {dimension.name: k for k, dimension in enumerate(dimensions) if array.shape[k] > 1}
        if set(by_name) == {axis.name for axis in self.axes}:
            mask_order = [by_name[axis.name or ""] for axis in self.axes]
            mask_axes = [Axis.of(dimensions[k]) for k in mask_order]
            return flipped(keep_axes(array, mask_order), opposed(self.axes, mask_axes))
        if any(dimension.axis is not None for dimension in dimensions) and not any(a.name for a in self.axes):
            warn(
                "The mask's dimensions have names, but those of the values have none. Both are taken as stored."
            )
        if array.shape == stored_shape:
            return keep_axes(array, order)
        return array

    @property
    def ndim(self) -> int:
        return len(self.shape)

    @property
    def array_count(self) -> int:
        """The number of arrays that it takes: its components, and a footprint if it is known to have edges."""
        return len(self._components) + (self._mask is not None or self.periodic is not True)

    @property
    def cell_size(self) -> tuple[float, ...]:
        return tuple(side / n for side, n in zip(self.boxsize, self.shape))

    @property
    def unit(self) -> str | None:
        """The unit of `boxsize`, where it is known."""
        return self.length_unit.name if self.length_unit else None

    @property
    def space(self) -> Space:
        return Space(self.ndim, self.boxsize if self.periodic is True else None)

    def in_unit(self, unit: Unit | None) -> Field:
        """Return the same field in another unit of length, if both units are known."""
        if not (self.length_unit and unit) or (factor := self.length_unit.factor_to(unit, "the box")) == 1:
            return self
        new = copy.copy(self)
        new.boxsize, new.length_unit = tuple(side * factor for side in self.boxsize), unit
        return new

    def __repr__(self) -> str:
        shape, box = (" × ".join(f"{x:g}" for x in sizes) for sizes in (self.shape, self.boxsize))
        cells = f"{shape} cells"
        if any(axis.name for axis in self.axes):
            cells += f" along {', '.join(axis.name or '?' for axis in self.axes)}"
        notes = [cells, f"box {box} {self.unit or ''}".rstrip(), describe_periodic(self.periodic)]
        if self.spin and self.ndim == 2:
            notes.append(f"spin {self.spin}")
        if self._mask is not None:
            notes.append("masked")
        return f"{type(self).__name__}({', '.join(notes)})"

    def _observed(self) -> Self:
        """Mask the rim that `to_field` adds, which is no void but lies outside what was sampled."""
        if not any(axis.filled for axis in self.axes):
            return self
        warn(
            "The points have no box, so their footprint is taken to be the box that just holds them, and the rim "
            "around it is masked. For any other footprint, pass the catalog to npcf with randoms= and mesh=."
        )
        spans = [axis.filled or range(n) for axis, n in zip(self.axes, self.shape)]
        mask = np.zeros(self.shape, bool)
        mask[tuple(slice(span.start, span.stop) for span in spans)] = True
        new = self._under(mask)
        new.axes = tuple(dataclasses.replace(axis, filled=None) for axis in self.axes)
        return new

    def project(
        self,
        axis: int | str,
        *,
        masked: str | None = None,
        channels: Sequence[int] | None = None,
        moment: int = 0,
    ) -> Field:
        """Sum along an axis, and return a field without it. A column without any kept cell is masked.

        Args:
            masked: What a NaN or masked cell stands for. "mean" is the mean of its column, as for a gap in the
                data. "zero" is nothing, as for the channels of a line cube that were clipped below the noise.
            channels: (first, stop), as in a slice: only those planes count.
            moment: 1 gives Σ v I / Σ I, with v as in a FITS header, or else the number of the channel. It is
                masked where Σ I is under 3 times its noise, or where noise puts it beyond the channels.
        """
        axis = self.axis_to_drop(axis, "project")
        masked = choice("masked", masked, (None, "mean", "zero"))
        field = self if channels is None else some_channels(self, axis, channels)
        if choice("moment", moment, (0, 1)):
            return mean_coordinate(field, axis)
        return summed(field, axis, masked)

    def smooth(self, fwhm: ArrayLike) -> Self:
        """Convolve with a Gaussian of this full width at half maximum, as a telescope's beam does.

        The width is a length, like the box. The mean is weighted by the mask, which stays as it is.
        """
        return smoothed(self, fwhm)

    def rebin(self, n: int | Sequence[int]) -> Self:
        """Average blocks of n cells a side, or of one n for each axis, weighted by the mask. The box stays as it is."""
        return rebinned(self, n)

    def plot(self, axis: int | str = "z", index: int | None = None, *, ax: Axes | None = None) -> Figure:
        """Draw the image; or, of a cube, one plane across an axis, by default the middle one.

        It returns a Matplotlib figure, in which masked cells are grey.
        """
        from ..plot.picture import draw_field

        return draw_field(self, axis, index, ax)

    def slice(self, axis: int | str, index: int) -> Field:
        """Return one plane of cells across an axis, as a field without that axis."""
        axis = self.axis_to_drop(axis, "slice")
        index = integer("index", index, -self.shape[axis], self.shape[axis] - 1) % self.shape[axis]
        kept = [other for other in range(self.ndim) if other != axis]
        values = keep_axes(self._arrays[0], kept, {axis: index})
        mask = None if self._mask is None else keep_axes(self._mask, kept, {axis: index})
        return self._without(axis, values, mask, f"slice({axis}, {index})")

    def axis_index(self, axis: int | str) -> int:
        """Return the number of an axis, from a name such as "x" or from a number that may count from the end."""
        for names in ([known.name for known in self.axes], list(AXIS_NAMES[: self.ndim])):
            if isinstance(axis, str) and axis in names:
                return names.index(axis)
        return integer('axis, unless it is a name such as "x",', axis, -self.ndim, self.ndim - 1) % self.ndim

    def axis_to_drop(self, axis: int | str, action: str) -> int:
        """Return the number of an axis that `action` takes away, if a scalar field is left without it."""
        self._refuse_directed(f"{action}()")
        if self.ndim == 2:
            raise InputError(f"Cannot {action} a 2D field: correlation functions need two axes or more.")
        return self.axis_index(axis)

    def _without(self, axis: int, values: Values, mask: Values | None, transform: str) -> Field:
        """Return a field of these values, whose geometry is this one's without an axis."""

        def others(entries: tuple[Entry, ...]) -> tuple[Entry, ...]:
            return entries[:axis] + entries[axis + 1 :]

        new = self._holding([Component(values, mask)], transform)
        new.boxsize, new.axes = others(self.boxsize), others(self.axes)
        new.periodic = parse_periodic(others(each_axis(self.periodic, self.ndim)), self.ndim - 1)
        return new


def describe_periodic(periodic: Periodic) -> str:
    if isinstance(periodic, bool):
        return "periodic" if periodic else "not periodic"
    return "periodic along " + " and ".join(name for name, wraps in zip(AXIS_NAMES, periodic) if wraps)


def opposed(first: Sequence[Axis], second: Sequence[Axis]) -> list[int]:
    """List the axes that are known to run in opposite directions in two fields."""
    return [k for k, (a, b) in enumerate(zip(first, second)) if {a.backwards, b.backwards} == {True, False}]


def flipped(array: Values, axes: Sequence[int]) -> Values:
    if not axes:
        return array
    return Flipped(array, axes) if isinstance(array, Lazy) else namespace(array).flip(array, tuple(axes))


def keep_axes(array: Values, kept: list[int], at: dict[int, int] | None = None) -> Values:
    """Return an array with only these axes, in this order. Each other is fixed at `at[axis]`, or at 0."""
    if kept == list(range(array.ndim)):
        return array
    if isinstance(array, Lazy):
        return View(array, kept, at)
    plane = tuple(slice(None) if axis in kept else (at or {}).get(axis, 0) for axis in range(array.ndim))
    return array[plane].transpose(np.argsort(np.argsort(kept)).tolist())


def _kept(entries: Any, kept: list[int], ndim: int) -> object:
    """Drop from a list with an entry for each stored axis those for the axes of length 1. Anything else stays as
    it is.
    """
    listed = isinstance(entries, list | tuple) or getattr(entries, "ndim", 0) == 1
    return [entries[axis] for axis in kept] if listed and len(entries) == ndim else entries


def _check_labelled(dimensions: list[Dimension], boxsize: object) -> None:
    """Warn where named dimensions and their coordinates contradict how the field takes them."""
    warn_of_dimensions(dimensions)
    if stretched := [dimension.name for dimension in dimensions if not dimension.is_uniform]:
        warn(f"The coordinates of {', '.join(stretched)} are stretched, but the cells are taken to be equal.")
    elif boxsize is None and any(not math.isclose(abs(dimension.step or 1), 1) for dimension in dimensions):
        warn("A cell is 1, whatever the coordinates say. Pass boxsize=, or open the array with read_field.")


def _turned_box(sides: tuple[float, ...], shape: list[int], order: list[int]) -> tuple[float, ...]:
    """Return the sides along (x, y, z). They follow the dimensions as they were stored, unless only (x, y, z)
    makes the cells cubes.
    """
    turned = tuple(sides[sorted(order).index(axis)] for axis in order)
    for candidate in (turned, sides):
        if np.allclose(np.divide(candidate, shape), candidate[0] / shape[0], rtol=1e-6, atol=0):
            return candidate
    if turned != sides:
        warn(f"The dimensions are turned to (x, y, z), and boxsize with them, to {turned}.")
    return turned
