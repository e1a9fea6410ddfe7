"""Which engine runs a job."""

import multiprocessing
import os
import sys
from pathlib import Path

from ..errors import warn
from ..runtime.devices import Accelerator

ENGINES = "auto", "jax", "native", "direct"
# Those with an FFT in each precision. A TPU has no complex128, and Metal no FFT.
PLATFORMS = {"float64": ("gpu", "cuda", "rocm"), "float32": ("gpu", "cuda", "rocm", "tpu")}
PF_FORKNOEXEC = 0x40  # Linux's flag for a process that was forked, and has not started a program of its own


def _note_fork() -> None:
    global _forked_from_jax
    _forked_from_jax = "jax" in sys.modules


def _came_from_a_fork_with_jax() -> bool:
    """Tell whether this process was forked beside JAX, for a fork that took place before this module could watch
    for it.
    """
    if "jax" not in sys.modules:
        return False
    try:
        flags = int(Path("/proc/self/stat").read_text().rpartition(")")[2].split()[6])
        return bool(flags & PF_FORKNOEXEC) and "jaxlib" in Path(f"/proc/{os.getppid()}/maps").read_text()
    except OSError:
        return multiprocessing.parent_process() is not None and multiprocessing.get_start_method() == "fork"


_forked_from_jax = _came_from_a_fork_with_jax()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_note_fork)


def jax_may_hang() -> bool:
    """Tell whether JAX is unsafe in this process.

    A fork copies none of JAX's threads. It has no public way to say whether they had started.
    """
    return _forked_from_jax


def first_engine(engine: str, traced: bool, workers_may_hang: bool) -> tuple[str, bool]:
    """Return the engine to plan for, and whether the run may move between that and an accelerator."""
    if traced:
        return "jax" if engine == "auto" else engine, False
    if jax_may_hang() or workers_may_hang:
        if engine == "jax":
            warn(
                "JAX hangs in a process that was forked after it started, so the native engine is used. "
                "To use JAX in workers, start them with multiprocessing.get_context('spawn')."
            )
        return "direct" if engine == "direct" else "native", False
    return ("native", True) if engine == "auto" else (engine, False)


def suits(accelerator: Accelerator, dtype: str) -> bool:
    """Tell whether an accelerator is there, and can work in this precision."""
    if accelerator.failure:
        warn(f"JAX cannot start its accelerator, so the native engine is used: {accelerator.failure}")
    return accelerator.platform in PLATFORMS[dtype]
