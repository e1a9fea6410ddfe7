"""The rows of a structure function: the terms (δ·u)^a (δ·δ − (δ·u)²)^b, perhaps each in slices about an axis.

δ is the difference of a field between two points, and u the unit vector between them. A scalar has the one term δ^p.
"""

from dataclasses import dataclass

import numpy as np

from .base import Label, Quantity
from .slices import Slices

LAWS = {(3, 0): " (4/5 law)", (1, 1): " (adds to the 4/3 law)"}  # of turbulence in 3D


@dataclass(frozen=True)
class Increments(Slices):
    """Without an axis, a label is (a, b). With one, it ends with the number of a slice."""

    power: int = 2  # p = a + 2b

    @property
    def terms(self) -> list[Label]:
        most = self.power // 2 if self.spins else 0
        return [(self.power - 2 * b, b) for b in range(most + 1)]

    def _all_labels(self) -> list[Label]:
        if self.axis is None:
            return self.terms
        return [(*term, row) for term in self.terms for row in range(self.count)]

    @property
    def label_names(self) -> list[str]:
        return ["a", "b"] if self.axis is None else ["a", "b", *super().label_names]

    def degree(self, label: Label) -> int:
        return label[1]

    def term_name(self, label: Label) -> str:
        """Name a term by its longitudinal factors L and its transverse ones T."""
        a, b = label[:2]
        if not self.spins:
            return f"S_{a}"
        name = f"S_{'L' * a}{'TT' * b}"
        if self.dim == 2 or b == 0:
            return name + LAWS.get((a, b), "") * (self.dim == 3)
        if b == 1:  # each of the two transverse directions adds as much
            return f"2 {name}{LAWS.get((a, b), '')}"
        return f"S_{'L' * a}{'⊥⊥' * b}"

    def quantity(self, label: Label) -> Quantity | None:
        return Quantity(self.term_name(label)) if self.axis is None else None

    def row_coordinates(self) -> dict[str, np.ndarray]:
        names = {"name": np.array([self.term_name(label) for label in self.multiplets])}
        if self.axis is None:
            return names
        return {
            name: np.tile(edges, len(self.terms)) for name, edges in super().row_coordinates().items()
        } | names
