"""The native contraction of order 3, summed over filtered copies of the weights and coefficients.

One line of the mesh is filtered at a time, so that the copies never leave the cache.
"""

import itertools
import math
from collections.abc import Sequence

import numpy as np

from ..runtime.buffers import aligned_zeros
from ..runtime.compiler import compiled
from ..runtime.simd import WIDE, item, lanes, load, load_wide, store
from .native import Gram, sum_products


class FilteredGram:
    """Each axis after x has the period `lengths[axis]`, and takes each of `filters[filter, tap]` in turn."""

    def __init__(
        self, gram: Gram, filters: np.ndarray, lengths: Sequence[int], strides: Sequence[int]
    ) -> None:
        self.gram, self.filters, self.step, self.size = gram, filters, strides[-1], lengths[-1] * strides[-1]
        outer = len(lengths) - 1
        lines = np.array(list(itertools.product(*map(range, lengths[:-1]))), int)
        shifts = np.array(list(itertools.product(range(filters.shape[1]), repeat=outer)), int)
        wrapped = (lines[:, None] + shifts) % np.array(lengths[:-1], int)
        self.neighbours = wrapped @ np.array(strides[:-1], int)  # [line, the first cell of each blended line]
        self.blends = np.array(
            [
                [math.prod(taps[k] for taps, k in zip(chosen, shift)) for shift in shifts]
                for chosen in itertools.product(filters, repeat=outer)
            ]
        )

    def __call__(self, a: np.ndarray, weights: np.ndarray, rank: int = 0, ranks: int = 1) -> np.ndarray:
        shifts = self.step * np.arange(self.filters.shape[1])
        line, copy = aligned_zeros((2, len(a) + 1, self.size + shifts[-1]), a.dtype)
        across = self.neighbours[rank::ranks].copy(), self.blends.astype(a.dtype)
        along = shifts, self.filters.astype(a.dtype)
        sums = np.zeros(9 * len(self.gram.rows))
        _sum_lines(a, weights, across, along, self.size, line, copy, self.gram.rows, sums)
        return sums[self.gram.entry]


@compiled
def _blend(source: np.ndarray, shifts: np.ndarray, factors: np.ndarray, size: int, out: np.ndarray) -> None:
    """Fill out[c] = Σ_k factors[k] source[shifts[k] + c], for the first `size` entries."""
    wide = WIDE * lanes(out)
    for c in range(0, size - wide + 1, wide):
        value = item(factors, 0) * load_wide(source, item(shifts, 0) + c)
        for k in range(1, len(shifts)):
            value += item(factors, k) * load_wide(source, item(shifts, k) + c)
        store(out, c, value)
    for c in range(size - size % wide, size, lanes(out)):
        rest = item(factors, 0) * load(source, item(shifts, 0) + c)
        for k in range(1, len(shifts)):
            rest += item(factors, k) * load(source, item(shifts, k) + c)
        store(out, c, rest)


@compiled
def _sum_lines(
    a: np.ndarray,
    weights: np.ndarray,
    across: tuple,
    along: tuple,
    size: int,
    line: np.ndarray,
    copy: np.ndarray,
    rows: np.ndarray,
    sums: np.ndarray,
) -> None:
    """Add the products of `sum_products` to `sums`, for every filtered copy of some lines of the mesh.

    Args:
        a, weights: The coefficients [row, cell] and the centres' weights [cell].
        across: The first cells [line, tap] of the lines that are blended into each, and the factors [choice, tap].
        along: The shift of each tap within a line, and the filters [filter, tap].
        size: The entries in one line.
        line, copy: Scratch for a blended line and for its filtered copy. The weights are their last row.
        rows: The tiles of `sum_products`.
    """
    (neighbours, blends), (shifts, filters) = across, along
    for index in range(len(neighbours)):
        for choice in range(len(blends)):
            starts, blend = neighbours[index], blends[choice]
            _blend(weights, starts, blend, size, line[-1])
            if not line[-1, :size].any():
                continue
            for row in range(len(line)):
                if row < len(a):
                    _blend(a[row], starts, blend, size, line[row])
                for c in range(size, line.shape[1], lanes(a)):  # wrap around
                    store(line[row], c, load(line[row], c - size))
            for k in range(len(filters)):
                for row in range(len(line)):
                    _blend(line[row], shifts, filters[k], size, copy[row])
                sum_products(copy, copy[-1], rows, sums, 0, 1)
