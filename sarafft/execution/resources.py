"""What the user allows a run, and the share of it that one block gets."""

import re
from dataclasses import dataclass
from typing import Any

from ..cache import CACHE
from ..errors import InputError, format_bytes
from .engines import jax_devices
from .machine import usable_cores, usable_memory

LONGEST_BLOCK = 60e9  # ns: an interruption should not lose much
CHECKPOINT_BLOCKS = 16
DEFAULT_SHARE = 0.7  # of the usable memory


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
    progress: bool | None = None

    @property
    def on_dask(self) -> bool:
        return hasattr(self.executor, "scheduler_info")

    def resources(self, engine: str, dtype: str, traced: bool = False) -> Resources:
        if self.on_dask:
            return self._on_workers(engine, dtype)
        usable = usable_memory() + CACHE.nbytes
        memory = min(self.memory, usable) if self.memory else DEFAULT_SHARE * usable
        sharers, least = 1, CHECKPOINT_BLOCKS if self.resumable else 1
        if self.executor is not None:
            sharers = getattr(self.executor, "_max_workers", None) or 1
            least = max(least, 2 * sharers, 4)
        elif engine == "jax" and not traced:
            devices = jax_devices()
            sharers, least = len(devices), max(least, len(devices))
            if on_device := (devices[0].memory_stats() or {}).get("bytes_limit"):
                memory = min(memory, DEFAULT_SHARE * on_device * sharers)
        threads = self.threads or max(1, usable_cores() // sharers)
        return Resources(engine, dtype, threads, memory / sharers, least, sharers)

    def _on_workers(self, engine: str, dtype: str) -> Resources:
        """The budget is each Dask worker's, shared by its threads."""
        slots = list(self.executor.nthreads().values())
        limits = [worker["memory_limit"] for worker in self.executor.scheduler_info()["workers"].values()]
        memory = self.memory or 0.5 * min(filter(None, limits), default=4e9)
        sharers, least = max(slots, default=1), max(CHECKPOINT_BLOCKS, 4 * sum(slots))
        return Resources(engine, dtype, self.threads or 1, memory / sharers, least, sharers)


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
