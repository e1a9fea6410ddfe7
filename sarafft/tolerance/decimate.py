"""A mesh, low-passed and sampled on coarser cells, from pieces that come in any order.

Along each axis, the coarse cell at X gets Σ_x (h / H) W((X − x) / H) f(x), where h and H are the fine and the
coarse cell and W is a sinc under a Kaiser window, lowered to end at zero. That keeps the long waves as they
are, and removes those that
would alias on them. The filter is linear, so each piece adds its own share and a file never has to be held
whole.
"""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..arrays.lazy import Box

REACH = 8  # of the filter, in coarse cells. It is a sinc under a Kaiser window.
KAISER = 11.0  # its transform is then within 1e-5 of 1 for waves longer than 3.7 coarse cells
ROWS = 16  # of the filter's band, for each matrix product


class Line(NamedTuple):
    """The cells of one axis: their number and size, and where they lie."""

    size: int
    cell: float
    start: float  # where the first begins
    periodic: bool

    def coarser(self, cell: float) -> "Line":
        """Return this axis with cells of about this size, or as it is if that would save nothing.

        A periodic axis keeps its length. An open one gets a rim at each end, for all that the filter spreads
        beyond it.
        """
        length = self.size * self.cell
        count = math.ceil(length / cell - 1e-6)
        if self.periodic:
            return Line(count, length / count, 0.0, True) if count < self.size else self
        if count + 2 * REACH >= self.size:
            return self
        return Line(count + 2 * REACH, cell, (length - count * cell) / 2 - REACH * cell, False)

    def index_of(self, positions: np.ndarray) -> np.ndarray:
        """Return the fractional index of each position. A cell's centre is at its whole index."""
        return (positions - self.start) / self.cell - 0.5

    def centres(self, indices: np.ndarray) -> np.ndarray:
        """Return the position of the centre of each of these cells."""
        return self.start + self.cell * (indices + 0.5)


Lines = tuple[Line, ...]


class Band(NamedTuple):
    """A block of the filter: out[rows] = matrix @ values[columns]."""

    rows: slice
    columns: slice
    matrix: np.ndarray


@lru_cache(maxsize=1024)
def _bands(fine: Line, coarse: Line, start: int, stop: int) -> tuple[int, list[Band]]:
    """Return the filter for the fine cells from `start` to `stop`: the first coarse cell that they reach, and
    its blocks from there on.

    The filter is a banded matrix. Cut into dense blocks, it can be applied by matrix products.
    """
    places = coarse.index_of(fine.centres(np.arange(start, stop)))
    first, last = math.floor(places[0]) - REACH + 1, math.ceil(places[-1]) + REACH
    bands = []
    for row in range(first, last, ROWS):
        rows = np.arange(row, min(row + ROWS, last))
        columns = slice(*np.searchsorted(places, [row - REACH, rows[-1] + REACH]))
        distance = rows[:, None] - places[columns]
        height = np.sqrt(np.maximum(1 - (distance / REACH) ** 2, 0))
        window = (np.i0(KAISER * height) - 1) / (np.i0(KAISER) - 1)
        matrix = np.sinc(distance) * window * (fine.cell / coarse.cell)
        bands.append(Band(slice(row - first, row - first + len(rows)), columns, matrix))
    return first, bands


def _filtered(values: np.ndarray, axis: int, bands: list[Band]) -> np.ndarray:
    """Apply the blocks of a filter along one axis."""
    before, after = values.shape[:axis], values.shape[axis + 1 :]
    lines = values.reshape(math.prod(before), -1, math.prod(after))
    out = np.empty((len(lines), bands[-1].rows.stop, lines.shape[2]))
    for rows, columns, matrix in bands:
        if after:
            np.matmul(matrix, lines[:, columns], out=out[:, rows])
        else:
            np.matmul(lines[:, columns, 0], matrix.T, out=out[:, rows, 0])
    return out.reshape(*before, -1, *after)


@dataclass
class Decimator:
    """The coarse mesh, as a sum that grows with each piece of the fine one."""

    fine: Lines
    coarse: Lines
    # From the slowest in storage to the fastest. It works in that order, so as to copy nothing.
    axes: tuple[int, ...]

    def __post_init__(self) -> None:
        self._sums = np.zeros([self.coarse[axis].size + 2 * self._margin(axis) for axis in self.axes])

    def _margin(self, axis: int) -> int:
        """Return the number of cells that the sums have beyond each end of an axis. One that stays as it is has
        none.
        """
        return 0 if self.coarse[axis] == self.fine[axis] else REACH + 1

    def add(self, box: Box, values: np.ndarray) -> None:
        """Add the share of the fine cells in this box."""
        values, target = values.transpose(self.axes), [box[axis] for axis in self.axes]
        # A short axis grows by the filter's reach, so it comes last.
        for k in np.argsort(np.negative(values.shape), kind="stable").tolist():
            axis = self.axes[k]
            if margin := self._margin(axis):
                first, bands = _bands(self.fine[axis], self.coarse[axis], box[axis].start, box[axis].stop)
                values = _filtered(values, k, bands)
                target[k] = slice(margin + first, margin + first + values.shape[k])
        self._sums[tuple(target)] += values

    def result(self) -> np.ndarray:
        """Return the coarse mesh, once every piece is in. The margins wrap around a periodic axis, and are
        dropped from an open one.
        """
        sums = self._sums.transpose(np.argsort(self.axes))
        for axis, line in enumerate(self.coarse):
            margin, planes = self._margin(axis), np.moveaxis(sums, axis, 0)
            inner = planes[margin : margin + line.size]
            if line.periodic:
                for k in (*range(-margin, 0), *range(line.size, line.size + margin)):
                    inner[k % line.size] += planes[margin + k]
            sums = np.moveaxis(inner, 0, axis)
        return np.ascontiguousarray(sums)
