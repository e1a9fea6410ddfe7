"""The one loop that sums a block: contract each batch, by component and by region, and add up."""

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
from .tables import coefficient_rows, tables_for


class Key(NamedTuple):
    region: int
    component: int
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
        """sums[region, tuple, (component, invariant)]."""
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
        rows = coefficient_rows(part, self.slots, len(self.statistic.bins))
        return make(tables_for(self.statistic.basis), self.statistic.tuples, part, rows)

    def _arranged(self, sums: dict[Key, Array], parts: Sequence[Part]) -> Array:
        xp, components = namespace(*sums.values()), range(self.statistic.basis.components)
        zeros = [np.zeros((self.statistic.tuple_count, len(part.invariants))) for part in parts]
        in_order = np.argsort([invariant for part in parts for invariant in part.invariants])

        def joined(region: int, component: int) -> Array:
            pieces = [sums.get(Key(region, component, part), zero) for part, zero in enumerate(zeros)]
            return xp.concatenate(pieces, -1)[:, in_order]

        rows = [
            [joined(region, component) for component in components] for region in range(self.region_count)
        ]
        return xp.stack([xp.concatenate(row, -1) for row in rows])


def _contract(contractors: Sequence[Contractor], batch: Batch) -> dict[Key, Array]:
    """Σ_x w(x) Π a(x), as [tuple, invariant] for each region and component that the batch holds."""
    present = [0]
    if batch.regions is not None:
        present = np.flatnonzero(np.bincount(batch.regions + 1)[1:]).tolist()
    sums = {}
    for region in present:
        for component, weights in enumerate(batch.weights):
            if batch.regions is not None:
                weights = weights * (batch.regions == region)
            sums[Key(region, component, batch.part)] = batch.apply(contractors[batch.part], batch.a, weights)
    return sums


def power_of_two(values: np.ndarray | Sequence[float]) -> float:
    """A divisor that brings values near 1, where float32 holds their products, and rounds nothing."""
    return math.ldexp(1.0, math.frexp(np.abs(values).max(initial=0))[1])
