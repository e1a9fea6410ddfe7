"""The basis functions P_Λ of a polygon's directions, and their labels."""

import itertools
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import lru_cache, reduce

import numpy as np

from .couplings import coupled_degrees, three_j, wigner_3j, without_rounding
from .harmonics import Harmonics, degree_range, solid_angle, to_complex

Label = tuple[int, ...]


@dataclass(frozen=True)
class Basis:
    """With `coupled=False` the functions are plain products of real harmonics, labelled by their indices."""

    dim: int
    order: int
    ell_max: int
    parity: str = "even"
    line_of_sight: int | None = None
    coupled: bool = True

    @property
    def harmonics(self) -> Harmonics:
        return Harmonics(self.dim, self.ell_max, 2 if self.line_of_sight is None else self.line_of_sight)

    @property
    def multiplets(self) -> list[Label]:
        return _multiplets(self)

    @property
    def label_names(self) -> list[str]:
        if self.dim == 2 and self.order > 2:
            return [f"m{side}" for side in range(1, self.order)]
        if self.order == 3 and self.line_of_sight is not None:
            return ["l1", "l2", "L"]
        return ["l", "l", "l1 l2 l3", "l1 l2 l12 l3 l4", "l1 l2 l12 l3 l123 l4 l5"][self.order - 2].split()

    def side_labels(self, label: Label) -> Label:
        """The ℓ or m of each side, without the intermediate couplings."""
        if self.dim == 2 or self.order in (2, 4):
            return label
        if self.order == 3:
            return (label * 2)[:2]
        return label[:2] + label[3:-1:2] + label[-1:]

    def is_odd(self, label: Label) -> bool:
        """In 2D no multiplet is: each has an even real part and an odd imaginary part."""
        if self.dim == 2:
            return False
        odd_about_axis = self.line_of_sight is not None and label[-1] % 2 == 1
        return odd_about_axis or sum(self.side_labels(label)) % 2 == 1

    def is_imaginary(self, label: Label) -> bool:
        """About a line of sight this differs from `is_odd`."""
        if self.line_of_sight is None:
            return self.is_odd(label)
        return self.order == 3 and sum(label) % 2 == 1

    def copies(self, label: Label) -> int:
        """In 2D each listed multiplet but the first stands for its conjugate too."""
        return 2 if self.dim == 2 and any(label) else 1

    def triads(self, label: Label) -> list[Label]:
        """The chain of three-way couplings, at order 4 and above."""
        return [label[k : k + 3] for k in range(0, len(label) - 1, 2)]

    def chain_factor(self, label: Label) -> complex:
        """What turns the chain of real `three_j` tensors into the coupling C of the conventions."""
        factor: complex = math.prod(1j if sum(triad) % 2 else 1 for triad in self.triads(label))
        for ell in label[2:-1:2]:
            factor *= math.sqrt(len(degree_range(self.dim, ell))) * ((-1) ** ell if self.dim == 3 else 1)
        return factor

    def spans(self, label: Label) -> list[range]:
        """The real harmonics that each side of a multiplet draws on."""
        if not self.coupled:
            return [range(index, index + 1) for index in label]
        return [degree_range(self.dim, abs(ell)) for ell in self.side_labels(label)]

    def tensor(self, label: Label) -> np.ndarray:
        """conj(P_Λ) as a tensor over the real harmonics in `spans`."""
        if not self.coupled:
            return np.ones((1,) * len(label))
        size = len(self.spans(label)[0])
        if self.order == 2:  # the Legendre polynomial about the pole, which is 1 for ℓ = 0
            return math.sqrt(solid_angle(self.dim) / size) * np.eye(size)[size // 2]
        if self.dim == 2:
            return reduce(np.multiply.outer, (to_complex(2, m)[0].conj() for m in label))
        if self.line_of_sight is not None:
            l1, l2, total = label
            symbols = (-1) ** (l1 + l2) * math.sqrt(2 * total + 1) * wigner_3j(*label)[:, :, total]
            tensor = (to_complex(3, l1).T @ symbols @ to_complex(3, l2)).conj()
            return without_rounding(tensor.real) + 1j * without_rounding(tensor.imag)
        if self.order == 3:
            return np.eye(size) * ((-1) ** label[0] if self.dim == 3 else 1) / math.sqrt(size)
        chain = (three_j(self.dim, *triad) for triad in self.triads(label))
        return self.chain_factor(label) * reduce(lambda a, b: np.tensordot(a, b, 1), chain)

    def evaluate(self, label: Label, directions: Sequence[np.ndarray]) -> np.ndarray:
        """P_Λ, given unit vectors [n, dim] for each side."""
        operands: list = [self.tensor(label).conj(), range(1, self.order)]
        for side, (span, direction) in enumerate(zip(self.spans(label), directions), 1):
            operands += [np.array([self.harmonics.evaluate(h, list(direction.T)) for h in span]), (side, 0)]
        return np.einsum(*operands, [0], optimize=True)

    def permuted(self, label: Label, sides: Sequence[int]) -> list[tuple[int, complex, bool]] | None:
        """The value of `label` on the bins b[sides], as terms (row, factor, conjugated) in values on b.

        None where the basis is not closed under this permutation.
        """
        back = np.argsort(sides)
        wanted = tuple(self.side_labels(label)[k] for k in back)
        if self.dim == 2:
            listed = max(wanted, tuple(-m for m in wanted))
            return [(self.multiplets.index(listed), 1, listed != wanted)]
        moved = self.tensor(label).transpose(back)
        norm = np.vdot(moved, moved).real
        overlaps = {
            row: complex(np.vdot(self.tensor(other), moved)) / norm
            for row, other in enumerate(self.multiplets)
            if self.side_labels(other) == wanted
        }
        if abs(sum(abs(factor) ** 2 for factor in overlaps.values()) - 1) > 1e-9:
            return None
        # A lone ±1 is exact, so that a symmetric matrix is symmetric to the last bit.
        exact = {row: round(c.real) if abs(abs(c.real) - 1) < 1e-12 else c for row, c in overlaps.items()}
        return [(row, factor, False) for row, factor in exact.items() if abs(factor) > 1e-12]


@lru_cache(maxsize=32)
def _multiplets(basis: Basis) -> list[Label]:
    dim, sides, top = basis.dim, basis.order - 1, basis.ell_max
    degrees = range(top + 1)
    if not basis.coupled:
        return list(itertools.product(range(len(basis.harmonics)), repeat=sides))
    if dim == 2:
        free = itertools.product(range(-top, top + 1), repeat=sides - 1)
        closed = ((*ms, -sum(ms)) for ms in free if abs(sum(ms)) <= top)
        return [ms for ms in closed if ms >= (0,) * sides]
    labels: list[Label] = [(ell,) for ell in degrees]
    if sides > 2 or (sides == 2 and basis.line_of_sight is not None):
        for _ in range(max(sides - 2, 1)):
            labels = [(*a, b, c) for a in labels for b in degrees for c in coupled_degrees(dim, a[-1], b)]
        labels = [label for label in labels if label[-1] <= top or sides == 2]
    return [label for label in labels if basis.parity == "all" or not basis.is_odd(label)]


def count_bin_tuples(bins: int, sides: int, equal: bool, symmetric: bool) -> int:
    if symmetric:
        return math.comb(bins + (sides - 1) * equal, sides)
    return bins**sides if equal else math.perm(bins, sides)


def bin_tuples(bins: int, sides: int, equal: bool, symmetric: bool) -> np.ndarray:
    """[tuple, side] in lexical order. When the sides are `symmetric`, only rising tuples are needed."""
    indices = range(bins)
    rows: Iterable[Label]
    if symmetric:
        rows = (itertools.combinations_with_replacement if equal else itertools.combinations)(indices, sides)
    else:
        rows = itertools.product(indices, repeat=sides) if equal else itertools.permutations(indices, sides)
    return np.fromiter(itertools.chain.from_iterable(rows), np.int64).reshape(-1, sides)
