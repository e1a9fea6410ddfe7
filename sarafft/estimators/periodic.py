"""Data without edges: a periodic box or the full sky. Sums are divided by the volume that they ran over."""

from collections.abc import Sequence
from functools import cached_property, partial

import numpy as np

from ..basis import Basis, wavelets
from ..job import Mesh, Points, Source
from ..tracing import Array
from ..vertices.uniform import even_centres
from .estimator import Estimator, Moment
from .jackknife import samples, scaled_to_whole
from .terms import Term


class Periodic(Estimator):
    """When normalising, a catalog comes with a mean density of 1, in the unit of the volumes."""

    def moment(self, basis: Basis, sides: Sequence[int], mean_centre: bool = False) -> Moment:
        centre, others = self._sources[0], [self._sources[side] for side in sides]
        if mean_centre:
            terms = self.terms([self._volume(basis), *others], basis)
        elif isinstance(centre, Points) and self.normalize:
            terms = self._overdensity_terms(centre, others, basis)
        else:
            terms = self.terms([centre, *others], basis)

        if self.normalize:
            return Moment([terms], partial(self._normalised, basis))
        if mean_centre:
            return Moment([terms], lambda sums: sums / samples(self._volumes)[:, None, None])
        return Moment([terms], partial(scaled_to_whole, self._volumes))

    @property
    def _sources(self) -> list[Source]:
        return [vertex.data for vertex in self.vertices.members]

    @property
    def _volumes(self) -> np.ndarray:
        assert self.vertices.region_volumes is not None
        return self.vertices.region_volumes

    def _normalised(self, basis: Basis, sums: Array) -> Array:
        """ζ_Λ = Ω^(N−1) S_Λ / (V Π_i V_bi), as [sample, multiplet, tuple]."""
        volume = samples(self._volumes)[:, None, None]
        tuple_volumes = self.vertices.bin_volumes[self.statistic.in_basis(basis).tuples].prod(axis=1)
        return sums * (basis.norm()[:, None] / (volume * tuple_volumes))

    def _overdensity_terms(self, centre: Points, others: list[Source], basis: Basis) -> list[Term]:
        """The centre's −1 in n / n̄ − 1 is a sum over the volume."""
        if basis.order == 2 and isinstance(others[0], Points):
            terms = self.terms([centre, *others], basis)
            if self.vertices.regions:  # That sum vanishes exactly, but the jackknife needs its parts.
                terms.append(Term(self.job([self._volume(basis), *others], basis), -1, self._without_total))
            return terms
        volume = self._volume(basis)
        if not isinstance(volume, Points):
            return self.terms([centre, *others], basis) + self.terms([volume, *others], basis, -1)
        (even,) = volume.sets
        overdensity = Points((*centre.sets, even._replace(factor=-even.factor)), centre.space)
        return self.terms([overdensity, *others], basis)

    def _without_total(self, sums: np.ndarray) -> np.ndarray:
        shares = self._volumes / self._volumes.sum()
        return sums - shares[:, None, None] * sums.sum(0)

    def _volume(self, basis: Basis) -> Source:
        """Centres that sum over the whole volume, and read the coefficients as the true centres do."""
        centre, *sides = self._sources
        assert self.vertices.uniform is not None
        schemes = [side.scheme for side in sides if isinstance(side, Mesh)]
        if not (isinstance(centre, Points) and schemes):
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
