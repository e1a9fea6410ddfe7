"""What the user allows a run, and the share of it that one block gets."""

import dataclasses
import math
import re
from collections.abc import Sequence
from concurrent.futures import Executor, ProcessPoolExecutor, ThreadPoolExecutor
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

from ..errors import InputError
from ..job import Resources
from ..runtime.cache import CACHE
from ..runtime.devices import Accelerator, find_accelerator
from ..runtime.machine import usable_cores, usable_memory
from .cluster import Cluster, Limits, worker_limits
from .pool import Pool, pool_of

if TYPE_CHECKING:
    from jax import Device

CHECKPOINT_BLOCKS = 16
DEFAULT_SHARE = 0.7  # of the usable memory
WORKER_SHARE = 0.5  # of a Dask worker's limit, by default
UNLIMITED_WORKER_BYTES = 2e9
BLOCKS_PER_SLOT = 4  # for each thread of a cluster, so that all finish at about the same time


@dataclass(frozen=True)
class Execution:
    """How to run. None of this changes a result beyond rounding."""

    memory: float | None = None
    threads: int | None = None
    executor: Executor | None = None  # or a Dask client
    resumable: bool = False

    @cached_property
    def cluster(self) -> Cluster | None:
        return Cluster.of(self.executor)

    @cached_property
    def pool(self) -> Pool | None:
        return None if self.executor is None or self.cluster else pool_of(self.executor)

    @property
    def in_this_process(self) -> bool:
        return self.executor is None or isinstance(self.executor, ThreadPoolExecutor)

    @cached_property
    def accelerator(self) -> Accelerator:
        """The accelerator where the blocks will run. Workers are asked themselves, so that JAX need not start here."""
        if self.cluster:
            return self.cluster.accelerator()
        if self.pool and isinstance(self.executor, ProcessPoolExecutor):
            accelerator = ProcessPoolExecutor.submit(self.executor, find_accelerator, True).result()
            return accelerator.shared_by(self.pool.workers)
        return find_accelerator()

    def resources(
        self, engine: str, dtype: str, traced: bool = False, devices: Sequence["Device"] = ()
    ) -> Resources:
        """Return what a block gets. `devices` are those for the jax engine, where it runs in this process."""
        if self.cluster:
            resources = self._on_workers(self.cluster.workers(), engine, dtype)
        else:
            resources = self._on_this_machine(engine, dtype, traced, tuple(devices))
        if engine != "jax" or not self.accelerator.platform:
            return resources
        on_device = min((self.memory or math.inf) / resources.sharers, DEFAULT_SHARE * self.accelerator.free)
        # Where its allocator does not say, a block that proves too large is planned again.
        if on_device == math.inf:
            on_device = resources.memory
        return dataclasses.replace(
            resources, memory=on_device, host_memory=resources.memory, accelerated=True
        )

    def _on_this_machine(
        self, engine: str, dtype: str, traced: bool, devices: tuple["Device", ...]
    ) -> Resources:
        memory, cores = self._own_share()
        sharers = self.pool.workers if self.pool else 1
        least_blocks = max(CHECKPOINT_BLOCKS * self.resumable, max(2 * sharers, 4) if self.pool else 1)
        if devices and (self.pool is None or self.accelerator.platform):  # a block for each device
            sharers = min(sharers, len(devices)) if self.pool else len(devices)
            least_blocks = max(CHECKPOINT_BLOCKS * self.resumable, sharers)
        threads = 1 if traced else self.threads or max(1, cores // sharers)
        queued = bool(self.pool and self.pool.local)
        return Resources(
            engine, dtype, threads, memory / sharers, least_blocks, sharers, queued, devices=devices
        )

    def local_memory(self) -> float:
        return self._own_share()[0]

    def _own_share(self) -> tuple[float, int]:
        """Return the memory and cores of this process."""
        usable, cores = usable_memory() + CACHE.nbytes, usable_cores()
        memory = min(self.memory, usable) if self.memory else DEFAULT_SHARE * usable
        if (
            worker := worker_limits()
        ):  # in a Dask task, beside which the worker's other threads may do the same
            memory = min(memory, self._worker_budget(worker.memory / worker.threads))
            cores = max(1, cores // worker.threads)
        return memory, cores

    def _worker_budget(self, limit: float) -> float:
        """Return what a worker may use. Dask pauses a worker at 80% of its limit, and kills it at 95%."""
        return min(self.memory, DEFAULT_SHARE * limit) if self.memory else WORKER_SHARE * limit

    def _on_workers(self, workers: list[Limits], engine: str, dtype: str) -> Resources:
        """Share out a cluster's resources.

        The budget is each worker's, shared by its threads. Any block must fit on any worker.
        """
        memory = min(self._worker_budget(worker.memory) for worker in workers)
        if memory == math.inf:
            memory = UNLIMITED_WORKER_BYTES
        sharers = max(worker.threads for worker in workers)
        slots = sum(worker.threads for worker in workers)
        least_blocks = max(CHECKPOINT_BLOCKS, BLOCKS_PER_SLOT * slots)
        return Resources(
            engine, dtype, self.threads or 1, memory / sharers, least_blocks, sharers, queued=True
        )


def parse_bytes(memory: object) -> float:
    """Parse a number of bytes, or text such as "4GB" or "512 MiB"."""
    number = r"((?:\d+\.?\d*|\.\d+)(?:e\+?\d+)?)"
    match = re.fullmatch(rf"\s*{number}\s*(?:([kmgtp])(i?))?b?\s*", str(memory).lower())
    if not match or float(match[1]) <= 0:
        raise InputError(f"memory must be a size such as '4GB' or '512MiB', or bytes, not {memory!r}.")
    count, prefix, binary = match.groups(" ")
    return float(count) * (1024 if binary == "i" else 1000) ** " kmgtp".index(prefix)
