"""Living beside JAX, which is imported only by those who use it."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from types import ModuleType
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

if TYPE_CHECKING:
    import jax

# A NumPy array or, under jit, vmap or grad, a JAX tracer. The two share no base class.
Array: TypeAlias = Any


def is_traced(value: object) -> bool:
    """Whether this is a JAX tracer. JAX may be absent, or halfway through its import in another thread."""
    tracer = getattr(sys.modules.get("jax.core"), "Tracer", None)
    return tracer is not None and isinstance(value, tracer)


def namespace(*values: object) -> ModuleType:
    """jax.numpy if any of the values is traced, and else NumPy."""
    return sys.modules["jax.numpy"] if any(map(is_traced, values)) else np


@contextmanager
def jax_defaults(needed: bool = True) -> Iterator[None]:
    """For this thread: full precision in products, which a GPU rounds to three digits, and no debugging modes."""
    if not needed:
        yield
        return
    import jax

    with (
        jax.default_matmul_precision("highest"),
        jax.disable_jit(False),
        jax.numpy_rank_promotion("allow"),
        jax.numpy_dtype_promotion("standard"),
    ):
        yield


def jax_is_wide() -> bool:
    """Whether JAX's 64-bit mode is on in this thread."""
    import jax

    return jax.dtypes.canonicalize_dtype(np.float64) == np.float64


def jax_devices() -> list["jax.Device"]:
    """Those that the user allows."""
    import jax

    chosen = jax.default_device.value
    return jax.local_devices(backend=chosen) if chosen is None or isinstance(chosen, str) else [chosen]


def free_on_device(device: "jax.Device") -> float:
    """In bytes. A CPU device states no limit."""
    stated = device.memory_stats() or {}
    return stated.get("bytes_limit", float("inf")) - stated.get("bytes_in_use", 0)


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
