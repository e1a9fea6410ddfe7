"""A mesh saved as a table: a grid of numbers, or a row of coordinates and values for each cell."""

import math
from collections.abc import Sequence

import numpy as np

from ..errors import InputError
from ..inputs.dimensions import is_uniform
from .files import Name
from .names import is_row_number, role_of
from .parsed import ParsedMesh, ParsedTable, not_uniform, pick, uniform_box

LONGEST_GRID = 16  # rows over columns. A longer table without names is more likely a list of points.
TEXT_ROUNDING = 0.01  # of a cell, in coordinates that were printed with few digits


def lattice_of(columns: Sequence[np.ndarray]) -> tuple[list[np.ndarray], list[np.ndarray]] | None:
    """Return the values along each axis and each row's indices, if the rows are every combination of such values
    once.
    """
    count = len(columns[0])
    repeats = [np.count_nonzero(column == column[0]) for column in columns]
    if min(repeats) < 2 or any(count % n for n in repeats):  # a quick test, before sorting
        return None
    lines, indices = zip(*(np.unique(column, return_inverse=True) for column in columns))
    shape = [len(line) for line in lines]
    if math.prod(shape) != count or sum(n > 1 for n in shape) < 2:
        return None
    filled = np.bincount(np.ravel_multi_index(indices, shape), minlength=count).all()
    return (list(lines), list(indices)) if filled else None


def read_mesh(path: Name, table: ParsedTable, dataset: object) -> ParsedMesh:
    names = table.names or [str(k) for k in range(table.count)]
    usable = [k for k, name in enumerate(names) if not is_row_number(name)]
    named = [k for axis in "xyz" for k in usable if role_of(names[k]) == axis]
    candidates = [named] if len(named) > 1 else [usable[:dim] for dim in (3, 2) if len(usable) > dim]
    for axes in candidates:
        if lattice := lattice_of(table.read_with_blanks(axes)):
            values = {names[k]: (len(lattice[1][0]),) for k in usable if k not in axes}
            return _from_rows(path, table, axes, names.index(pick(path, dataset, values)), *lattice)
    numbered = all(names[k].isdigit() for k in usable)
    if numbered and len(usable) > 4 and dataset is None:
        grid = np.stack(table.read_with_blanks(usable), 1)
        if len(grid) <= LONGEST_GRID * len(usable):
            return ParsedMesh(grid)
    raise InputError(
        f"{path} is a table, but its rows do not fill a lattice once, and it does not look like an image. For "
        "points, use read_catalog. For a narrow image, pass Field the array from numpy.loadtxt."
    )


def _from_rows(
    path: Name,
    table: ParsedTable,
    axes: list[int],
    column: int,
    lines: list[np.ndarray],
    indices: list[np.ndarray],
) -> ParsedMesh:
    shape, unit = [len(line) for line in lines], table.unit(axes[0])
    sides = []
    for axis, line in zip(axes, lines):
        step = np.ptp(line) / max(len(line) - 1, 1) or 1.0
        if not (len(line) == 1 or is_uniform(line) or abs(np.diff(line) / step - 1).max() < TEXT_ROUNDING):
            raise not_uniform(path, "stretched")
        axis_unit = table.unit(axis)
        sides.append(
            step * len(line) * (axis_unit.factor_to(unit, "a coordinate") if axis_unit and unit else 1)
        )
    values = np.empty(shape)
    values[tuple(indices)] = table.read_with_blanks([column])[0]
    name = table.names[column] if table.names else None
    return ParsedMesh(values, name, False, uniform_box(sides, shape), unit=unit)
