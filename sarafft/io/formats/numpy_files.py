""".npy, .npz and headerless binary. Nothing is ever unpickled."""

import math
import zipfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ...arrays.foreign import as_array
from ...arrays.lazy import Lazy, View
from ...arrays.stored import RawArray
from ...errors import CorruptFile, InputError
from ...inputs.scalars import whole_numbers
from ...inputs.skymap import is_healpix_shape
from .. import containers
from ..files import Name
from ..parsed import Contents, ParsedMap, ParsedMesh, ParsedTable, check_fits_in_memory, no_dataset


def _header(file: Any) -> tuple[tuple[int, ...], bool, np.dtype]:
    major, _ = np.lib.format.read_magic(file)
    read = np.lib.format.read_array_header_1_0 if major == 1 else np.lib.format.read_array_header_2_0
    return read(file)


def _refuse_objects(path: Path, dtype: np.dtype) -> None:
    if dtype.hasobject:
        raise InputError(
            f"{path} holds pickled Python objects, which are never loaded. Save a plain array of numbers."
        )


def open_npy(path: Path) -> Any:
    with open(path, "rb") as file:
        shape, fortran, dtype = _header(file)
        offset = file.tell()
    _refuse_objects(path, dtype)
    needed, size = offset + math.prod(shape) * dtype.itemsize, path.stat().st_size
    if size < needed:
        raise CorruptFile(
            f"{path} is truncated: its array of {shape} needs {needed:,} bytes, but it has {size:,}."
        )
    array = RawArray(path, shape[::-1] if fortran else shape, dtype, offset).hold_if_small()
    return View(array, range(len(shape))[::-1]) if fortran else array


def read_array_mesh(path: Name, array: Any, dataset: object) -> ParsedMesh:
    no_dataset(path, dataset)
    return ParsedMesh(array if isinstance(array, Lazy) else as_array(array, "The field"))


def read_array_table(path: Name, array: Any, dataset: object) -> ParsedTable:
    no_dataset(path, dataset)
    return containers.from_array(path, array)


def read_array_map(path: Name, array: Any, dataset: object) -> ParsedMap:
    no_dataset(path, dataset)
    return ParsedMap(array)


def npy_contents(path: Name, array: Any, dataset: object) -> Contents:
    contents = containers.contents("NumPy .npy", path, {"array": array}, dataset)
    if is_healpix_shape(array.shape):
        return contents._replace(holds="catalog" if array.dtype.names else "map")
    return contents


@dataclass
class Member:
    """An array in a .npz file, known from its header and loaded by `member[...]`."""

    path: Path
    name: str
    shape: tuple[int, ...]
    dtype: np.dtype

    def __getitem__(self, index: Any) -> np.ndarray:
        _refuse_objects(self.path, self.dtype)
        check_fits_in_memory(self.path, math.prod(self.shape) * self.dtype.itemsize)
        with zipfile.ZipFile(self.path) as archive, archive.open(self.name) as file:
            return np.lib.format.read_array(file, allow_pickle=False)[index]


def open_npz(path: Path) -> dict[str, Member]:
    members = {}
    with zipfile.ZipFile(path) as archive:
        for name in (name for name in archive.namelist() if name.endswith(".npy")):
            with archive.open(name) as file:
                shape, _, dtype = _header(file)
            members[name.removesuffix(".npy")] = Member(path, name, shape, dtype)
    return members


def _stated_box(members: dict[str, Member]) -> Any:
    return next((member[...] for name, member in members.items() if name.lower() == "boxsize"), None)


def read_npz_mesh(path: Name, members: dict[str, Member], dataset: object) -> ParsedMesh:
    name = containers.pick_mesh(path, dataset, members)
    return ParsedMesh(members[name][...], name, boxsize=_stated_box(members))


def read_npz_table(path: Name, members: dict[str, Member], dataset: object) -> ParsedTable:
    table = containers.read_table(path, members, dataset)
    table.boxsize = _stated_box(members)
    return table


def raw_contents(path: Path, opened: object, dataset: object) -> Contents:
    size = path.stat().st_size
    return Contents("field", f"unknown binary of {size:,} bytes; raw values need --shape and --raw-dtype", {})


def open_raw(path: Path, shape: Any, dtype: Any) -> RawArray:
    if shape is None or dtype is None:
        raise InputError(
            f"{path} is in no format that sarafft recognises as a mesh. If it is raw binary, give its shape "
            "and dtype, as in shape=(256, 256, 256), dtype='<f4' (--shape 256,256,256 --raw-dtype '<f4')."
        )
    shape = whole_numbers("shape", shape, 1, 3)
    try:
        kind = np.dtype(dtype)
    except (TypeError, ValueError, SyntaxError):
        kind = np.dtype(object)
    if kind.kind not in "biuf":
        raise InputError(f"dtype must be a real NumPy type such as 'float32' or '>f8', not {dtype!r}.")
    needed, size = math.prod(shape) * kind.itemsize, path.stat().st_size
    if size != needed:
        raise InputError(f"{path} has {size:,} bytes, but {tuple(shape)} values of {kind} take {needed:,}.")
    return RawArray(path, shape, kind, 0)
