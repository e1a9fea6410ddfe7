"""Which engine runs a job, and the JAX settings around it."""

import importlib
import importlib.util
import multiprocessing
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any

from ..coefficients.convolver import Convolver
from ..errors import warn
from ..inputs.arrays import jax_defaults

ENGINES = "auto", "jax", "native", "direct"
PF_FORKNOEXEC = 0x40  # Linux's flag for a process that was forked and has not started a program


def _jax_has_started() -> bool:
    return bool(getattr(sys.modules.get("jax._src.xla_bridge"), "_backends", None))


def _note_fork() -> None:
    global _forked_from_jax
    _forked_from_jax = _jax_has_started()


def _was_forked() -> bool:
    try:
        flags = Path("/proc/self/stat").read_text().rpartition(")")[2].split()[6]
    except OSError:
        return multiprocessing.parent_process() is not None and multiprocessing.get_start_method() == "fork"
    return bool(int(flags) & PF_FORKNOEXEC)


_forked_from_jax = _jax_has_started() and _was_forked()  # before this module could watch for forks
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_note_fork)


@cache
def _has_accelerator() -> bool:
    # Starting JAX takes a second, so first ask whether any accelerator's plugin is installed.
    if not any(importlib.util.find_spec(name) for name in ("jax_plugins", "libtpu")):
        return False
    return importlib.import_module("jax").default_backend() != "cpu"


def choose_engine(engine: str, on_mesh: bool, traced: bool, executor: Any) -> str:
    forks = getattr(getattr(executor, "_mp_context", None), "_name", None) == "fork" and _jax_has_started()
    if (_forked_from_jax or forks) and not traced:
        if engine == "jax":
            warn(
                "JAX hangs in a process that was forked after it started, so the native engine is used. "
                "To use JAX in workers, start them with multiprocessing.get_context('spawn')."
            )
        return "direct" if engine == "direct" else "native"
    if engine != "auto":
        return engine
    return "jax" if traced or (on_mesh and _has_accelerator()) else "native"


def convolver_class(engine: str) -> type[Convolver]:
    """Each engine's libraries are slow to import, so only the one in use is loaded."""
    if engine == "jax":
        from ..coefficients.mesh_jax import JaxConvolver

        return JaxConvolver
    from ..coefficients.mesh_native import NativeConvolver

    return NativeConvolver


def contractor_for(engine: str) -> Callable[..., Any]:
    """A function (tables, tuples, part, rows) that prepares the contraction of one part."""
    return importlib.import_module(f"..contraction.{engine}", __package__).contractor


def jax_devices() -> list[Any]:
    import jax

    chosen = jax.config.jax_default_device  # type: ignore[attr-defined]
    return jax.local_devices() if chosen is None or isinstance(chosen, str) else [chosen]


@contextmanager
def jax_scope(device: int) -> Iterator[None]:
    """64-bit mode and a device for this thread alone, and outside any trace of the caller's."""
    import jax

    devices = jax_devices()
    with (
        jax.enable_x64(True),
        jax.default_device(devices[device % len(devices)]),
        jax_defaults(),
        jax.ensure_compile_time_eval(),
    ):
        yield
