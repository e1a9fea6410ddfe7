"""Order 3 about a line of sight: P = (−1)^(ℓ1 − ℓ2) √(2L + 1) Σ_m (ℓ1 ℓ2 L; m −m 0) Y_ℓ1m Y_ℓ2−m."""

import itertools
import math

import numpy as np

from .base import Basis, Label
from .couplings import coupled_degrees, wigner_3j, without_rounding
from .harmonics import to_complex


class Axial(Basis):
    def _all_labels(self) -> list[Label]:
        pairs = itertools.product(range(self.ell_max + 1), repeat=2)
        return [(l1, l2, total) for l1, l2 in pairs for total in coupled_degrees(3, l1, l2)]

    @property
    def label_names(self) -> list[str]:
        return ["l1", "l2", "L"]

    def side_labels(self, label: Label) -> Label:
        return label[:2]

    def is_odd(self, label: Label) -> bool:
        """Tell whether it changes sign under a mirror, or a reversal of the line of sight."""
        l1, l2, total = label
        return (l1 + l2) % 2 == 1 or total % 2 == 1

    def is_imaginary(self, label: Label) -> bool:
        return sum(label) % 2 == 1

    def tensor(self, label: Label) -> np.ndarray:
        l1, l2, total = label
        symbols = (-1) ** (l1 + l2) * math.sqrt(2 * total + 1) * wigner_3j(*label)[:, :, total]
        tensor = (to_complex(3, l1).T @ symbols @ to_complex(3, l2)).conj()
        return without_rounding(tensor.real) + 1j * without_rounding(tensor.imag)

    def product_matrices(self, footprint: np.ndarray) -> np.ndarray:
        """Integrate by quadrature.

        The functions depend on each side's angle to the axis, and on the azimuth between the two.
        """
        nodes, weights = np.polynomial.legendre.leggauss(3 * self.ell_max // 2 + 1)
        turns = 3 * self.ell_max + 1
        mu1, mu2, azimuth = (
            x.ravel() for x in np.meshgrid(nodes, nodes, 2 * np.pi * np.arange(turns) / turns)
        )
        directions = [self._direction(mu1, azimuth), self._direction(mu2, 0 * azimuth)]
        weights = np.outer(weights, weights).repeat(turns) * (2 * np.pi) ** 2 / turns
        return self._matrices_by_quadrature(directions, weights, footprint)

    def _direction(self, mu: np.ndarray, azimuth: np.ndarray) -> np.ndarray:
        sine, vectors = np.sqrt(1 - mu**2), np.empty((len(mu), 3))
        vectors[:, self.harmonics.axes] = np.stack([sine * np.cos(azimuth), sine * np.sin(azimuth), mu], 1)
        return vectors
