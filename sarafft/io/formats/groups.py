"""FoF and Subfind catalogs of Gadget and AREPO, whose rows may be spread over many files."""

from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ...inputs.units import decimal
from .. import containers
from ..files import open_hdf5
from ..parsed import ParsedTable
from . import hdf5
from .snapshots import all_files

if TYPE_CHECKING:
    import h5py

NAME = "group catalog"


class _Joined:
    """One dataset over all the files that have it."""

    def __init__(self, name: str, first: "h5py.Dataset") -> None:
        self.name, self.dtype, self.shape = name, first.dtype, (0, *first.shape[1:])
        self.paths: list[Path] = []

    def add(self, path: Path, rows: int) -> None:
        self.paths.append(path)
        self.shape = (self.shape[0] + rows, *self.shape[1:])

    def __getitem__(self, index: object) -> np.ndarray:
        parts = []
        for path in self.paths:
            with open_hdf5(path) as file:
                parts.append(file[self.name][()])
        return np.concatenate(parts)


def recognize(file: "h5py.File") -> bool:
    return "Header" in file and "Ngroups_ThisFile" in file["Header"].attrs


def _arrays(file: "h5py.File") -> dict[str, _Joined]:
    joined: dict[str, _Joined] = {}
    for path in all_files(Path(file.filename), int(file["Header"].attrs.get("NumFiles", 1))):
        with open_hdf5(path) as part:
            for name, dataset in hdf5.arrays(part).items():
                if dataset.shape:
                    joined.setdefault(name, _Joined(name, dataset)).add(path, len(dataset))
    return joined


def datasets(file: "h5py.File") -> dict[str, tuple[int, ...]]:
    return {name: array.shape for name, array in _arrays(file).items()}


def read_table(path: Path, file: "h5py.File", dataset: object) -> ParsedTable:
    table = containers.read_table(path, _arrays(file), dataset)
    box = decimal(file["Header"].attrs.get("BoxSize", 0.0))
    table.boxsize = box if box.all() else None
    return table
