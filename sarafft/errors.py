"""Refusals and notices."""

import importlib
import itertools
import operator
import sys
import warnings
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from types import ModuleType
from typing import Any, NamedTuple

_held: ContextVar[list["Notice"] | None] = ContextVar("warnings", default=None)


class InputError(ValueError):
    """A refusal of input. It says what was wrong and what to change.

    Example:
        >>> try:
        ...     sf.npcf(np.zeros((8, 8)), order=7, bins=2)
        ... except sf.InputError as error:
        ...     print(error)
        order must be a whole number from 2 to 6, not 7.
    """

    __module__ = "sarafft"


class CorruptFile(InputError):
    """A file is missing, truncated or damaged, so that no other argument could open it."""


class Notice(NamedTuple):
    """A warning that was held back. `axis` is that of the data which it calls no length, if it is about one."""

    message: str
    axis: int | None = None


def refuse_if(condition: object, message: str) -> None:
    if condition:
        raise InputError(message)


def warn(message: str, axis: int | None = None) -> None:
    """Warn at the caller's line, however deep in the package the cause was found."""
    if (held := _held.get()) is not None:
        held.append(Notice(message, axis))
        return
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] == "sarafft":
        frame, level = frame.f_back, level + 1
    warnings.warn(message, UserWarning, stacklevel=level)


@contextmanager
def warnings_held() -> Iterator[list[Notice]]:
    """List the warnings in place of showing them, for work whose result may be dropped."""
    notices: list[Notice] = []
    token = _held.set(notices)
    try:
        yield notices
    finally:
        _held.reset(token)


def optional(module: str, extra: str) -> ModuleType:
    """Import a module of an optional dependency, or refuse with the command that installs it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise missing_extra(f"This needs {module.partition('.')[0]}", extra) from error


def missing_extra(need: str, extra: str) -> "MissingExtra":
    return MissingExtra(
        f'{need}. Install it with: pip install "sarafft[{extra}]" (in a checkout: pip install ".[{extra}]")'
    )


class MissingExtra(InputError, ImportError):
    """An optional dependency is not installed."""


def integer(name: str, value: Any, least: int, most: int | None = None) -> int:
    """Return a whole number within a range, or refuse it by its name."""
    try:
        number = None if isinstance(value, bool) else operator.index(value)
    except TypeError:
        number = None
    if number is None or number < least or (most is not None and number > most):
        allowed = f"of at least {least}" if most is None else f"from {least} to {most}"
        raise InputError(f"{name} must be a whole number {allowed}, not {value!r}.")
    return number


def choice(name: str, value: Any, allowed: Collection[Any]) -> Any:
    """Return the one of `allowed` that equals the value, or refuse it by its name."""
    for option in allowed:
        if getattr(value, "ndim", 0) == 0 and value == option:
            return option
    raise InputError(f"{name} must be one of {', '.join(map(repr, allowed))}, not {value!r}.")


def first_few(entries: Iterable[object], most: int) -> str:
    """List some entries for a message, with an ellipsis if there are more."""
    shown = [str(entry) for entry in itertools.islice(entries, most + 1)]
    if len(shown) > most:
        shown[most] = "…"
    return ", ".join(shown)


def counted(count: int, noun: str) -> str:
    """Spell a count for a message, as in "1 row" or "2 rows"."""
    return f"1 {noun}" if count == 1 else f"{count} {noun}s"


def format_bytes(count: float) -> str:
    """Spell a number of bytes. It is rounded up, so that a budget that is quoted as the least that works does work."""
    for unit in ("B", "kB", "MB", "GB", "TB", "PB"):
        if count < 1000 or unit == "PB":
            break
        count /= 1000
    steps = 100 if count < 10 else 10
    return f"{-(-count * steps // 1) / steps:g} {unit}"
