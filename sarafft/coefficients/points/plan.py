"""The blocks of a catalog: boxes of centres, each with the points and periodic images within reach."""

import dataclasses
import itertools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ...basis.harmonics import solid_angle
from ...contraction.costs import LEAST_DEVICE_ORDER, contraction_bytes
from ...contraction.rows import Rows
from ...contraction.sums import BlockSum, power_of_two
from ...contraction.tables import tables_for
from ...inputs.regions import Boxes, Regions
from ...job import LONGEST_BLOCK_NS, Job, Layout, Part, Points, PointSet, Resources, Task
from .block import LANES, Gathered, PointBlock
from .neighbours import scratch_bytes

RUN_BYTES = 2**20  # of coefficients for one run of centres, which is a thread's unit of work
DEVICE_RUNS = 16  # times as many centres, to fill a GPU
POINT_BYTES = 260  # at the peak, for each centre and each neighbour of a block
SELECTING_BYTES = 24  # for each point of a source, while a block's are picked out
PAIR_OPERATIONS = 10  # to find a neighbour,
HARMONIC_OPERATIONS = 5  # and for each of its harmonics
OPERATIONS_PER_NS = 20
JAX_BYTES = 1e8
MOST_BLOCKS = 1024
SAMPLE = 2**15  # points from which blocks are cut


class Image(NamedTuple):
    """The chosen points of one set, moved by whole boxes."""

    points: PointSet
    chosen: np.ndarray
    shift: tuple[float, ...] | int


class PointPlan:
    by_path, has_invariants = False, True
    ample_bytes = math.inf  # beyond which a block is cut, even if the budget would hold it

    def __init__(self, job: Job[Points], resources: Resources, layout: Layout | None = None) -> None:
        if resources.accelerated:  # the device holds only a few batches
            resources = dataclasses.replace(resources, memory=resources.host_memory)
        self.job, self.resources, self.space = job, resources, job.centre.space
        working_bytes, per_pair, per_centre = self._costs()
        self._fixed_bytes = working_bytes + SELECTING_BYTES * sum(map(len, set(job.vertices)))
        pairs = len(job.centre) * sum(map(self._neighbours, job.sides))
        self.operations = pairs * per_pair + len(job.centre) * per_centre
        self.nanoseconds = self.operations / OPERATIONS_PER_NS
        self.offloadable = 0.0
        if job.basis.order >= LEAST_DEVICE_ORDER:
            self.offloadable = len(job.centre) * per_centre / OPERATIONS_PER_NS

        self.blocks = layout["blocks"] if layout else self._blocks_wanted()
        self.memory = self._divide()
        if not layout:
            self._halve_until_it_fits()
        if self.memory > resources.memory:
            raise resources.refusal(self.memory, "a block of centres and their neighbours")
        self.layout = {"blocks": self.blocks}

    def _costs(self) -> tuple[float, float, float]:
        """Return the bytes beside those of the points, and the operations for each pair and each centre."""
        job, harmonics = self.job, len(self.job.basis.harmonics)
        rows = Rows.of(job).by_source(harmonics)
        per_thread = scratch_bytes(len(job.bins), max(rows)) + 8 * sum(rows) * self._run_length
        working_bytes = contraction_bytes(job, self.resources) + self.resources.threads * per_thread
        if self._on_device:  # the batches that wait for it, and XLA's copies of a step
            waiting = 8 * self.resources.threads * sum(rows) * self._run_length
            working_bytes += 8 * waiting + JAX_BYTES
        per_centre = 2 * tables_for(job.basis).operations(job.statistic.leg_tuples)
        return working_bytes, PAIR_OPERATIONS + HARMONIC_OPERATIONS * harmonics, per_centre

    @property
    def _on_device(self) -> bool:
        """Whether JAX contracts the batches."""
        return self.resources.engine == "jax" and self.job.basis.order >= LEAST_DEVICE_ORDER

    @property
    def _run_length(self) -> int:
        """The most centres in a batch."""
        rows = max(Rows.of(self.job).by_source(len(self.job.basis.harmonics)))
        length = LANES * int(np.clip(RUN_BYTES // (8 * LANES * rows), 4, 256))
        return length * DEVICE_RUNS if self._on_device and self.resources.accelerated else length

    @property
    def half(self) -> bool:
        """Whether each pair need be met from one end only."""
        job = self.job
        is_auto_count = job.basis.order == 2 and len(job.basis.harmonics) == 1 and job.sides == [job.centre]
        return is_auto_count and not (job.regions or job.basis.spins or self.space.curvature)

    def __str__(self) -> str:
        return f"about {len(self.job.centre) // self.blocks:,} centres each, with exact neighbour sums"

    def _blocks_wanted(self) -> int:
        wanted = self.resources.least_blocks
        if wanted > 1:  # for an executor or a checkpoint
            wanted = max(wanted, int(self.nanoseconds / LONGEST_BLOCK_NS))
        return max(1, min(wanted, len(self.job.centre) // LANES, MOST_BLOCKS))

    def _halve_until_it_fits(self) -> None:
        aim = min(self.resources.memory, self.ample_bytes)
        while self.memory > aim and self.blocks < min(MOST_BLOCKS, len(self.job.centre)):
            before = self.memory
            self.blocks = min(2 * self.blocks, MOST_BLOCKS)
            self.memory = self._divide()
            if self.blocks >= 16 and self.memory > 0.97 * before:  # the halo is all that is left
                break

    def _sample(self, points: Points) -> np.ndarray:
        step = 1 + len(points) // SAMPLE
        return self.space.searchable(
            np.concatenate([point_set.positions[::step] for point_set in points.sets])
        )

    def _neighbours(self, points: Points) -> float:
        """Estimate the neighbours about each centre, were the points spread evenly over their extent."""
        if not len(points):
            return 0.0
        dim, rmax = self.space.dim, self.job.statistic.reach
        extent = self.space.boxsize or sorted(map(np.ptp, self._sample(points).T))[-dim:]
        share = solid_angle(dim) / dim * np.prod(rmax / np.maximum(extent, rmax))
        return len(points) * min(1.0, share)

    def _divide(self) -> float:
        """Cut the centres into blocks, and give the peak memory."""
        job, sample = self.job, self._sample(self.job.centre)
        self._boxes = Boxes.balanced(sample, np.ones(len(sample)), self.blocks)
        copies = math.prod(
            2 + (2 * job.statistic.reach > side) for side in self.space.boxsize or ()
        )  # of a point, at most
        held = len(job.centre) + copies * sum(map(len, job.sides))
        # Where that bound may not do, count.
        if self._fixed_bytes + POINT_BYTES * held > min(self.resources.memory, self.ample_bytes / 4):
            held = max(map(self._points_held, range(self.blocks)))
        return self._fixed_bytes + POINT_BYTES * held

    def _points_held(self, index: int) -> int:
        centres = self._select(self.job.centre, index, 0)
        sides = (self._select(side, index, self.job.statistic.reach) for side in self.job.sides)
        return sum(int(np.count_nonzero(image.chosen)) for image in itertools.chain(centres, *sides))

    def _select(self, points: Points, index: int, reach: float) -> Iterator[Image]:
        """Yield each periodic image that comes within reach of a block."""
        low, high, box = self._boxes.low[index], self._boxes.high[index], self.space.boxsize
        if box:
            low, high = np.maximum(low, 0), np.minimum(high, box)
        low, high = low - reach * (1 + 1e-9), high + reach * (1 + 1e-9)
        for point_set in points.sets:
            choices = []  # for each axis: the shifts that bring any point within reach, and those points
            for axis, column in enumerate(self.space.searchable(point_set.positions).T):
                shifts = (0.0, -box[axis], box[axis]) if box and reach else (0.0,)
                within = [(s, (low[axis] - s <= column) & (column < high[axis] - s)) for s in shifts]
                choices.append([(shift, inside) for shift, inside in within if inside.any()])
            for image in itertools.product(*choices):
                shift, inside = zip(*image)
                chosen = np.logical_and.reduce([*inside, point_set.weights != 0])
                yield Image(point_set, chosen, shift if box else 0)

    def _gather(self, points: Points, index: int, reach: float, scale: float | None = None) -> Gathered:
        positions, weights = [points.sets[0].positions[:0]], [points.sets[0].weights[:0]]
        for point_set, chosen, shift in self._select(points, index, reach):
            rows = np.flatnonzero(chosen)
            positions.append(point_set.positions.take(rows, 0) + shift)
            weights.append(point_set.weights[rows] * point_set.factor)
        joined = np.concatenate(weights)
        scale = scale or power_of_two(joined)
        return Gathered(np.concatenate(positions), joined / scale, points.background / scale, scale)

    def _contents(
        self, index: int, portable: bool, scales: Sequence[float] = ()
    ) -> tuple[Gathered, tuple[Gathered, ...], Regions | None]:
        """Return a block's centres, its sides and its regions. By default each side finds its own scale."""
        centres, regions = self._gather(self.job.centre, index, 0), self.job.regions
        sides = tuple(
            self._gather(side, index, self.job.statistic.reach, scale)
            for side, scale in itertools.zip_longest(self.job.sides, scales)
        )
        return centres, sides, regions.for_points(centres.positions) if regions and portable else regions

    def task(self, index: int, portable: bool = False) -> Task:
        return self.summed(self.block(index, portable))

    def summed(self, block: PointBlock) -> BlockSum:
        """Return the task that contracts a block's coefficients."""
        if not self._on_device:
            return BlockSum.of(self.job, block)
        from ...contraction.on_device import DeviceSum  # JAX is slow to import

        job, resources = self.job, self.resources
        return DeviceSum(
            block, job.statistic, job.slots, job.region_count, resources.devices, resources.accelerated
        )

    def block(self, index: int, portable: bool, scales: Sequence[float] = ()) -> PointBlock:
        job, harmonics = self.job, self.job.basis.harmonics
        centres, sides, regions = self._contents(index, portable, scales)
        everything = Part(tuple(range(len(harmonics))), tuple(range(len(tables_for(job.basis)))))
        return PointBlock(
            space=self.space,
            rows=Rows.of(job),
            parts=[everything],
            centres=centres,
            sides=sides,
            regions=regions,
            half=self.half,
            dtype=self.resources.dtype,
            scale=centres.scale * math.prod(sides[slot].scale for slot in job.slots),
            spare_memory=self.resources.memory - self.memory,
            run_length=self._run_length,
            twin=None,
        )
