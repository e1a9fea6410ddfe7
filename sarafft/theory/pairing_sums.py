"""The sum over all pairings across two polygons, and its integral over their distance s.

For polygons with n legs left each, and X the correlations of `Legs.across`, it is

    Σ_permutations π  Σ_turns Σ_m C_{π(m)} C'_m  ∫ 4π s² ds  Π_j X[leg π(j), leg' j, |m_j|](s)

X depends on |m| alone. So the couplings C C' are first summed over each run of entries that share their |m|,
and the integral, which is the costly part, is done once for each run and pair of bin tuples.
"""

import itertools
from functools import cache

import numpy as np

from ..runtime.compiler import compiled
from ..runtime.simd import full_like, lanes, load, store, total
from .pairings import NEGLIGIBLE, Polygons, Sparse


def paired_across(first: Polygons, second: Polygons, across: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return that sum as [multiplet, multiplet', tuple, tuple'], times the correlations inside each polygon.

    `across` is from `Legs.across`, and `weights` are those of its distances. Both are padded to an even number
    of SIMD vectors.
    """
    sums = np.zeros((len(first.rows), len(second.rows), len(first.bins), len(second.bins)))
    dense = second.tensors.reshape(-1, len(second.rows))
    pairings = _orders(len(first.degrees))
    _add_pairings(
        sums,
        across,
        weights,
        pairings,
        first.sparse,
        first.bins,
        first.degrees,
        dense,
        second.bins,
        second.degrees,
    )
    sums *= np.outer(first.weights, second.weights)
    return sums


@cache
def _orders(count: int) -> np.ndarray:
    """Return every permutation of this many legs, as [permutation, leg]."""
    return np.array(list(itertools.permutations(range(count))))


@compiled
def _add_pairings(
    sums: np.ndarray,
    across: np.ndarray,
    weights: np.ndarray,
    pairings: np.ndarray,
    first: Sparse,
    first_bins: np.ndarray,
    first_degrees: np.ndarray,
    second: np.ndarray,
    second_bins: np.ndarray,
    second_degrees: np.ndarray,
) -> None:
    """Add every pairing to sums[multiplet, multiplet', tuple, tuple'].

    Args:
        across: [ℓ, ℓ', |m|, bin, bin', s].
        weights: [s].
        pairings: [pairing, leg]. Leg j of the second polygon pairs with leg pairings[:, j] of the first.
        first: The couplings of the first polygon, as their entries that are not zero.
        second: Those of the second, as [turn and m of each leg, multiplet'].
        first_bins, second_bins: [tuple, leg].
        first_degrees, second_degrees: The ℓ of each leg.
    """
    legs, highest = len(first_degrees), len(across)
    coupling = np.empty(sums.shape[:2])
    tables = np.empty(legs, np.int64)  # of each pair, as the flat index of its (ℓ, ℓ', |m|)
    products = np.empty((legs, len(weights)))
    for node in range(len(weights)):
        products[0, node] = weights[node]
    for partners in pairings:
        for run in range(len(first.starts) - 1):
            if not _couple(coupling, first, run, partners, second, second_degrees):
                continue
            for leg in range(legs):
                m = abs(first.orders[first.starts[run], partners[leg]])
                tables[leg] = (first_degrees[partners[leg]] * highest + second_degrees[leg]) * highest + m
            _add_integrals(sums, coupling, across, tables, partners, first_bins, second_bins, products)


@compiled
def _couple(
    coupling: np.ndarray,
    first: Sparse,
    run: int,
    partners: np.ndarray,
    second: np.ndarray,
    degrees: np.ndarray,
) -> bool:
    """Fill coupling[multiplet, multiplet'] with Σ_m C_m C'_m over one run of `first`, and tell whether any of it
    is not zero.

    `partners` is one pairing, and `degrees` are those of the second polygon.
    """
    for leg in range(len(degrees)):
        if abs(first.orders[first.starts[run], partners[leg]]) > degrees[leg]:
            return False
    coupling.fill(0)
    for entry in range(first.starts[run], first.starts[run + 1]):
        index = first.turns[entry]
        for leg in range(len(degrees)):
            index = index * (2 * degrees[leg] + 1) + degrees[leg] + first.orders[entry, partners[leg]]
        for row in range(coupling.shape[0]):
            for column in range(coupling.shape[1]):
                coupling[row, column] += first.values[entry, row] * second[index, column]
    largest = 0.0
    for value in coupling.flat:
        largest = max(largest, abs(value))
    return largest > NEGLIGIBLE


@compiled
def _add_integrals(
    sums: np.ndarray,
    coupling: np.ndarray,
    across: np.ndarray,
    tables: np.ndarray,
    partners: np.ndarray,
    first_bins: np.ndarray,
    second_bins: np.ndarray,
    products: np.ndarray,
) -> None:
    """Add coupling × Σ_s weights Π_legs across to `sums`, for each two bin tuples.

    `tables[leg]` is the flat index of each pair's (ℓ, ℓ', |m|) in `across`. `products[j, s]` is scratch for the
    weights times the legs before j. The tuples are in lexical order, so the next one shares most of those
    products.
    """
    bins, nodes, step, last = across.shape[3], across.shape[5], lanes(across), len(tables) - 1
    for first_tuple in range(len(first_bins)):
        for second_tuple in range(len(second_bins)):
            leg = 0
            while (
                second_tuple
                and leg < last
                and second_bins[second_tuple, leg] == second_bins[second_tuple - 1, leg]
            ):
                leg += 1
            while True:
                start = (
                    (tables[leg] * bins + first_bins[first_tuple, partners[leg]]) * bins
                    + second_bins[second_tuple, leg]
                ) * nodes
                if leg == last:
                    break
                for s in range(0, nodes, step):
                    store(
                        products,
                        (leg + 1) * nodes + s,
                        load(products, leg * nodes + s) * load(across, start + s),
                    )
                leg += 1

            even = odd = full_like(load(across, 0), 0)  # two chains hide the latency of a sum
            for s in range(0, nodes, 2 * step):
                even += load(products, last * nodes + s) * load(across, start + s)
                odd += load(products, last * nodes + s + step) * load(across, start + s + step)
            integral = total(even + odd)
            for row in range(coupling.shape[0]):
                for column in range(coupling.shape[1]):
                    sums[row, column, first_tuple, second_tuple] += coupling[row, column] * integral
