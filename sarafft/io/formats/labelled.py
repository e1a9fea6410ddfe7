"""Arrays whose dimensions have names and coordinates: NetCDF, Zarr and xarray."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ...arrays.foreign import NETCDF_MARK, as_array, decoded
from ...arrays.lazy import Values, Wrapped
from ...errors import InputError, optional, warn
from ...inputs.dimensions import Dimension, dimension, dimensions_of
from ...inputs.provenance import Measured
from .. import containers
from ..files import Name, text
from ..parsed import ParsedMesh, ParsedTable, check_fits_in_memory, no_dataset, not_uniform, uniform_box


@dataclass
class Variable:
    """What an h5py dataset offers, for a file of another format."""

    array: Any
    attrs: Mapping[str, Any]
    dims: Sequence[str]

    def __post_init__(self) -> None:
        self.shape, self.dtype = self.array.shape, np.dtype(self.array.dtype)

    def __getitem__(self, index: object) -> np.ndarray:
        return self.array[index]


def open_netcdf3(path: Path) -> dict[str, Variable]:
    from scipy.io import netcdf_file

    check_fits_in_memory(path, path.stat().st_size)

    with netcdf_file(path, mmap=False) as file:
        return {
            name: Variable(v.data, v._attributes | {NETCDF_MARK: v.dimensions}, v.dimensions)
            for name, v in file.variables.items()
        }


def open_zarr(path: Path) -> dict[str, Variable]:
    root = optional("zarr", "formats").open(str(path), mode="r")
    return _zarr_group(root) if hasattr(root, "groups") else {path.stem: _zarr_variable(root)}


def _zarr_group(group: Any, prefix: str = "") -> dict[str, Variable]:
    variables = {prefix + name: _zarr_variable(array) for name, array in group.arrays()}
    for name, inner in group.groups():
        variables |= _zarr_group(inner, f"{prefix}{name}/")
    return variables


def _zarr_variable(array: Any) -> Variable:
    attrs = dict(array.attrs)
    if names := attrs.get("_ARRAY_DIMENSIONS"):  # xarray's layout in Zarr 2, where the fill value is a blank
        attrs |= {} if array.fill_value is None else {"_FillValue": array.fill_value}
    elif isinstance(attrs.get("_FillValue"), str):  # in Zarr 3 it writes a float as its bytes in Base64
        import base64

        attrs["_FillValue"] = np.frombuffer(base64.b64decode(attrs["_FillValue"]), "<f8")
    names = names or getattr(getattr(array, "metadata", None), "dimension_names", None)
    return Variable(array, attrs, [name or "" for name in names or ()])


def read_mesh(path: Name, variables: Mapping[str, Variable], dataset: object) -> ParsedMesh:
    name = containers.pick_mesh(path, dataset, variables)
    variable, group = variables[name], name[: name.rfind("/") + 1]
    array = variable.array if isinstance(variable.array, np.ndarray) else Wrapped(variable.array)
    dimensions = [dimension(dim, variables.get(group + dim)) for dim in variable.dims]
    mesh = ParsedMesh(decoded(array, variable.attrs), name, boxsize=containers.stated_box(variable.attrs))
    mesh.quantity = _quantity(name, variable.attrs)
    return with_dimensions(path, mesh, dimensions)


def read_xarray(path: Name, labelled: Any, dataset: object) -> ParsedMesh:
    if hasattr(labelled, "data_vars"):
        labelled = labelled[containers.pick_mesh(path, dataset, labelled.data_vars)]
    array: Values = as_array(labelled, "The field")
    mesh = ParsedMesh(
        array, labelled.name and str(labelled.name), boxsize=containers.stated_box(labelled.attrs)
    )
    mesh.quantity = _quantity(mesh.dataset or "", labelled.attrs)
    return with_dimensions(path, mesh, dimensions_of(labelled))


def _quantity(name: str, attributes: Mapping[str, object]) -> Measured:
    """Return what a variable's values are, by the attributes of the CF conventions."""
    return Measured(text(attributes.get("long_name", name)), text(attributes.get("units", "")))


def read_xarray_table(path: Name, labelled: Any, dataset: object) -> ParsedTable:
    if hasattr(labelled, "variables"):
        return containers.read_table(path, labelled.variables, dataset)
    no_dataset(path, dataset)
    return containers.from_array(path, labelled)


def is_zarr(path: Path) -> bool:
    return any(os.path.isfile(path / name) for name in (".zarray", ".zgroup", "zarr.json"))


def with_dimensions(path: Name, mesh: ParsedMesh, dimensions: list[Dimension] | None) -> ParsedMesh:
    """Give a mesh its dimensions.

    The box follows from the coordinates, if every axis that is a length has them.
    """
    if not dimensions:
        return mesh
    mesh.dimensions = dimensions
    lengths = [axis for axis, n in zip(dimensions, mesh.array.shape) if n > 1 and axis.is_length]
    if not all(axis.is_uniform for axis in lengths):
        raise not_uniform(path, "stretched")
    if mesh.boxsize is not None or not lengths or not all(axis.step for axis in lengths):
        return mesh
    mesh.unit = unit = lengths[0].unit
    if len({axis.unit and axis.unit.kind for axis in lengths} - {None}) > 1:
        raise InputError(
            f"The axes of {path} have units of different kinds. Take one plane of it, or convert them."
        )
    steps = {
        axis: abs(axis.step or 1) * (axis.unit.factor_to(unit, axis.name) if axis.unit and unit else 1)
        for axis in lengths
    }
    cells = [steps.get(axis, steps[lengths[0]]) for axis in dimensions]
    mesh.boxsize = uniform_box(np.multiply(cells, mesh.array.shape), mesh.array.shape)
    if isinstance(path, Path) and not np.allclose(cells, 1):
        sizes = " × ".join(f"{step:g}" for step in steps.values())
        warn(
            f"By the coordinates in {path}, a cell is {sizes} {unit.name if unit else 'long'}. Bins are in that unit."
        )
    return mesh
