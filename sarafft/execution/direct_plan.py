"""The plan for explicit sums: one block, refused if it would take too long."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from ..direct.sums import CHUNK, as_points, direct_sums
from ..errors import InputError
from ..inputs.bins import Shells
from ..job import Job, Mesh, Points
from .resources import Resources

MOST_OPERATIONS = 3e12


class DirectPlan:
    blocks, by_path, memory = 1, False, 100.0 * CHUNK

    def __init__(self, job: Job, resources: Resources) -> None:
        self.job, self.resources, self.layout = job, resources, {}  # type: ignore[var-annotated]
        side, dim, sides = job.sides[0], job.basis.dim, job.basis.order - 1
        centres = len(job.centre) if isinstance(job.centre, Points) else math.prod(job.centre.array.shape)
        if isinstance(getattr(job.centre, "array", None), np.ndarray):
            centres = int(np.count_nonzero(job.centre.array))
        if isinstance(side, Mesh):
            cells = math.prod(side.array.shape)
            ball = (1.7 * job.bins.rmax) ** dim / math.prod(side.cell)
            per_bin = cells if isinstance(job.bins, Shells) else min(cells, ball) / len(job.bins)
            self.operations = centres * (job.tuple_count * per_bin**sides + 300 * per_bin * len(job.bins))
        else:
            points = as_points(side)
            spread = np.sort(np.ptp(points.space.searchable(points.joined()[0]), axis=0))[-dim:]
            extent = np.maximum(points.space.boxsize or spread, 1e-300)
            per_bin = len(points) * np.minimum(1.7 * job.bins.rmax / extent, 1).prod() / len(job.bins)
            self.operations = centres * (30 * job.tuple_count * per_bin**sides + 1000 * len(points))
        self.nanoseconds = self.operations / 10
        if self.operations > MOST_OPERATIONS:
            raise InputError(
                f"engine='direct' would need about {self.operations:.1g} operations here. It is for small "
                "checks: use less data, a smaller rmax or another engine."
            )

    def __str__(self) -> str:
        return "explicit sums over tuples"

    def task(self, index: int, portable: bool = False) -> Callable[..., Any]:
        return partial(direct_sums, self.job)
