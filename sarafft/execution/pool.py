"""What the workers of a `concurrent.futures` executor are like. It has no way to ask, so they are sent a task."""

import os
import threading
import time
from concurrent.futures import Executor, ProcessPoolExecutor, ThreadPoolExecutor
from typing import NamedTuple
from weakref import WeakKeyDictionary

from ..runtime.machine import usable_cores
from .engines import jax_may_hang

HOLD_SECONDS = 0.05  # long enough for every idle worker to take one of the tasks


class Pool(NamedTuple):
    workers: int  # at least; more than there are cores would gain nothing
    local: bool  # they share this machine's memory and cores
    jax_may_hang: bool = False


_KNOWN: WeakKeyDictionary[Executor, Pool] = WeakKeyDictionary()


def _answer() -> tuple[tuple[int, int], bool]:
    time.sleep(HOLD_SECONDS)
    return (os.getpid(), threading.get_ident()), jax_may_hang()


def pool_of(executor: Executor) -> Pool:
    for kind in (ThreadPoolExecutor, ProcessPoolExecutor):
        if isinstance(executor, kind):
            if executor not in _KNOWN:
                # Past the `submit` of a subclass, which should see the blocks alone.
                futures = [kind.submit(executor, _answer) for _ in range(usable_cores())]  # type: ignore[arg-type]
                workers, forked = zip(*(future.result() for future in futures))
                _KNOWN[executor] = Pool(len(set(workers)), True, any(forked))
            return _KNOWN[executor]
    return Pool(getattr(executor, "num_workers", 1), False)  # as MPI's pool tells
