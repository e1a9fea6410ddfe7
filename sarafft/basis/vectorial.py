"""Orders 2 to 4 in 3D, where some vertex is a vector. docs/vectors.md has the formulas."""

import itertools
import math
from functools import lru_cache
from typing import Self

import numpy as np

from .base import Basis, Label, Quantity
from .harmonics import Harmonics, degree_range, solid_angle
from .isotropic import Isotropic
from .modes import Modes, ScalarModes, VectorModes
from .pairs import Pairs

NODES_AT_ONCE = 8


@lru_cache(maxsize=16)
def _modes(vector: bool, ell_max: int) -> Modes:
    return VectorModes(3, ell_max) if vector else ScalarModes(3, ell_max)


class WithVectors(Basis):
    """A label is its ℓ part, and then the kind c of each side's harmonic, which is 0 for a scalar."""

    @property
    def _top(self) -> int:
        """The highest ℓ of a side."""
        return self.ell_max

    @property
    def harmonics(self) -> Harmonics:
        return Harmonics(3, self._top + any(self.spins[1:]))

    def modes(self, vertex: int) -> Modes:
        return _modes(bool(self.spins[vertex]), self._top)

    def kinds(self, label: Label) -> Label:
        return label[1 - self.order :]

    def _with_kinds(self, degrees: Label) -> list[Label]:
        """Return all labels with this ℓ part."""
        sides = zip(self.spins[1:], self.side_labels(degrees + (0,) * (self.order - 1)))
        choices = [range(3 if vector and ell else 1) for vector, ell in sides]
        return [degrees + kinds for kinds in itertools.product(*choices)]

    def is_odd(self, label: Label) -> bool:
        return (sum(self.side_labels(label)) + self.kinds(label).count(2) + self.spins[0]) % 2 == 1

    def spans(self, label: Label) -> list[range]:
        sides = zip(self.spins[1:], self.side_labels(label), self.kinds(label))
        spans = [VectorModes.span(ell, c) if vector else degree_range(3, ell) for vector, ell, c in sides]
        return [range(3), *spans] if self.spins[0] else spans


class VectorPairs(WithVectors):
    """Order 2. The side has the centre's ℓ."""

    @property
    def _top(self) -> int:
        return self.spins[0]

    def _all_labels(self) -> list[Label]:
        return self._with_kinds((self._top,))

    @property
    def label_names(self) -> list[str]:
        return ["l", "c"]

    def side_labels(self, label: Label) -> Label:
        return label[:1]

    def quantity(self, label: Label) -> Quantity:
        if not all(self.spins):
            return Quantity("ξ_r")
        return (Quantity("ξ_L"), Quantity("ξ_T"), Quantity("ξ_H", 1j))[label[1]]

    @property
    def scalar(self) -> Basis:
        return Pairs(3, 2, 0, self.parity)

    def tensor(self, label: Label) -> np.ndarray:
        """Return the tensor that projects both vertices along or across u.

        Y_1i = √(3 / 4π) u_i, and its unit gradient is √(3 / 8π) (e_i − u u_i).
        """
        if not self.spins[0]:
            return np.full(1, math.sqrt(solid_angle(3)))
        return np.eye(3) * math.sqrt(solid_angle(3) / 3) * (1, 0.5**0.5, 0.5**0.5 * 1j)[label[1]]

    def norm(self) -> np.ndarray:
        return np.ones(len(self.multiplets))

    def widened(self) -> Self:
        return self

    def product_matrices(self, footprint: np.ndarray) -> np.ndarray:
        return footprint[0, :, None, None] * np.eye(len(self.multiplets))


class Vectorial(WithVectors):
    """Orders 3 and 4. The legs are coupled as scalars are, and a vector centre is a first leg with ℓ = 1."""

    @property
    def _chain(self) -> Isotropic:
        return Isotropic(3, self.legs + 1, max(self.ell_max, self.spins[0]), "all")

    def _chain_label(self, label: Label) -> Label:
        degrees = label[: 1 - self.order]
        return degrees[:1] if self.legs == 2 else (1,) * self.spins[0] + degrees

    def _all_labels(self) -> list[Label]:
        parts = self._chain.multiplets
        if self.legs == 2:
            parts = [label * 2 for label in parts]
        elif self.spins[0]:
            parts = [label[1:] for label in parts if label[0] == 1]
        labels = (label for degrees in parts for label in self._with_kinds(degrees))
        return [label for label in labels if max(self.side_labels(label)) <= self.ell_max]

    @property
    def label_names(self) -> list[str]:
        degrees = "l1 l2 l3" if self.order == 4 else "l1 l2"
        if self.legs == 4:
            degrees = "l1 l01 l2 l3"
        return degrees.split() + [f"c{side}" for side in range(1, self.order)]

    def side_labels(self, label: Label) -> Label:
        return self._chain.side_labels(self._chain_label(label))[self.spins[0] :]

    @property
    def scalar(self) -> Basis:
        return Isotropic(3, self.order, self.ell_max, self.parity)

    def triads(self, label: Label) -> list[Label]:
        return self._chain.triads(self._chain_label(label))

    def _phase(self, label: Label) -> complex:
        """Return a power of i. The complex harmonics of kind 2 are i times what the real ones give."""
        return (1, 1j, -1, -1j)[self.kinds(label).count(2)]

    def chain_factor(self, label: Label) -> complex:
        return self._phase(label) * self._chain.chain_factor(self._chain_label(label))

    def tensor(self, label: Label) -> np.ndarray:
        return self._phase(label) * self._chain.tensor(self._chain_label(label))

    def product_matrices(self, footprint: np.ndarray) -> np.ndarray:
        directions, weights = self._quadrature()
        scalar = self.scalar
        masks = np.array([scalar.evaluate(label, directions) for label in scalar.multiplets])
        weighted = (footprint.T @ (masks * scalar._phases()).real) * weights  # [column, node]
        functions = _functions(self)  # [node, multiplet, components]
        matrices = np.zeros((len(weighted), len(self.multiplets), len(self.multiplets)))
        for start in range(0, len(weights), NODES_AT_ONCE):
            some = slice(start, start + NODES_AT_ONCE)
            matrices += np.tensordot(weighted[:, some], functions[some] @ functions[some].swapaxes(1, 2), 1)
        return matrices

    def _quadrature(self) -> tuple[list[np.ndarray], np.ndarray]:
        """Return directions and weights that are exact for the product of two functions and a mask. That is
        invariant, so the last side stays at the pole.
        """
        mu, shares = np.polynomial.legendre.leggauss(3 * self.ell_max // 2 + 1)
        turns = 3 * self.ell_max + 1 if self.order == 4 else 1
        grids = np.meshgrid(*[range(len(mu))] * (self.order - 2), range(turns), indexing="ij")
        *indices, turn = (grid.ravel() for grid in grids)
        directions = []
        for side, index in enumerate(indices):
            sine, azimuth = np.sqrt(1 - mu[index] ** 2), 2 * np.pi * side * turn / turns
            directions.append(np.stack([sine * np.cos(azimuth), sine * np.sin(azimuth), mu[index]], 1))
        weights = math.prod(shares[index] / 2 for index in indices) * np.full(len(turn), 1 / turns)
        return [*directions, np.eye(3)[[2] * len(turn)]], weights * solid_angle(3) ** (self.order - 1)


@lru_cache(maxsize=1)
def _functions(basis: Vectorial) -> np.ndarray:
    """Return P_Λ without its i at the nodes of the quadrature, as [node, multiplet, the components of all
    vertices].
    """
    directions, _ = basis._quadrature()
    modes = [basis.modes(side).evaluate(u) for side, u in enumerate(directions, 1)]
    functions = []
    for label, (phase,) in zip(basis.multiplets, basis._phases()):
        tensor = (basis.tensor(label).conj() * phase).real
        # [node, the components so far, the modes still to come]
        values = tensor.reshape(1, max(basis.centre_rows, 1), -1)
        for side_modes, span in zip(modes, basis.spans(label)[1 - basis.order :]):
            values = values.reshape(len(values), values.shape[1], len(span), -1)
            values = side_modes[span].T[:, None] @ values
            values = values.reshape(len(values), -1, values.shape[-1])
        functions.append(values[..., 0])
    return np.stack(functions, 1)
