"""The bookkeeping of a block's sums, by part of the contraction and by jackknife region."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ..contraction.tables import Chains, Part, tables_for
from ..inputs.arrays import namespace
from ..inputs.regions import Regions
from ..job import Job
from .resources import Resources


def power_of_two(values: Any) -> float:
    """A divisor that brings values near 1, where float32 holds their products, and rounds nothing."""
    return math.ldexp(1.0, math.frexp(np.abs(values).max(initial=0))[1])


class RegionSums:
    def __init__(self, parts: Sequence[Part], regions: Regions | None, tuples: int) -> None:
        self.count = len(regions) if regions else 1
        self.sums = {part: [np.zeros((tuples, len(part.invariants)))] * self.count for part in parts}

    @staticmethod
    def by_region(
        contract: Callable[..., Any], a: Any, weights: Any, labels: np.ndarray | None
    ) -> dict[int, Any]:
        """A label of −1 marks a place that holds no centre."""
        if labels is None:
            return {0: contract(a, weights)}
        present = np.flatnonzero(np.bincount(labels + 1)[1:]).tolist()
        return {region: contract(a, weights * (labels == region)) for region in present}

    def add(self, part: Part, found: dict[int, Any]) -> None:
        for region, sums in found.items():
            self.sums[part][region] = self.sums[part][region] + sums

    def array(self) -> Any:
        """[region, tuple, invariant]."""
        xp = namespace(*(sums for part in self.sums.values() for sums in part))
        joined = xp.concatenate([xp.stack(part) for part in self.sums.values()], -1)
        return joined[..., np.argsort([invariant for part in self.sums for invariant in part.invariants])]


def result_bytes(job: Job) -> float:
    """Known from counts alone, before any table of tuples or couplings is built."""
    return job.tuple_count * (16 * len(job.basis.multiplets) * (job.region_count + 1) + 64 * job.basis.order)


def contraction_bytes(job: Job, resources: Resources) -> float:
    """The memory of the sums and of the contraction's scratch."""
    tables = tables_for(job.basis)
    sums = 8 * job.tuple_count * len(tables) * (4 * job.region_count + 6 * resources.threads)
    rows = len(job.sides) * len(job.bins) * len(job.basis.harmonics)
    if isinstance(tables, Chains):
        left, _, right, _ = tables.halves(job.tuples)
        copies = 1 if resources.engine == "native" else 4 * len(left)
        rows += copies * (sum(map(len, tables.left)) + 4 * int(tables.size.sum()))
        rows += len(right) * len(tables.right or ())
        sums += 0 if resources.engine == "native" else 16 * len(left) * len(right) * len(tables)
    return result_bytes(job) + sums + 256 * rows * resources.threads + 4e6
