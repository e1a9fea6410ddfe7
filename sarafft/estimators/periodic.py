"""Data without edges: a periodic box or the full sky. Sums are divided by the volume that they ran over."""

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
    """When normalising, a catalog comes with a mean density of 1, in the unit of the volumes."""

    def moment(self, basis: Basis, sides: Sequence[int], mean_centre: bool = False) -> Moment:
        centre, others = self._sources[0], [self._sources[side] for side in sides]
        if mean_centre:
            terms = self.terms([self._volume(basis), *others], basis)
        elif isinstance(centre, Points) and self.normalize:
            terms = self._overdensity_terms(centre, others, basis)
        else:
            terms = self.terms([centre, *others], basis)

        counts = self._pair_counts if basis.order == 2 and isinstance(others[0], Points) else None
        if self.normalize:
            return Moment([terms], partial(self._normalised, basis), counts)
        if mean_centre:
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
        """Of each region in the volume."""
        return self._volumes / self._volumes.sum()

    def _normalised(self, basis: Basis, sums: Array) -> Array:
        """ζ_Λ = Ω^(N−1) S_Λ / (V Π_i V_bi), as [sample, multiplet, tuple]."""
        volume = samples(self._volumes)[:, None, None]
        tuple_volumes = self.vertices.bin_volumes[self.statistic.in_basis(basis).tuples].prod(axis=1)
        return sums * (basis.norm()[:, None] / (volume * tuple_volumes))

    def _pair_counts(self, sums: np.ndarray) -> PairCounts:
        """With the uniform density put back, and the weights as they were given. In a box, RR is known exactly."""
        (first, second), basis = self._sources, self.statistic.basis
        assert isinstance(first, Points) and isinstance(second, Points) and isinstance(basis, Pairs)
        ends = *first.sets, *second.sets
        factors, weight = math.prod(own.factor for own in ends), math.prod(own.weights.sum() for own in ends)
        volumes = np.outer(basis.uniform, self.vertices.bin_volumes)
        counts = {"DD": (sums[0].real + second.background * self._volumes.sum() * volumes) / factors}
        if first.space.boxsize:
            counts |= dict.fromkeys(("DR", "RD", "RR"), volumes * weight / math.prod(first.space.boxsize))
        return PairCounts(counts, dict.fromkeys(counts, float(weight)))

    def _overdensity_terms(self, centre: Points, others: list[Source], basis: Basis) -> list[Term]:
        """The centre's −1 in n / n̄ − 1 is a sum over the volume."""
        if basis.order == 2 and isinstance(others[0], Points):
            terms = self.terms([centre, *others], basis)
            if self.vertices.regions:  # That sum vanishes exactly, but the jackknife needs its parts.
                terms.append(Term(self.job([self._volume(basis), *others], basis), -1, self._without_total))
            return terms
        volume = self._volume(basis)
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
        """The centre's −1 without sampling the volume, where that is implemented."""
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
        return self._without_total(convert(sums) if convert else sums)

    def _more_centres(self, centre: Points) -> Points:
        warn(
            "continuum=True cannot take out the mean density without sampling the volume here: that is implemented "
            "at order 3 without a line of sight, and at order 4 for bins that a mesh resolves. It uses more "
            "centres instead, whose noise is up to a sixth of the variance."
        )
        return even_centres(centre.space, MORE_CENTRES * len(centre) // 2, float(self._volumes.sum()))

    def _without_total(self, sums: np.ndarray) -> np.ndarray:
        return sums - self._shares[:, None, None] * sums.sum(0)

    def _volume(self, basis: Basis) -> Source:
        """Centres that sum over the whole volume, and read the coefficients as the true centres do."""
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
