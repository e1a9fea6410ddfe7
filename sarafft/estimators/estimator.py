"""What every estimator is made of: raw sums to ask for, and a function that finishes them."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from ..basis import Basis
from ..job import Job, Source
from ..statistic import Statistic
from ..tracing import Array
from ..vertices.vertex import Vertices
from .terms import Term, terms_of


@dataclass(frozen=True, eq=False)
class Moment:
    """`finish` takes one array [sample, multiplet, tuple] for each list of terms, and gives another.

    Sample 0 is the whole. With jackknife regions, sample 1 + k leaves out the centres in region k.
    """

    sums: Sequence[Sequence[Term]]
    finish: Callable[..., Array]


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
        return terms_of(self.job(sources, basis), factor)
