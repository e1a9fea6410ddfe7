"""The contraction on a CPU. Coefficients are a[row, centre], with centres along the SIMD lanes."""

import numpy as np

from ..basis import Isotropic
from ..job import Contractor, Part
from ..runtime.buffers import aligned_zeros
from ..runtime.compiler import compiled
from ..runtime.simd import (
    REGISTER_BYTES,
    WIDE,
    add_totals,
    any_nonzero,
    fold,
    full_like,
    item,
    lanes,
    load,
    load_wide,
    prefetch,
    put,
    store,
    total,
)
from .tables import TILE, Chains, Products, Stage, Tables

RUN = 512  # centres that stay in cache while every product of their rows is summed


def contractor(tables: Tables, tuples: np.ndarray, part: Part, rows: list[np.ndarray]) -> Contractor:
    """Build the contraction of one part.

    `rows[leg][bin, harmonic]` says where each coefficient lies in the arrays to come.
    """
    if isinstance(tables, Products):
        return Gram(tables, tuples, part, rows)
    one_source = all(np.array_equal(leg, rows[0]) for leg in rows)
    if isinstance(tables.basis, Isotropic) and len(rows) == 3 and one_source:
        return TurnedTriples(tables, tuples, rows)
    return Polygons(tables, tuples, rows)


class Gram:
    """One or two legs: weighted sums of rows, or of products of rows in 3 × 3 tiles of bins."""

    def __init__(self, tables: Products, tuples: np.ndarray, part: Part, rows: list[np.ndarray]) -> None:
        factors = tables.factors[list(part.invariants)]
        if tuples.shape[1] == 1:
            self.rows = rows[0][tuples, factors.T].ravel()
            self.entry = np.arange(self.rows.size).reshape(len(tuples), -1)
            return
        corner, offset = np.divmod(tuples - tuples.min(0), 3)
        corners, tile = np.unique(corner, axis=0, return_inverse=True)
        bins = np.minimum(3 * corners[:, :, None] + tuples.min(0)[:, None] + np.arange(3), len(rows[0]) - 1)
        by_leg = [leg_rows[bins[:, leg], factors[:, leg, None, None]] for leg, leg_rows in enumerate(rows)]
        self.rows = np.concatenate(by_leg, -1).reshape(-1, 6)
        first = 9 * tile.ravel() + 3 * offset[:, 0] + offset[:, 1]
        self.entry = first[:, None] + 9 * len(corners) * np.arange(len(factors))

    def __call__(self, a: np.ndarray, weights: np.ndarray, rank: int = 0, ranks: int = 1) -> np.ndarray:
        """Return sums[tuple, invariant] over this rank's share of the centres."""
        kernel, width = (_sum_rows, 1) if self.rows.ndim == 1 else (sum_products, 9)
        sums = np.zeros(len(self.rows) * width)
        kernel(a, weights, self.rows, sums, rank, ranks)
        return sums[self.entry]


@compiled
def _occupied(weights: np.ndarray, start: int) -> tuple[int, int]:
    """Return the stretch of the run from `start` that lies between its first and last weight that is not zero."""
    step, stop = lanes(weights), min(start + RUN, weights.size)
    while start < stop and not any_nonzero(load(weights, start)):
        start += step
    while start < stop and not any_nonzero(load(weights, stop - step)):
        stop -= step
    return start, stop


@compiled
def _sum_rows(
    a: np.ndarray, weights: np.ndarray, rows: np.ndarray, sums: np.ndarray, rank: int, ranks: int
) -> None:
    """Add Σ_c weights[c] a[rows[k], c] to sums[k], for a[row, centre].

    The centres come in runs, of which this thread takes every `ranks`-th, from the one numbered `rank`.
    """
    for run in range(rank * RUN, weights.size, ranks * RUN):
        start, stop = _occupied(weights, run)
        for k in range(len(rows)):
            row, partial = rows[k] * a.shape[1], full_like(load(a, 0), 0)
            for c in range(start, stop, lanes(a)):
                partial += load(weights, c) * load(a, row + c)
            sums[k] += total(partial)


@compiled
def sum_products(
    a: np.ndarray, weights: np.ndarray, rows: np.ndarray, sums: np.ndarray, rank: int, ranks: int
) -> None:
    """Add Σ_c weights[c] a[i, c] a[j, c] to sums[9 k + 3 p + q], with i = rows[k, p] and j = rows[k, 3 + q].

    So each row of `rows` is a tile of 3 × 3 products, whose sums stay in registers. Threads share the centres
    as in `_sum_rows`.
    """
    n = a.shape[1]
    for run in range(rank * RUN, weights.size, ranks * RUN):
        start, stop = _occupied(weights, run)
        for k in range(len(rows) if start < stop else 0):
            i0, i1, i2 = rows[k, 0] * n, rows[k, 1] * n, rows[k, 2] * n
            j0, j1, j2 = rows[k, 3] * n, rows[k, 4] * n, rows[k, 5] * n
            s0 = s1 = s2 = s3 = s4 = s5 = s6 = s7 = s8 = full_like(load(a, 0), 0)
            for c in range(start, stop, lanes(a)):
                w, y0, y1, y2 = load(weights, c), load(a, j0 + c), load(a, j1 + c), load(a, j2 + c)
                for row in (i0, j0, j1, j2):  # for the next run: between them, the tiles ask for every row
                    prefetch(a, row + c + ranks * RUN)
                x = w * load(a, i0 + c)
                s0, s1, s2 = s0 + x * y0, s1 + x * y1, s2 + x * y2
                x = w * load(a, i1 + c)
                s3, s4, s5 = s3 + x * y0, s4 + x * y1, s5 + x * y2
                x = w * load(a, i2 + c)
                s6, s7, s8 = s6 + x * y0, s7 + x * y1, s8 + x * y2
            add_totals(sums, 9 * k, s0, s1, s2, s3)
            add_totals(sums, 9 * k + 4, s4, s5, s6, s7)
            sums[9 * k + 8] += total(s8)


class Polygons:
    """Three to five legs: one wide vector of centres at a time, gathered past those of zero weight."""

    def __init__(self, tables: Chains, tuples: np.ndarray, rows: list[np.ndarray]) -> None:
        by_first_row = {
            bin_rows[0]: bin_rows for leg in rows for bin_rows in leg
        }  # legs of one source are gathered once
        self.tables, self.gather = tables, np.concatenate(list(by_first_row.values()))
        place = dict(zip(by_first_row, np.cumsum([0, *map(len, by_first_row.values())])))
        starts = np.array(
            [[place[bin_rows[0]] for bin_rows in leg] for leg in rows]
        )  # [leg, bin], among the gathered
        left, self.left_index, right, self.right_index = tables.halves(tuples)
        self.left = starts[np.arange(left.shape[1]), left]
        self.right = starts[np.arange(left.shape[1], len(rows)), right]

    def __call__(self, a: np.ndarray, weights: np.ndarray, rank: int = 0, ranks: int = 1) -> np.ndarray:
        tables, width = self.tables, WIDE * REGISTER_BYTES // a.itemsize
        empty = Stage(np.zeros(1, int), np.zeros(0, int), np.zeros(0, int), np.zeros(0))
        stages = (tables.left[0] if len(tables.left) > 1 else empty, tables.left[-1], tables.right or empty)
        # One scratch array holds the gathered rows, the weights, then the rows of each stage.
        sizes = [len(self.gather), 1, len(stages[0]), len(stages[1]), len(stages[2]) * len(self.right)]
        offsets = np.cumsum([0, *sizes]) * width
        sums = np.zeros((len(self.left_index), len(tables)))
        inner, outer, closing = (
            (s.start, s.a * width, s.b * width, s.weight.astype(a.dtype)) for s in stages
        )
        _sum_polygons(
            a,
            weights,
            self.gather,
            aligned_zeros(int(offsets[-1]), a.dtype),
            offsets,
            inner,
            outer,
            closing,
            (self.left * width, self.left_index, self.right * width, self.right_index),
            (tables.left_start * width, tables.right_start * width, tables.size * width),
            sums,
            rank,
            ranks,
        )
        return sums


class TurnedTriples:
    """Three legs of one source. A tuple (b1, b2, b3) is summed as (b2, b3, b1) where that saves work.

    Coupling a pair of bins costs the most. Any three bins have two in the same half of all bins, so only such
    pairs are coupled, and they are about half as many. Turning the sides turns each multiplet's degrees likewise.
    """

    def __init__(self, tables: Chains, tuples: np.ndarray, rows: list[np.ndarray]) -> None:
        self.is_turned = tuples[:, 1] >= len(rows[0]) // 2
        turned = np.where(self.is_turned[:, None], np.roll(tuples, -1, 1), tuples)
        order = np.lexsort(turned.T[::-1])
        self.polygons, self.place = Polygons(tables, turned[order], rows), np.argsort(order)

        invariant = dict(zip(tables.basis.multiplets, tables.mixing.index[:, 0]))
        self.turned_invariant = np.arange(len(tables))
        for (first, second, third), index in invariant.items():
            self.turned_invariant[index] = invariant[second, third, first]

    def __call__(self, a: np.ndarray, weights: np.ndarray, rank: int = 0, ranks: int = 1) -> np.ndarray:
        sums = self.polygons(a, weights, rank, ranks)[self.place]
        return np.where(self.is_turned[:, None], sums[:, self.turned_invariant], sums)


@compiled
def _couple(work: np.ndarray, stage: tuple, first: int, second: int, out: int, weights: int) -> None:
    """Apply a `Stage` to the rows of `work` at the offsets `first` and `second`, and write its rows from `out` on.

    `stage` is (start, a, b, weight), with a and b as offsets. The result is multiplied by the row at `weights`,
    unless that is −1.
    """
    start, a, b, factor = stage
    for row in range(len(start) - 1):
        value = full_like(load_wide(work, 0), 0)
        for k in range(item(start, row), item(start, row + 1)):
            x, y = load_wide(work, first + item(a, k)), load_wide(work, second + item(b, k))
            value += item(factor, k) * x * y
        if weights >= 0:
            value *= load_wide(work, weights)
        store(work, out + row * WIDE * lanes(work), value)


@compiled
def _sum_chunk(
    work: np.ndarray,
    offsets: np.ndarray,
    inner: tuple,
    outer: tuple,
    closing: tuple,
    bins: tuple,
    dots: tuple,
    sums: np.ndarray,
) -> None:
    """Add the invariants of the one wide vector of centres in `work` to sums[tuple, invariant].

    The right halves are coupled first. Then each left half is coupled, and dotted with the right halves of its
    tuples. The arguments are those of `_sum_polygons`.
    """
    left, left_index, right, right_index = bins
    left_start, right_start, size = dots
    weights, inner_rows, left_rows, right_rows = offsets[1], offsets[2], offsets[3], offsets[4]
    right_size = (len(closing[0]) - 1) * WIDE * lanes(work)
    for r in range(len(right) if right_size else 0):
        _couple(work, closing, right[r, 0], right[r, 1], right_rows + r * right_size, -1)
    stop = 0
    for p in range(len(left)):
        start, source = stop, left[p, 0]
        while stop < len(left_index) and left_index[stop] == p:
            stop += 1
        if left.shape[1] == 3:
            if p == 0 or left[p, 0] != left[p - 1, 0] or left[p, 1] != left[p - 1, 1]:
                _couple(work, inner, source, left[p, 1], inner_rows, -1)
            source = inner_rows
        _couple(work, outer, source, left[p, -1], left_rows, weights)
        for t in range(len(size)):
            i0, i1 = left_rows + item(left_start, TILE * t), left_rows + item(left_start, TILE * t + 1)
            i2, i3 = left_rows + item(left_start, TILE * t + 2), left_rows + item(left_start, TILE * t + 3)
            for q in range(start, stop):
                r = item(right_index, q)
                j = item(right_start, t) + (right_rows + r * right_size if right_size else item(right, r))
                s0 = s1 = s2 = s3 = full_like(load(work, 0), 0)
                if i0 == i3:  # the tile holds one invariant, and copies of it
                    wide = full_like(load_wide(work, 0), 0)
                    for c in range(0, item(size, t), WIDE * lanes(work)):
                        wide += load_wide(work, j + c) * load_wide(work, i0 + c)
                    s0 = s1 = s2 = s3 = fold(wide)
                else:
                    for c in range(0, item(size, t), lanes(work)):
                        y = load(work, j + c)
                        s0, s1 = s0 + y * load(work, i0 + c), s1 + y * load(work, i1 + c)
                        s2, s3 = s2 + y * load(work, i2 + c), s3 + y * load(work, i3 + c)
                add_totals(sums, q * sums.shape[1] + TILE * t, s0, s1, s2, s3)


@compiled
def _sum_polygons(
    a: np.ndarray,
    weights: np.ndarray,
    gather: np.ndarray,
    work: np.ndarray,
    offsets: np.ndarray,
    inner: tuple,
    outer: tuple,
    closing: tuple,
    bins: tuple,
    dots: tuple,
    sums: np.ndarray,
    rank: int,
    ranks: int,
) -> None:
    """Add the invariants of this thread's centres to sums[tuple, invariant].

    Args:
        a, weights: The coefficients [row, centre], and the weight of each centre.
        gather: The rows of `a` to copy into `work`, for one wide vector of centres whose weights are not zero.
        work: Scratch, in rows of one wide vector each.
        offsets: Where its gathered rows, its weights, and the rows of the three stages start.
        inner, outer, closing: The stages of `Chains`: the first left one, the last left one, and the right one.
            The first and the last may be empty.
        bins: `Chains.halves`, with each bin as the offset of its first row in `work`.
        dots: `left_start`, `right_start` and `size` of `Chains`, as offsets.
        rank, ranks: This thread takes every `ranks`-th run of centres, from the one numbered `rank`.
    """
    width = WIDE * lanes(a)
    centres = np.empty(RUN + width, np.int64)
    count, stride = 0, ranks * RUN
    for run in range(rank * RUN, weights.size, stride):
        for c in range(run, min(run + RUN, weights.size)):
            put(centres, count, c)
            count += item(weights, c) != 0
        done = 0
        while count - done >= width or (done < count and run + stride >= weights.size):
            filled, first = min(width, count - done), centres[done]
            adjacent = filled == width and centres[done + width - 1] == first + width - 1
            for k in range(len(gather)):
                row = item(gather, k) * a.shape[1]
                if adjacent:
                    for line in range(0, width, 64 // a.itemsize):
                        prefetch(a, row + first + width + line)
                    store(work, k * width, load_wide(a, row + first))
                else:
                    for c in range(filled):
                        put(work, k * width + c, item(a, row + item(centres, done + c)))
            for c in range(width):
                work[offsets[1] + c] = weights[centres[done + c]] if c < filled else 0
            _sum_chunk(work, offsets, inner, outer, closing, bins, dots, sums)
            done += filled
        count -= done
        for c in range(count):
            centres[c] = centres[done + c]
