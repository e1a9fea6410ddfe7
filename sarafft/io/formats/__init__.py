"""From a recognised file, or an object in memory, to the module that reads its format."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING, Any

from ...arrays.foreign import as_array
from ...errors import InputError
from .. import containers, lattice
from ..files import Name, Origin, corrupt_as_refusal, open_hdf5, stored_kind
from ..parsed import ParsedMesh, ParsedTable
from . import (
    astropy_tables,
    athena,
    fits,
    flash,
    groups,
    hdf5,
    labelled,
    numpy_files,
    parquet,
    pluto,
    snapshots,
    vtk,
)
from . import text as text_tables

if TYPE_CHECKING:
    import h5py

HDF5_FORMATS = (athena, flash, pluto, groups, snapshots, hdf5)
# Formats that are a set of named arrays, by the function that opens them.
LABELLED_FORMATS = {"netcdf": labelled.open_netcdf3, "zarr": labelled.open_zarr}
TABLE_FORMATS = ("text", "parquet", "table")


@contextmanager
def naming(path: Name) -> Iterator[None]:
    """Every refusal names the file."""
    try:
        with corrupt_as_refusal(path):
            yield
    except InputError as error:
        if str(path) not in str(error):
            error.args = (f"{path}: {error}",)
        raise


def hdf5_format(file: "h5py.File") -> ModuleType:
    return next(module for module in HDF5_FORMATS if module.recognize(file))


def _hdf5_reader(path: Path, file: "h5py.File", name: str) -> Callable[..., Any]:
    if kind := stored_kind(file):
        raise InputError(
            f"{path} is a sarafft {kind} file, not data." + " Open it with load." * (kind == "result")
        )
    module = hdf5_format(file)
    if not hasattr(module, name):
        raise InputError(
            f"{path} is a file of the kind '{module.NAME}'. "
            f"Open it with {'read_catalog' if name == 'read_mesh' else 'read_field'}."
        )
    return getattr(module, name)


def no_dataset(path: Name, dataset: object) -> None:
    if dataset is not None:
        raise InputError(f"{path} holds a single array or table, so leave out dataset={dataset!r}.")


def find_mesh(
    origin: Origin, dataset: object = None, shape: object = None, dtype: object = None
) -> ParsedMesh:
    name, kind = origin.name, origin.kind
    if kind == "binary" or shape is not None or dtype is not None:
        if kind not in ("binary", "text", "gadget"):  # raw values can look like either
            raise InputError(f"shape and dtype are for raw binary, but {name} is {kind} and states its own.")
        no_dataset(name, dataset)
        return ParsedMesh(numpy_files.open_raw(origin.path, shape, dtype))
    if kind == "hdf5":
        with open_hdf5(origin.path) as file:
            return _hdf5_reader(origin.path, file, "read_mesh")(origin.path, file, dataset)
    if kind == "fits":
        with fits.open_fits(origin) as hdus:
            return fits.read_mesh(name, hdus, dataset)
    if kind == "npz":
        members = numpy_files.open_npz(origin.path)
        member = containers.pick_mesh(name, dataset, members)
        return ParsedMesh(members[member][...], member, boxsize=numpy_files.stated_box(members))
    if kind in LABELLED_FORMATS:
        return labelled.read_mesh(name, LABELLED_FORMATS[kind](origin.path), dataset)
    if kind == "xarray":
        return labelled.read_xarray(name, origin.held, dataset)
    if kind == "vtk":
        return vtk.read_mesh(origin.path, dataset)
    if kind in TABLE_FORMATS:
        with open_table(origin, None) as table:
            return lattice.read_mesh(name, table, dataset)
    no_dataset(name, dataset)
    if kind == "gadget":
        raise InputError(f"{name} is a Gadget snapshot, not a mesh. For points, use read_catalog.")
    return ParsedMesh(
        numpy_files.open_npy(origin.path) if kind == "npy" else as_array(origin.held, "The field")
    )


@contextmanager
def open_table(origin: Origin, dataset: object) -> Iterator[ParsedTable]:
    if origin.kind == "hdf5":
        with open_hdf5(origin.path) as file:
            yield _hdf5_reader(origin.path, file, "read_table")(origin.path, file, dataset)
    elif origin.kind == "fits":
        with fits.open_fits(origin) as hdus:
            yield fits.read_table(origin.name, hdus, dataset)
    else:
        yield _find_table(origin, dataset)


def _find_table(origin: Origin, dataset: object) -> ParsedTable:
    """Of a format that needs no open file."""
    name, kind = origin.name, origin.kind
    if kind == "gadget":
        return snapshots.read_binary(origin.path, dataset)
    if kind == "npz":
        members = numpy_files.open_npz(origin.path)
        table = containers.read_table(name, dataset, members)
        table.boxsize = numpy_files.stated_box(members)
        return table
    if kind in LABELLED_FORMATS:
        return containers.read_table(name, dataset, LABELLED_FORMATS[kind](origin.path))
    if kind == "xarray" and hasattr(origin.held, "variables"):
        return containers.read_table(name, dataset, origin.held.variables)
    if kind in ("binary", "vtk"):
        raise InputError(f"{name} is in no format that sarafft recognises as a catalog.")
    no_dataset(name, dataset)
    if kind == "text":
        described = astropy_tables.format_of(origin.path)
        return (
            astropy_tables.read_table(origin.path, described)
            if described
            else text_tables.read_table(origin.path)
        )
    if kind == "parquet":
        return parquet.read_table(origin.path)
    if kind == "table":
        return containers.from_memory(origin.held)
    return containers.from_array(name, numpy_files.open_npy(origin.path) if kind == "npy" else origin.held)
