"""A vector in a mesh file: three datasets, or one dataset with an axis of components."""

import dataclasses
import re
from collections.abc import Iterable, Sequence

import numpy as np

from ..arrays.lazy import Values
from ..errors import InputError
from ..inputs.field import keep_axes
from .files import Origin
from .formats import find_mesh, holds_one_array
from .parsed import ParsedMesh

_TRIPLES = ("123", "xyz", "XYZ", "012")


def find_components(
    origin: Origin, dataset: object, shape: object, dtype: object, may_be_vector: bool
) -> list[ParsedMesh]:
    """Return one mesh, or the three of a vector. An array is split only if the caller named it or numbered its
    parts.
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

    if len(dataset) != 3:
        raise InputError(f"A vector needs three names, of its x, y and z components, not {dataset!r}.")
    if shape is None and not holds_one_array(origin):
        parts = [find_mesh(origin, name, shape, dtype) for name in dataset]
        if len({part.dataset for part in parts}) < 3 and parts[0].dataset:
            raise InputError(f"The three components of a vector must differ, unlike {dataset!r}.")
        return parts
    mesh = find_mesh(origin, None, shape, dtype)
    if (axis := _component_axis(mesh)) is None or sorted(map(str, dataset)) != list("012"):
        raise InputError(
            f"{origin.name} holds a single array, of shape {mesh.array.shape}. If its first or its last axis holds a "
            "vector's components, number them, as in dataset=(0, 1, 2)."
        )
    return [_component(mesh, axis, int(index)) for index in dataset]


def _component_axis(mesh: ParsedMesh) -> int | None:
    """Return the first or the last of four, if it alone has three entries and no name that says otherwise."""
    shape = mesh.array.shape
    kept = [axis for axis, n in enumerate(shape) if n > 1]
    candidates = [axis for axis in (kept[:1] + kept[-1:]) if shape[axis] == 3 and len(kept) == 4]
    if mesh.dimensions:
        candidates = [axis for axis in candidates if mesh.dimensions[axis].holds_components]
    return candidates[0] if len(candidates) == 1 else None


def _component(mesh: ParsedMesh, axis: int, index: int) -> ParsedMesh:
    others = [other for other in range(mesh.array.ndim) if other != axis]
    array: Values = keep_axes(mesh.array, others, {axis: index})
    part = dataclasses.replace(mesh, array=array)
    if mesh.boxsize is not None and np.size(mesh.boxsize) == mesh.array.ndim:
        part.boxsize = np.ravel(mesh.boxsize)[others].tolist()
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
