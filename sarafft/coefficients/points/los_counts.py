"""Pair counts about a line of sight: in Legendre polynomials of μ, or in slices of μ or π.

For a pair with the separation s, the line of sight is base + share × s. `centres` is (located, positions,
weights, bases, share), with a base for each centre. The other arguments are those of `neighbours.py`.
"""

from typing import Any

import numpy as np

from ...runtime.compiler import compiled, inlined
from ...runtime.simd import fold, full_like, item, lanes, load, load_wide, put, sqrt, store, where_less
from .neighbours import bin_lookup, find_stretches, sort_into_bins, stage, stretch_buffer
from .staging import BIN, BUCKET, ROW, SEPARATION, SQUARED, WIDTH, gather


@inlined
def _along(dx: Any, dy: Any, dz: Any, base: tuple, share: float) -> tuple[Any, Any]:
    """Return s·ℓ and ℓ². Where ℓ vanishes, z takes its place."""
    x, y, z = base[0] + share * dx, base[1] + share * dy, base[2] + share * dz
    squared = x * x + y * y + z * z
    return where_less(squared, 1e-300, dz, x * dx + y * dy + z * dz), where_less(
        squared, 1e-300, 1.0, squared
    )


@compiled
def count_in_slices(
    counts: np.ndarray,
    centres: tuple,
    points: tuple,
    grid: tuple,
    search: tuple,
    staged: np.ndarray,
    slices: tuple,
) -> None:
    """Add the weight of each pair to counts[(bin, slice)].

    `slices` holds their number, how many fit in a unit of μ or π, whether they are of π, and the least s² that
    counts.
    """
    (located, positions, weights, bases, share), stretches = centres, stretch_buffer(grid, search)
    kept = np.zeros(ROW, np.uint16)
    for c in range(len(located)):
        count, done = find_stretches(located[c], points[0], grid, search, stretches), 0
        while done < count:
            size, done = stage(staged, stretches, done, count, positions[c], points, search, True)
            base = bases[c, 0], bases[c, 1], bases[c, 2]
            inside = _list_inside(kept, staged, size, base, share, search[1], slices)
            _add_to_slices(counts, weights[c], kept, inside, staged, search[1], slices)


@compiled
def _list_inside(
    kept: np.ndarray,
    staged: np.ndarray,
    size: int,
    base: tuple,
    share: float,
    edges: np.ndarray,
    slices: tuple,
) -> int:
    """List in `kept` the staged candidates that lie in any bin and slice, and return their number.

    In `staged`, s² becomes r_p² if that is what is binned, and the first row of the separation becomes μ² or π².
    """
    count, density, of_pi, least = slices
    low, high, highest = item(edges, 0), item(edges, len(edges) - 1), (count / density) ** 2
    for k in range(0, size, WIDTH):
        dx, dy = load_wide(staged, SEPARATION + k), load_wide(staged, SEPARATION + ROW + k)
        along, length = _along(dx, dy, load_wide(staged, SEPARATION + 2 * ROW + k), base, share)
        squared = load_wide(staged, SQUARED + k)
        if of_pi:
            sliced = along * along / length
            binned = where_less(squared, least, np.inf, where_less(sliced, highest, squared - sliced, np.inf))
        else:
            sliced, binned = along * along / (length * squared), squared
        store(staged, SEPARATION + k, sliced)
        store(staged, SQUARED + k, binned)
        store(staged, BIN + k, where_less(binned, low, 0.0, where_less(binned, high, 1.0, 0.0)))
    inside = 0
    for k in range(size):
        put(kept, inside, k)
        inside += int(item(staged, BIN + k))
    return inside


@compiled
def _add_to_slices(
    counts: np.ndarray,
    weight: float,
    kept: np.ndarray,
    size: int,
    staged: np.ndarray,
    edges: np.ndarray,
    slices: tuple,
) -> None:
    """Add the `kept` candidates, times the centre's `weight`, to their counts. The later rows of the separation
    serve as scratch.
    """
    count, density, _, _ = slices
    sliced, binned = SEPARATION + ROW, SEPARATION + 2 * ROW
    for n in range(size):
        k = item(kept, n)
        put(staged, sliced + n, item(staged, SEPARATION + k))
        put(staged, binned + n, item(staged, SQUARED + k))
    for n in range(0, size, WIDTH):
        row, squared = density * sqrt(load_wide(staged, sliced + n)), load_wide(staged, binned + n)
        first = full_like(row, 0)
        for e in range(1, len(edges) - 1):
            first = where_less(squared, item(edges, e), first, e * count)
        store(staged, BIN + n, first + where_less(row, count - 1, row, count - 1))
    for n in range(size):
        index = int(item(staged, BIN + n))
        put(counts, index, item(counts, index) + weight * item(staged, item(kept, n)))


@compiled
def count_in_multipoles(
    sums: np.ndarray,
    centres: tuple,
    points: tuple,
    grid: tuple,
    search: tuple,
    staged: np.ndarray,
    wide: np.ndarray,
) -> None:
    """Add w w' L_ℓ(μ) of each pair to sums[bin, ℓ, SIMD lane]."""
    (located, positions, weights, bases, share), stretches = centres, stretch_buffer(grid, search)
    buckets, ends = np.empty((len(sums) + 1, ROW), np.uint16), np.zeros(len(sums) + 1, np.int64)
    degrees, lookup = np.arange(sums.shape[1]), bin_lookup(search[1])
    rising, falling = (2 * degrees + 1) / (degrees + 1), degrees / (degrees + 1)
    for c in range(len(located)):
        count, done = find_stretches(located[c], points[0], grid, search, stretches), 0
        while done < count:
            size, done = stage(staged, stretches, done, count, positions[c], points, search, True)
            base = bases[c, 0], bases[c, 1], bases[c, 2]
            for k in range(0, size, WIDTH):
                dx, dy = load_wide(staged, SEPARATION + k), load_wide(staged, SEPARATION + ROW + k)
                along, length = _along(dx, dy, load_wide(staged, SEPARATION + 2 * ROW + k), base, share)
                store(staged, SEPARATION + k, along / sqrt(length * load_wide(staged, SQUARED + k)))
            sort_into_bins(staged, size, lookup, buckets, ends)
            _add_legendre(sums, weights[c], staged, buckets, ends, wide, rising, falling)


@compiled
def _add_legendre(
    sums: np.ndarray,
    weight: float,
    staged: np.ndarray,
    buckets: np.ndarray,
    ends: np.ndarray,
    wide: np.ndarray,
    rising: np.ndarray,
    falling: np.ndarray,
) -> None:
    """Add the Legendre polynomials of each bin's candidates, whose μ stands in the first row of the separation.

    The recurrence is L_(ℓ+1) = rising[ℓ] μ L_ℓ − falling[ℓ] L_(ℓ−1).
    """
    for b in range(len(sums)):
        for first in range(b * ROW, item(ends, b), BUCKET):
            size = min(item(ends, b) - first, BUCKET)
            gather(wide, 0, staged, 0, buckets, first, size, 0)
            gather(wide, 1, staged, SEPARATION, buckets, first, size, 0)
            for n in range(0, size, WIDTH):
                value, mu = weight * load_wide(wide, n), load_wide(wide, BUCKET + n)
                previous = full_like(mu, 0)
                for ell in range(len(rising)):
                    at = (b * len(rising) + ell) * lanes(sums)
                    store(sums, at, load(sums, at) + fold(value))
                    previous, value = value, item(rising, ell) * mu * value - item(falling, ell) * previous
