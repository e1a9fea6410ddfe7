"""read_field: from what a format's module finds to a Field with axes (x, y, z)."""

import dataclasses
import os
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..arrays.foreign import as_array
from ..arrays.lazy import Values
from ..arrays.stored import Stored
from ..errors import InputError, warn
from ..inputs.dimensions import dimensions_of, named_order, warn_of_dimensions, warn_of_shape
from ..inputs.field import Axis, Field, check_mesh_size, flipped, keep_axes, opposed
from ..inputs.sampled import mapped
from ..inputs.vectors import VectorField
from .components import find_components
from .files import Name, Origin
from .formats import find_mesh, locate, naming
from .parsed import ParsedMesh


def read_field(
    path: Any,
    dataset: Any = None,
    *,
    boxsize: Any = None,
    periodic: bool | Sequence[bool] | None = None,
    axes: str | None = None,
    mask: Any = None,
    shape: Any = None,
    dtype: Any = None,
) -> Field:
    """Open a mesh, in any format of docs/files.md. A large file stays on disk.

    Args:
        path: A file or a Zarr folder; or a FITS HDU, a SpectralCube, an xarray object or a table in memory.
        dataset: The variable, dataset, column or HDU. It may be left out if there is only one. A VectorField
            comes of three, for x, y and z, or of the name of one that holds three components.
        boxsize, periodic: In place of what the file says, for (x, y, z). FITS images are not periodic.
        axes: The order in which a plain array is stored, such as "zyx".
        mask: An array with axes (x, y, z), or a file. `axes` applies to a plain array file too.
        shape, dtype: Of raw binary, in C order.
    """
    origin = locate(path)
    with naming(origin.name):
        as_4d = len(axes or "") == 4 or any(np.asarray(own).shape == (4,) for own in (boxsize, periodic))
        found, *others = find_components(origin, dataset, shape, dtype, not as_4d)
        order = _axis_order(origin.name, found, axes)
        values, own_axes = _turned(found, order)
    if found.dimensions:
        warn_of_dimensions([found.dimensions[axis] for axis in order])
    elif found.reversed_axes is None and (axes is None or found.axes_hint):
        warn_of_shape(found.array.shape, str(origin.name))

    if mask is None:
        mask = _own_mask(origin.name, found, order)
    elif isinstance(mask, str | os.PathLike) or hasattr(mask, "header") or dimensions_of(mask):
        mask = _read_mask(locate(mask), axes, found, own_axes)
    else:
        mask = _plain_mask(mask, found, order, axes)

    with naming(origin.name):
        sides = _stated_box(found, order) if boxsize is None else boxsize
        wraps = found.periodic if periodic is None else periodic
        field: Field
        if others:
            components = [values, *(_beside(origin.name, other, found, axes) for other in others)]
            field = VectorField(components, sides, periodic=wraps, mask=mask)
            field.component_axis = found.component_axis
        else:
            field = Field(values, sides, periodic=wraps, mask=mask)
        field.check_values()
    names = dict.fromkeys(own.dataset for own in (found, *others) if own.dataset)
    field.axes = own_axes
    field.provenance = dataclasses.replace(origin.provenance(",".join(names) or None), beam=found.beam)
    if boxsize is None:
        field.length_unit = found.unit
    return field


def _axis_order(path: Name, found: ParsedMesh, axes: object) -> list[int]:
    """The stored axes that become x, y, z. Axes of length 1 are dropped."""
    shape = found.array.shape
    kept = [axis for axis, n in enumerate(shape) if n != 1]
    if axes is None:
        if found.axes_hint:
            warn(
                f"{found.axes_hint}, but {path} does not say so. "
                "Pass axes='zyx' (--axes zyx), or odd multiplets flip sign."
            )
        if found.dimensions:
            return [axis for axis in named_order(found.dimensions) if axis in kept]
        return kept[::-1] if found.reversed_axes else kept
    named = kept if len(str(axes)) == len(kept) else list(range(min(len(shape), len(str(axes)))))
    permutation = isinstance(axes, str) and sorted(axes) == sorted("xyzw"[: len(named)])
    if not permutation or not set(kept) <= set(named):
        raise InputError(
            f"axes must name the {len(kept)} stored axes in order, such as {'xyzw'[: len(kept)][::-1]!r}, not {axes!r}."
        )
    order = [axis for _, axis in sorted(zip(map("xyzw".index, str(axes)), named)) if axis in kept]
    if found.reversed_axes and order != kept[::-1]:
        raise InputError(
            f"The format of {path} fixes its axes, and they are turned to (x, y, z) already. Leave out axes=."
        )
    return order


def _turned(found: ParsedMesh, order: list[int]) -> tuple[Values, tuple[Axis, ...]]:
    check_mesh_size(found.array.shape or (1,))
    if isinstance(found.array, Stored):
        found.array.hold_if_small()
    if found.dimensions:
        axes = [Axis.of(found.dimensions[axis]) for axis in order]
    else:
        mirrored = [found.mirrored, *[None] * len(order)]
        axes = [Axis(backwards=own, spectral=found.spectral.get(axis)) for axis, own in zip(order, mirrored)]
    return keep_axes(found.array, order) if len(order) > 1 else found.array, tuple(axes)


def _beside(path: Name, found: ParsedMesh, first: ParsedMesh, axes: str | None) -> Values:
    """Another component of a vector, turned and mirrored by its own dimensions to lie like the first."""
    with warnings.catch_warnings(action="ignore"):  # the first has given them
        order, first_order = (_axis_order(path, own, axes) for own in (found, first))
    (values, own_axes), (first_values, first_axes) = _turned(found, order), _turned(first, first_order)
    boxes = [np.asarray(_stated_box(*pair), float) for pair in ((found, order), (first, first_order))]
    if (
        values.shape != first_values.shape
        or found.unit != first.unit
        or not np.allclose(boxes[0], boxes[1], rtol=1e-6, atol=0, equal_nan=True)
    ):
        raise InputError(f"The components {first.dataset} and {found.dataset} do not lie on one mesh.")
    if found.dimensions and first.dimensions:
        for own, other in ((found.dimensions[a], first.dimensions[b]) for a, b in zip(order, first_order)):
            if own.step and other.step and abs(own.start - other.start) > 0.01 * abs(own.step):
                warn(
                    f"{found.dataset} lies on {own.name} and {first.dataset} on {other.name}, which are staggered. "
                    "They are taken to be at the same places: average them to the cells' centres first."
                )
    return flipped(values, opposed(first_axes, own_axes))


def _stated_box(found: ParsedMesh, order: list[int]) -> object:
    if found.boxsize is None:
        return None
    sides = np.ravel(found.boxsize)
    return sides[0] if sides.size == 1 else sides[order] if sides.size == found.array.ndim else sides


def _own_mask(path: Name, found: ParsedMesh, order: list[int]) -> Values | None:
    if found.flagged is None or not found.flagged.any():
        return None
    warn(
        f"{path} has a MASK extension. As in Astropy's CCDData, the {found.flagged.sum():,} pixels where it is not 0 "
        "are left out. If it marks the good pixels, pass mask= instead."
    )
    return keep_axes(~found.flagged, order)


def _plain_mask(mask: object, data: ParsedMesh, order: list[int], axes: str | None) -> Values:
    """An array with axes (x, y, z), unless its shape fits only the order of the file."""
    array = as_array(mask, "The mask")
    if order == sorted(order) or len(order) < 2:
        return array
    turned_shape = tuple(data.array.shape[axis] for axis in order)
    if array.shape == data.array.shape != turned_shape:
        return keep_axes(array, order)
    if axes is None and turned_shape == tuple(data.array.shape[axis] for axis in sorted(order)):
        warn(
            "The data's axes are turned to (x, y, z), and the mask is taken to be in that order. If it is in the "
            "file's order, as one made from fits.getdata is, pass its transpose."
        )
    return array


def _read_mask(origin: Origin, axes: str | None, data: ParsedMesh, data_axes: tuple[Axis, ...]) -> Values:
    """A blank cell of a mask is not kept."""
    with naming(origin.name):
        found = find_mesh(origin)
        plain = found.reversed_axes is None and not found.dimensions
        mask, mask_axes = _turned(found, _axis_order(origin.name, found, axes if plain else None))
    turned = data.reversed_axes or (
        data.dimensions and named_order(data.dimensions) != list(range(data.array.ndim))
    )
    if plain and turned and axes is None:
        warn(
            f"The data are turned from (z, y, x) to (x, y, z), but the mask {origin.name} is taken as (x, y, z) "
            "already. If it is stored like the data, pass axes='zyx' or 'yx' (--axes)."
        )
    mask = flipped(mask, opposed(data_axes, mask_axes))
    return mapped(_zero_for_nan, mask) if mask.dtype.kind == "f" else mask


def _zero_for_nan(values: np.ndarray) -> np.ndarray:
    return np.where(np.isnan(values), 0, values)
