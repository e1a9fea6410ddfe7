"""Orders 3 to 6 in 2D and on the sphere: P = Π e^(i m φ) / √(2π), with orders m that sum to zero.

Of each conjugate pair, the one whose first non-zero m is positive is listed. No multiplet is odd: each has an
even real part and an odd imaginary part.
"""

import itertools
from collections.abc import Sequence
from functools import reduce

import numpy as np

from ..runtime.tracing import Array, namespace
from .base import Basis, Image, Label
from .harmonics import to_complex


class Planar(Basis):
    def _all_labels(self) -> list[Label]:
        orders = range(-self.ell_max, self.ell_max + 1)
        free = itertools.product(orders, repeat=self.order - 2)
        closed = ((*ms, -sum(ms)) for ms in free if sum(ms) in orders)
        return [label for label in closed if label >= (0,) * len(label)]

    @property
    def label_names(self) -> list[str]:
        return [f"m{side}" for side in range(1, self.order)]

    def is_complex(self, label: Label) -> bool:
        return any(label)

    def copies(self, label: Label) -> int:
        return 2 if any(label) else 1

    def listed_as(self, label: Label) -> tuple[Label, bool]:
        if self.order == 3 and len(label) == 1:
            label = (label[0], -label[0])
        listed = max(label, tuple(-m for m in label))
        return listed, listed != label

    def factors(self, label: Label) -> list[np.ndarray]:
        """Return, for each leg, what makes its complex coefficient of the real ones in its span."""
        return [to_complex(2, m)[0].conj() for m in label]

    def tensor(self, label: Label) -> np.ndarray:
        return reduce(np.multiply.outer, self.factors(label))

    def permuted(self, label: Label, sides: Sequence[int]) -> list[Image]:
        listed, conjugated = self.listed_as(tuple(label[k] for k in np.argsort(sides)))
        return [Image(self.multiplets.index(listed), 1, conjugated)]

    def to_unknowns(self, values: Array) -> Array:
        """Return the listed multiplets, and then their conjugates."""
        return namespace(values).concatenate([values, values[1:].conj()])

    def from_unknowns(self, unknowns: Array) -> Array:
        return unknowns[: len(self.multiplets)]

    def _unknown_labels(self) -> np.ndarray:
        listed = np.array(self.multiplets)
        return np.concatenate([listed, -listed[1:]])

    def product_matrices(self, footprint: np.ndarray) -> np.ndarray:
        """Return M_AB = P_0 R_(A − B), since Fourier coefficients multiply by convolution."""
        # Each label as one number, in a base so large that differences of labels stay apart.
        digits = (4 * self.ell_max + 1) ** np.arange(self.order - 1)
        rows = self._unknown_labels() @ digits
        keys = Planar(2, self.order, self.ell_max)._unknown_labels() @ digits
        wanted, order = rows[:, None] - rows, np.argsort(keys)
        nearest = order[np.minimum(np.searchsorted(keys[order], wanted), len(keys) - 1)]
        return footprint.T[:, nearest] * (keys[nearest] == wanted) * self.constant
