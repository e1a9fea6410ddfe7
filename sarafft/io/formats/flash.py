"""FLASH HDF5 plot and checkpoint files: variable[block, z, y, x], placed by each block's bounding box."""

from pathlib import Path
from typing import Any

import numpy as np

from ...arrays.stored import BlockArray
from ...errors import InputError
from ...inputs.units import decimal
from ..files import text
from ..parsed import ParsedMesh, not_uniform, pick, place_blocks, uniform_box

NAME = "FLASH mesh"
LEAF = 1  # the node type of a block without children


def recognize(file: Any) -> bool:
    return "bounding box" in file and "unknown names" in file


def datasets(file: Any) -> dict[str, tuple[int, ...]]:
    names = {text(name) for name in file["unknown names"][()].ravel()}
    return {text(name): file[name].shape for name in file if text(name) in names}


def read_mesh(path: Path, file: Any, dataset: Any) -> ParsedMesh:
    tables = [file[name][()] for name in ("string runtime parameters", "string scalars") if name in file]
    options = {text(name): text(value).lower() for table in tables for name, value in table}
    sizes = {text(name): int(value) for name, value in file.get("integer scalars", np.zeros((0, 2)))[()]}
    if (total := sizes.get("globalnumblocks", 0)) > len(file["node type"]):
        raise InputError(
            f"{path} holds {len(file['node type'])} of the {total} blocks of an output that is split over files. "
            "Joining them is not implemented: resample it with yt's covering_grid."
        )
    leaves = np.flatnonzero(file["node type"][()] == LEAF)
    geometry = options.get("geometry", "cartesian")
    reasons = [] if geometry == "cartesian" else [f"in {geometry} coordinates"]
    if len(np.unique(file["refine level"][()][leaves])) > 1:
        reasons.append("refined")
    if reasons:
        raise not_uniform(path, *reasons)
    name = pick(path, dataset, datasets(file))
    values = next(file[key] for key in file if text(key) == name)
    dim = sum(n > 1 for n in values.shape[1:])
    boxes = file["bounding box"][()][leaves, :dim]
    low, high = decimal(boxes[..., 0].min(0)), decimal(boxes[..., 1].max(0))
    widths = np.diff(boxes.astype(float))[..., 0]
    if (abs(widths / widths[0] - 1) > 1e-3).any():
        raise not_uniform(path, "stretched")
    places = np.pad(np.rint((boxes[..., 0] - low) / widths.mean(0)).astype(int), ((0, 0), (0, 3 - dim)))
    guards = [max(n - sizes.get(f"n{axis}b", n), 0) // 2 for axis, n in zip("zyx", values.shape[1:])]
    array = BlockArray(values, (), place_blocks(path, leaves, places), guards)
    sides = uniform_box(high - low, array.shape[::-1][:dim]) + [1.0] * (3 - dim)
    periodic = all(options.get(f"{axis}l_boundary_type", "periodic") == "periodic" for axis in "xyz"[:dim])
    return ParsedMesh(array, name, True, sides[::-1], periodic, states_periodic="xl_boundary_type" in options)
