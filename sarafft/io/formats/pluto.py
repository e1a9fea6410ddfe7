"""PLUTO HDF5: Timestep_N/vars/variable[z, y, x], with Cartesian positions of the nodes in node_coords."""

from pathlib import Path
from typing import Any

import numpy as np

from ...arrays.stored import Hdf5Array
from ...inputs.dimensions import is_uniform
from ...inputs.units import decimal
from ..parsed import ParsedMesh, not_uniform, pick, uniform_box

NAME = "PLUTO mesh"


def recognize(file: Any) -> bool:
    return "node_coords" in file and bool(datasets(file))


def datasets(file: Any) -> dict[str, tuple[int, ...]]:
    groups = [f"{step}/vars" for step in file if step.startswith("Timestep_") and "vars" in file[step]]
    if "vars" in file:  # older versions keep them at the root
        groups.append("vars")
    return {f"{group}/{name}": dataset.shape for group in groups for name, dataset in file[group].items()}


def read_mesh(path: Path, file: Any, dataset: Any) -> ParsedMesh:
    name = pick(path, dataset, datasets(file))
    values, sides = file[name], []
    for axis, letter in enumerate("XYZ"[: values.ndim][::-1]):
        nodes = file[f"node_coords/{letter}"]
        # In curvilinear coordinates, parallel lines of nodes differ.
        corners = ([0] * nodes.ndim, [n // 2 for n in nodes.shape], [n - 1 for n in nodes.shape])
        lines = np.array([nodes[(*corner[:axis], slice(None), *corner[axis + 1 :])] for corner in corners])
        if abs(lines - lines[0]).max() > 1e-5 * abs(lines).max():
            raise not_uniform(path, "in curvilinear coordinates")
        if values.shape[axis] > 1 and not is_uniform(lines[0]):
            raise not_uniform(path, "stretched")
        sides.append(float(np.ptp(decimal(lines[0, [0, -1]]))) or 1.0)
    return ParsedMesh(Hdf5Array(values), name, True, uniform_box(sides, values.shape))
