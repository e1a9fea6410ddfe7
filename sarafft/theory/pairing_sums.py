"""The sum over all pairings across two polygons, and its integral over their distance."""

import itertools
from functools import cache

import numpy as np

from ..runtime.compiler import compiled
from ..runtime.simd import full_like, lanes, load, store, total
from .pairings import NEGLIGIBLE, Polygons, Sparse


def paired_across(first: Polygons, second: Polygons, across: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """[multiplet, multiplet', tuple, tuple'], from `Legs.across` on a whole number of SIMD vectors of s."""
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
    """Leg j of the second polygon pairs with leg partners[j] of the first."""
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
    """Σ_m C_m C'_m over one run, as [multiplet, multiplet']. False if it is zero."""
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
    """Σ_s Π across, for each two bin tuples. products[j] is over the legs before j, and the next tuple shares most."""
    bins, nodes, step, last = across.shape[3], across.shape[5], lanes(across), len(tables) - 1
    for own in range(len(first_bins)):
        for other in range(len(second_bins)):
            leg = 0
            while other and leg < last and second_bins[other, leg] == second_bins[other - 1, leg]:
                leg += 1
            while True:
                start = (
                    (tables[leg] * bins + first_bins[own, partners[leg]]) * bins + second_bins[other, leg]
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
                    sums[row, column, own, other] += coupling[row, column] * integral
