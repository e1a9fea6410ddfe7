"""Coefficients of low degree in flat 3D space, summed over neighbours as moments of their unit vectors.

Each harmonic is Re or Im (x + iy)^m times a polynomial in z, of degree ℓ − m. So its sum over neighbours follows
from the moments Σ w (x + iy)^m z^k. These are plain dot products, which take under half the time of the
recurrence in ℓ, and the polynomials are applied once for each centre. Their coefficients grow as about 2^ℓ and
cancel, so higher degrees keep to the recurrence of `neighbours.py`, which also explains the shared arguments.

Only the indices of a centre's candidates are sorted into bins. Each bin's records (x, y, z, w) are then loaded by
index and transposed in registers. Bins are always decided in float64, but the moments may be summed in float32.
"""

import math
from functools import cache, lru_cache
from typing import Any, NamedTuple

import numpy as np

from ...basis.harmonics import Harmonics, recurrence
from ...contraction.sums import power_of_two
from ...runtime.buffers import aligned_zeros
from ...runtime.compiler import compiled, inlined
from ...runtime.simd import (
    WIDE,
    add_totals,
    full_like,
    inverse_root,
    item,
    lanes,
    load,
    load_records,
    load_wide,
    narrowed,
    put,
    store,
    store_range,
    store_whole,
    where_less,
)
from .cells import CellGrid, CellList
from .neighbours import LOOKUP_STEPS, Centres, Search, Targets, find_stretches, stretch_buffer
from .staging import ROW, STAGED

HIGHEST_DEGREE = {"float64": 8, "float32": 6}  # at which about two digits are lost
AT_ONCE = 256  # neighbours of one bin
# The scratch for those has a row for x, y, Re and Im w (x + iy)^m, and then for each power of z from 0 on.
STRIDE = AT_ONCE + 16
X, Y, REAL, IMAGINARY, POWERS = range(0, 5 * STRIDE, STRIDE)
Z = POWERS + STRIDE
POWERS_IN_A_PASS = 6  # whose twelve sums stay in registers


class Records(NamedTuple):
    """The points of a cell list as rows (x, y, z, w), with their lengths times a `factor` that float32 can square."""

    rows: np.ndarray
    factor: float

    @classmethod
    def of(cls, points: CellList, search: Search) -> "Records":
        factor = 1 / power_of_two([search.radius])
        rows = aligned_zeros((len(points.weights), 4), float)
        for column, values in zip(rows.T, points.coordinates):
            np.multiply(values, factor, out=column)
        rows[:, 3] = points.weights
        return cls(rows, factor)


def moments_serve(harmonics: Harmonics, points: CellList) -> bool:
    return (
        harmonics.dim == len(points.coordinates) == 3 and 0 < harmonics.ell_max <= HIGHEST_DEGREE["float64"]
    )


def fill_by_moments(
    targets: Targets,
    centres: Centres,
    points: CellList,
    records: Records,
    grid: CellGrid,
    search: Search,
    harmonics: Harmonics,
) -> None:
    """Fill the targets with sums of harmonics."""
    top, frames, axes = harmonics.ell_max, centres.frames, list(harmonics.axes)
    if len(frames):
        frames = np.ascontiguousarray(frames[:, axes, :3])
    elif axes != [0, 1, 2]:
        frames = np.tile(np.eye(3)[axes], (len(centres.located), 1, 1))
    dtype = targets[0].dtype
    scratch = aligned_zeros(
        POWERS + (top + 1) * STRIDE, dtype if top <= HIGHEST_DEGREE[dtype.name] else float
    )
    scratch[POWERS : POWERS + STRIDE] = 1
    shared = (
        tuple(points),
        tuple(records),
        tuple(grid),
        tuple(search),
        _bin_of_step(tuple(search.squared_edges)),
    )
    _fill(targets, centres.located, centres.embedded, frames, *shared, _polynomials(top), scratch)


@cache
def _polynomials(top: int) -> np.ndarray:
    """Return the coefficient of z^k in each harmonic, as [ℓ, |m|, k]."""
    factors, table = recurrence(3, top), np.zeros((top + 2, top + 1, top + 1))  # ℓ = −1 is the last
    for m in range(top + 1):
        table[m, m, 0] = factors[m, m, 0] / math.sqrt(math.pi if m else 2 * math.pi)
        for ell in range(m + 1, top + 1):
            up, down = factors[ell, m]
            table[ell, m] = up * np.roll(table[ell - 1, m], 1) - down * table[ell - 2, m]
    return table[:-1]


@lru_cache(maxsize=16)
def _bin_of_step(squared_edges: tuple[float, ...]) -> np.ndarray:
    """Return the bin of each of some equal steps in r². The last edge is two steps from the end.

    Two more rows follow the bins: one for the steps outside them all, and one for those that hold an edge.
    """
    edges, steps = np.divide(squared_edges, squared_edges[-1]) * (LOOKUP_STEPS - 2), np.arange(LOOKUP_STEPS)
    before, after = np.searchsorted(edges, [steps - 0.01, steps + 1.01])
    return np.where(before == after, (before - 1) % len(edges), len(edges)).astype(np.int16)


@compiled
def _fill(
    targets: Targets,
    located: np.ndarray,
    embedded: np.ndarray,
    frames: np.ndarray,
    points: tuple,
    records: tuple,
    grid: tuple,
    search: tuple,
    bin_of_step: np.ndarray,
    polynomials: np.ndarray,
    scratch: np.ndarray,
) -> None:
    edges, degrees = search[1], len(polynomials)
    bins, stretches = len(edges) - 1, stretch_buffer(grid, search)
    steps, indices = np.empty(ROW, np.int32), np.empty(ROW, np.int32)
    buckets, ends = np.empty((bins + 2, ROW), np.int32), np.empty(bins + 2, np.int64)
    moments = np.zeros((bins, degrees, degrees + 1, 2))  # [bin, m, k, Re or Im]
    twin_weights, twin_moments = points[4], np.zeros(moments.shape)
    for c in range(len(located)):
        centre = embedded[c, 0], embedded[c, 1], embedded[c, 2]
        count, done = find_stretches(located[c], points[0], grid, search, stretches), 0
        while done < count:
            size, done = _list_candidates(
                steps, indices, stretches, done, count, centre, points[1], edges[-1]
            )
            _sort_into_bins(buckets, ends, steps, indices, size, bin_of_step)
            _sort_near_edges(buckets, ends, centre, points[1], edges)
            for b in range(bins):
                for first in range(b * ROW, item(ends, b), AT_ONCE):
                    taken = min(item(ends, b) - first, AT_ONCE)
                    _load_directions(scratch, records, buckets, first, taken, centre, frames, c, degrees)
                    _add_moments(moments, b, scratch, taken)
                    if len(twin_weights):  # the directions are still in the scratch
                        _load_weights(scratch, twin_weights, buckets, first, taken)
                        _add_moments(twin_moments, b, scratch, taken)
        _to_harmonics(targets[0], c, moments, polynomials)
        if len(twin_weights):
            _to_harmonics(targets[1], c, twin_moments, polynomials)


@compiled
def _list_candidates(
    steps: np.ndarray,
    indices: np.ndarray,
    stretches: np.ndarray,
    done: int,
    count: int,
    centre: tuple,
    coordinates: tuple,
    last_edge: float,
) -> tuple[int, int]:
    """List candidates with the step of their r², from stretch `done` of `count` on, until the lists are full.

    It returns how many it listed, and the next stretch to take.
    """
    (x, y, z), size, scale = coordinates, 0, (LOOKUP_STEPS - 2) / last_edge
    while done < count and size < STAGED:
        first = item(stretches, 2 * done)
        taken = min(item(stretches, 2 * done + 1) - first, STAGED - size)
        # The last vector overshoots, and the next stretch writes over its excess.
        for k in range(0, taken, lanes(x)):
            dx, dy, dz = (
                load(x, first + k) - centre[0],
                load(y, first + k) - centre[1],
                load(z, first + k) - centre[2],
            )
            step = (dx * dx + dy * dy + dz * dz) * scale
            store_whole(steps, size + k, where_less(step, LOOKUP_STEPS - 1.0, step, LOOKUP_STEPS - 1.0))
            store_range(indices, size + k, first + k, step)
        size += taken
        put(stretches, 2 * done, first + taken)
        done += first + taken == item(stretches, 2 * done + 1)
    return size, done


@compiled
def _sort_into_bins(
    buckets: np.ndarray,
    ends: np.ndarray,
    steps: np.ndarray,
    indices: np.ndarray,
    size: int,
    bin_of_step: np.ndarray,
) -> None:
    """List the points of each entry of `bin_of_step` in its row of `buckets`, up to the flat index ends[row].

    A load may have to wait until the addresses of all earlier stores are known. So four candidates are read before
    any is stored.
    """
    for b in range(len(ends)):
        put(ends, b, b * ROW)
    for k in range(size, size + 3):
        put(steps, k, LOOKUP_STEPS - 1)
    for k in range(0, size, 4):
        b0, b1 = item(bin_of_step, item(steps, k)), item(bin_of_step, item(steps, k + 1))
        b2, b3 = item(bin_of_step, item(steps, k + 2)), item(bin_of_step, item(steps, k + 3))
        i0, i1, i2, i3 = item(indices, k), item(indices, k + 1), item(indices, k + 2), item(indices, k + 3)
        e0, e1, e2, e3 = (
            _next_place(ends, b0),
            _next_place(ends, b1),
            _next_place(ends, b2),
            _next_place(ends, b3),
        )
        put(buckets, e0, i0)
        put(buckets, e1, i1)
        put(buckets, e2, i2)
        put(buckets, e3, i3)


@compiled
def _sort_near_edges(
    buckets: np.ndarray, ends: np.ndarray, centre: tuple, coordinates: tuple, edges: np.ndarray
) -> None:
    """Move the points of the last row, whose step holds one of the squared `edges`, to their bins."""
    x, y, z = coordinates
    for place in range(len(edges) * ROW, item(ends, len(edges))):
        index = item(buckets, place)
        squared = (
            (item(x, index) - centre[0]) ** 2
            + (item(y, index) - centre[1]) ** 2
            + (item(z, index) - centre[2]) ** 2
        )
        b = len(edges) - 1
        while b >= 0 and squared < item(edges, b):
            b -= 1
        if b >= 0:
            put(buckets, _next_place(ends, b), index)


@inlined
def _next_place(ends: np.ndarray, b: int) -> int:
    end = item(ends, b)
    put(ends, b, end + 1)
    return end


@inlined
def _load_directions(
    scratch: np.ndarray,
    records: tuple,
    buckets: np.ndarray,
    first: int,
    size: int,
    centre: tuple,
    frames: np.ndarray,
    c: int,
    degrees: int,
) -> None:
    """Fill the scratch for m = 0, with `size` points of a bucket from `first` on, as the centre `c` sees them."""
    (rows, factor), step, like = records, lanes(scratch), load(scratch, 0)
    for n in range(size, size + -size % step):  # the last vector repeats a point, which gets no weight
        put(buckets, first + n, item(buckets, first))
    x0, y0, z0 = factor * centre[0], factor * centre[1], factor * centre[2]
    for n in range(0, size, step):
        x, y, z, weight = load_records(rows, buckets, first + n, like)
        x, y, z = x - x0, y - y0, z - z0
        if len(frames):
            x, y, z = (
                _along(frames, 9 * c, x, y, z),
                _along(frames, 9 * c + 3, x, y, z),
                _along(frames, 9 * c + 6, x, y, z),
            )
        store(scratch, X + n, narrowed(x, like))
        store(scratch, Y + n, narrowed(y, like))
        store(scratch, Z + n, narrowed(z, like))
        store(scratch, REAL + n, narrowed(weight, like))
    store(scratch, REAL + size, full_like(like, 0))
    for n in range(0, size, WIDE * step):  # wide, to hide the latency of the root
        u, v, w = load_wide(scratch, X + n), load_wide(scratch, Y + n), load_wide(scratch, Z + n)
        inverse = inverse_root(u * u + v * v + w * w)
        store(scratch, X + n, inverse * load_wide(scratch, X + n))
        store(scratch, Y + n, inverse * load_wide(scratch, Y + n))
        power = w = inverse * w
        for row in range(Z, POWERS + degrees * STRIDE, STRIDE):
            store(scratch, row + n, power)
            power = power * w


@inlined
def _load_weights(
    scratch: np.ndarray, weights: np.ndarray, buckets: np.ndarray, first: int, size: int
) -> None:
    for n in range(size):
        put(scratch, REAL + n, item(weights, item(buckets, first + n)))
    store(scratch, REAL + size, full_like(load(scratch, 0), 0))


@inlined
def _along(frames: np.ndarray, at: int, x: Any, y: Any, z: Any) -> Any:
    return item(frames, at) * x + item(frames, at + 1) * y + item(frames, at + 2) * z


@compiled
def _add_moments(moments: np.ndarray, b: int, scratch: np.ndarray, size: int) -> None:
    """Add the moments of the neighbours in the scratch to those of the bin `b`."""
    degrees = moments.shape[1]
    for n in range(0, size, lanes(scratch)):
        store(scratch, IMAGINARY + n, full_like(load(scratch, 0), 0))
    for m in range(degrees):
        at, k = 2 * (b * degrees + m) * (degrees + 1), np.intp(0)
        # Each call has a constant number of powers, so it becomes a loop of its own without the others' work.
        # NumPy's types keep Numba from compiling the function anew for each constant.
        while degrees - m - k > POWERS_IN_A_PASS:
            _add_powers(moments, at, scratch, size, k, np.intp(2), np.bool_(False))
            k += 2
        left = degrees - m - k
        if left == 6:
            _add_powers(moments, at, scratch, size, k, np.intp(6), np.bool_(True))
        elif left == 5:
            _add_powers(moments, at, scratch, size, k, np.intp(5), np.bool_(True))
        elif left == 4:
            _add_powers(moments, at, scratch, size, k, np.intp(4), np.bool_(True))
        elif left == 3:
            _add_powers(moments, at, scratch, size, k, np.intp(3), np.bool_(True))
        elif left == 2:
            _add_powers(moments, at, scratch, size, k, np.intp(2), np.bool_(True))
        else:
            _add_powers(moments, at, scratch, size, k, np.intp(1), np.bool_(False))


@inlined
def _add_powers(
    moments: np.ndarray,
    at: int,
    scratch: np.ndarray,
    size: int,
    k: np.intp,
    count: np.intp,
    raises_m: np.bool_,
) -> None:
    """Add the moments of `count` powers of z from the k-th on, and with `raises_m` multiply the phases by x + iy."""
    a0 = a1 = a2 = a3 = a4 = a5 = b0 = b1 = b2 = b3 = b4 = b5 = full_like(load(scratch, 0), 0)
    for n in range(0, size, lanes(scratch)):
        real, imaginary, z = load(scratch, REAL + n), load(scratch, IMAGINARY + n), POWERS + k * STRIDE + n
        a0, b0 = a0 + real * load(scratch, z), b0 + imaginary * load(scratch, z)
        if count > 1:
            a1, b1 = a1 + real * load(scratch, z + STRIDE), b1 + imaginary * load(scratch, z + STRIDE)
        if count > 2:
            a2, b2 = a2 + real * load(scratch, z + 2 * STRIDE), b2 + imaginary * load(scratch, z + 2 * STRIDE)
        if count > 3:
            a3, b3 = a3 + real * load(scratch, z + 3 * STRIDE), b3 + imaginary * load(scratch, z + 3 * STRIDE)
        if count > 4:
            a4, b4 = a4 + real * load(scratch, z + 4 * STRIDE), b4 + imaginary * load(scratch, z + 4 * STRIDE)
        if count > 5:
            a5, b5 = a5 + real * load(scratch, z + 5 * STRIDE), b5 + imaginary * load(scratch, z + 5 * STRIDE)
        if raises_m:
            x, y = load(scratch, X + n), load(scratch, Y + n)
            store(scratch, REAL + n, real * x - imaginary * y)
            store(scratch, IMAGINARY + n, imaginary * x + real * y)
    add_totals(moments, at + 2 * k, a0, b0, a1, b1)
    if count > 2:
        add_totals(moments, at + 2 * k + 4, a2, b2, a3, b3)
    if count > 4:
        add_totals(moments, at + 2 * k + 8, a4, b4, a5, b5)


@compiled
def _to_harmonics(a: np.ndarray, c: int, moments: np.ndarray, polynomials: np.ndarray) -> None:
    """Turn the moments into a[(bin, harmonic), c], and clear them for the next centre."""
    bins, degrees = moments.shape[:2]
    of_bin, centres = 2 * degrees * (degrees + 1), a.shape[1]
    for ell in range(degrees):
        for m in range(ell + 1):
            first, factors = 2 * m * (degrees + 1), (ell * degrees + m) * degrees
            for b in range(bins):
                cosine = sine = 0.0
                for k in range(ell - m, -1, -2):
                    factor, at = item(polynomials, factors + k), b * of_bin + first + 2 * k
                    cosine, sine = cosine + factor * item(moments, at), sine + factor * item(moments, at + 1)
                middle = b * degrees**2 + ell * ell + ell
                put(a, (middle - m) * centres + c, sine)
                put(a, (middle + m) * centres + c, cosine)
    for at in range(moments.size):
        put(moments, at, 0)
