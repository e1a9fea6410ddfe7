"""The plan for a sky map. A transform gives every pixel at once, so the map is one block."""

import itertools
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..buffers import aligned_zeros
from ..cache import CACHE
from ..coefficients.sphere import SphereTransform, band_limit, ring_kernels
from ..contraction.native import contractor
from ..contraction.tables import Part, tables_for
from ..inputs.bins import Edges
from ..inputs.skymap import healpix
from ..job import Job
from ..progress import Advance, no_progress
from ..threads import Team
from .resources import Resources
from .sums import RegionSums, contraction_bytes, power_of_two


def _parts(job: Job) -> list[Part]:
    """One transform gives the cosine and the sine of an m, so they stay together."""
    merged: dict[frozenset[int], tuple[int, ...]] = {}
    for part in tables_for(job.basis).parts(1):
        orders = frozenset(map(job.basis.harmonics.degree, part.harmonics))
        merged[orders] = merged.get(orders, ()) + part.invariants
    every = range(len(job.basis.harmonics))
    return [Part(tuple(h for h in every if job.basis.harmonics.degree(h) in m), i) for m, i in merged.items()]


@dataclass(frozen=True, eq=False)
class SphereBlock:
    job: Job
    dtype: str
    spare_memory: float

    def __call__(self, threads: int, advance: Advance = no_progress) -> np.ndarray:
        """sums[region, tuple, invariant]."""
        CACHE.trim(self.spare_memory)
        job, parts = self.job, _parts(self.job)
        assert isinstance(job.bins, Edges)
        pixels, harmonics = len(job.centre.array), job.basis.harmonics
        scales = {source: power_of_two(source.array) for source in job.vertices}
        padding = (0, -pixels % 16)
        weights = np.pad((job.centre.array / scales[job.centre]).astype(self.dtype), padding)
        labels = None
        if job.regions:
            labels = np.pad(job.regions.label(healpix(pixels).pix2vec(np.arange(pixels))), padding, "edge")
        transforms = [SphereTransform(side.array / scales[side], threads) for side in job.sides]
        sums, fields = RegionSums(parts, job.regions, len(job.tuples)), len(job.sides) * len(job.bins)
        buffer = aligned_zeros(
            (fields * max(len(part.harmonics) for part in parts), len(weights)), self.dtype
        )
        with Team(threads) as team:
            for part in parts:
                a = buffer[: fields * len(part.harmonics)]
                orders = [harmonics.degree(h) for h in part.harmonics]
                for m in sorted(set(orders)):
                    kernels = ring_kernels(job.bins, pixels, m)
                    own = slice(orders.index(m), orders.index(m) + orders.count(m))
                    maps = a.reshape(fields, len(orders), -1)[:, own, :pixels]
                    for (transform, kernel), out in zip(itertools.product(transforms, kernels), maps):
                        transform.coefficients(kernel, m, out)
                        advance(1 / fields / (harmonics.ell_max + 1))
                rows = part.rows(job.slots, len(job.bins))
                contract = partial(team.total, contractor(tables_for(job.basis), job.tuples, part, rows))
                sums.add(part, sums.by_region(contract, a, weights, labels))
        return sums.array() * np.prod([scales[source] for source in job.vertices])


class SpherePlan:
    blocks, by_path = 1, False

    def __init__(self, job: Job, resources: Resources) -> None:
        self.job, self.resources, self.layout = job, resources, {}  # type: ignore[var-annotated]
        pixels, rows = len(job.centre.array), len(job.sides) * len(job.bins)
        held = rows * max(len(part.harmonics) for part in _parts(job)) * np.dtype(resources.dtype).itemsize
        self.memory = contraction_bytes(job, resources) + pixels * (held + 60 + 20 * len(job.sides))
        if self.memory > resources.memory:
            raise resources.refusal(self.memory, "the coefficients of every pixel")
        transforms = rows * len(job.basis.harmonics) * 2 * band_limit(pixels)
        self.operations = pixels * (transforms + 2 * tables_for(job.basis).operations(job.tuples))
        self.nanoseconds = self.operations / 20

    def __str__(self) -> str:
        return f"the whole sphere, to degree {band_limit(len(self.job.centre.array))}"

    def task(self, index: int, portable: bool = False) -> SphereBlock:
        return SphereBlock(self.job, self.resources.dtype, self.resources.memory - self.memory)
