"""JAX's devices: what they are like, and which of them a block runs on."""

import importlib.util
import multiprocessing
import os
import re
import threading
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import TYPE_CHECKING, NamedTuple, TypeVar

from .tracing import Tree, jax_defaults

if TYPE_CHECKING:
    from jax import Device

T = TypeVar("T")
# The variables in which Open MPI, MPICH and Slurm give a process's rank on its node, and the number of those.
LOCAL_RANKS = {
    "OMPI_COMM_WORLD_LOCAL_RANK": "OMPI_COMM_WORLD_LOCAL_SIZE",
    "MPI_LOCALRANKID": "MPI_LOCALNRANKS",
    "SLURM_LOCALID": "SLURM_STEP_TASKS_PER_NODE",
}
# XLA has one type for all its errors. These are its own words for a full device, and those of CUDA's libraries.
OUT_OF_MEMORY = re.compile("RESOURCE_EXHAUSTED|OUT_OF_MEMORY|ALLOC_FAILED|Failed to (create cuFFT|allocate)")
_rank: int | None = None  # of this process among the workers that see the same devices, if it has been told
_blocks_on: "Counter[Device]" = Counter()
_freed = threading.Condition()


class Accelerator(NamedTuple):
    """What a process has beside its CPU."""

    platform: str = ""  # empty if it has nothing
    devices: int = 1
    free: float = float("inf")  # bytes, on the fullest device that it would use
    failure: str = ""  # why JAX could not start

    def shared_by(self, workers: int) -> "Accelerator":
        """Return the share for one of several processes, which are spread over the devices."""
        return self._replace(free=self.free / -(-workers // self.devices))


def allowed_devices() -> list["Device"]:
    """List the devices that are allowed by the caller's `jax.default_device`."""
    import jax

    chosen = jax.default_device.value
    return jax.local_devices(backend=chosen) if chosen is None or isinstance(chosen, str) else [chosen]


def set_rank(rank: int) -> None:
    global _rank
    _rank = rank


def _local_rank() -> int | None:
    """Return the number of this process among several on its node, or None if it is alone."""
    if _rank is not None:
        return _rank
    if numbered := re.search(r"(?:Process|PoolWorker)-(\d+)$", multiprocessing.current_process().name):
        return int(numbered[1])
    for rank, size in LOCAL_RANKS.items():
        # Slurm writes "4(x2),3" for two nodes of four ranks and one of three.
        sizes = re.findall(r"(?<![x\d])\d+", os.environ.get(size, "1"))
        if rank in os.environ and (int(os.environ[rank]) or any(int(count) > 1 for count in sizes)):
            return int(os.environ[rank])
    return None


def own_devices(as_worker: bool = False) -> list["Device"]:
    """List the devices that this process may use. One of several keeps to one device, since JAX reserves most of
    the memory of each that it uses.
    """
    devices, rank = allowed_devices(), _local_rank()
    return devices if rank is None and not as_worker else [devices[(rank or 0) % len(devices)]]


def is_out_of_memory(error: Exception) -> bool:
    return bool(OUT_OF_MEMORY.search(str(error)))


def platform() -> str:
    """Return where JAX puts an array in this thread."""
    import jax

    chosen = jax.default_device.value
    return (getattr(chosen, "platform", chosen) or jax.default_backend()).lower()


def find_accelerator(as_worker: bool = False) -> Accelerator:
    # Starting JAX takes a second, so first ask whether any accelerator's plugin is installed.
    if not any(importlib.util.find_spec(name) for name in ("jax_plugins", "libtpu")):
        return Accelerator()
    try:
        if platform() == "cpu":
            return Accelerator()
        return Accelerator(platform(), len(allowed_devices()), min(map(_free_bytes, own_devices(as_worker))))
    except (RuntimeError, AssertionError) as error:  # the second, where JAX_PLATFORMS names only absent ones
        return Accelerator(failure=(str(error) or "no platform of JAX_PLATFORMS is there").splitlines()[0])


def _free_bytes(device: "Device") -> float:
    stated = device.memory_stats() or {}
    return stated.get("bytes_limit", float("inf")) - stated.get("bytes_in_use", 0)


class Queue:
    """Runs functions for one device, in 64-bit mode. Its threads see no trace, mesh or mode of the caller's."""

    def __init__(self, device: "Device", accelerated: bool, pool: ThreadPoolExecutor) -> None:
        self.device, self._accelerated, self._pool = device, accelerated, pool

    def map(self, function: Callable[[int], T], shares: Iterable[int]) -> list[T]:
        import jax

        def in_scope(share: int) -> T:
            with jax.enable_x64(True), jax.default_device(self.device), jax_defaults():
                output = function(share)
            # A GPU is left to work through its queue. On a CPU, the next step needs every share.
            return output if self._accelerated else jax.block_until_ready(output)

        return list(self._pool.map(in_scope, shares))

    def call(self, function: Callable[..., T], *arguments: object) -> T:
        return self.map(lambda _: function(*arguments), [0])[0]

    def put(self, tree: Tree) -> Tree:
        import jax

        return self.call(jax.device_put, tree, self.device)


@contextmanager
def queue_on(devices: Sequence["Device"], accelerated: bool, threads: int) -> Iterator[Queue]:
    """Open a queue on the least busy of the devices, or else on the worker's own. An accelerator takes one block
    at a time.
    """
    devices = devices or own_devices(as_worker=True)
    with _freed:
        _freed.wait_for(lambda: not accelerated or not all(_blocks_on[candidate] for candidate in devices))
        device = min(devices, key=_blocks_on.__getitem__)
        _blocks_on[device] += 1
    try:
        with ThreadPoolExecutor(threads, "sarafft") as pool:
            yield Queue(device, accelerated, pool)
    finally:
        with _freed:
            _blocks_on[device] -= 1
            _freed.notify_all()
