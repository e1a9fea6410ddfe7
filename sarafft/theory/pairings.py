"""Wick's theorem for two polygons: some legs pair inside each, and the rest pair across in every order."""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np

from ..basis import Axial, Basis, Label
from ..basis.couplings import three_j
from ..compiler import compiled
from ..simd import full_like, lanes, load, store, total
from ..statistic import Statistic

NEGLIGIBLE = 1e-13  # of a coupling, whose tensors have unit norm
Pairs = tuple[tuple[int, int], ...]


class Sparse(NamedTuple):
    """The entries of some tensors that are not zero, in runs that have the same |m| on each leg."""

    starts: np.ndarray  # [run + 1]
    orders: np.ndarray  # [entry, leg]: m
    turns: np.ndarray  # [entry]
    values: np.ndarray  # [entry, multiplet]


@dataclass(frozen=True, eq=False)
class Polygons:
    """The multiplets whose sides have the same degrees, with the legs that are left to pair across."""

    rows: np.ndarray  # [multiplet]
    kind: tuple[int, int]  # the spin about the line of sight, and the parity. Two kinds are uncorrelated.
    degrees: np.ndarray  # [leg]
    tensors: np.ndarray  # [turn, harmonic of leg 1, of leg 2, …, multiplet]. The turns are summed over.
    bins: np.ndarray  # [tuple, leg]
    weights: np.ndarray  # [tuple]: the product of the correlations inside

    @cached_property
    def sparse(self) -> Sparse:
        found = np.argwhere(abs(self.tensors).max(-1) > NEGLIGIBLE)
        _, run = np.unique(abs(found[:, 1:] - self.degrees), axis=0, return_inverse=True)
        found = found[np.argsort(run.ravel())]
        starts = np.append(0, np.bincount(run.ravel()).cumsum())
        orders = np.ascontiguousarray(found[:, 1:] - self.degrees)
        return Sparse(starts, orders, found[:, 0].copy(), self.tensors[tuple(found.T)])

    def paired_inside(self, pairs: Pairs, inside: Sequence[np.ndarray]) -> "Polygons | None":
        """With fewer legs; or None where that gives zero. `inside` is [ℓ][leg, leg]."""
        if any(self.degrees[a] != self.degrees[b] for a, b in pairs):
            return None
        legs, weights = list(range(len(self.degrees))), self.weights
        left = [leg for leg in legs if not any(leg in pair for pair in pairs)]
        for a, b in pairs:
            legs[b] = a
            weights = weights * inside[self.degrees[a]][self.bins[:, a], self.bins[:, b]]
        turn, row = len(legs), len(legs) + 1
        tensors = np.ascontiguousarray(np.einsum(self.tensors, [turn, *legs, row], [turn, *left, row]))
        if abs(tensors).max() < NEGLIGIBLE or not weights.any():
            return None
        bins = np.ascontiguousarray(self.bins[:, left])
        return Polygons(self.rows, self.kind, self.degrees[left], tensors, bins, weights)


def whole_polygons(statistic: Statistic) -> list[Polygons]:
    """With all their legs, the centre first."""
    basis, tuples = statistic.basis, statistic.tuples
    groups: dict[tuple[Label, int], list[int]] = {}
    for row, label in enumerate(basis.multiplets):
        spin = label[2] if isinstance(basis, Axial) else 0
        groups.setdefault((basis.side_labels(label), spin), []).append(row)

    bins = np.column_stack([np.full(len(tuples), len(statistic.bins)), tuples])
    return [
        Polygons(
            rows=np.array(rows),
            kind=(spin, sum(degrees) % 2),
            degrees=np.array([0, *degrees]),
            tensors=np.stack([_turned(basis, basis.multiplets[row])[:, None] for row in rows], -1),
            bins=bins,
            weights=np.ones(len(tuples)),
        )
        for (degrees, spin), rows in groups.items()
    ]


def _turned(basis: Basis, label: Label) -> np.ndarray:
    """[turn, harmonic of each side]: real tensors whose products, summed, are the mean over all directions of s."""
    tensor = basis.tensor(label)
    tensor = tensor.imag if basis.is_imaginary(label) else tensor.real
    if not isinstance(basis, Axial):
        return tensor[None]
    components = np.moveaxis(three_j(3, *label), 2, 0)  # of the spin L, of which the multiplet is M = 0
    return components * np.sign(np.vdot(components[label[2]], tensor))


def inner_pairs(legs: Sequence[int], count: int) -> Iterator[Pairs]:
    """Every way to choose this many pairs of legs."""
    if not count:
        yield ()
        return
    for a, b in itertools.combinations(legs, 2):
        later = [leg for leg in legs if leg > a and leg != b]
        yield from (((a, b), *others) for others in inner_pairs(later, count - 1))


def cost(first: Polygons, second: Polygons) -> int:
    """Of `paired_across`, roughly."""
    return math.factorial(len(first.degrees)) * len(first.sparse.starts)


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
