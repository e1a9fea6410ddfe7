"""Order 2 about a local line of sight, or in slices. Pairs go straight into each region's sums."""

from dataclasses import dataclass

import numpy as np

from ...basis import Pairs, Slices
from ...contraction.costs import result_bytes
from ...inputs.bins import EDGE_TOLERANCE, ZERO_SEPARATION
from ...inputs.regions import Regions
from ...inputs.space import Space, los_vectors
from ...job import Task
from ...runtime.buffers import aligned_zeros
from ...runtime.progress import Advance, no_progress
from ...runtime.simd import REGISTER_BYTES
from ...runtime.threads import Team
from ...statistic import Statistic
from .block import Cells, Gathered, search_for
from .los_counts import count_in_multipoles, count_in_slices
from .neighbours import Search, scratch_bytes
from .plan import PointPlan
from .staging import BIN, BUCKET, ROW

RUN = 2048  # centres, for a thread's unit of work
PAIR_OPERATIONS = 100


class PairPlan(PointPlan):
    has_invariants = False

    def _costs(self) -> tuple[float, float, float]:
        job, rows = self.job, len(self.job.bins) * (len(self.job.basis.multiplets) * 2)
        per_thread = scratch_bytes(len(job.bins), rows) + result_bytes(job)
        return 2 * result_bytes(job) + self.resources.threads * per_thread, PAIR_OPERATIONS, 0

    def task(self, index: int, portable: bool = False) -> Task:
        job, basis = self.job, self.job.basis
        centres, (side,), regions = self._contents(index, portable)
        either_way = basis.los != "endpoint" and not any(map(basis.is_odd, basis.multiplets))
        half = either_way and job.sides == [job.centre] and not regions
        return PairBlock(self.space, job.statistic, centres, side, regions, half)


@dataclass(frozen=True, eq=False)
class PairBlock:
    space: Space
    statistic: Statistic
    centres: Gathered
    side: Gathered
    regions: Regions | None
    half: bool  # see Search

    def __call__(self, threads: int, advance: Advance = no_progress) -> np.ndarray:
        """Return sums[region, multiplet, bin]."""
        sums = np.zeros((len(self.regions) if self.regions else 1, *self.statistic.shape))
        if not len(self.centres.weights):
            advance(1)
            return sums
        search = search_for(self.space, self.statistic, self.half)

        def by_region(chosen: np.ndarray) -> dict[int, np.ndarray]:
            labels = self.regions.label(self.centres.positions[chosen]) if self.regions else 0 * chosen
            return {
                region: self._sums(chosen[labels == region], cells, search) for region in np.unique(labels)
            }

        with Team(threads) as team:
            cells = Cells.of(self.space, self.centres, [self.side], search.radius, team)
            runs = cells.runs(RUN, threads, search.radius)
            for sums_of_run in team.map(by_region, runs):
                for region, region_sums in sums_of_run.items():
                    sums[region] += region_sums
                advance(1 / len(runs))
        return sums * (self.centres.scale * self.side.scale)

    def _sums(self, chosen: np.ndarray, cells: Cells, search: Search) -> np.ndarray:
        basis, bins = self.statistic.basis, len(self.statistic.bins)
        assert isinstance(basis, Pairs) and basis.axis is not None
        positions, weights = self.centres.positions[chosen], self.centres.weights[chosen]
        if basis.los == "midpoint":
            los = positions, 0.5
        else:
            los = los_vectors(positions) if basis.los else np.eye(3)[[basis.axis] * len(chosen)], 0.0
        shared = (cells.located[chosen], positions, weights, *los), tuple(cells.lists[0]), tuple(cells.grid)
        staged = aligned_zeros(BIN + ROW, float)

        if not isinstance(basis, Slices):
            sums = aligned_zeros((bins, basis.ell_max + 1, REGISTER_BYTES // 8), float)
            count_in_multipoles(sums, *shared, tuple(search), staged, aligned_zeros((2, BUCKET), float))
            return sums.sum(2).T[np.ravel(basis.multiplets)]

        edges = search.squared_edges.copy()
        least = (ZERO_SEPARATION * self.statistic.bins.rmax) ** 2
        if basis.pi_max and edges[0] <= 2 * least:  # a pair along the line of sight has r_p = 0
            edges[0] = -np.inf
        density = basis.count * (1 + EDGE_TOLERANCE) / (basis.pi_max or 1)
        slices = basis.count, density, bool(basis.pi_max), least
        counts = np.zeros((bins, basis.count))
        count_in_slices(counts, *shared, tuple(search._replace(squared_edges=edges)), staged, slices)
        uniform = (
            self.side.background * weights.sum() * np.outer(basis.uniform, self.statistic.volumes(self.space))
        )
        return counts.T - uniform
