"""A mesh, low-passed and sampled on coarser cells, from pieces that come in any order.

Along each axis, the coarse cell at X gets Σ_x (h / H) W((X − x) / H) f(x), where h and H are the fine and the
coarse cell and W is a sinc under a Kaiser window, lowered to end at zero. That keeps the long waves as they
are, and removes those that
would alias on them. The filter is linear, so each piece adds its own share and a file never has to be held
whole.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..arrays.lazy import Box

REACH = 8  # of the filter, in coarse cells. It is a sinc under a Kaiser window.
KAISER = 11.0  # its transform is then within 1e-5 of 1 for waves longer than 3.7 coarse cells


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
    """The filter for some fine cells. It gives two coarse cells at a time, from taps[pair, fine cell, 2]."""

    first: int  # the coarse cell of out[0]
    size: int
    starts: np.ndarray  # the first fine cell of each pair
    taps: np.ndarray


@lru_cache(maxsize=256)
def _band(fine: Line, coarse: Line, start: int, stop: int, dtype: np.dtype) -> Band:
    """Return the filter for the fine cells from `start` to `stop`."""
    places = coarse.index_of(fine.centres(np.arange(start, stop)))
    first, last = math.floor(places[0]) - REACH + 1, math.ceil(places[-1]) + REACH
    rows = np.arange(first, last, 2)
    starts, stops = np.searchsorted(places, [rows - REACH, rows + 1 + REACH])
    width = (stops - starts).max()
    starts = starts.clip(max=len(places) - width)
    distance = rows[:, None, None] + np.arange(2) - places[starts[:, None, None] + np.arange(width)[:, None]]
    height = np.sqrt(np.maximum(1 - (distance / REACH) ** 2, 0))
    window = (np.i0(KAISER * height) - 1) / (np.i0(KAISER) - 1)
    return Band(
        first, last - first, starts, (np.sinc(distance) * window * (fine.cell / coarse.cell)).astype(dtype)
    )


class Share(NamedTuple):
    """What a slab adds to some planes of the sums."""

    planes: slice
    values: np.ndarray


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
        self.merge(self.share_of(box, [(box, values)]))

    def share_of(self, slab: Box, pieces: Iterable[tuple[Box, np.ndarray]]) -> Share:
        """Return what a slab adds to the coarse mesh, from pieces that make it up. Threads may call this at once.

        The filter across the slowest axis comes last, since it spreads even a single plane over many.
        """
        span = slab[self.axes[0]]
        planes = np.zeros((span.stop - span.start, *self._sums.shape[1:]))
        for box, values in pieces:
            first, *others = (box[axis] for axis in self.axes)
            values, target = (
                values.transpose(self.axes),
                [slice(first.start - span.start, first.stop - span.start), *others],
            )
            for k in range(1, values.ndim):
                target[k], values = self._along(k, target[k], values)
            planes[tuple(target)] += values
        return Share(*self._along(0, span, planes))

    def _along(self, k: int, span: slice, values: np.ndarray) -> tuple[slice, np.ndarray]:
        """Filter values that cover a span of the k-th slowest axis, and return the span of the sums that they reach."""
        from .banded import filtered  # Numba is slow to import

        axis = self.axes[k]
        if not (margin := self._margin(axis)):
            return span, values
        band = _band(self.fine[axis], self.coarse[axis], span.start, span.stop, values.dtype)
        coarse = filtered(values, k, band.starts, band.taps)[(slice(None),) * k + (slice(band.size),)]
        return slice(margin + band.first, margin + band.first + band.size), coarse

    def merge(self, share: Share) -> None:
        self._sums[share.planes] += share.values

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


def decimated_constant(fine: Lines, coarse: Lines) -> tuple[np.ndarray, ...]:
    """Return what becomes of a field of ones, as a factor for each axis, shaped to broadcast."""
    factors = []
    for fine_line, coarse_line in zip(fine, coarse):
        decimator = Decimator((fine_line,), (coarse_line,), (0,))
        decimator.add((slice(0, fine_line.size),), np.ones(fine_line.size))
        factors.append(decimator.result())
    return np.ix_(*factors)
