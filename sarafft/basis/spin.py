"""Orders 2 to 4 in 2D and on the sphere, where some vertex has spin. The orders m sum to the total spin."""

import dataclasses
import itertools
import math
from functools import lru_cache
from typing import Self

import numpy as np

from ..runtime.tracing import Array
from .base import Basis, Label, Quantity
from .harmonics import Harmonics, degree_range, to_complex
from .modes import Modes, ScalarModes, SpinModes
from .pairs import Pairs
from .planar import Planar

COMPLEX = np.array([1, 1j])  # a number from its two rows


class Spin(Planar):
    def _all_labels(self) -> list[Label]:
        if self.order == 2:
            return [(sum(self.spins),)]
        *free, last = (range(s - self.ell_max, s + self.ell_max + 1) for s in self.spins[1:])
        closed = ((*ms, sum(self.spins) - sum(ms)) for ms in itertools.product(*free))
        return [label for label in closed if label[-1] in last]

    def degree(self, label: Label) -> int:
        return sum(abs(m - spin) for m, spin in zip(label, self.spins[1:]))

    def is_complex(self, label: Label) -> bool:
        return True

    def quantity(self, label: Label) -> Quantity | None:
        if self.order > 2:
            return None
        first, second = self.spins
        if abs(first) == abs(second):
            return Quantity("ξ−", 1, "Im ξ−") if first == second else Quantity("ξ+", 1, "Im ξ+")
        if first * second == 0:
            return {2: Quantity("γ_t", -1, "γ_×"), 1: Quantity("ξ_r", 1, "ξ_φ")}.get(first + second)
        return None

    def copies(self, label: Label) -> int:
        return 1

    def listed_as(self, label: Label) -> tuple[Label, bool]:
        return label, False

    @property
    def harmonics(self) -> Harmonics:
        return Harmonics(2, max(abs(m) for label in self.multiplets for m in label))

    def modes(self, vertex: int) -> Modes:
        return _modes(self, self.spins[vertex])

    @property
    def scalar(self) -> Basis:
        return (Pairs if self.order == 2 else Planar)(2, self.order, self.ell_max, self.parity)

    def spans(self, label: Label) -> list[range]:
        modes = [self.modes(side) for side in range(1, self.order)]
        spans = [
            side_modes.span(m) if isinstance(side_modes, SpinModes) else degree_range(2, abs(m))
            for side_modes, m in zip(modes, label)
        ]
        return [range(2), *spans] if self.spins[0] else spans

    def factors(self, label: Label) -> list[np.ndarray]:
        sides = [COMPLEX if spin else to_complex(2, m)[0].conj() for spin, m in zip(self.spins[1:], label)]
        if self.order == 2:
            sides[0] = sides[0] * math.sqrt(2 * math.pi)
        return [COMPLEX, *sides] if self.spins[0] else sides

    def norm(self) -> np.ndarray:
        return np.ones(1) if self.order == 2 else super().norm()

    def widened(self) -> Self:
        """Add one order, and both parities.

        A footprint's odd part turns a value's phase, so both parts are needed for either.
        """
        return dataclasses.replace(self, ell_max=self.ell_max + (self.order > 2), parity="all")

    def to_unknowns(self, values: Array) -> Array:
        return values

    def _unknown_labels(self) -> np.ndarray:
        return np.array(self.multiplets)

    def product_matrices(self, footprint: np.ndarray) -> np.ndarray:
        return footprint.T[..., None] if self.order == 2 else super().product_matrices(footprint)


@lru_cache(maxsize=32)
def _modes(basis: Spin, spin: int) -> Modes:
    """Return the modes of a side with this spin.

    Sides of one spin have the same modes, since they may be one source.
    """
    orders = [
        m for label in basis.multiplets for m, side_spin in zip(label, basis.spins[1:]) if side_spin == spin
    ]
    if not spin:
        return ScalarModes(2, max(map(abs, orders)))
    return SpinModes(2, spin, range(min(orders), max(orders) + 1))
