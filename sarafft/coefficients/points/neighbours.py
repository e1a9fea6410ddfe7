"""Exact coefficients of a catalog: harmonics summed over each centre's neighbours, in float64.

Candidates from the cell list are staged as separations, sorted into bins, and summed a wide vector at
a time. With only the monopole wanted, they are counted against the edges and no direction is formed.
Low degrees in flat 3D space go by `moments.py` instead.

The compiled loops share these arguments, which are plain tuples so that Numba's cache can hold them:

    targets   a[(bin, harmonic), centre], and the same for the weights of a twin (see `twins.py`), or no rows
    points    a `CellList`: the first point of each cell, and the sorted coordinates and weights
    grid      a `CellGrid`
    search    a `Search`
    located   [centre, 3], in cells of the grid
    embedded  [centre, embedding axis], in the coordinates of the points
    staged    scratch for the candidates of one centre, laid out in `staging.py`
    buckets   scratch [bin, place] for the indices of each bin's candidates, which end at `ends[bin]`
    wide      scratch for the weights and separations of one bin's candidates, side by side
"""

import math
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from ...basis.harmonics import Harmonics, harmonic_count, recurrence, solid_angle
from ...basis.modes import SpinModes
from ...runtime.buffers import aligned_zeros
from ...runtime.compiler import compiled, inlined
from ...runtime.simd import (
    WIDE,
    add_totals,
    fold,
    full_like,
    item,
    lanes,
    load,
    load_wide,
    put,
    sqrt,
    store,
    where_less,
)
from .cells import CellGrid, CellList
from .spin import add_spin_modes, turn_to_geodesics
from .staging import BIN, BUCKET, IMAGINARY, ROW, SEPARATION, SQUARED, STAGED, TWIN, WIDE_ROWS, gather

LOOKUP_STEPS = 2048
Targets = tuple[np.ndarray, np.ndarray]


class Centres(NamedTuple):
    located: np.ndarray  # [centre, 3], in cells of the grid
    embedded: np.ndarray  # [centre, embedding axis]
    frames: np.ndarray  # [centre, axis, embedding axis], or empty in flat space


class Search(NamedTuple):
    radius: float  # in the grid's coordinates
    squared_edges: np.ndarray
    last_sign: float  # of the last embedding axis in the metric
    half: bool  # count only pairs with dx ≥ 0, which suffices for a catalog's pairs with itself


@cache
def _recipe(harmonics: Harmonics) -> tuple[np.ndarray, ...]:
    offsets = np.array([harmonic_count(4, n - 1) for n in range(harmonics.ell_max + 1)])
    return recurrence(3, harmonics.ell_max), recurrence(4, harmonics.ell_max), offsets


def scratch_bytes(bins: int, rows: int) -> int:
    return 8 * 8 * ROW + 8 * WIDE_ROWS * BUCKET + 4 * (bins + 2) * ROW + 64 * rows


def fill_coefficients(
    targets: Targets,
    centres: Centres,
    points: CellList,
    grid: CellGrid,
    search: Search,
    harmonics: Harmonics,
    spin_modes: SpinModes | None,
) -> None:
    """Fill the targets with sums of harmonics. With `spin_modes`, the first has those instead."""
    bins, staged = len(search.squared_edges) - 1, aligned_zeros(BIN + ROW, float)
    arguments = targets, centres.located, centres.embedded, tuple(points), tuple(grid), tuple(search), staged
    if len(spin_modes or harmonics) == 1:
        edges = np.pad(search.squared_edges, (0, 3), "edge")
        _count(*arguments, edges, 1 / math.sqrt(solid_angle(harmonics.dim)))
    else:
        spin = (spin_modes.spin, spin_modes.orders.start) if spin_modes else None
        sums = aligned_zeros(8 * (sum(map(len, targets)) + 3), float)
        axes = np.array(harmonics.axes)
        buckets, wide = np.empty((bins + 1, ROW), np.uint16), aligned_zeros((WIDE_ROWS, BUCKET), float)
        _expand(*arguments, centres.frames, axes, _recipe(harmonics), spin, buckets, wide, sums)


@compiled
def find_stretches(
    located: np.ndarray, starts: np.ndarray, grid: tuple, search: tuple, stretches: np.ndarray
) -> int:
    """Fill stretches[k] with the first point and the end of each column that the sphere about one centre meets,
    and return their number.
    """
    (_, scale, shape), (radius, _, _, half) = grid, search
    x, y, z = located
    count, widths = 0, (1 / scale[0], 1 / scale[1])
    first = int(x) if half else int(max(x - radius * scale[0], 0))
    for i in range(first, int(min(x + radius * scale[0], shape[0] - 1)) + 1):
        left = radius * radius - (max(i - x, x - i - 1, 0) * widths[0]) ** 2
        reach = math.sqrt(max(left, 0)) * scale[1]
        for j in range(int(max(y - reach, 0)), int(min(y + reach, shape[1] - 1)) + 1):
            height = math.sqrt(max(left - (max(j - y, y - j - 1, 0) * widths[1]) ** 2, 0)) * scale[2]
            column = (i * shape[1] + j) * shape[2]
            put(stretches, 2 * count, item(starts, column + int(max(z - height, 0))))
            put(stretches, 2 * count + 1, item(starts, column + int(min(z + height, shape[2] - 1)) + 1))
            count += 1
    return count


@compiled
def stretch_buffer(grid: tuple, search: tuple) -> np.ndarray:
    """Allocate room for the most stretches that `find_stretches` can give."""
    (_, scale, shape), (radius, _, _, _) = grid, search
    columns = min(2 * radius * scale[0] + 3, shape[0]) * min(2 * radius * scale[1] + 3, shape[1])
    return np.empty((int(columns) + 1, 2), np.int64)


@compiled
def stage(
    staged: np.ndarray,
    stretches: np.ndarray,
    done: int,
    count: int,
    centre: np.ndarray,
    points: tuple,
    search: tuple,
    directions: bool,
) -> tuple[int, int]:
    """Stage the weights and squared distances of candidates, from stretch `done` of `count` on, until `staged`
    is full.

    With `directions` it stages their separations from `centre` too. It returns how many it staged, and the next
    stretch to take.
    """
    (_, coordinates, weights, imaginary, twin), (_, _, last_sign, half) = points, search
    size, step, last = 0, lanes(staged), len(coordinates) - 1
    x0, y0, z0, w0 = centre[0], centre[1], centre[min(2, last)], centre[last]
    while done < count and size < STAGED:
        first = item(stretches, 2 * done)
        taken = min(item(stretches, 2 * done + 1) - first, STAGED - size)
        # The last vector overshoots, and the next stretch writes over its excess.
        for k in range(0, taken, step):
            dx, dy = load(coordinates[0], first + k) - x0, load(coordinates[1], first + k) - y0
            dz, dw = load(coordinates[min(2, last)], first + k) - z0, load(coordinates[last], first + k) - w0
            squared, weight = dx * dx, load(weights, first + k)
            squared = squared + dy * dy if last > 1 else squared
            squared = squared + dz * dz if last > 2 else squared
            store(staged, SQUARED + size + k, squared + last_sign * dw * dw)
            store(staged, size + k, _one_way(weight, dx) if half else weight)
            if len(twin):
                weight = load(twin, first + k)
                store(staged, TWIN + size + k, _one_way(weight, dx) if half else weight)
            if directions:
                store(staged, SEPARATION + size + k, dx)
                store(staged, SEPARATION + ROW + size + k, dy)
                if last > 1:
                    store(staged, SEPARATION + 2 * ROW + size + k, dz)
                if last > 2:
                    store(staged, SEPARATION + 3 * ROW + size + k, dw)
                elif len(imaginary):
                    store(staged, IMAGINARY + size + k, load(imaginary, first + k))
        size += taken
        put(stretches, 2 * done, first + taken)
        done += first + taken == item(stretches, 2 * done + 1)
    store(staged, SQUARED + size, full_like(load_wide(staged, 0), np.inf))
    return size, done


@inlined
def _one_way(weight: Any, dx: Any) -> Any:
    """Return weights that count each pair only from its end with the lower x, and so twice there."""
    return where_less(dx, 0.0, 0.0, where_less(full_like(dx, 0), dx, weight + weight, weight))


@compiled
def _count(
    targets: Targets,
    located: np.ndarray,
    embedded: np.ndarray,
    points: tuple,
    grid: tuple,
    search: tuple,
    staged: np.ndarray,
    edges: np.ndarray,
    monopole: float,
) -> None:
    """Fill a[bin, centre] with the summed weight in each bin, times the harmonic `monopole`.

    `edges` are squared, and padded so that four can be taken at a time. A bin is the difference of the weights
    within its two edges.
    """
    stretches, bins, layers = stretch_buffer(grid, search), len(targets[0]), 1 + (len(targets[1]) > 0)
    sums = np.zeros((layers, len(edges) + 4))
    for c in range(len(located)):
        count, done = find_stretches(located[c], points[0], grid, search, stretches), 0
        while done < count:
            size, done = stage(staged, stretches, done, count, embedded[c], points, search, False)
            for layer in range(layers):
                for e in range(0, bins + 1, 4):
                    s0 = s1 = s2 = s3 = full_like(load(staged, 0), 0)
                    e0, e1, e2, e3 = edges[e], edges[e + 1], edges[e + 2], edges[e + 3]
                    for k in range(0, size, lanes(staged)):
                        weight, squared = load(staged, layer * TWIN + k), load(staged, SQUARED + k)
                        s0 += where_less(squared, e0, weight, 0.0)
                        s1 += where_less(squared, e1, weight, 0.0)
                        s2 += where_less(squared, e2, weight, 0.0)
                        s3 += where_less(squared, e3, weight, 0.0)
                    add_totals(sums, layer * sums.shape[1] + e, s0, s1, s2, s3)
        for layer in range(layers):
            a = targets[layer]
            for b in range(bins):
                a[b, c] = monopole * (sums[layer, b + 1] - sums[layer, b])
        for at in range(sums.size):
            put(sums, at, 0)


@compiled
def _expand(
    targets: Targets,
    located: np.ndarray,
    embedded: np.ndarray,
    points: tuple,
    grid: tuple,
    search: tuple,
    staged: np.ndarray,
    frames: np.ndarray,
    axes: np.ndarray,
    recipe: tuple,
    spin: tuple | None,
    buckets: np.ndarray,
    wide: np.ndarray,
    sums: np.ndarray,
) -> None:
    """Fill a[(bin, harmonic), centre] with the sums of w Y(u) over each centre's neighbours.

    Args:
        frames: [centre, axis, embedding axis], in which each centre sees its neighbours. It is empty for fixed
            axes.
        axes: The data's axes, in the order of the harmonics' own.
        recipe: The factors of the harmonics' recurrences, from `_recipe`.
        spin: The spin of the weights and the first m, or None. Numba compiles only the branch that it selects.
        sums: Scratch, with one SIMD vector for each row of the targets.
    """
    lookup, bins, step = bin_lookup(search[1]), len(buckets) - 1, lanes(staged)
    stretches, ends = stretch_buffer(grid, search), np.zeros(bins + 1, np.int64)
    a, of_twin = targets
    rows, span, twin_span = len(a) + len(of_twin), len(a) // bins * step, len(of_twin) // bins * step
    totals, twin_sums = np.zeros(rows + 3), sums[len(a) * step :]
    for c in range(len(located)):
        count, done = find_stretches(located[c], points[0], grid, search, stretches), 0
        while done < count:
            size, done = stage(staged, stretches, done, count, embedded[c], points, search, True)
            if spin is not None:
                turn_to_geodesics(staged, size, embedded[c], spin[0])
            if len(frames):
                _project(staged, size, frames[c])
            sort_into_bins(staged, size, lookup, buckets, ends)
            if spin is None:
                _add_harmonics(sums, span, staged, np.intp(0), buckets, ends, wide, axes, recipe)
            else:
                add_spin_modes(sums, span, staged, buckets, ends, wide, spin)
            if twin_span:
                _add_harmonics(twin_sums, twin_span, staged, np.intp(TWIN), buckets, ends, wide, axes, recipe)
        for row in range(0, rows, 4):
            k = row * step
            s0, s1 = load(sums, k), load(sums, k + step)
            add_totals(totals, row, s0, s1, load(sums, k + 2 * step), load(sums, k + 3 * step))
            store(sums, k, full_like(load_wide(sums, 0), 0))
        for row in range(len(a)):
            a[row, c] = totals[row]
        for row in range(len(of_twin)):
            of_twin[row, c] = totals[len(a) + row]
        totals[:] = 0


@compiled
def bin_lookup(edges: np.ndarray) -> tuple[np.ndarray, float, np.ndarray]:
    """Return a table of how many squared edges lie below each of some equal steps in r², the steps in a unit of r²,
    and the edges with an infinite one after them.
    """
    scale = (LOOKUP_STEPS - 2) / edges[-1]
    below = np.empty(LOOKUP_STEPS, np.int32)
    for step in range(LOOKUP_STEPS):
        count = below[step - 1] if step else 0
        while count < len(edges) and edges[count] * scale < step - 0.01:  # with a margin for rounding
            count += 1
        below[step] = count
    limits = np.full(len(edges) + 1, np.inf)
    for index in range(len(edges)):
        limits[index] = edges[index]
    return below, scale, limits


@compiled
def sort_into_bins(
    staged: np.ndarray, size: int, lookup: tuple, buckets: np.ndarray, ends: np.ndarray
) -> None:
    """List each bin's candidates in its row of `buckets`, up to the flat index ends[bin]. A last row takes the rest.

    The table of `bin_lookup` gives the bin at once, unless an edge lies within the candidate's step.
    """
    (below, scale, limits), bins = lookup, len(ends) - 1
    for b in range(bins + 1):
        put(ends, b, b * ROW)
    for k in range(size):
        squared = item(staged, SQUARED + k)
        passed = item(below, int(min(abs(squared) * scale, LOOKUP_STEPS - 1.0)))
        while squared >= item(limits, passed):
            passed += 1
        b = passed - 1 if passed else bins
        end = item(ends, b)
        put(buckets, end, k)
        put(ends, b, end + 1)


@compiled
def _project(staged: np.ndarray, size: int, frame: np.ndarray) -> None:
    """Replace separations in the embedding space by their components in the centre's tangent frame."""
    dim = len(frame)
    for k in range(0, size, lanes(staged)):
        x, y = load(staged, SEPARATION + k), load(staged, SEPARATION + ROW + k)
        z, last = load(staged, SEPARATION + 2 * ROW + k), load(staged, SEPARATION + dim * ROW + k)
        for axis in range(dim):
            value = frame[axis, 0] * x + frame[axis, 1] * y + frame[axis, dim] * last
            store(staged, SEPARATION + axis * ROW + k, value + frame[axis, 2] * z if dim == 3 else value)


@compiled
def _add_harmonics(
    sums: np.ndarray,
    span: int,
    staged: np.ndarray,
    weights: np.intp,
    buckets: np.ndarray,
    ends: np.ndarray,
    wide: np.ndarray,
    axes: np.ndarray,
    recipe: tuple,
) -> None:
    """Add the harmonics of each bin's candidates to that bin's `span` entries of `sums`. Their weights are staged
    from the index `weights` on.
    """
    legendre, gegenbauer, degree_offsets = recipe
    for b in range(len(ends) - 1):
        for first in range(b * ROW, item(ends, b), BUCKET):
            size = min(item(ends, b) - first, BUCKET)
            gather(wide, 0, staged, int(weights), buckets, first, size, 0)
            for axis in range(len(axes)):
                gather(wide, 1 + axis, staged, SEPARATION + item(axes, axis) * ROW, buckets, first, size, 1)
            _add_gathered(sums, b * span, wide, size, len(axes), legendre, gegenbauer, degree_offsets)


@compiled
def _add_gathered(
    sums: np.ndarray,
    offset: int,
    wide: np.ndarray,
    size: int,
    dim: int,
    legendre: np.ndarray,
    gegenbauer: np.ndarray,
    degree_offsets: np.ndarray,
) -> None:
    """Add w Y(u) of the first `size` neighbours in `wide` to `sums`, from `offset` on, by the recurrences of
    `Harmonics.evaluate`.

    `legendre` and `gegenbauer` are the factors of the third and the fourth dimension. `degree_offsets` is the
    first harmonic of each degree in 4D.
    """
    top, step = len(degree_offsets) - 1, lanes(sums)
    for n in range(0, size, WIDE * step):
        x, y = load_wide(wide, BUCKET + n), load_wide(wide, 2 * BUCKET + n)
        z, t = load_wide(wide, 3 * BUCKET + n), load_wide(wide, 4 * BUCKET + n)
        inverse = 1 / sqrt(x * x + y * y + z * z + t * t)
        x, y, z, t = x * inverse, y * inverse, z * inverse, t * inverse
        cosine, sine = load_wide(wide, n) * (1 / math.sqrt(math.pi)), full_like(x, 0)
        for m in range(top + 1):
            norm = 1.0 if m else math.sqrt(0.5)
            value, previous = full_like(x, norm * legendre[m, m, 0]), full_like(x, 0)
            if dim == 2:
                _add_pair(
                    sums, offset + max(2 * m - 1, 0) * step, m and step, full_like(x, norm), cosine, sine
                )
            for ell in range(m, top + 1 if dim == 3 else 0):
                _add_pair(sums, offset + (ell * ell + ell + m) * step, -2 * m * step, value, cosine, sine)
                if ell < top:
                    up, down = legendre[ell + 1, m, 0], legendre[ell + 1, m, 1]
                    previous, value = value, up * z * value - down * previous
            for ell in range(m, top + 1 if dim == 4 else 0):
                outer, before = value * gegenbauer[ell, ell, 0], full_like(x, 0)
                for degree in range(ell, top + 1):
                    index = degree_offsets[degree] + ell * ell + ell + m
                    _add_pair(sums, offset + index * step, -2 * m * step, outer, cosine, sine)
                    up, down = gegenbauer[degree + 1, ell, 0], gegenbauer[degree + 1, ell, 1]
                    before, outer = outer, up * t * outer - down * before
                up, down = legendre[ell + 1, m, 0], legendre[ell + 1, m, 1]
                previous, value = value, up * z * value - down * (1 - t * t) * previous
            cosine, sine = cosine * x - sine * y, sine * x + cosine * y


@inlined
def _add_pair(sums: np.ndarray, at: int, to_sine: int, value: Any, cosine: Any, sine: Any) -> None:
    store(sums, at, load(sums, at) + fold(value * cosine))
    if to_sine:
        store(sums, at + to_sine, load(sums, at + to_sine) + fold(value * sine))
