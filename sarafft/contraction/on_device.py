"""Batches that the host makes, contracted by JAX. A device works on one while the host makes the next."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial

import jax
import numpy as np

from ..job import Contractor
from ..runtime.devices import Queue, queue_on
from ..runtime.progress import say_compiling
from ..runtime.tracing import Array
from . import jax as in_jax
from .costs import CACHED_STEP, Steps
from .rows import Rows
from .segments import steady_size
from .sums import BlockSum
from .tables import tables_for

DEVICE_STEP = 2**24  # values


@dataclass(frozen=True, eq=False)
class DeviceSum(BlockSum):
    devices: tuple[jax.Device, ...]  # that it may run on. If none, it runs on that of the worker process.
    accelerated: bool

    @contextmanager
    def contractors(self, threads: int, twins: tuple[BlockSum, ...] = ()) -> Iterator[list[Contractor]]:
        say_compiling("for each new shape of work in JAX")
        steps = Steps(DEVICE_STEP if self.accelerated else CACHED_STEP, self.accelerated)
        with queue_on(self.devices, self.accelerated, threads) as queue:
            yield [_Sender(queue, queue.put(_tables_of(task)), steps) for task in (self, *twins)]


def _tables_of(task: BlockSum) -> in_jax.Contractor:
    (part,), statistic = task.block.parts, task.statistic
    rows = Rows(statistic, task.slots).of_legs(part)
    return in_jax.contractor(
        tables_for(statistic.basis), statistic.leg_tuples, part, rows, len(part.invariants)
    )


@dataclass
class _Sender:
    queue: Queue
    tables: in_jax.Contractor
    steps: Steps
    centres: int = 0  # to which every batch is padded, so that a shorter one needs no compiling

    def __call__(self, a: np.ndarray, weights: np.ndarray) -> Array:
        """Return sums[tuple, invariant]. A GPU has only been given the work by then."""
        centres = self.centres = max(self.centres, steady_size(len(weights)))
        padding = 0, centres - len(weights)
        batch = self.queue.put((np.pad(a, [(0, 0), padding]), np.pad(weights, padding)))
        return self.queue.call(_contracted, self.tables, *batch, self.steps)


@partial(jax.jit, static_argnums=3)
def _contracted(contract: in_jax.Contractor, a: Array, weights: Array, steps: Steps) -> Array:
    return contract(a, weights, steps)
