"""Athena++ .athdf: dataset[variable, block, z, y, x], with the geometry in the root's attributes."""

from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError
from ..inputs.stored import BlockArray
from .files import text
from .found import FoundMesh, decimal, is_uniform, not_uniform, pick, place_blocks, uniform_box

NAME = "Athena++ mesh"


def recognize(file: Any) -> bool:
    return "RootGridSize" in file.attrs and "LogicalLocations" in file


def datasets(file: Any) -> dict[str, tuple[int, ...]]:
    return {text(name): tuple(file.attrs["RootGridSize"].tolist()) for name in file.attrs["VariableNames"]}


def read_mesh(path: Path, file: Any, dataset: Any) -> FoundMesh:
    attrs = file.attrs
    root, block = attrs["RootGridSize"].astype(int), attrs["MeshBlockSize"].astype(int)
    grids = np.array([decimal(attrs[f"RootGridX{axis}"]) for axis in (1, 2, 3)])
    coordinates = text(attrs["Coordinates"])
    reasons = [] if coordinates in ("cartesian", "minkowski") else [f"in {coordinates} coordinates"]
    uneven_faces = any(n > 1 and not is_uniform(file[f"x{axis}f"][0]) for axis, n in enumerate(block, 1))
    if uneven_faces or (abs(grids[root > 1, 2]) != 1).any():
        reasons.append("stretched")
    if file["Levels"][()].any():
        reasons.append("refined")
    if reasons:
        raise not_uniform(path, *reasons)
    name = pick(path, dataset, datasets(file))
    variable, ends = list(datasets(file)).index(name), np.cumsum(attrs["NumVariables"])
    holder = int(np.searchsorted(ends, variable, "right"))
    values = file[text(attrs["DatasetNames"][holder])]
    # A slice of a 3D run has blocks one cell thick, all at one place along that axis.
    places = file["LogicalLocations"][()].astype(int)
    places -= places.min(0) * (block == 1)
    blocks = place_blocks(path, np.arange(len(places)), places)
    size = np.where(block == 1, 1, root)
    ghosts, uneven = np.divmod(block - size / blocks.shape[::-1], 2)
    widths = np.array([np.ptp(file[f"x{axis}f"][0].astype(float)) for axis in (1, 2, 3)]) / block
    sides = (grids[:, 1] - grids[:, 0]) * size / root
    if (
        uneven.any()
        or ghosts.min() < 0
        or values.shape[1:] != (len(places), *block[::-1])
        or (abs(widths * size / sides - 1) > 0.01)[block > 1].any()
    ):
        raise InputError(f"The mesh blocks of {path} do not make up its root grid of {tuple(root.tolist())}.")
    prefix = (variable - int(ends[holder] - attrs["NumVariables"][holder]),)
    array = BlockArray(values, prefix, blocks, ghosts.astype(int)[::-1])
    return FoundMesh(array, name, True, uniform_box(sides, size.tolist())[::-1])
