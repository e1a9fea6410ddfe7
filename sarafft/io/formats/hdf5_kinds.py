"""HDF5 files of every kind. Each kind is asked in turn whether the file is its own, and plain HDF5 takes the rest."""

from collections.abc import Callable
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING, Any

import numpy as np

from ...errors import InputError
from .. import containers
from ..files import stored_kind, text
from ..parsed import Contents, ParsedMesh, ParsedTable
from . import athena, flash, groups, hdf5, pluto, snapshots

if TYPE_CHECKING:
    import h5py

KINDS = (athena, flash, pluto, groups, snapshots, hdf5)


def _kind_of(file: "h5py.File") -> ModuleType:
    return next(kind for kind in KINDS if kind.recognize(file))


def _reader(path: Path, file: "h5py.File", name: str, other_function: str) -> Callable[..., Any]:
    """Return the function `name` of the file's kind, or refuse with the public function that would open it."""
    if stored := stored_kind(file):
        advice = " Open it with load." if stored == "result" else ""
        raise InputError(f"{path} is a sarafft {stored} file, not data.{advice}")
    kind = _kind_of(file)
    if not hasattr(kind, name):
        raise InputError(f"{path} is a file of the kind '{kind.NAME}'. Open it with {other_function}.")
    return getattr(kind, name)


def read_mesh(path: Path, file: "h5py.File", dataset: object) -> ParsedMesh:
    return _reader(path, file, "read_mesh", "read_catalog")(path, file, dataset)


def read_table(path: Path, file: "h5py.File", dataset: object) -> ParsedTable:
    return _reader(path, file, "read_table", "read_field")(path, file, dataset)


def contents(path: Path, file: "h5py.File", dataset: object) -> Contents:
    if stored := stored_kind(file):
        return Contents(stored, f"sarafft {stored}, format version {text(file.attrs['format_version'])}", {})
    kind = _kind_of(file)
    if kind is hdf5:
        return containers.contents(hdf5.NAME, path, hdf5.arrays(file), dataset)
    holds = "field" if hasattr(kind, "read_mesh") else "catalog"
    return Contents(holds, kind.NAME, kind.datasets(file), one_geometry=kind is not groups)


def other_files(path: Path, file: "h5py.File") -> list[Path]:
    """List the other parts of a snapshot or a group catalog, or the files that virtual datasets and links draw on."""
    kind = _kind_of(file)
    if kind in (snapshots, groups):
        stated = file["Header"].attrs.get("NumFilesPerSnapshot" if kind is snapshots else "NumFiles", 1)
        parts = snapshots.all_files(path, int(np.ravel(stated)[0]))
    else:
        parts = []
    virtual = [dataset for dataset in hdf5.arrays(file).values() if dataset.is_virtual]
    names = [source.file_name for dataset in virtual for source in dataset.virtual_sources()]
    names += [getattr(file.get(name, getlink=True), "filename", ".") for name in file]
    return parts + [path.parent / name for name in dict.fromkeys(names)]
