"""Numba's compiler, with a cache on disk that is safe across upgrades, full disks and Ctrl-C."""

import hashlib
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import NoReturn, TypeVar, cast

import numba
from numba.core.caching import FunctionCache

from ..errors import InputError
from .progress import say_compiling

Function = TypeVar("Function", bound=Callable[..., object])


@cache
def _source_hash() -> str:
    """Hash the whole package.

    Numba sees changes only to a function's own file, but its machine code holds that of others too.
    """
    digest = hashlib.sha256()
    for path in sorted(Path(__file__).parents[1].rglob("*.py")):
        with suppress(OSError):
            digest.update(path.read_bytes())
    return digest.hexdigest()[:16]


class _OptionalCache(FunctionCache):
    def load_overload(self, signature: object, context: object) -> object:
        try:
            code = super().load_overload(signature, context)
        except Exception:  # a crash left the file damaged, and unpickling fails in many ways
            code = None
            with suppress(OSError):
                self.flush()
        if code is None:
            say_compiling("the first time on a machine")
        return code

    def save_overload(self, signature: object, code: object) -> None:
        with suppress(OSError):  # on a full disk, the next process compiles again
            super().save_overload(signature, code)


@contextmanager
def _interrupts_deferred() -> Iterator[None]:
    """Hold Ctrl-C back until the end.

    LLVM calls back into Python, where a KeyboardInterrupt is lost and leaves broken code behind.
    """
    if threading.current_thread() is not threading.main_thread() or signal.getsignal(signal.SIGINT) is None:
        yield
        return
    pressed = []
    handler = signal.signal(signal.SIGINT, lambda *_: pressed.append(True))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)
        if pressed:
            signal.raise_signal(signal.SIGINT)


def _refuse(*_: object) -> NoReturn:
    raise InputError(
        "NUMBA_DISABLE_JIT is set, but the native engine and gridding need Numba's compiler. Unset it, or "
        "pass engine='jax' for a mesh."
    )


def compiled(function: Function) -> Function:
    if numba.config.DISABLE_JIT:
        return cast(Function, _refuse)
    function.__qualname__ += f"_{_source_hash()}"  # which names the files of the cache
    dispatcher = numba.njit(nogil=True, error_model="numpy", no_cfunc_wrapper=True)(function)
    with suppress(RuntimeError):  # no writable folder
        dispatcher._cache = _OptionalCache(function)
    dispatcher.compile = _interrupts_deferred()(dispatcher.compile)
    return dispatcher


def inlined(function: Function) -> Function:
    """Compile into each caller, for a helper that takes vectors, which must stay in registers."""
    return numba.njit(forceinline=True, error_model="numpy", no_cpython_wrapper=True, no_cfunc_wrapper=True)(
        function
    )
