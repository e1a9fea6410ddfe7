"""Wick's theorem for two polygons: some legs pair inside each, and the rest pair across in every order.

This module does the first part. Two legs of one polygon are correlated only for equal ℓ and m, so pairing them
takes a trace of the coupling tensor over those legs, and multiplies each bin tuple by their correlation. What
is left is a polygon with two legs fewer, for `pairing_sums.py` to pair across.

The distance between the polygons is taken along z. An isotropic multiplet allows that as it is. One about a
line of sight is averaged over the directions of that line, which is a sum over 2L + 1 tensors, called its
turns.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..basis import Axial, Basis, Label
from ..basis.couplings import three_j
from ..statistic import Statistic

NEGLIGIBLE = 1e-13  # of a coupling, whose tensors have unit norm
LegPairs = tuple[tuple[int, int], ...]


class Sparse(NamedTuple):
    """The entries of some tensors that are not zero, in runs that have the same |m| on each leg."""

    starts: np.ndarray  # [run + 1]
    orders: np.ndarray  # [entry, leg]: m
    turns: np.ndarray  # [entry]
    values: np.ndarray  # [entry, multiplet]


@dataclass(frozen=True, eq=False)
class Polygons:
    """A group of multiplets whose sides have the same degrees, with the legs that are left to pair across."""

    rows: np.ndarray  # [multiplet]
    kind: tuple[int, int]  # the spin about the line of sight, and the parity. Two kinds are uncorrelated.
    degrees: np.ndarray  # [leg]
    tensors: np.ndarray  # [turn, harmonic of leg 1, of leg 2, …, multiplet]. The turns are summed over.
    bins: np.ndarray  # [tuple, leg]
    weights: np.ndarray  # [tuple]: the product of the correlations inside

    @cached_property
    def sparse(self) -> Sparse:
        """The entries of the tensors that are not zero, sorted into runs."""
        entries = np.argwhere(abs(self.tensors).max(-1) > NEGLIGIBLE)
        _, run = np.unique(abs(entries[:, 1:] - self.degrees), axis=0, return_inverse=True)
        entries = entries[np.argsort(run.ravel())]
        starts = np.append(0, np.bincount(run.ravel()).cumsum())
        orders = np.ascontiguousarray(entries[:, 1:] - self.degrees)
        return Sparse(starts, orders, entries[:, 0].copy(), self.tensors[tuple(entries.T)])

    def paired_inside(self, pairs: LegPairs, inside: Sequence[np.ndarray]) -> "Polygons | None":
        """Return these polygons with some pairs of legs contracted, or None where that gives zero.

        `inside[ℓ][bin, bin']` is the correlation of two legs of one polygon.
        """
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
    """Group a statistic's multiplets by the degrees of their sides. Each polygon has all its legs, the centre
    first.
    """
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
    """Return a multiplet's real tensors [turn, harmonic of each side], whose products, summed, are the mean over
    all directions of s.

    About a line of sight, a multiplet is the component M = 0 of two harmonics coupled to a degree L. The mean
    over directions shares that among all 2L + 1 components, whose 3j tensors have the squared norm 1 / (2L + 1)
    already. Their common sign is that of the basis's own tensor.
    """
    tensor = basis.tensor(label)
    tensor = tensor.imag if basis.is_imaginary(label) else tensor.real
    if not isinstance(basis, Axial):
        return tensor[None]
    components = np.moveaxis(three_j(3, *label), 2, 0)  # of the spin L, of which the multiplet is M = 0
    return components * np.sign(np.vdot(components[label[2]], tensor))


def inner_pairs(legs: Sequence[int], count: int) -> Iterator[LegPairs]:
    """Yield every way to choose this many disjoint pairs among the legs."""
    if not count:
        yield ()
        return
    for a, b in itertools.combinations(legs, 2):
        later = [leg for leg in legs if leg > a and leg != b]
        yield from (((a, b), *others) for others in inner_pairs(later, count - 1))


def cost(first: Polygons, second: Polygons) -> int:
    """Return the rough cost of `paired_across`, for the progress bar."""
    return math.factorial(len(first.degrees)) * len(first.sparse.starts)
