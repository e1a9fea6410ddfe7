"""Order 2: P_ℓ = L_ℓ(μ), the Legendre polynomial about a line of sight. Without one, only P_0 = 1."""

import dataclasses
import math
from typing import Self

import numpy as np
from numpy.polynomial import legendre

from .base import Basis, Label
from .harmonics import solid_angle


class Pairs(Basis):
    def _all_labels(self) -> list[Label]:
        return [(ell,) for ell in range(self.ell_max + 1)]

    @property
    def label_names(self) -> list[str]:
        return ["l"]

    def is_odd(self, label: Label) -> bool:
        return label[0] % 2 == 1

    def is_imaginary(self, label: Label) -> bool:
        return False

    def tensor(self, label: Label) -> np.ndarray:
        """Return the tensor of L_ℓ = √(Ω / (2ℓ + 1)) Y_ℓ0."""
        size = len(self.spans(label)[0])
        return math.sqrt(solid_angle(self.dim) / size) * np.eye(size)[size // 2]

    def norm(self) -> np.ndarray:
        return 2 * np.array(self.multiplets)[:, 0] + 1

    @property
    def constant(self) -> float:
        return 1.0

    @property
    def uniform(self) -> np.ndarray:
        """The mean of each function over a bin, as [multiplet]."""
        return np.eye(len(self.multiplets))[0]

    def widened(self) -> Self:
        """Add two degrees. One more ℓ would add no even row. A monopole couples to nothing."""
        return self if self.axis is None else dataclasses.replace(self, ell_max=self.ell_max + 2)

    def product_matrices(self, footprint: np.ndarray) -> np.ndarray:
        """Return M_ℓℓ' = Σ_L (2L + 1) R_L ½ ∫ L_ℓ L_ℓ' L_L dμ."""
        mu, weights = legendre.leggauss(3 * self.ell_max // 2 + 1)
        polynomials = legendre.legvander(mu, self.ell_max).T[np.array(self.multiplets)[:, 0]]
        values = (footprint.T * self.norm()) @ polynomials  # R(μ), as [column, node]
        return np.einsum("aq,bq,nq->nab", polynomials, polynomials, values * weights / 2)
