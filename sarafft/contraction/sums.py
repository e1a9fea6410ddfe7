"""The one loop that sums a block: contract each batch, by region, and add up."""

import math
from collections.abc import Callable, Sequence
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple, Self

import numpy as np

from ..job import Batch, Block, Contractor, Job, Part
from ..progress import Advance, no_progress
from ..statistic import Statistic
from ..tracing import Array, namespace
from .rows import Rows
from .tables import tables_for


class Key(NamedTuple):
    region: int
    part: int


@dataclass(frozen=True, eq=False)
class BlockSum:
    """The task of one block. It holds none of the job's data, but for those in the block."""

    block: Block
    statistic: Statistic
    slots: tuple[int, ...]
    region_count: int
    engine: str

    @classmethod
    def of(cls, job: Job, block: Block, engine: str = "native") -> Self:
        return cls(block, job.statistic, job.slots, job.region_count, engine)

    def __call__(self, threads: int, advance: Advance = no_progress) -> Array:
        """sums[region, tuple, invariant]."""
        parts = self.block.parts
        contract = partial(_contract, [self._contractor(part) for part in parts])
        sums: dict[Key, Array] = {}
        with closing(self.block.map(contract, threads, advance)) as batches:
            for found in batches:
                for key, value in found.items():
                    sums[key] = sums.get(key, np.zeros(())) + value  # and so in float64
        return self._arranged(sums, parts) * self.block.scale

    def _contractor(self, part: Part) -> Contractor:
        """Each engine's libraries are slow to import, so only the one in use is loaded."""
        make: Callable[..., Contractor]
        if self.engine == "jax":
            from .jax import contractor as make
        else:
            from .native import contractor as make
        rows = Rows(self.statistic, self.slots).of_legs(part)
        return make(tables_for(self.statistic.basis), self.statistic.leg_tuples, part, rows)

    def _arranged(self, sums: dict[Key, Array], parts: Sequence[Part]) -> Array:
        xp = namespace(*sums.values())
        zeros = [np.zeros((self.statistic.tuple_count, len(part.invariants))) for part in parts]
        in_order = np.argsort([invariant for part in parts for invariant in part.invariants])

        def joined(region: int) -> Array:
            pieces = [sums.get(Key(region, part), zero) for part, zero in enumerate(zeros)]
            return xp.concatenate(pieces, -1)[:, in_order]

        return xp.stack([joined(region) for region in range(self.region_count)])


def _contract(contractors: Sequence[Contractor], batch: Batch) -> dict[Key, Array]:
    """Σ_x w(x) Π a(x), as [tuple, invariant] for each region that the batch holds."""
    contract = partial(batch.apply, contractors[batch.part], batch.a)
    if batch.regions is None:
        return {Key(0, batch.part): contract(batch.weights)}
    present = np.flatnonzero(np.bincount(batch.regions + 1)[1:]).tolist()
    return {
        Key(region, batch.part): contract(batch.weights * (batch.regions == region)) for region in present
    }


def power_of_two(values: np.ndarray | Sequence[float]) -> float:
    """A divisor that brings values near 1, where float32 holds their products, and rounds nothing."""
    return math.ldexp(1.0, math.frexp(np.abs(values).max(initial=0))[1])
