"""Threads whose results come back in a fixed order, so that sums are reproducible."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextvars import ContextVar, copy_context
from typing import Protocol, Self, TypeVar

import numpy as np

Item = TypeVar("Item")
Value = TypeVar("Value", covariant=True)


class Pending(Protocol[Value]):
    """What is used of a future."""

    def result(self) -> Value: ...

    def cancel(self) -> object: ...


def in_order(submit: Callable[[Item], Pending[Value]], items: Iterable[Item], window: int) -> Iterator[Value]:
    """Yield the result of submit(item) for each item. At most `window` are held at a time."""
    pending: deque[Pending[Value]] = deque()
    try:
        for item in items:
            pending.append(submit(item))
            if len(pending) >= window:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        for future in pending:
            future.cancel()


def _take_on(settings: dict[ContextVar, object]) -> None:
    for variable, value in settings.items():
        variable.set(value)


class Team:
    """Lives for one block. A lasting pool would be left without threads in a forked process."""

    def __init__(self, size: int) -> None:
        settings = copy_context().items()  # such as whether progress is shown
        self.size, self._pool = size, ThreadPoolExecutor(size, "sarafft", _take_on, (dict(settings),))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._pool.shutdown(cancel_futures=True)

    def map(self, function: Callable[[Item], Value], items: Iterable[Item]) -> Iterator[Value]:
        if self.size == 1:
            return map(function, items)
        return in_order(lambda item: self._pool.submit(function, item), items, 4 * self.size)

    def together(self, function: Callable[[int, int], Value]) -> list[Value]:
        """Call function(rank, ranks) on every thread at once, the caller's included."""
        others = [self._pool.submit(function, rank, self.size) for rank in range(1, self.size)]
        return [function(0, self.size), *(future.result() for future in others)]

    def total(self, function: Callable[..., np.ndarray], *arguments: object) -> np.ndarray:
        """Return the sum over all ranks of function(*arguments, rank, ranks)."""
        first, *others = self.together(lambda rank, ranks: function(*arguments, rank, ranks))
        return sum(others, first)
