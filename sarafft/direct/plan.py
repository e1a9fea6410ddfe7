"""The plan for explicit sums: one block, refused if it would take too long."""

import math
from functools import partial

import numpy as np

from ..errors import InputError
from ..job import Job, Layout, Mesh, Points, Resources, Task
from .sums import CHUNK, as_points, direct_sums, has_wide_kernels

MOST_OPERATIONS = 3e12
OPERATIONS_PER_NS = 10
BALL_SIDE = 1.7  # a cube of this side has about the volume of a unit ball, in 2D to 4D
# In units of one product for a tuple of cells:
CELL_READ = 300
POINT_TUPLE = 30
POINT_DISTANCE = 1000


class DirectPlan:
    blocks, by_path, has_invariants, memory = 1, False, False, 100.0 * CHUNK
    offloadable = 0.0

    def __init__(self, job: Job, resources: Resources, layout: Layout | None = None) -> None:
        self.job, self.resources = job, resources
        self.layout: Layout = {}
        per_centre = _per_cell(job) if isinstance(job.sides[0], Mesh) else _per_point(job)
        self.operations = (
            _centre_count(job) * per_centre * (3 ** sum(job.basis.spins) if job.basis.dim == 3 else 1)
        )
        self.nanoseconds = self.operations / OPERATIONS_PER_NS
        if self.operations > MOST_OPERATIONS:
            raise InputError(
                f"engine='direct' would need about {self.operations:.1g} operations here. It is for small "
                "checks: use less data, a smaller rmax or another engine."
            )

    def __str__(self) -> str:
        return "explicit sums over tuples"

    def task(self, index: int, portable: bool = False) -> Task:
        return partial(direct_sums, self.job)


def _centre_count(job: Job) -> int:
    if isinstance(job.centre, Points):
        return len(job.centre)
    array = job.centre.array
    return int(np.count_nonzero(array)) if isinstance(array, np.ndarray) else math.prod(array.shape)


def _per_cell(job: Job[Mesh]) -> float:
    mesh, bins = job.sides[0], len(job.bins)
    if has_wide_kernels(job):
        products = job.statistic.tuple_count * len(job.basis.harmonics) ** len(job.others)
        return products + CELL_READ * math.prod(mesh.shape) * bins
    ball = (BALL_SIDE * job.bins.rmax) ** job.basis.dim / math.prod(mesh.cell)
    per_bin = min(math.prod(mesh.shape), ball) / bins
    return job.statistic.tuple_count * per_bin ** len(job.others) + CELL_READ * per_bin * bins


def _per_point(job: Job) -> float:
    points = as_points(job.sides[0])
    spread = np.ptp(points.space.searchable(points.joined()[0]), axis=0)
    extent = np.maximum(points.space.boxsize or np.sort(spread)[-job.basis.dim :], 1e-300)
    share = np.minimum(BALL_SIDE * job.bins.rmax / extent, 1).prod()
    per_bin = 1 if points.smoothing else len(points) * share / len(job.bins)
    return POINT_TUPLE * job.statistic.tuple_count * per_bin ** len(job.others) + POINT_DISTANCE * len(points)
