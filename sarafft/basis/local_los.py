"""The endpoint line of sight on a mesh, whose coefficients are about fixed axes.

The direction n of the centre comes out of the sum over its neighbours. So the centre is one more leg, whose rows are
its weight times the harmonics of n.
"""

import math

import numpy as np

from .axial import Axial
from .base import Basis, Label
from .couplings import three_j
from .harmonics import degree_range, solid_angle
from .pairs import Pairs


class LocalBasis(Basis):
    """The last entry of a label is the degree L of the centre's harmonic."""

    @property
    def centre_degrees(self) -> list[int]:
        return sorted({label[-1] for label in self.multiplets})

    @property
    def centre_rows(self) -> int:
        return sum(2 * degree + 1 for degree in self.centre_degrees)

    def spans(self, label: Label) -> list[range]:
        start = sum(2 * degree + 1 for degree in self.centre_degrees if degree < label[-1])
        return [
            range(start, start + 2 * label[-1] + 1),
            *(degree_range(3, ell) for ell in self.side_labels(label)),
        ]


class LocalPairs(LocalBasis, Pairs):
    def tensor(self, label: Label) -> np.ndarray:
        """Return the tensor of the addition theorem."""
        size = 2 * label[0] + 1
        return np.eye(size) * solid_angle(3) / size


class LocalTriangles(LocalBasis, Axial):
    """P = (−1)^(ℓ1 − ℓ2) √(4π) Σ (ℓ1 ℓ2 L; m1 m2 M) Y_ℓ1m1(u1) Y_ℓ2m2(u2) Y_LM(n)."""

    def triads(self, label: Label) -> list[Label]:
        return [(label[2], *label[:2])]

    def chain_factor(self, label: Label) -> complex:
        return (-1) ** sum(label[:2]) * math.sqrt(solid_angle(3)) * (-1j if sum(label) % 2 else 1)

    def tensor(self, label: Label) -> np.ndarray:
        return self.chain_factor(label) * three_j(3, *self.triads(label)[0])


def local_basis(basis: Basis) -> LocalBasis:
    """Return the basis in which the centre is a leg, with the same multiplets."""
    return (LocalPairs if basis.order == 2 else LocalTriangles)(**vars(basis))
