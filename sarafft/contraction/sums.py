"""The one loop that sums a block: contract each batch, by region, and add up."""

import itertools
import math
from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple, Self

import numpy as np

from ..job import Batch, Block, Contractor, Job, Part
from ..runtime.progress import Advance, no_progress
from ..runtime.tracing import Array, namespace
from ..statistic import Statistic
from .rows import Rows
from .tables import tables_for


class Key(NamedTuple):
    region: int
    part: int


@dataclass(frozen=True, eq=False)
class BlockSum:
    """The task of one block on the native engine. It holds none of the job's data, but for those in the block."""

    block: Block
    statistic: Statistic
    slots: tuple[int, ...]
    region_count: int

    @classmethod
    def of(cls, job: Job, block: Block) -> Self:
        return cls(block, job.statistic, job.slots, job.region_count)

    def __call__(self, threads: int, advance: Advance = no_progress) -> np.ndarray:
        """Return sums[region, tuple, invariant]."""
        return sums_of([self], threads, advance)[0]

    def contractor(self, part: Part) -> Contractor:
        from .native import contractor  # Numba is slow to import, and the jax engine does without

        rows = Rows(self.statistic, self.slots).of_legs(part)
        return contractor(tables_for(self.statistic.basis), self.statistic.leg_tuples, part, rows)


def sums_of(tasks: Sequence[BlockSum], threads: int, advance: Advance) -> list[np.ndarray]:
    """Return sums[region, tuple, invariant] of each task. The first one's block makes the batches of all, and numbers
    their parts in a row.
    """
    contract = partial(_contract, [task.contractor(part) for task in tasks for part in task.block.parts])
    by_task = [
        [
            np.zeros((task.region_count, task.statistic.tuple_count, len(part.invariants)))
            for part in task.block.parts
        ]
        for task in tasks
    ]
    by_part = list(itertools.chain(*by_task))
    with closing(tasks[0].block.map(contract, threads, advance)) as batches:
        for batch_sums in batches:
            for (region, part), value in batch_sums.items():
                by_part[part][region] += np.asarray(value)
    return [arranged(sums, task.block.parts) * task.block.scale for task, sums in zip(tasks, by_task)]


def arranged(by_part: Sequence[Array] | Array, parts: Sequence[Part]) -> Array:
    """Return sums[region, tuple, invariant], from those of each part, which may end in padding."""
    pieces = [by_part[k][:, :, : len(part.invariants)] for k, part in enumerate(parts)]
    in_order = np.argsort([invariant for part in parts for invariant in part.invariants])
    return namespace(*pieces).concatenate(pieces, -1)[:, :, in_order]


def _contract(contractors: Sequence[Contractor], batch: Batch) -> dict[Key, Array]:
    """Return Σ_x w(x) Π a(x), as [tuple, invariant] for each region that the batch holds."""
    contract = partial(batch.apply, contractors[batch.part], batch.a)
    if batch.regions is None:
        return {Key(0, batch.part): contract(batch.weights)}
    present = np.flatnonzero(np.bincount(batch.regions + 1)[1:]).tolist()
    return {
        Key(region, batch.part): contract(batch.weights * (batch.regions == region)) for region in present
    }


def power_of_two(values: np.ndarray | Sequence[float]) -> float:
    """Return a divisor that brings values near 1, where float32 holds their products, and rounds nothing."""
    return math.ldexp(1.0, math.frexp(np.abs(values).max(initial=0))[1])
