"""Orders 3 to 6 in 3D and 4D: products of harmonics, coupled so that they do not change under rotation."""

import math
from functools import reduce

import numpy as np

from .base import Basis, Label
from .couplings import coupled_degrees, three_j
from .harmonics import degree_range, solid_angle

LABEL_NAMES = {3: "l", 4: "l1 l2 l3", 5: "l1 l2 l12 l3 l4", 6: "l1 l2 l12 l3 l123 l4 l5"}


class Isotropic(Basis):
    """From order 4 on, a label is a chain of triads, each of which shares its first degree with the one before."""

    def _all_labels(self) -> list[Label]:
        degrees = range(self.ell_max + 1)
        labels: list[Label] = [(ell,) for ell in degrees]
        for _ in range(self.order - 3):
            labels = [
                (*a, b, c) for a in labels for b in degrees for c in coupled_degrees(self.dim, a[-1], b)
            ]
        return [label for label in labels if label[-1] <= self.ell_max]

    @property
    def label_names(self) -> list[str]:
        return LABEL_NAMES[self.order].split()

    def side_labels(self, label: Label) -> Label:
        if self.order == 3:
            return label * 2
        return label[:2] + label[3:-1:2] + label[-1:]

    def is_odd(self, label: Label) -> bool:
        return sum(self.side_labels(label)) % 2 == 1

    def triads(self, label: Label) -> list[Label]:
        return [label[k : k + 3] for k in range(0, len(label) - 1, 2)]

    def chain_factor(self, label: Label) -> complex:
        """Return what turns the chain of real `three_j` tensors into the coupling C of the conventions."""
        factor: complex = math.prod(1j if sum(triad) % 2 else 1 for triad in self.triads(label))
        for shared in label[2:-1:2]:
            factor *= self._sign(shared) * math.sqrt(len(degree_range(self.dim, shared)))
        return factor

    def _sign(self, ell: int) -> int:
        return (-1) ** ell if self.dim == 3 else 1

    def tensor(self, label: Label) -> np.ndarray:
        if self.order == 3:
            size = len(degree_range(self.dim, label[0]))
            return np.eye(size) * self._sign(label[0]) / math.sqrt(size)
        links = (three_j(self.dim, *triad) for triad in self.triads(label))
        chain = reduce(lambda a, b: np.tensordot(a, b, 1), links)
        return self.chain_factor(label) * chain

    def product_matrices(self, footprint: np.ndarray) -> np.ndarray:
        if self.order > 3:
            from .products import chain_matrices

            return chain_matrices(np.array(self.multiplets), footprint)
        from scipy.special import roots_gegenbauer

        # Every function depends on one angle, so the second side can be held at the pole.
        cosine, weights = roots_gegenbauer(3 * self.ell_max // 2 + 1, self.dim / 2 - 1)
        first, second = np.zeros((2, len(cosine), self.dim))
        first[:, 0], first[:, -1], second[:, -1] = np.sqrt(1 - cosine**2), cosine, 1
        weights *= solid_angle(self.dim - 1) * solid_angle(self.dim)
        return self._matrices_by_quadrature([first, second], weights, footprint)
