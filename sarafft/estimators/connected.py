"""The disconnected 4PCF: the products of two 2-point functions, over the three ways to pair four points.

A Gaussian field has only this part, so `connected=True` subtracts it. With C the tensor of conj(P_Λ) in real
harmonics h,

    ζ_Λ^{b1 b2 b3} = Σ_h C_{h1 h2 h3}^Λ ξ_{h1}^{b1} ξ_{h2 h3}^{b2 b3} + the two other pairings

The first factor correlates the centre with one side. The second correlates two sides about any centre, so it is
a 3-point sum whose centre is the uniform density or the footprint. Both are measured from the same data, by the
same estimator as the 4PCF, and without averaging over directions. So they hold the anisotropy of this one
realisation, whose noise then cancels in the difference.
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
    """The sums that the disconnected part needs, and their product.

    Curved space has no common axes for the harmonics of ξ, so there only the rotation-invariant part of each
    factor is used.
    """

    statistic: Statistic
    curved: bool
    normalize: bool

    @property
    def _pair_bases(self) -> tuple[Basis, Basis]:
        """The bases in which the factor with one side, and that with two sides, are measured."""
        dim, ell_max = self.statistic.basis.dim, self.statistic.basis.ell_max
        if self.curved:
            return basis_for(dim, 2, 0), basis_for(dim, 3, ell_max, self.statistic.basis.parity)
        return Uncoupled(dim, 2, ell_max), Uncoupled(dim, 3, ell_max)

    def moments(self, estimator: Estimator) -> list[Moment]:
        """Ask for the two factors of each pairing. Where all sides hold the same data, one pairing serves all
        three.
        """
        one_side, two_sides = self._pair_bases
        moments = []
        for lone, *others in PAIRINGS[:1] if self.statistic.symmetric else PAIRINGS:
            moments.append(estimator.moment(one_side, [lone]))
            moments.append(estimator.moment(two_sides, others, mean_centre=True))
        return moments

    def _in_harmonics(self, with_centre: Array, between_sides: Array) -> tuple[Array, Array]:
        """Arrange the factors as ξ_h [sample, harmonic, bin] and ξ_hh' [sample, harmonic, harmonic, bin pair].

        In curved space they were measured as a monopole and as an isotropic 3PCF, and are expanded in harmonics
        here.

        A monopole ξ has the coefficient √Ω ξ on Y_0, and its raw sum is √Ω times that of Y_0. A 3PCF is Σ_Λ ζ_Λ
        P_Λ, where the tensor of P_Λ is the conjugate of the basis's, and in 2D each listed multiplet stands for
        its conjugate too.
        """
        basis = self._pair_bases[1]
        count = len(basis.harmonics)
        if not self.curved:
            return with_centre, between_sides.reshape(len(between_sides), count, count, -1)
        monopole = math.sqrt(solid_angle(basis.dim)) ** (1 if self.normalize else -1)
        functions = np.zeros((len(basis.multiplets), count, count), complex)
        for row, label in enumerate(basis.multiplets):
            functions[row][np.ix_(*basis.spans(label))] = basis.copies(label) * basis.tensor(label).conj()
        return with_centre * monopole * np.eye(count, 1), np.einsum(
            "lbc,slp->sbcp", functions, between_sides
        ).real

    def products(self, values: Sequence[Array]) -> Array:
        """Return the disconnected ζ as [sample, multiplet, tuple], from the finished values of `moments` in
        their order.
        """
        xp, statistic, basis = namespace(*values), self.statistic, self.statistic.basis
        pairs = statistic.in_basis(self._pair_bases[1]).tuples
        column_of_pair = np.zeros((len(statistic.bins),) * 2, int)
        column_of_pair[tuple(pairs.T)] = range(len(pairs))
        factors = [
            self._in_harmonics(with_centre, between_sides)
            for with_centre, between_sides in zip(values[::2], values[1::2])
        ]
        if statistic.symmetric:
            factors *= len(PAIRINGS)

        rows: list[Array] = [0] * len(basis.multiplets)
        for sides, (with_centre, between_sides) in zip(np.array(PAIRINGS) - 1, factors):
            lone, first, second = statistic.tuples.T[sides]
            for row, label in enumerate(basis.multiplets):
                spans = basis.spans(label)
                a, b, c = (slice(spans[side].start, spans[side].stop) for side in sides)
                coupled = xp.einsum(
                    "abc,sbcp->sap", basis.tensor(label).transpose(sides) + 0j, between_sides[:, b, c] + 0j
                )
                rows[row] += (with_centre[:, a][..., lone] * coupled[..., column_of_pair[first, second]]).sum(
                    1
                )
        products = xp.stack(rows, 1)
        return products if basis.parity == "all" else products.real
