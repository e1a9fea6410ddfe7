"""What the user allows a run, and the share of it that one block gets."""

import dataclasses
import math
import re
from dataclasses import dataclass
from typing import Any

from ..cache import CACHE
from ..errors import InputError, format_bytes
from .cluster import Cluster, Limits, own_limits
from .engines import jax_devices
from .machine import usable_cores, usable_memory

LONGEST_BLOCK = 60e9  # ns: an interruption should not lose much
CHECKPOINT_BLOCKS = 16
DEFAULT_SHARE = 0.7  # of the usable memory
WORKER_SHARE = 0.5  # of a Dask worker's limit, by default
UNLIMITED_WORKER_BYTES = 2e9
BLOCKS_PER_SLOT = 4  # for each thread of a cluster, so that all finish at about the same time


class OverBudget(InputError):
    """The smallest block does not fit."""


@dataclass(frozen=True)
class Resources:
    """What one block is given."""

    engine: str
    dtype: str
    threads: int
    memory: float
    least_blocks: int = 1
    sharers: int = 1  # blocks that run at once within the user's budget
    queued: bool = False  # whether each process holds back the blocks beyond that number, as on Dask

    def leaner(self) -> "Resources | None":
        """Each thread and each block needs some memory, so a tight budget is met with fewer of them."""
        if self.threads > 1:
            return dataclasses.replace(self, threads=self.threads // 2)
        if self.queued and self.sharers > 1:
            fewer = self.sharers // 2
            return dataclasses.replace(self, sharers=fewer, memory=self.memory * self.sharers / fewer)
        return None

    def refusal(self, needed: float, what: str) -> OverBudget:
        return OverBudget(
            f"This request needs at least {format_bytes(needed * self.sharers)} of memory for {what}, but "
            f"the budget is {format_bytes(self.memory * self.sharers)}. Raise memory=, or lower the number "
            "of bins, ell_max or the largest radius."
        )


@dataclass(frozen=True)
class Execution:
    """How to run. None of this changes a result beyond rounding."""

    memory: float | None = None
    threads: int | None = None
    executor: Any = None
    resumable: bool = False

    def resources(self, engine: str, dtype: str, traced: bool = False) -> Resources:
        if cluster := Cluster.of(self.executor):
            return self._on_workers(cluster.workers(), engine, dtype)
        usable, cores = usable_memory() + CACHE.nbytes, usable_cores()
        memory = min(self.memory, usable) if self.memory else DEFAULT_SHARE * usable
        if worker := own_limits():  # the worker's other threads may be making the same call
            memory = min(memory, self._worker_budget(worker.memory / worker.threads))
            cores = max(1, cores // worker.threads)
        sharers, least = 1, CHECKPOINT_BLOCKS if self.resumable else 1
        if self.executor is not None:
            sharers = getattr(self.executor, "_max_workers", None) or 1
            least = max(least, 2 * sharers, 4)
        elif engine == "jax" and not traced:
            devices = jax_devices()
            sharers, least = len(devices), max(least, len(devices))
            if on_device := (devices[0].memory_stats() or {}).get("bytes_limit"):
                memory = min(memory, DEFAULT_SHARE * on_device * sharers)
        threads = self.threads or max(1, cores // sharers)
        return Resources(engine, dtype, threads, memory / sharers, least, sharers)

    def _worker_budget(self, limit: float) -> float:
        """Dask pauses a worker at 80% of its limit, and kills it at 95%."""
        return min(self.memory, DEFAULT_SHARE * limit) if self.memory else WORKER_SHARE * limit

    def _on_workers(self, workers: list[Limits], engine: str, dtype: str) -> Resources:
        """The budget is each worker's, shared by its threads. Any block must fit on any worker."""
        memory = min(self._worker_budget(worker.memory) for worker in workers)
        memory = UNLIMITED_WORKER_BYTES if memory == math.inf else memory
        sharers = max(worker.threads for worker in workers)
        slots = sum(worker.threads for worker in workers)
        least = max(CHECKPOINT_BLOCKS, BLOCKS_PER_SLOT * slots)
        return Resources(engine, dtype, self.threads or 1, memory / sharers, least, sharers, queued=True)


def parse_bytes(memory: Any) -> float:
    """A number of bytes, or text such as "4GB" or "512 MiB"."""
    found = re.fullmatch(r"\s*([\d.]+(?:e\+?\d+)?)\s*(?:([kmgtp])(i?))?b?\s*", str(memory), re.IGNORECASE)
    try:
        count = float(found[1]) if found else 0.0
    except ValueError:
        count = 0.0
    if not found or count <= 0:
        raise InputError(f"memory must be a size such as '4GB' or '512MiB', or bytes, not {memory!r}.")
    return count * (1024 if found[3] else 1000) ** " kmgtp".index((found[2] or " ").lower())
