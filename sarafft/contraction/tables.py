"""A basis as a recipe for the engines: real invariants to sum over centres, and their mixing into multiplets.

The engines hold the real coefficients a[harmonic] of each leg, where a leg is a side, or a centre that has a
direction. A multiplet is Σ tensor[h_1, h_2, …] a_1[h_1] a_2[h_2] …, which is complex. So the engines sum real
products, the invariants, over all centres, and the complex factors are applied once at the end.

With one or two legs, an invariant is a plain product (`Products`). With more, that would repeat much work. So
the legs are coupled in pairs through sparse 3j tables, into a left half and a right half, and an invariant is
the dot product of the two (`Chains`). Each half is made once for all the bin tuples that share its bins.

Checkpoints store the sums by invariant, so their order must not change.
"""

from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property, lru_cache, partial
from typing import Any

import numpy as np

from ..basis import Basis, Isotropic, Label, Planar, Vectorial
from ..basis.couplings import three_j
from ..basis.harmonics import degree_range
from ..basis.local_los import LocalTriangles
from ..job import Part
from ..runtime.tracing import Array

TILE = 4  # invariants that share one pass over their right factor


def _whole(basis: Basis, invariants: int) -> Part:
    """Return the one part that has all the invariants, with every harmonic that a side draws on."""
    modes = filter(None, map(basis.modes, range(1, basis.order)))
    harmonics = sorted({h for side_modes in modes for h in side_modes.harmonics}) or range(
        len(basis.harmonics)
    )
    return Part(tuple(harmonics), tuple(range(invariants)))


@dataclass(frozen=True, eq=False)
class Mixing:
    """The map from invariants to multiplets: multiplet i = Σ_k factors[i, k] × invariant index[i, k]."""

    index: np.ndarray
    factors: np.ndarray

    @classmethod
    def of(cls, basis: Basis, terms: list[list[tuple[int, complex]]]) -> "Mixing":
        """Build it from a list of (invariant, factor) for each multiplet. Shorter lists end in factors of zero."""
        index = np.zeros((len(terms), max(map(len, terms))), int)
        factors = np.zeros(index.shape, complex)
        for row, entries in enumerate(terms):
            index[row, : len(entries)], factors[row, : len(entries)] = zip(*entries)
        return cls(index, factors if basis.parity == "all" else factors.real)

    def __call__(self, sums: Array) -> Array:
        """Turn sums […, tuple, invariant] into […, multiplet, tuple]."""
        mixed: Array = sum(sums[..., index] * factor for index, factor in zip(self.index.T, self.factors.T))
        return mixed.swapaxes(-1, -2)


@dataclass(frozen=True, eq=False)
class Products:
    """The recipe for one or two legs. Invariant i is the product of the harmonics `factors[i]`, one for each leg."""

    basis: Basis
    factors: np.ndarray
    mixing: Mixing

    def __len__(self) -> int:
        return len(self.factors)

    def operations(self, tuples: np.ndarray) -> float:
        """Return the number of multiply-adds for each centre."""
        return len(self) * len(tuples)

    @cached_property
    def _groups(self) -> list[Part]:
        """The smallest parts: two harmonics belong to one group if some invariant multiplies them."""
        group = np.arange(len(self.basis.harmonics))
        for first, *others in self.factors:
            for other in others:
                group[group == group[other]] = group[first]
        owner = group[self.factors[:, 0]]
        members = [np.flatnonzero(owner == name) for name in np.unique(owner)]
        groups = [Part(tuple(np.unique(self.factors[m]).tolist()), tuple(m.tolist())) for m in members]
        # A mesh convolution shares work among kernels of the same parity along x.
        return sorted(groups, key=lambda part: self.basis.harmonics.is_odd(part.harmonics[0])[0])

    def parts(self, size: int) -> list[Part]:
        """Split the invariants into parts of at most `size` harmonics, where the products allow it. Only one
        part's coefficients are held at a time.
        """
        if self.basis.spins or self.basis.centre_rows:
            return [_whole(self.basis, len(self))]
        parts: list[Part] = []
        for group in self._groups:
            if parts and len(parts[-1].harmonics) + len(group.harmonics) <= size:
                last = parts.pop()
                group = Part(last.harmonics + group.harmonics, last.invariants + group.invariants)
            parts.append(group)
        return parts


@dataclass(frozen=True, eq=False)
class Stage:
    """A sparse bilinear map: row r = Σ weight[k] × A[a[k]] × B[b[k]], for k from start[r] to start[r + 1]."""

    start: np.ndarray
    a: np.ndarray
    b: np.ndarray
    weight: np.ndarray

    def __len__(self) -> int:
        return len(self.start) - 1


@dataclass(frozen=True, eq=False)
class Chains:
    """The recipe for three to five legs. Stages couple the first legs into left rows, and the last into right rows.

    Invariant TILE·t + k is the dot product of size[t] rows from left_start[t, k] and right_start[t].
    Without a right stage, the right rows are the harmonics of the last leg.
    """

    basis: Basis
    left: tuple[Stage, ...]
    right: Stage | None
    left_start: np.ndarray
    right_start: np.ndarray
    size: np.ndarray
    mixing: Mixing

    def __len__(self) -> int:
        return self.left_start.size

    def halves(self, tuples: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """Return the distinct bins of the left half, the index of each tuple among them, and the same two for
        the right half.
        """
        split = len(self.left) + 1
        left, left_index = np.unique(tuples[:, :split], axis=0, return_inverse=True)
        right, right_index = np.unique(tuples[:, split:], axis=0, return_inverse=True)
        return left, left_index.ravel(), right, right_index.ravel()

    def operations(self, tuples: np.ndarray) -> float:
        """Return the rough number of multiply-adds for each centre."""
        left, _, right, _ = self.halves(tuples)
        terms = len(left) * len(self.left[-1].a) + len(right) * (len(self.right.a) if self.right else 0)
        return 1.5 * terms + len(tuples) * TILE * int(self.size.sum())

    def parts(self, size: int) -> list[Part]:
        """Return a single part, since the couplings join all the harmonics."""
        return [_whole(self.basis, len(self))]


Tables = Products | Chains


@lru_cache(maxsize=16)
def tables_for(basis: Basis) -> Tables:
    """Return the recipe of a basis."""
    return _products(basis) if basis.legs <= 2 else _chains(basis)


def _products(basis: Basis) -> Products:
    """Make an invariant of each entry of the multiplets' tensors that is not zero."""
    invariants: dict[Label, int] = {}
    terms = []
    for label in basis.multiplets:
        tensor, starts = basis.tensor(label), [span.start for span in basis.spans(label)]
        tensor = tensor if basis.parity == "all" else tensor.real
        entries = [(tuple(at + starts), tensor[tuple(at)]) for at in np.argwhere(tensor)]
        terms.append([(invariants.setdefault(key, len(invariants)), factor) for key, factor in entries])
    return Products(basis, np.array(list(invariants)), Mixing.of(basis, terms))


class _StageBuilder:
    """A stage that grows by one coupling at a time. Multiplets that need the same coupling share its rows."""

    def __init__(self) -> None:
        self.rows = 0
        self.known: dict[Hashable, int] = {}
        self.terms: list[tuple[np.ndarray, ...]] = []

    def add(self, key: Hashable, tensor: np.ndarray, a: int, b: int) -> int:
        """Add the rows Σ_ij tensor[i, j, row] A[a + i] B[b + j], and return the first of them. `key` names the
        tensor.
        """
        if (key, a, b) not in self.known:
            row, i, j = np.nonzero(tensor.transpose(2, 0, 1))
            self.terms.append((row + self.rows, i + a, j + b, tensor[i, j, row]))
            self.known[key, a, b] = self.rows
            self.rows += tensor.shape[2]
        return self.known[key, a, b]

    def build(self) -> Stage:
        row, a, b, weight = map(np.concatenate, zip(*self.terms))
        return Stage(np.searchsorted(row, np.arange(self.rows + 1)), a, b, weight)


_Dot = tuple[int, int, int]  # first right row, number of rows, first left row


def _couple_spherical(
    basis: Isotropic | Vectorial | LocalTriangles,
    label: Label,
    left: list[_StageBuilder],
    right: _StageBuilder,
) -> list[tuple[_Dot, complex]]:
    """Add the couplings of one multiplet in 3D or 4D, and return its dot product with its factor.

    Each triad of the label couples two degrees to a third through a real 3j tensor. The two halves meet in the
    degree that they share.
    """
    first, triads = [span.start for span in basis.spans(label)], basis.triads(label)
    left_row, right_row = first[0], first[-1]
    for stage, triad, side in zip(left, triads, first[1:]):
        left_row = stage.add(triad, three_j(basis.dim, *triad), left_row, side)
    shared = triads[len(left) - 1][-1]
    if basis.legs > 3:
        right_row = right.add(triads[-1], three_j(basis.dim, *triads[-1]).transpose(1, 2, 0), *first[-2:])
    return [((right_row, len(degree_range(basis.dim, shared)), left_row), basis.chain_factor(label))]


def _couple_planar(
    basis: Planar, label: Label, left: list[_StageBuilder], right: _StageBuilder
) -> list[tuple[_Dot, complex]]:
    """Add the couplings of one multiplet in 2D, and return the dot products of its real and imaginary parts with
    their factors.

    The multiplet is a product of complex coefficients. Each is carried as (key, first row, u), and equals u · rows.
    """
    leaves = [(tuple(u), span.start, u) for u, span in zip(basis.factors(label), basis.spans(label))]

    def multiply(stage: _StageBuilder, x: Any, y: Any) -> Any:
        product, key = np.outer(x[2], y[2]), (x[0], y[0])
        return key, stage.add(key, np.stack([product.real, product.imag], -1), x[1], y[1]), np.array([1, 1j])

    z = multiply(right, *leaves[-2:]) if basis.legs > 3 else leaves[-1]
    x = multiply(left[0], *leaves[:2]) if basis.legs == 5 else leaves[0]
    y = leaves[len(left)]
    # The right factor's u goes into the left rows, which leaves a plain dot product.
    tensor, dots = np.multiply.outer(np.outer(x[2], y[2]), z[2]), []
    for unit in (1, 1j) if basis.parity == "all" else (1,):
        row = left[-1].add((x[0], y[0], tuple(z[2]), unit), (tensor / unit).real, x[1], y[1])
        dots.append(((z[1], len(z[2]), row), unit))
    return dots


def _chains(basis: Basis) -> Chains:
    """Build the stages of all multiplets, and group the dot products that share their right rows into tiles."""
    left, right = [_StageBuilder() for _ in range(1 + (basis.legs == 5))], _StageBuilder()
    assert isinstance(basis, Isotropic | Vectorial | LocalTriangles | Planar)
    couple = (
        partial(_couple_planar, basis) if isinstance(basis, Planar) else partial(_couple_spherical, basis)
    )
    terms = [couple(label, left, right) for label in basis.multiplets]
    sharing: dict[tuple[int, int], list[int]] = {}
    for right_row, size, left_row in sorted({dot for entries in terms for dot, _ in entries}):
        sharing.setdefault((right_row, size), []).append(left_row)
    dots = [(*key, row) for key, rows in sharing.items() for row in rows + rows[-1:] * (-len(rows) % TILE)]
    index = {dot: position for position, dot in enumerate(dots)}
    right_start, sizes, left_start = np.array(dots).reshape(-1, TILE, 3).transpose(2, 0, 1)
    return Chains(
        basis,
        tuple(stage.build() for stage in left),
        right.build() if basis.legs > 3 else None,
        left_start.copy(),
        right_start[:, 0].copy(),
        sizes[:, 0].copy(),
        Mixing.of(basis, [[(index[dot], factor) for dot, factor in entries] for entries in terms]),
    )
