"""Progress bars, for the blocks of a run and for the passes over a large array that come before them."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

Advance = Callable[[float], None]  # takes the share of the work that a step has done
DELAY_SECONDS = 2  # before a bar that nobody asked for shows
_wanted: ContextVar[bool | None] = ContextVar("progress", default=None)
_said: set[str] = set()


def no_progress(share: float) -> None:
    pass


@contextmanager
def showing(wanted: bool | None) -> Iterator[None]:
    """Tell whether the bars inside show. With None they do so on long work, in a terminal or notebook."""
    token = _wanted.set(wanted)
    try:
        yield
    finally:
        _wanted.reset(token)


def _is_shown() -> bool:
    watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    return watched if _wanted.get() is None else bool(_wanted.get())


def say_compiling(when: str) -> None:
    """Say that code is being compiled: once, and where a bar would show."""
    if when not in _said and _is_shown():
        _said.add(when)
        print(f"sarafft: compiling, which takes some seconds {when}", file=sys.stderr, flush=True)


@contextmanager
def bar(label: str) -> Iterator[Advance]:
    wanted = _wanted.get()
    if not _is_shown():
        yield no_progress
        return
    from tqdm import tqdm

    style = label + " {percentage:3.0f}% |{bar}| {elapsed}<{remaining}"
    with tqdm(total=100, bar_format=style, delay=0 if wanted else DELAY_SECONDS, leave=bool(wanted)) as shown:

        def advance(share: float) -> None:
            shown.update(min(100 * share, 100 - shown.n))

        yield advance


def counting(label: str, count: int) -> Iterator[int]:
    """Yield the numbers below `count`, and advance a bar when the caller asks for the next."""
    with bar(label) as advance:
        for index in range(count):
            yield index
            advance(1 / count)
