"""read_field: from what a format's module finds to a Field with axes (x, y, z)."""

from __future__ import annotations

import dataclasses
import os
import warnings
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from ..arrays.foreign import as_array
from ..arrays.lazy import Values
from ..arrays.stored import Stored
from ..errors import InputError, warn
from ..inputs.dimensions import dimensions_of, named_order, warn_of_dimensions, warn_of_shape
from ..inputs.field import Axis, Field, check_mesh_size, flipped, keep_axes, opposed
from ..inputs.provenance import Measured
from ..inputs.sampled import mapped
from ..inputs.vectors import VectorField
from .components import find_components, spin_by_names, with_spin
from .files import Name, NameOrNumber, Origin, Readable
from .formats import find_mesh, locate, naming
from .parsed import ParsedMesh


def read_field(
    path: Readable,
    dataset: NameOrNumber | Sequence[NameOrNumber] | None = None,
    *,
    boxsize: ArrayLike | None = None,
    periodic: bool | Sequence[bool] | None = None,
    axes: str | None = None,
    mask: Readable | None = None,
    shape: int | Sequence[int] | None = None,
    dtype: DTypeLike | None = None,
    spin: int | None = None,
) -> Field:
    """Open a mesh, in any format of docs/files.md. A large file stays on disk.

    Args:
        path: A file or a Zarr folder; or a FITS HDU, a SpectralCube, an xarray object or a table in memory.
        dataset: The variable, dataset, column or HDU. It may be left out if there is only one. A VectorField
            comes of three, for x, y and z, or of the name of one that holds three components. Two give a
            2D field with spin, such as ("u", "v") or ("Q", "U").
        boxsize, periodic: In place of what the file says, for (x, y, z). FITS images are not periodic.
        axes: The order in which a plain array is stored, such as "zyx".
        mask: An array with axes (x, y, z), or a file. `axes` applies to a plain array file too.
        shape, dtype: Those of a file of raw binary values, in C order.
        spin: That of two components. The default is 2 if they are named like Q and U or a shear, and else 1.

    Returns:
        A `Field` with axes (x, y, z), or a `VectorField`.

    Example:
        >>> np.save("cube.npy", np.random.default_rng(0).lognormal(size=(8, 16, 32)))
        >>> sf.read_field("cube.npy", axes="zyx")
        Field(32 × 16 × 8 cells, box 32 × 16 × 8, periodic)
    """
    as_4d = len(axes or "") == 4 or any(
        np.asarray(per_axis).shape == (4,) for per_axis in (boxsize, periodic)
    )
    read = partial(_read, locate(path), dataset, boxsize, periodic, axes, mask, shape, dtype, spin)
    field = read(may_be_vector=not as_4d)
    if isinstance(field, VectorField) and field.component_axis and not isinstance(dataset, tuple | list):
        field._read_whole = partial(read, may_be_vector=False)
    return field


def _read(
    origin: Origin,
    dataset: Any,
    boxsize: Any,
    periodic: Any,
    axes: str | None,
    mask: Any,
    shape: object,
    dtype: object,
    spin: int | None,
    may_be_vector: bool,
) -> Field:
    with naming(origin.name):
        mesh, *others = find_components(origin, dataset, shape, dtype, may_be_vector)
        if spin is not None and len(others) != 1:
            raise InputError("spin= is that of two components. Name both, as in dataset=('Q', 'U').")
        order = _axis_order(origin.name, mesh, axes)
        values, field_axes = _turned(mesh, order)
    if mesh.dimensions:
        warn_of_dimensions([mesh.dimensions[axis] for axis in order])
    elif mesh.reversed_axes is None and (axes is None or mesh.axes_hint):
        warn_of_shape(mesh.array.shape, str(origin.name))

    if mask is None:
        weights = _stated_mask(origin.name, mesh, order)
    elif isinstance(mask, str | os.PathLike) or hasattr(mask, "header") or dimensions_of(mask):
        weights = _read_mask(locate(mask), axes, mesh, field_axes)
    else:
        weights = _plain_mask(mask, mesh, order, axes)

    with naming(origin.name):
        sides = _stated_box(mesh, order) if boxsize is None else boxsize
        wraps = mesh.periodic if periodic is None else periodic
        field: Field
        components = [values, *(_beside(origin.name, other, mesh, axes) for other in others)]
        if len(components) == 2:
            spin = spin_by_names(dataset) if spin is None else spin
            field = Field(
                with_spin(values, components[1], mesh, dataset),
                sides,
                periodic=wraps,
                mask=weights,
                spin=spin,
            )
        elif others:
            field = VectorField(components, sides, periodic=wraps, mask=weights)
            field.component_axis = mesh.component_axis
        else:
            field = Field(values, sides, periodic=wraps, mask=weights)
        field.check_values()
    names = dict.fromkeys(part.dataset for part in (mesh, *others) if part.dataset)
    field.axes = field_axes
    field._assumes_periodicity = periodic is None and not mesh.states_periodic
    field.provenance = dataclasses.replace(
        origin.provenance(",".join(names) or None),
        beam=mesh.beam,
        quantity=mesh.quantity or Measured(", ".join(name.rpartition("/")[2] for name in names)),
        along_spectrum=mesh.along_spectrum or Measured(),
    )
    if boxsize is None:
        field.length_unit = mesh.unit
    return field


def _axis_order(path: Name, mesh: ParsedMesh, axes: object) -> list[int]:
    """List the stored axes that become x, y and z. Axes of length 1 are dropped."""
    shape = mesh.array.shape
    kept = [axis for axis, n in enumerate(shape) if n != 1]
    if axes is None:
        if mesh.axes_hint:
            warn(
                f"{mesh.axes_hint}, but {path} does not say so. "
                "Pass axes='zyx' (--axes zyx), or odd multiplets flip sign."
            )
        if mesh.dimensions:
            return [axis for axis in named_order(mesh.dimensions) if axis in kept]
        return kept[::-1] if mesh.reversed_axes else kept
    named = kept if len(str(axes)) == len(kept) else list(range(min(len(shape), len(str(axes)))))
    permutation = isinstance(axes, str) and sorted(axes) == sorted("xyzw"[: len(named)])
    if not permutation or not set(kept) <= set(named):
        raise InputError(
            f"axes must name the {len(kept)} stored axes in order, such as {'xyzw'[: len(kept)][::-1]!r}, not {axes!r}."
        )
    order = [axis for _, axis in sorted(zip(map("xyzw".index, str(axes)), named)) if axis in kept]
    if mesh.reversed_axes and order != kept[::-1]:
        raise InputError(
            f"The format of {path} fixes its axes, and they are turned to (x, y, z) already. Leave out axes=."
        )
    return order


def _turned(mesh: ParsedMesh, order: list[int]) -> tuple[Values, tuple[Axis, ...]]:
    """Return the array with its axes in this order, and what the file says of each."""
    check_mesh_size(mesh.array.shape or (1,))
    if isinstance(mesh.array, Stored):
        mesh.array.hold_if_small()
    if mesh.dimensions:
        axes = [Axis.of(mesh.dimensions[axis]) for axis in order]
    else:
        axes = [Axis(backwards=mesh.backwards.get(axis), spectral=mesh.spectral.get(axis)) for axis in order]
    return keep_axes(mesh.array, order) if len(order) > 1 else mesh.array, tuple(axes)


def _beside(path: Name, mesh: ParsedMesh, first: ParsedMesh, axes: str | None) -> Values:
    """Return another component of a vector, turned and mirrored by its own dimensions to lie like the first."""
    with warnings.catch_warnings(action="ignore"):  # the first has given them
        order, first_order = (_axis_order(path, part, axes) for part in (mesh, first))
    (values, field_axes), (first_values, first_axes) = _turned(mesh, order), _turned(first, first_order)
    boxes = [np.asarray(_stated_box(*pair), float) for pair in ((mesh, order), (first, first_order))]
    if (
        values.shape != first_values.shape
        or mesh.unit != first.unit
        or not np.allclose(boxes[0], boxes[1], rtol=1e-6, atol=0, equal_nan=True)
    ):
        raise InputError(f"The components {first.dataset} and {mesh.dataset} do not lie on one mesh.")
    if mesh.dimensions and first.dimensions:
        for dimension, other in (
            (mesh.dimensions[a], first.dimensions[b]) for a, b in zip(order, first_order)
        ):
            if (
                dimension.step
                and other.step
                and abs(dimension.start - other.start) > 0.01 * abs(dimension.step)
            ):
                warn(
                    f"{mesh.dataset} lies on {dimension.name} and {first.dataset} on {other.name}, which are "
                    "staggered. They are taken to be at the same places: average them to the cells' centres first."
                )
    return flipped(values, opposed(first_axes, field_axes))


def _stated_box(mesh: ParsedMesh, order: list[int]) -> np.ndarray | None:
    if mesh.boxsize is None:
        return None
    sides = np.ravel(mesh.boxsize)
    if sides.size == 1:
        return sides[0]
    return sides[order] if sides.size == mesh.array.ndim else sides


def _stated_mask(path: Name, mesh: ParsedMesh, order: list[int]) -> Values | None:
    if mesh.flagged is None or not mesh.flagged.any():
        return None
    warn(
        f"{path} has a MASK extension. As in Astropy's CCDData, the {mesh.flagged.sum():,} pixels where it is not 0 "
        "are left out. If it marks the good pixels, pass mask= instead."
    )
    return keep_axes(~mesh.flagged, order)


def _plain_mask(mask: object, data: ParsedMesh, order: list[int], axes: str | None) -> Values:
    """Take an array as a mask with axes (x, y, z), unless its shape fits only the order of the file."""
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
    """Read a mask from a file, and turn it like the data. A blank cell of it is not kept."""
    with naming(origin.name):
        mesh = find_mesh(origin)
        plain = mesh.reversed_axes is None and not mesh.dimensions
        mask, mask_axes = _turned(mesh, _axis_order(origin.name, mesh, axes if plain else None))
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
