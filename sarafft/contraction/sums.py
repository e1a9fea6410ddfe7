"""The one loop that sums a block: contract each batch, by region, and add up."""

import itertools
import math
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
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
        return self.with_twins((), threads, advance)[0]

    def with_twins(
        self, twins: tuple["BlockSum", ...], threads: int, advance: Advance = no_progress
    ) -> list[np.ndarray]:
        """Return the sums of this task, and of others whose batches its block makes too, as further parts."""
        tasks = self, *twins
        shape = self.region_count, self.statistic.tuple_count
        by_task = [[np.zeros((*shape, len(part.invariants))) for part in task.block.parts] for task in tasks]
        by_part = list(itertools.chain(*by_task))
        with (
            self.contractors(threads, twins) as contractors,
            closing(self.block.map(partial(_contract, contractors), threads, advance)) as batches,
        ):
            # Each batch is added only once the next has been made, so that the host does not wait for a device.
            for batch_sums, _ in itertools.pairwise(itertools.chain(batches, [{}])):
                for (region, part), value in batch_sums.items():
                    by_part[part][region] += np.asarray(value)
        return [arranged(sums, task.block.parts) * task.block.scale for task, sums in zip(tasks, by_task)]

    @contextmanager
    def contractors(self, threads: int, twins: tuple["BlockSum", ...] = ()) -> Iterator[list[Contractor]]:
        """Give the contraction of each part."""
        from .native import contractor  # Numba is slow to import, and the jax engine does without

        contractors = []
        for task in (self, *twins):
            tables, rows = tables_for(task.statistic.basis), Rows(task.statistic, task.slots)
            for part in task.block.parts:
                contractors.append(contractor(tables, task.statistic.leg_tuples, part, rows.of_legs(part)))
        yield contractors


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
