"""Data without edges: a periodic box or the full sky. Sums are divided by the volume they ran over."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np

from ..basis import wavelets
from ..basis.harmonics import solid_angle
from ..basis.multiplets import Basis
from ..inputs.bins import Shells
from ..inputs.space import Space
from ..job import Mesh, Points
from .filters import filtered_along_x
from .jackknife import samples, scaled_to_whole
from .moments import Estimator, Moment, Term

LEAST_EVEN_CENTRES = 2**14


def even_centres(space: Space, points: int, volume: float) -> Points:
    """Twice as many centres as `points`, spread evenly over a box, whose weights sum to `volume`.

    A Kronecker sequence, because a lattice could fall in step with one in the data.
    """
    root = 2.0
    for _ in range(64):  # of x^(dim + 1) = x + 1
        root = (1 + root) ** (1 / (space.dim + 1))
    count = max(2 * points, LEAST_EVEN_CENTRES)
    steps = np.arange(1, count + 1)[:, None] / root ** np.arange(1, space.dim + 1)
    return Points(((steps % 1 * np.array(space.boxsize), np.ones(len(steps)), volume / len(steps)),), space)


@dataclass(frozen=True, eq=False)
class Periodic(Estimator):
    """When normalising, a catalog's weights come scaled to a mean density of 1, in the unit of `volumes`."""

    volumes: np.ndarray  # of each region
    uniform: Any  # a source of density 1

    def moment(self, basis: Basis, sides: Sequence[int], mean_centre: bool = False) -> Moment:
        centre, others = self.vertices[0], [self.vertices[side] for side in sides]
        if mean_centre:
            terms = self.terms([self._volume(basis), *others], basis)
        elif isinstance(centre, Points) and self.settings.normalize:
            terms = self._overdensity_terms(centre, others, basis)
        elif self._in_situ and isinstance(centre, Mesh) and basis.order == 3:
            terms = self._connection_terms([centre, *others], basis)
        else:
            terms = self.terms([centre, *others], basis)
        volumes = samples(self.volumes)[:, None, None]
        if mean_centre and not self.settings.normalize:
            return Moment([terms], lambda sums: sums / volumes)
        if not self.settings.normalize:
            return Moment([terms], partial(scaled_to_whole, self.volumes))
        angular: Any = solid_angle(basis.dim) ** len(sides)
        if basis.order == 2 and basis.coupled:
            angular = 2 * np.array(basis.multiplets) + 1

        def normalise(sums: Any) -> Any:  # the tuples are listed only once the plan has accepted their number
            return sums * (angular / (volumes * self.bin_volumes[terms[0].job.tuples].prod(1)))

        return Moment([terms], normalise)

    @property
    def _in_situ(self) -> bool:
        return isinstance(self.request.bins, Shells) and wavelets.is_wavelet(self.vertices[1].scheme)

    def _volume(self, basis: Basis) -> Any:
        """Centres that sum over the whole volume, for coefficients read as at the true centres."""
        side = self.vertices[1]
        if not (isinstance(self.vertices[0], Points) and isinstance(side, Mesh)):
            return self.uniform
        orthonormal = wavelets.is_wavelet(side.scheme) and basis.order == 3
        if basis.order == 2 or orthonormal or all(v.scheme in (None, "ngp") for v in self.vertices[1:]):
            return self.uniform  # the mean over cells is then exactly the mean over the volume
        return self._between_cells

    @cached_property
    def _between_cells(self) -> Points:
        return even_centres(self.vertices[0].space, len(self.vertices[0]), float(self.volumes.sum()))

    def _overdensity_terms(self, centre: Points, others: list[Any], basis: Basis) -> list[Term]:
        """The centre's −1 in n/n̄ − 1 is a sum over the volume."""
        volume = self._volume(basis)
        if basis.order == 2 and isinstance(others[0], Points):
            terms = self.terms([centre, *others], basis)
            if self.regions:  # That sum vanishes exactly, but its parts do not, and the jackknife needs them.
                share = (self.volumes / self.volumes.sum())[:, None, None]
                terms.append(
                    Term(self.job([volume, *others], basis), -1, lambda sums: sums - share * sums.sum(0))
                )
            return terms
        if isinstance(volume, Mesh):
            return self.terms([centre, *others], basis) + self.terms([volume, *others], basis, -1)
        ((positions, weights, factor),) = volume.sets
        return self.terms(
            [Points((*centre.sets, (positions, weights, -factor)), centre.space), *others], basis
        )

    def _connection_terms(self, vertices: list[Mesh], basis: Basis) -> list[Term]:
        """The integral of three expansions in scaling functions, as sums over filtered meshes."""
        filters, terms = wavelets.overlap_filters(vertices[1].scheme), []
        for taps in filters:  # along x. The other axes are filtered after the convolution, and so share it.
            mesh = {v: dataclasses.replace(v, array=filtered_along_x(v.array, taps)) for v in vertices}
            job = self.job([mesh[vertex] for vertex in vertices], basis)
            terms.append(Term(dataclasses.replace(job, filters=filters)))
        return terms
