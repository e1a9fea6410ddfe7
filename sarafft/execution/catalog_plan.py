"""The blocks of a catalog: boxes of centres, each with the points and periodic images within reach."""

import itertools
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ..basis.harmonics import solid_angle
from ..coefficients.neighbours import scratch_bytes
from ..contraction.tables import tables_for
from ..inputs.bins import Edges
from ..inputs.regions import Regions
from ..job import Job, Points
from .catalog_block import CatalogBlock, run_length
from .resources import LONGEST_BLOCK, Resources
from .sums import contraction_bytes, power_of_two

POINT_BYTES = 230  # at the peak, for each centre and each neighbour of a block
MOST_BLOCKS = 1024


class Image(NamedTuple):
    """The chosen points of one set, moved by a shift of whole boxes."""

    positions: np.ndarray
    weights: np.ndarray
    chosen: np.ndarray
    factor: float
    shift: Any


class CatalogPlan:
    by_path = False

    def __init__(self, job: Job, resources: Resources, layout: dict[str, Any] | None = None) -> None:
        self.job, self.resources, self.space = job, resources, job.centre.space
        rows = len(job.bins) * len(job.basis.harmonics)
        scratch = scratch_bytes(len(job.bins), job.basis.harmonics)
        scratch += 8 * len(job.sides) * rows * run_length(rows)
        copied = sum(len(source) for source in {*job.vertices})
        self.fixed = contraction_bytes(job, resources) + resources.threads * scratch + 24 * copied
        pairs = len(job.centre) * sum(map(self._neighbours, job.sides))
        per_centre = tables_for(job.basis).operations(job.tuples)
        self.operations = pairs * (10 + 5 * len(job.basis.harmonics)) + 2 * len(job.centre) * per_centre
        self.nanoseconds = self.operations / 20
        wanted = max(
            resources.least_blocks, int(self.nanoseconds / LONGEST_BLOCK) * (resources.least_blocks > 1)
        )
        self.blocks = layout["blocks"] if layout else max(1, min(wanted, len(job.centre) // 16, MOST_BLOCKS))
        self.memory = self._divide()
        most = 0 if layout else min(MOST_BLOCKS, len(job.centre))
        while self.memory > resources.memory and self.blocks < most:
            self.blocks, before = min(2 * self.blocks, MOST_BLOCKS), self.memory
            self.memory = self._divide()
            if self.blocks >= 16 and self.memory > 0.97 * before:  # the halo is all that is left
                break
        if self.memory > resources.memory:
            raise resources.refusal(self.memory, "a block of centres and their neighbours")
        self.layout = {"blocks": self.blocks}

    def __str__(self) -> str:
        return f"about {len(self.job.centre) // self.blocks:,} centres each, with exact neighbour sums"

    def _sample(self, points: Points) -> np.ndarray:
        step = 1 + len(points) // 2**15
        return self.space.searchable(np.concatenate([positions[::step] for positions, _, _ in points.sets]))

    def _neighbours(self, points: Points) -> float:
        """About each centre, were the points spread evenly over their extent."""
        dim, rmax = self.space.dim, self.job.bins.rmax
        extent = self.space.boxsize or np.sort(np.ptp(self._sample(points), axis=0))[-dim:]
        return len(points) * min(1.0, solid_angle(dim) / dim * np.prod(rmax / np.maximum(extent, rmax)))

    def _divide(self) -> float:
        """Cut the centres into blocks, and give the peak memory."""
        sample = self._sample(self.job.centre)
        self.boxes = Regions.balanced(sample, np.ones(len(sample)), self.blocks)
        copies = 2**self.space.dim if self.space.boxsize else 1  # of a point, at most
        bound = len(self.job.centre) + copies * sum(map(len, self.job.sides))
        if self.fixed + POINT_BYTES * bound > self.resources.memory:
            bound = 0
            for index in range(self.blocks):
                sources = [(self.job.centre, 0.0), *((side, self.job.bins.rmax) for side in self.job.sides)]
                images = itertools.chain(*(self._select(points, index, reach) for points, reach in sources))
                held = (np.count_nonzero(image.chosen) for image in images)
                bound = max(bound, int(sum(held)))
        return self.fixed + POINT_BYTES * bound

    def _select(self, points: Points, index: int, reach: float) -> Iterator[Image]:
        """Each periodic image that comes within reach of a block."""
        low, high, box = self.boxes.low[index], self.boxes.high[index], self.space.boxsize
        if box:
            low, high = np.maximum(low, 0), np.minimum(high, box)
        low, high = low - reach * (1 + 1e-9), high + reach * (1 + 1e-9)
        for positions, weights, factor in points.sets:
            choices = []
            for axis, column in enumerate(self.space.searchable(positions).T):
                shifts = (0.0, -box[axis], box[axis]) if box and reach else (0.0,)
                within = [(s, (low[axis] - s <= column) & (column < high[axis] - s)) for s in shifts]
                choices.append([choice for choice in within if choice[1].any()])
            for image in itertools.product(*choices):
                shift, within = zip(*image)
                chosen = np.logical_and.reduce([*within, weights != 0])
                yield Image(positions, weights, chosen, factor, shift if box else 0)

    def _gather(self, points: Points, index: int, reach: float) -> tuple[np.ndarray, np.ndarray, float]:
        """Positions, and weights divided by a power of two that brings them near 1."""
        positions, weights = [points.sets[0][0][:0]], [np.zeros(0)]
        for image in self._select(points, index, reach):
            chosen = np.flatnonzero(image.chosen)
            positions.append(image.positions.take(chosen, 0) + image.shift)
            weights.append(image.weights[chosen] * image.factor)
        joined = np.concatenate(weights)
        scale = power_of_two(joined)
        return np.concatenate(positions), joined / scale, scale

    def task(self, index: int, portable: bool = False) -> CatalogBlock:
        job = self.job
        assert isinstance(job.bins, Edges)
        positions, weights, scale = self._gather(job.centre, index, 0)
        sides = [self._gather(side, index, job.bins.rmax) for side in job.sides]
        pair_counts = job.basis.order == 2 and len(job.basis.harmonics) == 1
        return CatalogBlock(
            space=self.space,
            bins=job.bins,
            basis=job.basis,
            tuples=job.tuples,
            centres=(positions, weights),
            sides=tuple((p, w, side.background / s) for (p, w, s), side in zip(sides, job.sides)),
            slots=job.slots,
            regions=job.regions,
            half=pair_counts and job.sides == [job.centre] and not job.regions and not self.space.curvature,
            dtype=self.resources.dtype,
            scale=scale * math.prod(sides[slot][2] for slot in job.slots),
            spare_memory=self.resources.memory - self.memory,
        )
