"""A vector or a field with spin in a mesh file: a dataset for each component, or one with an axis of components."""

import dataclasses
import re
from collections.abc import Iterable, Sequence

import numpy as np

from ..arrays.lazy import Values
from ..errors import InputError, warn, warnings_held
from ..inputs.field import keep_axes
from .files import Origin
from .formats import find_mesh, holds_one_array
from .parsed import ParsedMesh

_TRIPLES = ("123", "xyz", "XYZ", "012")
_STOKES = r"(.*[_ -]|stokes)?{}([_ -].*)?"
_SHEAR = r"(.*[_ -])?(g|e|gamma|shear)_?{}"


def find_components(
    origin: Origin, dataset: object, shape: object, dtype: object, may_be_vector: bool
) -> list[ParsedMesh]:
    """Return one mesh, or the two or three components of one. An array is split only if the caller named it or
    numbered its parts.
    """
    if not isinstance(dataset, tuple | list):
        mesh = find_mesh(origin, dataset, shape, dtype)
        if mesh.parts:
            return mesh.parts
        axis = _component_axis(mesh)
        if may_be_vector and dataset is not None and axis is not None and origin.kind != "fits":
            order = mesh.dimensions[axis].component_order if mesh.dimensions else range(3)
            return [_component(mesh, axis, index) for index in order]
        return [mesh]

    if (count := len(dataset)) not in (2, 3):
        raise InputError(
            f"A vector needs three names, of its x, y and z components, or two in a plane, not {dataset!r}."
        )
    if shape is None and not holds_one_array(origin):
        parts = [find_mesh(origin, name, shape, dtype) for name in dataset]
        if len({part.dataset for part in parts}) < count and parts[0].dataset:
            raise InputError(f"The components of a vector must differ, unlike {dataset!r}.")
        return parts
    with warnings_held() as notices:
        mesh = find_mesh(origin, None, shape, dtype)
    names = [str(name).upper() for name in dataset]
    axis, labels = _component_axis(mesh, count), list("012"[:count])
    if mesh.stokes and names == ["Q", "U"]:
        axis, labels = mesh.stokes
    for notice in notices:
        if axis is None or notice.axis != mesh.array.ndim - 1 - axis:  # the axis of components is no length
            warn(*notice)
    if axis is None or len(set(names)) < count or not set(names) <= set(labels):
        raise InputError(
            f"{origin.name} holds a single array, of shape {mesh.array.shape}. If its first or its last axis holds a "
            "vector's components, number them, as in dataset=(0, 1, 2)."
        )
    return [_component(mesh, axis, labels.index(name)) for name in names]


def _component_axis(mesh: ParsedMesh, count: int = 3) -> int | None:
    """Return the first or the last axis, if it alone has `count` entries beside as many other axes, and no name
    that says otherwise.
    """
    shape = mesh.array.shape
    kept = [axis for axis, n in enumerate(shape) if n > 1]
    candidates = [axis for axis in (kept[:1] + kept[-1:]) if shape[axis] == count and len(kept) == count + 1]
    if mesh.dimensions:
        candidates = [axis for axis in candidates if mesh.dimensions[axis].holds_components]
    return candidates[0] if len(candidates) == 1 else None


def _component(mesh: ParsedMesh, axis: int, index: int) -> ParsedMesh:
    others = [other for other in range(mesh.array.ndim) if other != axis]
    array: Values = keep_axes(mesh.array, others, {axis: index})
    part = dataclasses.replace(mesh, array=array)
    if mesh.boxsize is not None and np.size(mesh.boxsize) == mesh.array.ndim:
        part.boxsize = np.ravel(mesh.boxsize)[others].tolist()
    part.backwards = {others.index(other): falls for other, falls in mesh.backwards.items() if other != axis}
    part.spectral = {
        others.index(other): channels for other, channels in mesh.spectral.items() if other != axis
    }
    if mesh.flagged is not None:
        part.flagged = keep_axes(mesh.flagged, others, {axis: index})
    position = sum(n > 1 for n in mesh.array.shape[:axis])
    part.component_axis = position, position - 4
    if mesh.dimensions:
        part.dimensions = [mesh.dimensions[other] for other in others]
        part.component_axis += (mesh.dimensions[axis].name,)
    return part


def triples_among(names: Iterable[str]) -> list[Sequence[str]]:
    """List the triples of names that differ only by a 1, 2, 3 or an x, y, z; and u, v, w."""
    known = list(names)
    candidates = [
        tuple(name[:k] + letter + name[k + 1 :] for letter in letters)
        for name in known
        for letters in _TRIPLES
        for k in range(len(name))
        if name[k] == letters[0]
    ]
    candidates += [
        tuple(name[:-1] + letter for letter in "uvw") for name in known if re.search(r"\bu$", name)
    ]
    return [triple for triple in candidates if set(triple) <= set(known)]


def spin_by_names(names: Sequence[object]) -> int:
    """Return 2 for two components that are named like Q and U or like a shear's, and else 1, for a flow in a plane."""
    first, second = (str(name).rpartition("/")[2].lower() for name in names)
    if re.fullmatch(_STOKES.format("u"), first) and re.fullmatch(_STOKES.format("q"), second):
        raise InputError(f"The two components must be Q and then U, not {names[0]} and {names[1]}.")
    spelt = (_STOKES.format("q"), _STOKES.format("u")), (_SHEAR.format(1), _SHEAR.format(2))
    return 2 if any(re.fullmatch(one, first) and re.fullmatch(two, second) for one, two in spelt) else 1


def with_spin(real: Values, imaginary: Values, mesh: ParsedMesh, names: Sequence[object]) -> np.ndarray:
    """Join two components to complex values whose angle runs from x to y.

    On a sky image, that of Q and U runs from north to east, as the IAU has it; or to west, if POLCCONV is COSMO.
    """
    values = np.asarray(real, float) + 1j * np.asarray(imaginary, float)
    if mesh.north is None or not re.fullmatch(_STOKES.format("q"), str(names[0]).lower()):
        return values
    return (values.conj() if mesh.convention == "COSMO" else values) * np.exp(2j * mesh.north)
