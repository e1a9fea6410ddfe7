"""Dask: what its workers may use, and how a block gets to one of them."""

import os
import secrets
import socket
import sys
import threading
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from functools import cache
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ..job import Task
from ..runtime.cache import CACHE
from ..runtime.devices import Accelerator, find_accelerator, set_rank

if TYPE_CHECKING:
    from distributed import Client, Worker

ATTEMPTS = 3  # for each block


class Limits(NamedTuple):
    """The threads and the memory of one worker. Its threads share its memory, which is infinite where Dask sets
    no limit.
    """

    threads: int
    memory: float


def _limits(dask_worker: "Worker") -> Limits:
    return Limits(dask_worker.state.nthreads, dask_worker.memory_manager.memory_limit or np.inf)


def worker_limits() -> Limits | None:
    """Return the limits of the worker that runs this call as a task, if one does."""
    if (distributed := sys.modules.get("distributed")) is not None:
        with suppress(ValueError):
            return _limits(distributed.get_worker())
    return None


@cache
def _gate(at_once: int) -> threading.Semaphore:
    return threading.Semaphore(at_once)


def _run(task: Task, at_once: int, token: str) -> np.ndarray:
    """Run a task on a worker. The token keeps Dask from taking a new attempt for the one that failed."""
    with _gate(at_once):
        return task()


def _devices_seen() -> tuple[str, str | None]:
    return socket.gethostname(), os.environ.get("CUDA_VISIBLE_DEVICES")


def _take_device(ranks: dict[str, int], dask_worker: "Worker") -> Accelerator:
    set_rank(ranks.get(dask_worker.address, 0))
    return find_accelerator(as_worker=True)


def _free_buffers() -> None:
    CACHE.trim(0)


class Cluster:
    """A client, or the executor that its `get_executor` gives."""

    def __init__(self, client: "Client", submit: Callable[..., Future]) -> None:
        self.client, self.submit = client, submit

    @classmethod
    def of(cls, executor: object) -> "Cluster | None":
        distributed = sys.modules.get("distributed")
        if distributed is None:
            return None
        for holder in (executor, *getattr(executor, "__dict__", {}).values()):
            if isinstance(holder, distributed.Client):
                return cls(holder, executor.submit)  # type: ignore[attr-defined]
        return None

    def workers(self) -> list[Limits]:
        """Return the limits of each worker.

        Each is asked, since some releases of the scheduler list only five.
        """
        while not (limits := self.client.run(_limits, on_error="ignore")):
            self.client.submit(int, pure=False).result()  # waits for a worker, and wakes an adaptive cluster
        return list(limits.values())

    def accelerator(self) -> Accelerator:
        """Return what every worker has. Those that see the same devices are each given one of them."""
        self.workers()
        seen = self.client.run(_devices_seen, on_error="ignore")
        ranks = {
            address: list(seen.values())[:k].count(devices)
            for k, (address, devices) in enumerate(seen.items())
        }
        accelerators = self.client.run(_take_device, ranks, on_error="ignore").values()
        least = min(
            accelerators,
            key=lambda accelerator: (bool(accelerator.platform), accelerator.free),
            default=Accelerator(),
        )
        return least.shared_by(max(ranks.values(), default=0) + 1)

    def free_buffers(self) -> None:
        """Empty the workers' caches of buffers.

        Dask cannot spill them, and would count them against the user's next task.
        """
        with suppress(Exception):  # the sums are done, even if the cluster has gone
            self.client.run(_free_buffers, on_error="ignore")


class RemoteBlock:
    """The future of one block. It is sent again if it fails, or is lost with its worker."""

    def __init__(
        self, cluster: Cluster, make_task: Callable[[], Task], carries_data: bool, at_once: int
    ) -> None:
        self.at_once = at_once  # blocks in one worker
        self.cluster, self.make_task, self.carries_data = cluster, make_task, carries_data
        self._send()

    def _send(self) -> None:
        self._task = self.make_task()
        if self.carries_data:  # straight to a worker, and not through the scheduler's graph
            (self._task,) = self.cluster.client.scatter([self._task], hash=False)
        self._future = self.cluster.submit(_run, self._task, self.at_once, secrets.token_hex(8))

    def result(self) -> np.ndarray:
        for _ in range(ATTEMPTS - 1):
            with suppress(Exception):
                return self._future.result()
            self._send()
        return self._future.result()

    def cancel(self) -> None:
        self._future.cancel()
