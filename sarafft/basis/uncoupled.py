"""Orders 2 and 3: plain products of real harmonics, labelled by their indices. The disconnected 4PCF needs them."""

import itertools

import numpy as np

from ..runtime.tracing import Array
from .base import Basis, Label
from .couplings import gaunt


class Uncoupled(Basis):
    def _all_labels(self) -> list[Label]:
        return list(itertools.product(range(len(self.harmonics)), repeat=self.order - 1))

    @property
    def label_names(self) -> list[str]:
        return [f"h{side}" for side in range(1, self.order)]

    def spans(self, label: Label) -> list[range]:
        return [range(index, index + 1) for index in label]

    def tensor(self, label: Label) -> np.ndarray:
        return np.ones((1,) * len(label))

    def to_unknowns(self, values: Array) -> Array:
        return values

    def from_unknowns(self, unknowns: Array) -> Array:
        return unknowns

    def product_matrices(self, footprint: np.ndarray) -> np.ndarray:
        """Multiply by a Gaunt integral for each side."""
        count = len(self.harmonics)
        integrals = gaunt(self.dim, *[range(count)] * 3)
        if self.order == 2:
            return np.einsum("abc,cn->nab", integrals, footprint)
        footprint = footprint.reshape(count, count, -1)
        matrices = np.einsum("abc,def,cfn->nadbe", integrals, integrals, footprint, optimize=True)
        return matrices.reshape(-1, count**2, count**2)
