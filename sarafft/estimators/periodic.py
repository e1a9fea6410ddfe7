"""The estimator for data without edges: a periodic box or the full sky.

Every centre sees whole bins, so the raw sum S of N vertices is divided by the volume that it ran over:

    ζ_Λ^{b_1 b_2 …} = Ω^(N−1) S_Λ / (V Π_i V_bi)

Ω is the solid angle, V the volume of all centres, and V_b that of bin b, both in cells or pixels where there
are any. At order 2, 2ℓ + 1 stands in place of Ω.

A catalog is correlated as δ = n / n̄ − 1. On a side, the engine takes the −1 out of the monopole coefficient
exactly. At the centre, the −1 is a sum over the whole volume. That term is sampled by evenly spread centres of
negative weight; or, with `continuum`, `uniform_centre.py` finds it without noise at orders 3 and 4.
"""

import dataclasses
import math
from collections.abc import Callable, Sequence
from functools import cached_property, partial

import numpy as np

from ..basis import Basis, Pairs, wavelets
from ..errors import warn
from ..job import Mesh, Points, Source
from ..results.pair_counts import PairCounts
from ..runtime.tracing import Array
from ..vertices.uniform import even_centres
from .estimator import Estimator, Moment
from .jackknife import samples, scaled_to_whole
from .terms import Term

MORE_CENTRES = 5  # for each point, which takes twice the time of the usual two


class PeriodicEstimator(Estimator):
    """When normalising, a catalog comes to it with a mean density of 1, in the unit of the volumes."""

    def moment(self, basis: Basis, sides: Sequence[int], mean_centre: bool = False) -> Moment:
        centre = self._sources[0]
        others = [self._sources[side] for side in sides]
        if mean_centre:
            terms = self.terms([self._uniform_centres(basis), *others], basis)
        elif isinstance(centre, Points) and self.normalize:
            terms = self._overdensity_terms(centre, others, basis)
        else:
            terms = self.terms([centre, *others], basis)

        counts = self._pair_counts if basis.order == 2 and isinstance(others[0], Points) else None
        if self.normalize:
            return Moment([terms], partial(self._normalised, basis), counts)
        if mean_centre:  # a mean over centres, since the other factor of the disconnected part sums over them
            return Moment([terms], lambda sums: sums / samples(self._volumes)[:, None, None])
        return Moment([terms], partial(scaled_to_whole, self._volumes), counts)

    @property
    def _sources(self) -> list[Source]:
        return [vertex.data for vertex in self.vertices.members]

    @property
    def _volumes(self) -> np.ndarray:
        return self.vertices.region_sizes

    @property
    def _shares(self) -> np.ndarray:
        """The share of each jackknife region in the volume."""
        return self._volumes / self._volumes.sum()

    def _normalised(self, basis: Basis, sums: Array) -> Array:
        """Return ζ_Λ = Ω^(N−1) S_Λ / (V Π_i V_bi), as [sample, multiplet, tuple]."""
        volume = samples(self._volumes)[:, None, None]
        tuple_volumes = self.vertices.bin_volumes[self.statistic.in_basis(basis).tuples].prod(axis=1)
        return sums * (basis.norm()[:, None] / (volume * tuple_volumes))

    def _pair_counts(self, sums: np.ndarray) -> PairCounts:
        """Recover DD from the sum over the overdensity, with the uniform density put back and the weights as
        they were given.

        In a box, the counts with randoms are known exactly: each is Σw Σw' V_b / V.

        A side's `background` is the density that the engine took off it, and `basis.uniform` is the mean of
        each row's function over a bin. A set's `factor` brought its weights to a mean density of 1.
        """
        (first, second), basis = self._sources, self.statistic.basis
        assert isinstance(first, Points) and isinstance(second, Points) and isinstance(basis, Pairs)
        ends = *first.sets, *second.sets
        factors, weight = math.prod(end.factor for end in ends), math.prod(end.weights.sum() for end in ends)
        volumes = np.outer(basis.uniform, self.vertices.bin_volumes)
        counts = {"DD": (sums[0].real + second.background * self._volumes.sum() * volumes) / factors}
        if first.space.boxsize:
            counts |= dict.fromkeys(("DR", "RD", "RR"), volumes * weight / math.prod(first.space.boxsize))
        return PairCounts(counts, dict.fromkeys(counts, float(weight)))

    def _overdensity_terms(self, centre: Points, others: list[Source], basis: Basis) -> list[Term]:
        """List the terms for a centre n / n̄ − 1: the sum about the points, less the sum about the whole volume.

        For two catalogs at order 2 the second vanishes, since the side's overdensity has a mean of exactly zero.
        """
        if basis.order == 2 and isinstance(others[0], Points):
            terms = self.terms([centre, *others], basis)
            if self.vertices.regions:  # the jackknife still needs the parts of the vanishing sum
                terms.append(
                    Term(self.job([self._uniform_centres(basis), *others], basis), -1, self._without_total)
                )
            return terms
        volume = self._uniform_centres(basis)
        if self.statistic.continuum and isinstance(others[0], Points):
            if terms := self._uniform_centre_terms([volume, *others], basis):
                return self.terms([centre, *others], basis) + terms
            volume = self._more_centres(centre)
        if not isinstance(volume, Points):
            return self.terms([centre, *others], basis) + self.terms([volume, *others], basis, -1)
        (even,) = volume.sets
        overdensity = Points((*centre.sets, even._replace(factor=-even.factor)), centre.space)
        return self.terms([overdensity, *others], basis)

    def _uniform_centre_terms(self, sources: list[Source], basis: Basis) -> list[Term]:
        """List the terms of the centre's −1 without sampling the volume. The list is empty where that is not
        implemented.
        """
        from .uniform_centre import mesh_term, pair_term

        job, shares = self.job(sources, basis), self._shares
        if basis.order == 4:
            return list(filter(None, [mesh_term(job, shares)]))
        if basis.order > 4 or basis.axis is not None:
            return []
        # Pairs give the whole. The jackknife needs to know in which regions the centres lay.
        parts = self.terms(sources, basis, -1) if self.vertices.regions else []
        parts = [dataclasses.replace(part, convert=partial(self._parts_only, part.convert)) for part in parts]
        return [pair_term(job, shares), *parts]

    def _parts_only(self, convert: Callable[[Array], Array] | None, sums: np.ndarray) -> np.ndarray:
        """Finish a term as usual, and then keep only how its regions differ."""
        return self._without_total(convert(sums) if convert else sums)

    def _more_centres(self, centre: Points) -> Points:
        """Spread more centres than usual over the box, to lower the noise that `continuum` could not remove."""
        warn(
            "continuum=True cannot take out the mean density without sampling the volume here: that is implemented "
            "at order 3 without a line of sight, and at order 4 for bins that a mesh resolves. It uses more "
            "centres instead, whose noise is up to a sixth of the variance."
        )
        # `even_centres` makes two for each point that it is told of.
        return even_centres(centre.space, MORE_CENTRES * len(centre) // 2, float(self._volumes.sum()))

    def _without_total(self, sums: np.ndarray) -> np.ndarray:
        """Take from each region its share of the total, so that the term adds to the errors and not to the values."""
        return sums - self._shares[:, None, None] * sums.sum(0)

    def _uniform_centres(self, basis: Basis) -> Source:
        """Return centres that sum over the whole volume, and that read the coefficients as the true centres do.

        A particle reads a gridded side between the cells, and the mean of a product there is not the mean over
        cells.

        The two agree for a single side, whose clouds sum to 1; for two sides in an orthonormal wavelet; and for
        "ngp", which is constant within a cell.
        """
        centre, *sides = self._sources
        assert self.vertices.uniform is not None
        schemes = [side.scheme for side in sides if isinstance(side, Mesh)]
        if not (isinstance(centre, Points) and schemes) or self.statistic.continuum:
            return self.vertices.uniform
        orthonormal = wavelets.is_wavelet(schemes[0]) and basis.order == 3
        if basis.order == 2 or orthonormal or set(schemes) <= {None, "ngp"}:
            return self.vertices.uniform  # the mean over cells is then exactly the mean over the volume
        return self._between_cells

    @cached_property
    def _between_cells(self) -> Points:
        centre = self._sources[0]
        assert isinstance(centre, Points)
        return even_centres(centre.space, len(centre), float(self._volumes.sum()))
