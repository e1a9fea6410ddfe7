"""What every estimator is made of: raw sums to ask for, and a function that finishes them."""

import dataclasses
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import product
from typing import Any

import numpy as np

from ..basis.multiplets import Basis
from ..inputs.regions import Regions
from ..job import Job, Points
from ..request import Request
from ..settings import Settings


@dataclass(frozen=True, eq=False)
class Term:
    job: Job
    factor: float = 1.0
    convert: Callable[[Any], Any] | None = None  # into the shape of the sum that it is part of
    randoms_only: bool = False

    def value(self, sums: Any) -> Any:
        return self.factor * (self.convert(sums) if self.convert else sums)


@dataclass(frozen=True, eq=False)
class Moment:
    """`finish` takes one array [sample, multiplet, tuple] for each list of terms, and gives another.

    Sample 0 is the whole. With jackknife regions, sample 1 + k leaves out the centres in region k.
    """

    sums: Sequence[Sequence[Term]]
    finish: Callable[..., Any]


@dataclass(frozen=True, eq=False)
class Estimator:
    request: Request
    vertices: tuple[Any, ...]  # the data, centre first
    regions: Regions | None
    bin_volumes: np.ndarray
    scales: tuple[Any, ...] = dataclasses.field(default=(), kw_only=True)  # that the vertices were divided by

    @property
    def settings(self) -> Settings:
        """As the result records them."""
        return self.request.settings

    def moment(self, basis: Basis, sides: Sequence[int], mean_centre: bool = False) -> Moment:
        """The correlation of vertex 0 with the vertices `sides`; with `mean_centre`, of those alone."""
        raise NotImplementedError

    def job(self, vertices: Sequence[Any], basis: Basis) -> Job:
        s = self.request.settings
        return Job(tuple(vertices), self.request.bins, basis, s.equal_bins, s.symmetric, self.regions)

    def terms(self, vertices: Sequence[Any], basis: Basis, factor: float = 1.0, **flags: Any) -> list[Term]:
        """A raw sum in which no point of a catalog serves on two sides."""
        job = self.job(vertices, basis)
        terms = [Term(job, factor, **flags)]
        if job.equal_bins and basis.order == 3 and (shared := _shared_points(*vertices[1:])):
            ell_max = 0 if basis.line_of_sight is None else 2 * basis.ell_max
            pairs = self.job(
                (vertices[0], shared), dataclasses.replace(basis, order=2, ell_max=ell_max, parity="all")
            )
            terms.append(Term(pairs, -factor, partial(_collapsed, job), **flags))
        return terms


def shared_rows(first: np.ndarray, second: np.ndarray) -> tuple[Any, Any]:
    """Indices into two arrays of positions, of the points that they have in common."""
    if first is second or np.array_equal(first, second):
        return slice(None), slice(None)
    candidates, keys = [], []
    for own, other in ((first, second), (second, first)):
        rows = np.flatnonzero(np.isin(own[:, 0], other[:, 0]))
        rows = rows[np.lexsort(own[rows].T)]
        # Points at one place are numbered, so that each is matched once.
        new, count = np.diff(own[rows], axis=0, prepend=np.nan).any(1), np.arange(len(rows))
        numbered = np.column_stack([own[rows], count - np.maximum.accumulate(count * new)])
        candidates.append(rows)
        keys.append(numbered.view([("", float)] * numbered.shape[1]).ravel())
    _, i, j = np.intersect1d(keys[0], keys[1], assume_unique=True, return_indices=True)
    return candidates[0][i], candidates[1][j]


def _shared_points(first: Any, second: Any) -> Points | None:
    if not isinstance(first, Points):
        return None
    sets = []
    for (positions, weights, factor), (others, other_weights, other_factor) in product(
        first.sets, second.sets
    ):
        i, j = shared_rows(positions, others)
        if len(positions[i]):
            sets.append((positions[i], weights[i] * other_weights[j], factor * other_factor))
    return Points(tuple(sets), first.space) if sets else None


def _collapsed(job: Job, pair_sums: np.ndarray) -> np.ndarray:
    """The triangles whose two sides end at one point: P_Λ(u, u) is a multiple of one Legendre polynomial."""
    basis, (first, second) = job.basis, job.tuples.T
    pole = np.eye(basis.dim)[[basis.line_of_sight or 0]]
    factors = np.array([basis.evaluate(label, [pole, pole])[0].real for label in basis.multiplets])
    rows = [0 if basis.line_of_sight is None else label[-1] for label in basis.multiplets]
    return factors[:, None] * pair_sums.real[:, rows][:, :, first] * (first == second)
