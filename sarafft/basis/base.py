"""What every family of basis functions P_Λ answers.

A correlation function is ζ = Σ_Λ ζ_Λ P_Λ(u_1, …, u_{N−1}), with u_i the direction from the centre to side i.
The label Λ is called a multiplet.
"""

import dataclasses
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple, Self

import numpy as np

from ..runtime.tracing import Array
from .harmonics import Harmonics, degree_range, solid_angle
from .modes import Modes

Label = tuple[int, ...]
LOCAL_LOS = ("endpoint", "midpoint")  # from the origin to the centre, or to the middle of a pair


class Image(NamedTuple):
    """A multiple of one row of values, perhaps conjugated."""

    row: int
    factor: complex
    conjugated: bool = False


class Quantity(NamedTuple):
    """A row holds `factor` times the quantity of this name."""

    name: str
    factor: complex = 1
    odd_name: str = ""  # of the imaginary part, if it has one

    def __str__(self) -> str:
        return {1: "", -1: "−", 1j: "i"}[self.factor] + self.name


@dataclass(frozen=True)
class Basis(ABC):
    dim: int
    order: int
    ell_max: int
    parity: str = "even"
    axis: int | None = None  # of the line of sight, for the families that have one
    # Of each vertex, centre first, unless all are scalars. In 3D, a vector's is 1.
    spins: tuple[int, ...] = ()
    los: str | None = None  # one of LOCAL_LOS, whose direction then plays the part of the axis

    # Labels

    @abstractmethod
    def _all_labels(self) -> list[Label]:
        """List the labels of both parities, in the order of a result's rows."""

    @property
    def multiplets(self) -> list[Label]:
        return _multiplets(self)

    @property
    @abstractmethod
    def label_names(self) -> list[str]: ...

    def side_labels(self, label: Label) -> Label:
        """Return the ℓ or m of each side, without the intermediate couplings."""
        return label

    def degree(self, label: Label) -> int:
        """Return how fine its angular structure is, in all."""
        return sum(map(abs, self.side_labels(label)))

    def is_odd(self, label: Label) -> bool:
        """Tell whether a mirror flips its sign."""
        return False

    def is_imaginary(self, label: Label) -> bool:
        return self.is_odd(label)

    def is_complex(self, label: Label) -> bool:
        """Tell whether its value has an even real part and an odd imaginary one."""
        return False

    def quantity(self, label: Label) -> Quantity | None:
        """Return what the field calls this row, if it has a name."""
        return None

    def row_coordinates(self) -> dict[str, np.ndarray]:
        """Return what a table says of each row beside its label, as arrays [multiplet] by name."""
        quantities = list(map(self.quantity, self.multiplets))
        return {"name": np.array(list(map(str, quantities)))} if any(quantities) else {}

    def copies(self, label: Label) -> int:
        """Return how many functions a listed multiplet stands for."""
        return 1

    def listed_as(self, label: Label) -> tuple[Label, bool]:
        """Return the listed multiplet that holds the value of a label, and whether that value is its conjugate."""
        return label, False

    # Functions

    @property
    def harmonics(self) -> Harmonics:
        """The real harmonics that each side is expanded in."""
        return Harmonics(self.dim, self.ell_max, 2 if self.axis is None else self.axis)

    @property
    def centre_rows(self) -> int:
        """The components of a centre that has a direction. It is then the first leg of `spans` and `tensor`."""
        return self.dim if self.spins and self.spins[0] else 0

    @property
    def counts_pairs(self) -> bool:
        """Whether a pair of points adds something other than a harmonic of its direction."""
        return self.order == 2 and self.los is not None

    @property
    def legs(self) -> int:
        return self.order - 1 + bool(self.centre_rows)

    def modes(self, vertex: int) -> Modes | None:
        """Return what a side is expanded in, if any vertex has a direction. Otherwise it is the harmonics
        themselves.
        """
        return None

    @property
    def scalar(self) -> "Basis":
        """The basis of a mask beside these vertices."""
        return self

    def spans(self, label: Label) -> list[range]:
        """Return the harmonics, or the modes, that each leg of a multiplet draws on."""
        return [degree_range(self.dim, abs(ell)) for ell in self.side_labels(label)]

    @abstractmethod
    def tensor(self, label: Label) -> np.ndarray:
        """Return the tensor with conj(P_Λ) = Σ tensor[h_1, h_2, …] Y_h1(u_1) Y_h2(u_2) …, over the harmonics in
        `spans`.
        """

    def evaluate(self, label: Label, directions: Sequence[np.ndarray]) -> np.ndarray:
        """Return P_Λ[n], given unit vectors [n, axis] for each side."""
        operands: list = [self.tensor(label).conj(), range(1, self.order)]
        for side, (span, direction) in enumerate(zip(self.spans(label), directions), 1):
            values = np.array([self.harmonics.evaluate(h, list(direction.T)) for h in span])
            operands += [values, (side, 0)]
        return np.einsum(*operands, [0], optimize=True)

    def norm(self) -> np.ndarray:
        """Return for each multiplet the factor that turns the mean of conj(P_Λ) ζ over all directions into ζ_Λ."""
        return np.full(len(self.multiplets), solid_angle(self.dim) ** (self.order - 1))

    @property
    def constant(self) -> float:
        """The value of the first function, which does not depend on the directions."""
        return solid_angle(self.dim) ** (-(self.order - 1) / 2)

    def permuted(self, label: Label, sides: Sequence[int]) -> list[Image] | None:
        """Return the value of `label` on the bins b[sides], as a sum over values on b.

        None where the basis is not closed under this permutation.
        """
        back = np.argsort([-1, *sides] if self.centre_rows else sides)
        wanted = [self.spans(label)[k] for k in back]
        moved = self.tensor(label).transpose(back)
        overlaps = {
            row: complex(np.vdot(self.tensor(other), moved)) / np.vdot(moved, moved).real
            for row, other in enumerate(self.multiplets)
            if self.spans(other) == wanted
        }
        if abs(sum(abs(factor) ** 2 for factor in overlaps.values()) - 1) > 1e-9:
            return None
        # A lone ±1 is exact, so that a symmetric matrix is symmetric to the last bit.
        exact = {row: round(c.real) if abs(abs(c.real) - 1) < 1e-12 else c for row, c in overlaps.items()}
        return [Image(row, factor) for row, factor in exact.items() if abs(factor) > 1e-12]

    # The edge correction solves N_A = Σ_B M_AB ζ_B, with M_AB = ∫ conj(P_A) R P_B for the footprint R.

    def widened(self) -> Self:
        """Return what to measure, so that the cut in ℓ is felt mainly by multiplets that are then dropped."""
        return dataclasses.replace(self, ell_max=self.ell_max + 1)

    def to_unknowns(self, values: Array) -> Array:
        """Turn values[multiplet, column] into the rows of that system, in which an imaginary value has no i."""
        return (values * self._phases().conj()).real

    def from_unknowns(self, unknowns: Array) -> Array:
        return unknowns * self._phases()

    def _phases(self) -> np.ndarray:
        phases = np.array([[1j if self.is_imaginary(label) else 1] for label in self.multiplets])
        return phases.astype(complex) if self.parity == "all" else phases

    @abstractmethod
    def product_matrices(self, footprint: np.ndarray) -> np.ndarray:
        """Return M[column, A, B], from R as unknowns [C, column]."""

    def _matrices_by_quadrature(
        self, directions: Sequence[np.ndarray], weights: np.ndarray, footprint: np.ndarray
    ) -> np.ndarray:
        """Return M[column, A, B], for nodes and weights that integrate a product of three of the functions exactly."""
        functions = np.array([self.evaluate(label, directions) for label in self.multiplets])
        functions = (functions * self._phases()).real  # [multiplet, node]
        weighted = (footprint.T @ functions) * weights  # [column, node]
        return np.array([(functions * row) @ functions.T for row in weighted])


@lru_cache(maxsize=32)
def _multiplets(basis: Basis) -> list[Label]:
    return [label for label in basis._all_labels() if basis.parity == "all" or not basis.is_odd(label)]
