"""Plain HDF5 and NetCDF-4: any dataset as a mesh, or some as the columns of a table."""

import re
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ...arrays.foreign import decoded
from ...arrays.stored import Hdf5Array
from ...errors import InputError, warn
from ...inputs.dimensions import Dimension, dimensions_of, is_uniform
from .. import containers
from ..files import text
from ..parsed import ParsedMesh, ParsedTable, not_uniform
from .labelled import with_dimensions

if TYPE_CHECKING:
    import h5py

NAME = "HDF5"


def recognize(file: "h5py.File") -> bool:
    return True


def arrays(file: "h5py.File") -> dict[str, "h5py.Dataset"]:
    by_name = {}

    def note(name: str, item: "h5py.Dataset") -> None:
        if getattr(item, "shape", None) is not None:
            by_name[name] = item

    file.visititems(note)
    return by_name


def datasets(file: "h5py.File") -> dict[str, tuple[int, ...]]:
    return {name: dataset.shape for name, dataset in arrays(file).items()}


def read_mesh(path: Path, file: "h5py.File", dataset: object) -> ParsedMesh:
    if "Info" in file and "MeshBlockSize" in file["Info"].attrs:
        raise InputError(
            f"{path} is Parthenon output, whose arrays are lists of mesh blocks. Joining them is not implemented: "
            "resample it with yt's covering_grid."
        )
    name = containers.pick_mesh(path, dataset, arrays(file))
    values = file[name]
    if values.size > 2**37 and not values.is_virtual and 10_000 * values.id.get_storage_size() < values.size:
        raise InputError(
            f"{path} declares {name} as {values.shape}, but stores almost none of it: beyond the limit."
        )
    array = decoded(Hdf5Array(values).hold_if_small(), values.attrs)
    mesh = ParsedMesh(array, name, boxsize=containers.stated_box(values.attrs, file.attrs))
    if all(f"{axis}coor" in file for axis in "xyz"):
        return _as_jhtdb(path, file, mesh)
    if "Component_Rank" in values.attrs:
        return _as_enzo(path, values, mesh, dataset is not None)
    if re.match(r"Grid\d{8}/", name):
        return _as_enzo_dump(path, file, mesh)
    if "n_spatial_dims" in file.attrs and "dim_varying" in values.attrs:
        return _as_the_well(path, file, values, mesh)
    return with_dimensions(path, mesh, dimensions_of(values))


def _as_jhtdb(path: Path, file: "h5py.File", mesh: ParsedMesh) -> ParsedMesh:
    """Take a mesh as a cut-out from the Johns Hopkins Turbulence Databases: [z, y, x, component]."""
    lines = [file[f"{axis}coor"][()] for axis in "zyx"]
    if not all(len(line) == 1 or is_uniform(line) for line in lines):
        raise not_uniform(path, "stretched")
    sides = [np.ptp(line.astype(float)) * len(line) / max(len(line) - 1, 1) or 1.0 for line in lines]
    mesh.boxsize, mesh.periodic = [*sides, 1.0][: mesh.array.ndim], False
    mesh.axes_hint = "JHTDB cut-outs are stored as (z, y, x)"
    return mesh


def _as_enzo(path: Path, values: "h5py.Dataset", mesh: ParsedMesh, is_named: bool) -> ParsedMesh:
    """Take a mesh as Enzo's initial conditions: [component, z, y, x]."""
    if (components := int(np.ravel(values.attrs["Component_Rank"])[0])) > 1 and not (
        is_named and components == 3
    ):
        raise InputError(
            f"{path} holds the {components} components of one of Enzo's vectors. For a VectorField, name it with "
            f"dataset={mesh.dataset!r} (--dataset)."
        )
    mesh.reversed_axes = True
    return mesh


def _as_enzo_dump(path: Path, file: "h5py.File", mesh: ParsedMesh) -> ParsedMesh:
    """Take a mesh as one grid of an Enzo dump, which is stored as [z, y, x]."""
    grid, _, _ = str(mesh.dataset).partition("/")
    others = sum(name.startswith("Grid") for name in file) > 1 or path.with_suffix(".cpu0001").exists()
    if others or int(grid.removeprefix("Grid")) > 1:
        warn(
            f"{grid} of {path} is one of several grids of an Enzo dump. Unless it is the whole root grid, resample "
            "the dump with yt's covering_grid."
        )
    mesh.reversed_axes = True
    return mesh


def _as_the_well(path: Path, file: "h5py.File", values: "h5py.Dataset", mesh: ParsedMesh) -> ParsedMesh:
    """Take a mesh as one of The Well: [trajectory, time, x, y, z, component], without the first two where
    nothing varies.
    """
    leading = [
        name
        for name, flag in (("trajectory", "sample_varying"), ("time", "time_varying"))
        if values.attrs[flag]
    ]
    spatial = [text(name) for name in file["dimensions"].attrs["spatial_dims"]]
    names = [*leading, *spatial, "component", "component"][: values.ndim]
    meant = [*spatial, "component"] if names.count("component") == 1 and len(spatial) == 3 else spatial
    if extra := [name for name, n in zip(names, values.shape) if n > 1 and name not in meant]:
        raise InputError(
            f"{mesh.dataset} of {path} has the axes ({', '.join(names)}), and {' and '.join(extra)} is no length. "
            "Open it with h5py, and pass one snapshot to Field."
        )
    if (grid := text(file.attrs.get("grid_type", "cartesian"))) != "cartesian":
        raise not_uniform(path, f"in {grid} coordinates")
    lines = {name: file["dimensions"][name][()] for name in spatial}
    return with_dimensions(path, mesh, [Dimension(name, lines.get(name)) for name in names])


def read_table(path: Path, file: "h5py.File", dataset: object) -> ParsedTable:
    table = containers.read_table(path, arrays(file), dataset)
    holders = [file[table.dataset], file] if table.dataset else [file]
    table.boxsize = containers.stated_box(*(holder.attrs for holder in holders))
    return table
