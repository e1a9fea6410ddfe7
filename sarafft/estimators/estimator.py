"""What every estimator is made of: raw sums to ask for, and a function that finishes them."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..basis import Basis
from ..job import Job, Mesh, Source
from ..results.pair_counts import PairCounts
from ..runtime.tracing import Array
from ..statistic import Statistic
from ..vertices.vertex import Vertices
from .terms import Term, terms_of


@dataclass(frozen=True, eq=False)
class Moment:
    """One correlation to be measured: the sums that it needs, and the function that makes its values of them.

    Each entry of `sums` is a list of terms that add up to one sum, such as N or R. `finish` takes those sums,
    each as [sample, multiplet, tuple], and gives the values in the same shape. Sample 0 is the whole. With
    jackknife regions, sample 1 + k leaves out the centres in region k.
    """

    sums: Sequence[Sequence[Term]]
    finish: Callable[..., Array]
    pair_counts: Callable[..., PairCounts] | None = None  # from the same arguments
    footprint: Callable[..., np.ndarray] | None = (
        None  # likewise: what N is divided by, as [1 or multiplet, tuple]
    )


@dataclass(frozen=True, eq=False)
class Estimator(ABC):
    """A way to normalise the raw sums of some vertices. Without `normalize` it gives the sums themselves;
    `LandySzalay` is then not used.
    """

    statistic: Statistic
    vertices: Vertices
    normalize: bool
    dtype: str

    @abstractmethod
    def moment(self, basis: Basis, sides: Sequence[int], mean_centre: bool = False) -> Moment:
        """Ask for the correlation of vertex 0 with the vertices `sides`, in this basis.

        With `mean_centre`, the mean density takes the place of vertex 0, so that the sides are correlated only
        with one another.
        """

    def job(self, sources: Sequence[Source], basis: Basis) -> Job:
        """Make the job of these sources, centre first, in the statistic's bins."""
        return Job(sources[0], tuple(sources[1:]), self.statistic.in_basis(basis), self.vertices.regions)

    def terms(self, sources: Sequence[Source], basis: Basis, factor: float = 1.0) -> list[Term]:
        """List the terms of `factor` times the sum over the polygons of these sources, centre first.

        With `continuum`, gridded points lose the terms in which one of them serves twice, up to order 3.
        """
        job = self.job(sources, basis)
        gridded = isinstance(job.centre, Mesh) and any(side.points for side in job.sides)
        # Order 4 keeps its self terms. So must the factors of its disconnected part, or the difference would hold
        # the shot noise of one and not of the other.
        if gridded and self.statistic.continuum and self.statistic.order <= 3:
            from .self_terms import without_self_terms

            return [Term(job, factor, partial(without_self_terms, job))]
        return terms_of(job, factor)
