"""The real functions that a side is expanded in, where some vertex is a vector or has spin.

Each component of such a mode is a short sum of scalar harmonics. So its coefficient is a constant, sparse mixture
of the scalar coefficients of the side's components.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .couplings import gaunt, without_rounding
from .harmonics import Harmonics, degree_range, harmonic_count, to_complex

XYZ = [2, 0, 1]  # where x, y and z stand among the real harmonics of degree 1


@dataclass(frozen=True)
class Modes(ABC):
    dim: int

    def __len__(self) -> int:
        return len(self.matrix)

    @property
    def components(self) -> int:
        return self.matrix.shape[1]

    @property
    def harmonics(self) -> list[int]:
        """The harmonics that any mode draws on."""
        return np.flatnonzero(self.matrix.any((0, 1))).tolist()

    @cached_property
    def matrix(self) -> np.ndarray:
        """The share of each harmonic in each mode, as [mode, component, harmonic]."""
        return self._matrix()

    @abstractmethod
    def _matrix(self) -> np.ndarray: ...

    def evaluate(self, directions: np.ndarray) -> np.ndarray:
        """Evaluate the modes as [mode, component, n] at unit vectors [n, axis]."""
        count = self.matrix.shape[2]
        harmonics = Harmonics(self.dim, math.isqrt(count) if self.dim == 3 else count // 2)
        return self.matrix @ np.array([harmonics.evaluate(h, list(directions.T)) for h in range(count)])

    def terms(self, harmonics: Sequence[int], bins: int) -> tuple[np.ndarray, np.ndarray]:
        """Return (index, factors) such that a[(bin, mode)] = Σ_k factors[:, k] × scalars[index[:, k]], for
        scalars[(component, bin, harmonic)].

        A row with fewer terms than the longest ends in factors of zero.
        """
        position = {harmonic: k for k, harmonic in enumerate(harmonics)}
        index = np.zeros((len(self), np.count_nonzero(self.matrix, (1, 2)).max()), int)
        factors = np.zeros(index.shape)
        for mode, shares in enumerate(self.matrix):
            for k, (component, harmonic) in enumerate(np.argwhere(shares)):
                index[mode, k] = component * bins * len(harmonics) + position[harmonic]
                factors[mode, k] = shares[component, harmonic]
        in_each_bin = len(harmonics) * np.arange(bins)[:, None, None] + index
        return in_each_bin.reshape(bins * len(self), -1), np.tile(factors, (bins, 1))


@dataclass(frozen=True)
class ScalarModes(Modes):
    """The harmonics themselves."""

    ell_max: int

    def _matrix(self) -> np.ndarray:
        return np.eye(harmonic_count(self.dim, self.ell_max))[:, None]


@dataclass(frozen=True)
class VectorModes(Modes):
    """In 3D: u Y for c = 0, ∇Y / √(ℓ(ℓ+1)) for c = 1, and u × that for c = 2. They are ordered by ℓ, c and m."""

    ell_max: int

    @staticmethod
    def span(ell: int, c: int) -> range:
        start = max(3 * ell**2 - 2, 0) + c * (2 * ell + 1)
        return range(start, start + 2 * ell + 1)

    def _matrix(self) -> np.ndarray:
        every = range(harmonic_count(3, self.ell_max + 1))
        # [axis, from, to]
        times_u = math.sqrt(4 * math.pi / 3) * gaunt(3, degree_range(3, 1), every, every)[XYZ]
        degrees = np.sqrt(every).astype(int)
        blocks = []
        for ell in range(self.ell_max + 1):
            radial = times_u[:, degree_range(3, ell)].swapaxes(0, 1) * (abs(degrees - ell) == 1)
            blocks.append(radial)
            if ell:
                gradient = radial * np.where(degrees < ell, ell + 1, -ell) / math.sqrt(ell * (ell + 1))
                # u_j times component k
                outer = np.einsum("jab,mka->mjkb", times_u, gradient) * (degrees == ell)
                blocks += [gradient, outer[:, [1, 2, 0], [2, 0, 1]] - outer[:, [2, 0, 1], [1, 2, 0]]]
        matrix = np.concatenate(blocks)
        return np.where(abs(matrix) > 1e-12, matrix, 0)


@dataclass(frozen=True)
class SpinModes(Modes):
    """In 2D: the real and then the imaginary part of f e^(−imφ) / √(2π), for each m of `orders`."""

    spin: int
    orders: range

    def span(self, m: int) -> range:
        return range(2 * self.orders.index(m), 2 * self.orders.index(m) + 2)

    def _matrix(self) -> np.ndarray:
        shares = np.zeros((len(self.orders), 2, harmonic_count(2, max(map(abs, self.orders)))), complex)
        for row, m in zip(shares, self.orders):
            row[:, degree_range(2, abs(m))] = np.outer([1, 1j], to_complex(2, -m)[0])
        return without_rounding(np.stack([shares.real, shares.imag], 1).reshape(-1, *shares.shape[1:]))
