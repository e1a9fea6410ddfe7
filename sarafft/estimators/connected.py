"""The disconnected 4PCF: products of two 2-point functions, over the three ways to pair four points.

    ζ_Λ^{b1 b2 b3} = Σ_m C_m^Λ ξ_{ℓ1 m1}^{b1} ξ_{ℓ2 m2, ℓ3 m3}^{b2 b3} + the two other pairings

The first factor correlates the centre with a side, and the second correlates two sides about any centre.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..basis import Basis, Uncoupled, basis_for
from ..basis.harmonics import solid_angle
from ..runtime.tracing import Array, namespace
from ..statistic import Statistic
from .estimator import Estimator, Moment

PAIRINGS = ((1, 2, 3), (2, 1, 3), (3, 1, 2))  # the side that goes with the centre, then the other two


@dataclass(frozen=True)
class Disconnected:
    """Curved space has no common axes for the harmonics of ξ, so there only its invariant part is used."""

    statistic: Statistic
    curved: bool
    normalize: bool

    @property
    def _pair_bases(self) -> tuple[Basis, Basis]:
        dim, ell_max = self.statistic.basis.dim, self.statistic.basis.ell_max
        if self.curved:
            return basis_for(dim, 2, 0), basis_for(dim, 3, ell_max, self.statistic.basis.parity)
        return Uncoupled(dim, 2, ell_max), Uncoupled(dim, 3, ell_max)

    def moments(self, estimator: Estimator) -> list[Moment]:
        """The two factors, for each pairing that differs."""
        one_side, two_sides = self._pair_bases
        moments = []
        for lone, *others in PAIRINGS[:1] if self.statistic.symmetric else PAIRINGS:
            moments.append(estimator.moment(one_side, [lone]))
            moments.append(estimator.moment(two_sides, others, mean_centre=True))
        return moments

    def _in_harmonics(self, one: Array, two: Array) -> tuple[Array, Array]:
        """The factors as [sample, harmonic, bin] and [sample, harmonic, harmonic, bin pair]."""
        basis = self._pair_bases[1]
        count = len(basis.harmonics)
        if not self.curved:
            return one, two.reshape(len(two), count, count, -1)
        monopole = math.sqrt(solid_angle(basis.dim)) ** (1 if self.normalize else -1)
        functions = np.zeros((len(basis.multiplets), count, count), complex)
        for row, label in enumerate(basis.multiplets):
            functions[row][np.ix_(*basis.spans(label))] = basis.copies(label) * basis.tensor(label).conj()
        return one * monopole * np.eye(count, 1), np.einsum("lbc,slp->sbcp", functions, two).real

    def products(self, values: Sequence[Array]) -> Array:
        """[sample, multiplet, tuple], from the finished `moments`."""
        xp, statistic, basis = namespace(*values), self.statistic, self.statistic.basis
        pairs = statistic.in_basis(self._pair_bases[1]).tuples
        column_of_pair = np.zeros((len(statistic.bins),) * 2, int)
        column_of_pair[tuple(pairs.T)] = range(len(pairs))
        factors = [self._in_harmonics(one, two) for one, two in zip(values[::2], values[1::2])]
        if statistic.symmetric:
            factors *= len(PAIRINGS)

        rows: list[Array] = [0] * len(basis.multiplets)
        for sides, (one, two) in zip(np.array(PAIRINGS) - 1, factors):
            lone, first, second = statistic.tuples.T[sides]
            for row, label in enumerate(basis.multiplets):
                spans = basis.spans(label)
                a, b, c = (slice(spans[side].start, spans[side].stop) for side in sides)
                coupled = xp.einsum(
                    "abc,sbcp->sap", basis.tensor(label).transpose(sides) + 0j, two[:, b, c] + 0j
                )
                rows[row] += (one[:, a][..., lone] * coupled[..., column_of_pair[first, second]]).sum(1)
        products = xp.stack(rows, 1)
        return products if basis.parity == "all" else products.real
