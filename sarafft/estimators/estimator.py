"""What every estimator is made of: raw sums to ask for, and a function that finishes them."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

from ..basis import Basis
from ..job import Job, Mesh, Source
from ..results.pair_counts import PairCounts
from ..runtime.tracing import Array
from ..statistic import Statistic
from ..vertices.vertex import Vertices
from .terms import Term, terms_of


@dataclass(frozen=True, eq=False)
class Moment:
    """`finish` takes one array [sample, multiplet, tuple] for each list of terms, and gives another.

    Sample 0 is the whole. With jackknife regions, sample 1 + k leaves out the centres in region k.
    """

    sums: Sequence[Sequence[Term]]
    finish: Callable[..., Array]
    pair_counts: Callable[..., PairCounts] | None = None  # from the same arguments


@dataclass(frozen=True, eq=False)
class Estimator(ABC):
    statistic: Statistic
    vertices: Vertices
    normalize: bool
    dtype: str

    @abstractmethod
    def moment(self, basis: Basis, sides: Sequence[int], mean_centre: bool = False) -> Moment:
        """The correlation of vertex 0 with the vertices `sides`; with `mean_centre`, of those alone."""

    def job(self, sources: Sequence[Source], basis: Basis) -> Job:
        return Job(sources[0], tuple(sources[1:]), self.statistic.in_basis(basis), self.vertices.regions)

    def terms(self, sources: Sequence[Source], basis: Basis, factor: float = 1.0) -> list[Term]:
        job = self.job(sources, basis)
        gridded = isinstance(job.centre, Mesh) and any(side.points for side in job.sides)
        # The factors of a disconnected 4PCF keep their self terms, which cancel those of the whole.
        if gridded and self.statistic.continuum and self.statistic.order <= 3:
            from .self_terms import without_self_terms

            return [Term(job, factor, partial(without_self_terms, job))]
        return terms_of(job, factor)
