"""Arrays in files. Each is a path and a position, so that a worker can read its own tiles."""

import mmap
import os
import re
import sys
from collections.abc import Sequence
from contextlib import suppress
from functools import cache
from types import ModuleType
from typing import TYPE_CHECKING, Any

import numpy as np

from ..errors import CorruptFile, InputError, missing_extra
from .lazy import Box, Lazy, box_at, box_shape, overlap, whole

if TYPE_CHECKING:
    import h5py

SMALL_BYTES = 2**24


@cache
def import_h5py() -> ModuleType:
    """Import h5py, with the compression filters of hdf5plugin, where that is installed."""
    import h5py

    with suppress(ImportError):
        import hdf5plugin  # noqa: F401
    return h5py


def unreadable(path: object, error: Exception) -> InputError:
    lacks_filter = re.search("plugin|required filter|open directory", str(error))
    if isinstance(error, OSError) and lacks_filter and "hdf5plugin" not in sys.modules:
        return missing_extra(f"{path} is compressed with a filter that needs hdf5plugin", "formats")
    cause = f"{type(error).__name__}: {error}"[:300]
    return CorruptFile(f"Cannot read {path}: it is missing, truncated, corrupt or not as expected ({cause}).")


class Stored(Lazy):
    by_path = unchanging = True  # a change to the file is refused
    _held: np.ndarray | None = None

    def __init__(
        self, path: Any, shape: Sequence[int], dtype: Any, grain: Sequence[int] | None = None
    ) -> None:
        self.path, self.shape, self.dtype = os.path.abspath(path), tuple(map(int, shape)), np.dtype(dtype)
        self.grain = tuple(map(int, grain)) if grain is not None else (1,) * self.ndim
        self.axes = tuple(reversed(range(self.ndim)))
        self.stamp = self._stamp()

    def _stamp(self) -> tuple[int, int]:
        status = os.stat(self.path)
        return status.st_size, status.st_mtime_ns

    def _read_file(self, box: Box) -> np.ndarray:
        raise NotImplementedError

    def hold_if_small(self) -> "Stored":
        if self._held is None and 0 < self.size * self.dtype.itemsize <= SMALL_BYTES:
            self._held, self.in_memory = self.read(whole(self.shape)), True
        return self

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_held": None, "in_memory": False}

    def read(self, box: Box) -> np.ndarray:
        if self._held is not None:
            return self._held[box]
        try:
            if self._stamp() != self.stamp:
                raise InputError(f"{self.path} has changed since it was opened. Read it again.")
            return self._read_file(box)
        except (OSError, KeyError, RuntimeError) as error:
            raise unreadable(self.path, error) from None


def _read_plain(path: str, dtype: np.dtype, offset: int, shape: tuple[int, ...], box: Box) -> np.ndarray:
    """Read a box of C-ordered values that begin at a byte offset. One stretch of the file is read quickest."""
    sides = box_shape(box)
    values = np.empty(sides, dtype)
    if not values.size:
        return values
    first, last = np.ravel_multi_index([(span.start, span.stop - 1) for span in box], shape).tolist()  # type: ignore[union-attr]
    if last + 1 - first > values.size:
        # A lasting map would count every page ever touched as resident memory.
        values[...] = np.memmap(path, dtype, "r", offset, shape)[box]
        return values
    with open(path, "rb") as file:
        file.seek(offset + first * dtype.itemsize)
        if file.readinto(values.reshape(-1).view(np.uint8).data) < values.nbytes:
            raise OSError("the file ends before its values do")
    return values


class RawArray(Stored):
    """C-ordered values from a byte offset on."""

    def __init__(self, path: Any, shape: Sequence[int], dtype: Any, offset: int) -> None:
        super().__init__(path, shape, dtype)
        self.offset, self.bears_threads = offset, True

    def _read_file(self, box: Box) -> np.ndarray:
        return _read_plain(self.path, self.dtype, self.offset, self.shape, box)


def _check_virtual_sources(dataset: "h5py.Dataset") -> None:
    """Refuse a virtual dataset that lacks a source.

    HDF5 fills in for a source that it cannot find, without a word.
    """
    if not dataset.is_virtual:
        return
    path = dataset.file.filename
    folders = os.environ.get("HDF5_VDS_PREFIX", "").replace("${ORIGIN}", os.path.dirname(path) or ".")
    for source in dataset.virtual_sources():
        name = path if source.file_name == "." else source.file_name
        if "%" in name:  # a pattern, for as many files as there are
            continue
        places = [
            os.path.join(folder, ending)
            for folder in (*folders.split(os.pathsep), os.path.dirname(path))
            for ending in (name, os.path.basename(name))
        ]
        if existing := next(filter(os.path.isfile, places), None):
            with import_h5py().File(existing, "r") as file:
                if source.dset_name in file:
                    continue
        raise InputError(
            f"{dataset.name} of {path} is a virtual dataset, and its source {source.dset_name} in {name} is "
            "missing. Put that file beside it."
        )


class Hdf5Array(Stored):
    def __init__(self, dataset: Any) -> None:
        super().__init__(dataset.file.filename, dataset.shape, dataset.dtype, dataset.chunks)
        self.name, self.stored_shape = dataset.name, self.shape
        _check_virtual_sources(dataset)
        # A dataset without chunks lies in the file as plain values, if NumPy has its type.
        is_plain = (
            dataset.file.driver in ("sec2", "windows")
            and dataset.id.get_storage_size()
            and not dataset.is_virtual
        )
        is_plain = is_plain and dataset.id.get_type() == import_h5py().h5t.py_create(dataset.dtype)
        self.offset = dataset.id.get_offset() if is_plain else None
        self.bears_threads = self.offset is not None

    def _read_file(self, box: Box) -> np.ndarray:
        return self._read_boxes([box])[0]

    def _read_boxes(self, boxes: Sequence[Box]) -> list[np.ndarray]:
        if self.offset is not None:  # which is many times quicker than to open the file through HDF5
            return [_read_plain(self.path, self.dtype, self.offset, self.stored_shape, box) for box in boxes]
        with import_h5py().File(self.path, "r") as file:
            dataset = file[self.name]
            return [dataset[box] for box in boxes]


class BlockArray(Hdf5Array):
    """A (z, y, x) mesh kept as dataset[*prefix, block, z, y, x], with `blocks[k, j, i]` at each place."""

    def __init__(
        self, dataset: Any, prefix: tuple[int, ...], blocks: np.ndarray, ghosts: Sequence[int]
    ) -> None:
        super().__init__(dataset)
        self.prefix, self.blocks, self.ghosts = prefix, blocks, ghosts
        self.grain = tuple(int(n - 2 * g) for n, g in zip(dataset.shape[-3:], ghosts))
        self.shape, self.axes = tuple(n * g for n, g in zip(blocks.shape, self.grain)), (2, 1, 0)

    def _read_file(self, box: Box) -> np.ndarray:
        start, stop = np.array([(span.start, span.stop) for span in box]).T
        out, first = np.empty(stop - start, self.dtype), start // self.grain
        targets, stored = [], []
        for step in np.ndindex(*(-(-stop // self.grain) - first)):
            corner = (first + step) * self.grain
            in_out, in_block = overlap(box, box_at(corner.tolist(), self.grain))
            block = [*self.prefix, int(self.blocks[tuple(first + step)])]
            within = [slice(span.start + g, span.stop + g) for span, g in zip(in_block, self.ghosts)]
            targets.append(in_out)
            stored.append((*box_at(block, [1] * len(block)), *within))
        for values, target in zip(self._read_boxes(stored), targets):
            out[target] = values.reshape(values.shape[-3:])
        return out


def by_path(values: Any) -> Stored | None:
    """Return the same array as a path, if it is a whole dataset or memory map of a file opened to read."""
    h5py = sys.modules.get("h5py")
    if h5py and isinstance(values, h5py.Dataset):
        if not values:
            raise InputError(
                "The HDF5 file of this dataset is closed. Use sarafft.read_field(path, dataset)."
            )
        plain = values.file.mode == "r" and values.file.driver in ("sec2", "windows") and values.name
        return Hdf5Array(values) if plain and os.path.isfile(values.file.filename) else None
    entire = isinstance(values, np.memmap) and isinstance(values.base, mmap.mmap) and values.mode == "r"
    if entire and values.flags.c_contiguous and values.filename and os.path.isfile(values.filename):
        return RawArray(values.filename, values.shape, values.dtype, values.offset)
    return None
