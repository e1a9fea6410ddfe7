"""The blocks of a job whose sides hold smooth randoms: those of their data, with the randoms' part added."""

import dataclasses
from dataclasses import dataclass
from functools import cache

import numpy as np

from ...contraction.rows import Rows
from ...contraction.sums import power_of_two
from ...inputs.bins import Edges
from ...inputs.space import los_frames
from ...job import Job, Layout, Points, PointSet, Resources, Task
from ...runtime.threads import Team
from .block import Cells, Coefficients, PointBlock
from .plan import OPERATIONS_PER_NS, POINT_BYTES, SELECTING_BYTES, PointPlan
from .smooth_maps import Patch, SmoothRandoms, in_frames

AMPLE_BYTES = 1.5e9  # for a block. A larger one is hardly quicker.


@dataclass(frozen=True, eq=False)
class SmoothBlock(PointBlock):
    """Its `sides` hold the data. Each has its randoms on a mesh, as a block for the inner bins, or both."""

    meshed: tuple[SmoothRandoms | None, ...] = ()
    inner: tuple[PointBlock | None, ...] = ()

    def prepared(self, team: Team) -> tuple[Cells, Coefficients]:
        positions, harmonics = self.centres.positions, self.harmonics
        meshed = [
            side.coefficients(positions, team, self.spare_memory) if side else None for side in self.meshed
        ]
        inner = [block.prepared(team)[1] if block else None for block in self.inner]
        cells, of_data = super().prepared(team)

        def coefficients(chosen: np.ndarray) -> np.ndarray:
            a = of_data(chosen)
            for rows, on_mesh, exact in zip(self.rows.split(a, len(harmonics)), meshed, inner):
                if exact is not None:
                    first_bins = exact(chosen)
                    rows[: len(first_bins)] += first_bins
                if on_mesh is not None:
                    last_bins = on_mesh[chosen]
                    if self.rows.statistic.basis.los:
                        last_bins = in_frames(last_bins, los_frames(positions[chosen])[..., :3], harmonics)
                    rows[-last_bins[0].size :, : len(chosen)] += last_bins.T.reshape(-1, len(chosen))
            return a

        return cells, coefficients


def _data_of(source: Points) -> Points:
    """Return a source without its randoms, which may leave no point."""
    *data, randoms = source.sets
    return Points(tuple(data) or (PointSet(randoms.positions[:0], randoms.weights[:0]),), source.space)


def _randoms_of(source: Points) -> Points:
    return Points(source.sets[-1:], source.space)


class SmoothPlan(PointPlan):
    """Its `job` is that of the data, and `_sources` are that job's sides with their randoms."""

    ample_bytes = AMPLE_BYTES

    def __init__(self, job: Job[Points], resources: Resources, layout: Layout | None = None) -> None:
        self._sources = job.sides
        self._first_bins = [source.smoothing.first_bin for source in job.sides if source.smoothing]
        self._mesh_nanoseconds = 0.0
        others = tuple(map(cache(_data_of), job.others))
        super().__init__(dataclasses.replace(job, others=others), resources, layout)

        for source, first_bin in zip(self._sources, self._first_bins):
            share = (job.edges.edges[first_bin] / job.bins.rmax) ** 3 if first_bin else 0
            self.operations += (
                len(job.centre) * share * self._neighbours(_randoms_of(source)) * self._costs()[1]
            )
        self.operations += OPERATIONS_PER_NS * self._mesh_nanoseconds
        self.nanoseconds = self.operations / OPERATIONS_PER_NS

    def __str__(self) -> str:
        first_bin, smoothing = self._first_bins[0], self._sources[0].smoothing
        if not smoothing or first_bin == len(self.job.bins):
            return f"{super().__str__()}, over the randoms too"
        return (
            f"{super().__str__()}, and the randoms in cells of {smoothing.cell:.3g} from bin {first_bin} on"
        )

    def _patch(self, source: Points, centres: np.ndarray) -> Patch | None:
        assert source.smoothing
        if source.smoothing.first_bin == len(self.job.bins) or not len(centres):
            return None
        return Patch.around(centres, source.smoothing, self.job, self.resources.dtype)

    def _divide(self) -> float:
        of_data, most, self._mesh_nanoseconds = super()._divide(), 0.0, 0.0
        for index in range(self.blocks):
            centres, needed = self._gather(self.job.centre, index, 0).positions, 0.0
            for source, first_bin in zip(self._sources, self._first_bins):
                if patch := self._patch(source, centres):
                    needed += patch.memory(len(centres), self.resources.threads)
                    self._mesh_nanoseconds += patch.nanoseconds
                if first_bin:
                    images = self._select(_randoms_of(source), index, self.job.edges.edges[first_bin])
                    held = sum(int(np.count_nonzero(image.chosen)) for image in images)
                    needed += SELECTING_BYTES * len(source) + POINT_BYTES * (held + len(centres))
            most = max(most, needed)
        return of_data + most

    def _scale(self, source: Points) -> float:
        return power_of_two([end(s.weights) * s.factor for s in source.sets for end in (np.min, np.max)])

    def task(self, index: int, portable: bool = False) -> Task:
        job, scales = self.job, list(map(self._scale, self._sources))
        block = self.block(index, portable, scales)
        sample = self._gather(_randoms_of(job.centre), index, 0)  # which comes last among the centres
        is_random = np.arange(len(block.centres.weights))[::-1] < len(sample.weights)
        meshed, inner = [], []
        for source, first_bin, scale in zip(self._sources, self._first_bins, scales):
            patch = self._patch(source, block.centres.positions)
            meshed.append(SmoothRandoms.gathered(source, patch, scale, is_random) if patch else None)
            inner.append(self._inner_block(block, index, source, first_bin, scale) if first_bin else None)
        return self.summed(SmoothBlock(**vars(block), meshed=tuple(meshed), inner=tuple(inner)))

    def _inner_block(
        self, block: PointBlock, index: int, source: Points, bins: int, scale: float
    ) -> PointBlock:
        """Return the block with a source's randoms as its one side, in the first few bins."""
        statistic = dataclasses.replace(self.job.statistic, bins=Edges(self.job.edges.edges[: bins + 1]))
        randoms = self._gather(_randoms_of(source), index, statistic.reach, scale)
        return dataclasses.replace(block, rows=Rows(statistic, (0,)), sides=(randoms,))
