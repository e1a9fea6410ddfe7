"""The plan for a sky map, which is one block."""

import numpy as np

from ...basis import Basis
from ...contraction.costs import contraction_bytes
from ...contraction.rows import Rows
from ...contraction.sums import BlockSum
from ...contraction.tables import tables_for
from ...job import Job, Layout, Part, Pixels, Resources
from .block import SphereBlock
from .transform import band_limit

PIXEL_BYTES = 60  # for the weights, the regions and a transform's scratch
SOURCE_BYTES = 20  # for each pixel of a side: its scaled map and its harmonic coefficients
OPERATIONS_PER_NS = 20


class SpherePlan:
    blocks, by_path, has_invariants = 1, False, True
    offloadable = 0.0

    def __init__(self, job: Job[Pixels], resources: Resources, layout: Layout | None = None) -> None:
        self.job, self.resources = job, resources
        self.layout: Layout = {}
        self._parts = _parts(job.basis)
        self._pixels, rows = len(job.sides[0].array), Rows.of(job)

        held = (
            rows.count(max(len(part.harmonics) for part in self._parts)) * np.dtype(resources.dtype).itemsize
        )
        per_pixel = held + (PIXEL_BYTES + SOURCE_BYTES * len(job.sides)) * (2 if job.basis.spins else 1)
        self.memory = contraction_bytes(job, resources) + self._pixels * per_pixel
        if self.memory > resources.memory:
            raise resources.refusal(self.memory, "the coefficients of every pixel")

        transforms = rows.count(len(job.basis.harmonics)) * band_limit(self._pixels)
        contraction = tables_for(job.basis).operations(job.statistic.leg_tuples)
        self.operations = 2 * self._pixels * (transforms + contraction)
        self.nanoseconds = self.operations / OPERATIONS_PER_NS

    def __str__(self) -> str:
        return f"the whole sphere, to degree {band_limit(self._pixels)}"

    def task(self, index: int, portable: bool = False) -> BlockSum:
        job = self.job
        assert isinstance(job.centre, Pixels)
        block = SphereBlock(
            bins=job.edges,
            rows=Rows.of(job),
            parts=self._parts,
            centre=job.centre,
            sides=job.sides,
            regions=job.regions,
            dtype=self.resources.dtype,
            spare_memory=self.resources.memory - self.memory,
        )
        return BlockSum.of(job, block)


def _parts(basis: Basis) -> list[Part]:
    """Split the invariants into parts.

    One transform gives the cosine and the sine of an m, so they stay together.
    """
    if basis.spins:
        return tables_for(basis).parts(1)
    harmonics = basis.harmonics
    invariants: dict[frozenset[int], tuple[int, ...]] = {}  # by the orders m that they need
    for part in tables_for(basis).parts(1):
        orders = frozenset(map(harmonics.degree, part.harmonics))
        invariants[orders] = invariants.get(orders, ()) + part.invariants
    return [
        Part(tuple(h for h in range(len(harmonics)) if harmonics.degree(h) in orders), members)
        for orders, members in invariants.items()
    ]
