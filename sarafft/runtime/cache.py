"""Kernel tables and planned FFT buffers, kept from block to block and from call to call."""

import os
import threading
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from typing import Any

KEPT_BYTES = 10**9  # at most this much stays allocated after a call


class Cache:
    """Entries have `nbytes`, and belong to an owner: the plan that counts them in its memory."""

    def __init__(self) -> None:
        self.clear()

    def clear(self) -> None:
        self._entries: dict[tuple[Hashable, Hashable], Any] = {}  # the least recently used first
        self._lock = threading.RLock()

    @property
    def nbytes(self) -> int:
        with self._lock:
            return sum(entry.nbytes for entry in self._entries.values())

    def shared(self, owner: Hashable, name: Hashable, build: Callable[[], Any]) -> Any:
        with self._lock:
            value = self._entries.pop((owner, name), None) or build()
            self._entries[owner, name] = value
            return value

    @contextmanager
    def borrowed(self, owner: Hashable, name: Hashable, build: Callable[[], Any]) -> Iterator[Any]:
        """Lend an entry that is written to, so no other thread may have it meanwhile."""
        with self._lock:
            value = self._entries.pop((owner, name), None) or build()
        yield value
        with self._lock:
            self._entries[owner, name] = value

    def trim(self, allowed: float, spare: Hashable = None) -> None:
        """Drop old entries until those of owners other than `spare` fit in `allowed` bytes."""
        with self._lock:
            others = [key for key in self._entries if key[0] != spare]
            excess = sum(self._entries[key].nbytes for key in others) - min(allowed, KEPT_BYTES)
            for key in others:
                if excess > 0:
                    excess -= self._entries.pop(key).nbytes


CACHE = Cache()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=CACHE.clear)  # another thread may have held the lock
