"""Legacy VTK, as Athena, Athena++ and PLUTO write it: lines of text, each before its array [z, y, x]."""

import dataclasses
import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

import numpy as np

from ...arrays.lazy import Values
from ...arrays.stored import RawArray
from ...errors import CorruptFile, warn
from ...inputs.dimensions import is_uniform
from ...inputs.field import keep_axes
from ...inputs.units import decimal
from ..parsed import Contents, ParsedMesh, check_fits_in_memory, not_uniform, pick, uniform_box

TYPES = {"float": "f4", "double": "f8", "int": "i4", "short": "i2", "char": "i1", "long": "i8"}
TYPES |= {"vtkidtype": "i4", "vtktypeint64": "i8", "vtktypeuint64": "u8", "signed_char": "i1"}
COMPONENTS = {"VECTORS": 3, "NORMALS": 3, "TENSORS6": 6, "TENSORS": 9, "GLOBAL_IDS": 1}


class VtkFile:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.arrays: dict[str, Values] = {}
        self.cell = [1.0] * 3  # along x, y and z
        with open(path, "rb") as file:
            _, _, encoding = (file.readline(1000) for _ in range(3))
            self.binary = encoding.strip().upper() == b"BINARY"
            self._read_sections(file)

    def _read_sections(self, file: BinaryIO) -> None:
        nodes: list[int] = []
        shape: list[int] = []
        for keyword, *words in _word_lines(file):
            if keyword == "DATASET" and words[0] not in ("STRUCTURED_POINTS", "RECTILINEAR_GRID"):
                raise not_uniform(self.path, f"a VTK {words[0]}")
            if keyword == "DIMENSIONS":
                nodes = [int(word) for word in words[::-1]]
            elif keyword in ("SPACING", "ASPECT_RATIO"):
                self.cell = [float(word) or 1.0 for word in words]
            elif keyword.endswith("_COORDINATES"):
                self._set_cell("XYZ".index(keyword[0]), self._array(file, [int(words[0])], words[1]))
            elif keyword in ("CELL_DATA", "POINT_DATA"):
                shape = [max(n - (keyword == "CELL_DATA"), 1) for n in nodes]
            elif keyword == "SCALARS":
                next(_word_lines(file))  # the name of a lookup table
                self._add(words[0], self._array(file, [*shape, int((*words, "1")[2])], words[1]))
            elif keyword in COMPONENTS:
                self._add(words[0], self._array(file, [*shape, COMPONENTS[keyword]], words[1]))
            elif keyword == "FIELD":
                for _ in range(int(words[1])):
                    name, components, count, kind = next(_word_lines(file))
                    array = self._array(file, [*(shape or [int(count)]), int(components)], kind)
                    if shape:
                        self._add(name, array)

    def _array(self, file: BinaryIO, shape: list[int], kind: str) -> Values:
        plain = kind.lower().removeprefix("unsigned_")
        dtype = np.dtype(">" + (TYPES[plain] if plain == kind.lower() else TYPES[plain].replace("i", "u")))
        size = math.prod(shape) * dtype.itemsize
        if not self.binary:
            check_fits_in_memory(self.path, 2 * size)
            return np.fromfile(file, float, math.prod(shape), " ").astype(dtype).reshape(shape)
        array = RawArray(self.path, shape, dtype, file.tell())
        if file.seek(size, 1) > self.path.stat().st_size:
            raise CorruptFile(f"{self.path} is truncated: an array of {tuple(shape)} runs past its end.")
        return array

    def _set_cell(self, axis: int, coordinates: Values) -> None:
        line = np.asarray(coordinates)
        if len(line) > 1:
            if not is_uniform(line):
                raise not_uniform(self.path, "stretched")
            self.cell[axis] = float(np.ptp(decimal(line[[0, -1]]))) / (len(line) - 1)

    def _add(self, name: str, array: Values) -> None:
        """List each component of an array [z, y, x, component]. The components of a vector are numbered from 1."""
        for k in range(array.shape[-1]):
            self.arrays[name + str(k + 1) * (array.shape[-1] > 1)] = keep_axes(array, [0, 1, 2], {3: k})


def _word_lines(file: BinaryIO) -> Iterator[list[str]]:
    """Yield the words of each line, past the blocks of metadata that may follow an array and end at a blank line."""
    while line := file.readline(1000):
        words = line.decode("latin-1").split()
        if words == ["METADATA"]:
            while file.readline(1000).strip():
                pass
        elif words:
            yield words


def contents(path: Path, file: VtkFile, dataset: object) -> Contents:
    shapes = {name: array.shape[::-1] for name, array in file.arrays.items()}
    return Contents("field", "VTK mesh", shapes, one_geometry=True)


def read_mesh(path: Path, file: VtkFile, dataset: object) -> ParsedMesh:
    names = [f"{dataset}{k}" for k in "123"]
    if dataset in file.arrays or not set(names) <= set(file.arrays):
        names = [pick(path, dataset, {name: array.shape[::-1] for name, array in file.arrays.items()})]
    shape = file.arrays[names[0]].shape
    if re.search(r"\.block\d+\.|-id\d+\.", path.name):
        warn(
            f"By its name, {path} holds one block of a larger mesh. Join the blocks, or pass periodic=False."
        )
    sides = uniform_box(np.multiply(file.cell[::-1], shape), shape)
    parts = [ParsedMesh(file.arrays[name], name, True, sides) for name in names]
    return dataclasses.replace(parts[0], parts=parts if len(parts) > 1 else None)
