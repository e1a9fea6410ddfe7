"""Order 2 in equal slices of |μ| or of π, about a line of sight. A row is 1 within its slice, and else 0."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from .base import Label, Quantity
from .pairs import Pairs


@dataclass(frozen=True)
class Slices(Pairs):
    count: int = 1
    pi_max: float | None = None  # with it, the slices are of π and the bins of r_p
    projected: bool = False  # the one row is w_p, the integral over π

    def _all_labels(self) -> list[Label]:
        return [(row,) for row in range(self.count)]

    @property
    def label_names(self) -> list[str]:
        return ["pi" if self.pi_max else "mu"]

    @property
    def edges(self) -> np.ndarray:
        return np.linspace(0, self.pi_max or 1, self.count + 1)

    @property
    def counts_pairs(self) -> bool:
        return True

    def is_odd(self, label: Label) -> bool:
        return False

    def quantity(self, label: Label) -> Quantity | None:
        return Quantity("w_p") if self.projected else None

    def row_coordinates(self) -> dict[str, np.ndarray]:
        name = self.label_names[-1]
        return {f"{name}_min": self.edges[:-1], f"{name}_max": self.edges[1:]} | super().row_coordinates()

    def norm(self) -> np.ndarray:
        return np.full(self.count, self.count)

    @property
    def uniform(self) -> np.ndarray:
        return np.full(self.count, 1 / self.count)

    def widened(self) -> Self:
        return self
