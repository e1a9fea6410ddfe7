"""Living beside JAX, which is imported only by those who use it."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import ModuleType
from typing import Any, TypeAlias

import numpy as np

# A NumPy array or, under jit, vmap or grad, a JAX tracer. The two share no base class.
Array: TypeAlias = Any
Tree: TypeAlias = Any  # arrays in nested tuples and lists, as JAX maps over them


def is_traced(value: object) -> bool:
    """Tell whether this is a JAX tracer. JAX may be absent, or halfway through its import in another thread."""
    tracer = getattr(sys.modules.get("jax.core"), "Tracer", None)
    return tracer is not None and isinstance(value, tracer)


def namespace(*values: object) -> ModuleType:
    """Return jax.numpy if any of the values is traced, and else NumPy."""
    return sys.modules["jax.numpy"] if any(map(is_traced, values)) else np


@contextmanager
def jax_defaults(needed: bool = True) -> Iterator[None]:
    """Set JAX for this thread: full precision in products, which a GPU rounds to three digits, and no debugging
    modes.
    """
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
    """Tell whether JAX's 64-bit mode is on in this thread."""
    import jax

    return jax.dtypes.canonicalize_dtype(np.float64) == np.float64


def unsharded(array: Array) -> Array:
    """Return a traced array, whole on each device. Every cell's sums reach across its shards, as does an FFT."""
    import jax

    sharding = jax.typeof(array).sharding
    whole = sharding.update(spec=jax.P())
    if any(sharding.spec):
        return jax.sharding.reshard(array, whole)
    return jax.lax.with_sharding_constraint(array, whole) if sharding.mesh.are_all_axes_auto else array


def with_free_sharding(function: Callable[..., Array], *arguments: Tree) -> Array:
    """Call function(*arguments). XLA is left to place its arrays, since vmap cannot reshape on an explicit mesh."""
    import jax

    meshes = [jax.typeof(leaf).sharding.mesh for leaf in jax.tree.leaves(arguments) if is_traced(leaf)]
    if not (mesh := next((candidate for candidate in meshes if candidate.explicit_axes), None)):
        return function(*arguments)
    whole = jax.NamedSharding(mesh, jax.P())
    return jax.sharding.auto_axes(function, axes=mesh.explicit_axes, out_sharding=whole)(*arguments)
