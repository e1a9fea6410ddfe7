"""The edge correction: ζ = N / R as functions of direction, solved for the multiplets of ζ.

N holds the sums over the signal, and R the same sums over the footprint. Both depend on the directions of the
sides, so the quotient is not taken multiplet by multiplet. Instead N = R ζ is projected on each basis function:

    N_A = Σ_B M_AB ζ_B,    M_AB = ∫ conj(P_A) R P_B,    R = Σ_C R_C P_C

That is one small linear system for each bin tuple and jackknife sample. It is cut off in ℓ, which mostly harms
the highest multiplets, so N and R are measured in a wider basis and those multiplets are dropped afterwards.

That basis, `widened()`, has one more ℓ on each side, or two more at order 2, and cuts R at the same degree. R
is always in the `scalar` basis, even beside vectors or spin. `to_unknowns` takes the i out of imaginary
multiplets, so that the system is real in 3D.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..basis import Basis
from ..errors import first_few, warn
from ..job import Job
from ..runtime.tracing import Array, is_traced, namespace
from .coverage import covered_tuples
from .estimator import Estimator

CHUNK_BYTES = 2**26  # of matrices at a time
WORST_CONDITION = {"float64": 1e6, "float32": 1e4}


class Solution(NamedTuple):
    """The solved ζ, and the columns that cannot be trusted. A column is one bin tuple of one sample."""

    values: Array  # [multiplet, column]
    unusable: np.ndarray  # [column]: not covered or ill-conditioned, and so NaN
    indefinite: np.ndarray  # [column]: its matrix is not positive, as that of a true footprint would be


def _solve(matrices: np.ndarray, right_sides: Array) -> Array:
    """Solve each system. The matrices are never traced, so under JAX they are inverted outside the compiled
    program.
    """
    if is_traced(right_sides):
        return namespace(right_sides).matmul(np.linalg.inv(matrices), right_sides)
    return np.linalg.solve(matrices, right_sides)


def divide(
    basis: Basis, numerator: Array, footprint: np.ndarray, covered: np.ndarray, dtype: str = "float64"
) -> Solution:
    """Solve N_A = Σ_B M_AB ζ_B in each column. `numerator` is N and `footprint` is R, both as [multiplet, column].

    Each side of a system is divided by its monopole R_0 first. A column that is not `covered`, or whose matrix
    is ill-conditioned, gives NaN.
    """
    xp = namespace(numerator)
    numerator, footprint = basis.to_unknowns(numerator), basis.scalar.to_unknowns(footprint)
    size = len(numerator)
    step = max(1, CHUNK_BYTES // (footprint.itemsize * size**2))
    solved, unusable, indefinite = [], [], []
    for start in range(0, footprint.shape[1], step):
        columns = slice(start, start + step)
        monopole = np.where(covered[columns], footprint[0, columns].real, 1)
        matrices = basis.product_matrices(footprint[:, columns] / monopole)
        eigenvalues = np.linalg.eigvalsh(matrices)
        conditioned = WORST_CONDITION[dtype] * abs(eigenvalues).min(1) > abs(eigenvalues).max(1)
        usable = covered[columns] & conditioned
        matrices[~usable] = np.eye(size)

        right_sides = (numerator[:, columns] / monopole).T[..., None]
        solution = _solve(matrices, right_sides)[..., 0].T
        solved.append(xp.where(usable, solution, np.nan))
        unusable.append(~usable)
        indefinite.append(usable & (eigenvalues[:, 0] < 0))
    values = basis.from_unknowns(xp.concatenate(solved, 1))
    return Solution(values, np.concatenate(unusable), np.concatenate(indefinite))


@dataclass(frozen=True, eq=False)
class EdgeCorrection:
    """A function that turns N and R, each [sample, multiplet, tuple] in the widened basis, into ζ in `basis`."""

    estimator: Estimator
    basis: Basis
    job: Job  # over the footprint
    factor: float  # R is about this times the sums of that job

    def __call__(self, numerator: Array, footprint: np.ndarray) -> Array:
        samples, _, tuples = footprint.shape
        measured, dtype = self.basis.widened(), self.estimator.dtype
        monopole = footprint[:, 0].real / measured.scalar.constant  # Σ w Π n_b
        covered = covered_tuples(self.job, monopole / self.factor, self.estimator.vertices.bin_volumes, dtype)

        numerator, footprint = (
            sums.swapaxes(0, 1).reshape(-1, samples * tuples) for sums in (numerator, footprint)
        )
        solution = divide(measured, numerator, footprint, covered.ravel(), dtype)
        self._report(covered[0], solution.unusable.reshape(samples, tuples), solution.indefinite[:tuples])

        row_of = {label: row for row, label in enumerate(measured.multiplets)}
        kept = np.array([row_of[label] for label in self.basis.multiplets])
        values = solution.values[kept].reshape(len(kept), samples, tuples).swapaxes(0, 1)
        return values if self.basis.parity == "all" else values.real

    def _report(self, covered: np.ndarray, unusable: np.ndarray, indefinite: np.ndarray) -> None:
        """Warn of the tuples that cannot be trusted. `unusable` is [sample, tuple], and the other flags are
        [tuple].
        """
        more_randoms = "" if self.estimator.vertices.subsets is None else ", more randoms"
        only_in_samples = unusable.any(0) & ~unusable[0]
        faults = {
            "is ill-conditioned, since the footprint holds no pair or too few, and the result NaN,": ~covered,
            "is ill-conditioned, and the result NaN,": unusable[0] & covered,
            "is ill-conditioned without one jackknife region, and the error NaN,": only_in_samples,
            "is unreliable, since the footprint has structure well beyond ell_max,": indefinite,
        }
        for fault, chosen in faults.items():
            if count := int(chosen.sum()):
                listed = first_few(map(tuple, self.job.statistic.tuples[chosen].tolist()), 6)
                warn(
                    f"The edge correction {fault} for {count} bin tuples: {listed}. "
                    f"Use wider bins{more_randoms} or a lower ell_max."
                )
