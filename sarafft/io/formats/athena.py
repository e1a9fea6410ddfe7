"""Athena++ .athdf: dataset[variable, block, z, y, x], with the geometry in the root's attributes."""

from pathlib import Path
from typing import Any

import numpy as np

from ...arrays.lazy import Values
from ...arrays.stored import BlockArray
from ...errors import InputError
from ...inputs.dimensions import is_uniform
from ...inputs.units import decimal
from ..files import text
from ..parsed import ParsedMesh, not_uniform, pick, place_blocks, uniform_box

NAME = "Athena++ mesh"


def recognize(file: Any) -> bool:
    return "RootGridSize" in file.attrs and "LogicalLocations" in file


def datasets(file: Any) -> dict[str, tuple[int, ...]]:
    return {text(name): tuple(file.attrs["RootGridSize"].tolist()) for name in file.attrs["VariableNames"]}


def read_mesh(path: Path, file: Any, dataset: Any) -> ParsedMesh:
    attrs = file.attrs
    root, block = attrs["RootGridSize"].astype(int), attrs["MeshBlockSize"].astype(int)
    grids = np.array([decimal(attrs[f"RootGridX{axis}"]) for axis in (1, 2, 3)])
    coordinates = text(attrs["Coordinates"])
    reasons = [] if coordinates in ("cartesian", "minkowski") else [f"in {coordinates} coordinates"]
    uneven_faces = any(n > 1 and not is_uniform(file[f"x{axis}f"][0]) for axis, n in enumerate(block, 1))
    if uneven_faces or (abs(grids[root > 1, 2]) != 1).any():
        reasons.append("stretched")
    levels = np.unique(file["Levels"][()])
    if len(levels) > 1:
        reasons.append("refined")
    if reasons:
        raise not_uniform(path, *reasons)
    name = pick(path, dataset, datasets(file))
    variable, ends = list(datasets(file)).index(name), np.cumsum(attrs["NumVariables"])
    holder = int(np.searchsorted(ends, variable, "right"))
    values = file[text(attrs["DatasetNames"][holder])]
    root = np.where(root > 1, root << int(levels[0]), 1)
    # A slice or a sum along an axis has blocks one cell thick: at one place, or at all of them.
    places = file["LogicalLocations"][()].astype(int)
    places -= places.min(0) * (block == 1)
    blocks = place_blocks(path, np.arange(len(places)), places)
    size = np.where(block == 1, blocks.shape[::-1], root)
    ghosts, uneven = np.divmod(block - size / blocks.shape[::-1], 2)
    first = places.sum(1).argmin()
    faces = [file[f"x{axis}f"][first] for axis in (1, 2, 3)]
    widths = np.array([np.ptp(line.astype(float)) for line in faces]) / block
    rounding = np.array([np.spacing(abs(line).max()) for line in faces]) / (widths * block).clip(1e-300)
    sides = (grids[:, 1] - grids[:, 0]) * size / root
    if (
        uneven.any()
        or ghosts.min() < 0
        or values.shape[1:] != (len(places), *block[::-1])
        or (abs(widths * size / sides - 1) > 0.01 + rounding)[block > 1].any()
    ):
        raise InputError(f"The mesh blocks of {path} do not make up its root grid of {tuple(root.tolist())}.")
    prefix = (variable - int(ends[holder] - attrs["NumVariables"][holder]),)
    array: Values = BlockArray(values, prefix, blocks, ghosts.astype(int)[::-1])
    if summed := tuple(2 - axis for axis in range(3) if block[axis] == 1 < size[axis]):
        array = np.asarray(array, float).sum(summed, keepdims=True)
    return ParsedMesh(array, name, True, uniform_box(sides, size.tolist())[::-1])
