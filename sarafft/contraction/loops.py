"""Loops that XLA compiles once, however many steps they have."""

from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from ..runtime.tracing import Array, Tree

Term = Callable[[Tree], Tree]


def _fold(add: Callable[[Tree, Tree], Tree], zero: Callable[[Tree], Tree], term: Term, items: Tree) -> Tree:
    """Accumulate term(item) over the items.

    Under grad, the backward pass makes each term again instead of keeping it.
    """
    first = jax.tree.map(lambda leaf: leaf[0], items)
    term = jax.jit(term)  # so that it is traced once
    # `zeros_like` keeps what shard_map knows of a value: whether it differs between the devices.
    start = zero(jax.tree.map(jnp.zeros_like, jax.eval_shape(term, first)))
    if len(jax.tree.leaves(items)[0]) == 1:
        return add(start, jax.checkpoint(term)(first))
    recomputed = jax.checkpoint(term, prevent_cse=False)
    return lax.scan(lambda sums, item: (add(sums, recomputed(item)), None), start, items)[0]


def sum_over(term: Term, items: Tree) -> Tree:
    """Return Σ term(item), along the first axis of the items."""
    return _fold(partial(jax.tree.map, jnp.add), partial(jax.tree.map, widened), term, items)


def sum_by_index(term: Term, items: Tree, count: int) -> Array:
    """Add up terms by their indices.

    Each term is (index[k], values[k, …]), and adds to those of `count` sums. Any other index adds nothing.
    """

    def zero(indexed: tuple[Array, Array]) -> Array:
        return jnp.broadcast_to(widened(indexed[1][0]), (count, *indexed[1].shape[1:]))

    def add(sums: Array, indexed: tuple[Array, Array]) -> Array:
        return sums + indexed[1].sum(0) if count == 1 else sums.at[indexed[0]].add(indexed[1], mode="drop")

    return _fold(add, zero, term, items)


def widened(sums: Array) -> Array:
    """Widen long sums to float64, where JAX allows it."""
    return sums.astype(jax.dtypes.canonicalize_dtype(np.float64))


def padded_to(array: Array, length: int, axis: int = -1) -> Array:
    """Pad an array to a length, with zeros after the end of one axis."""
    widths = [(0, 0)] * array.ndim
    widths[axis] = (0, length - array.shape[axis])
    return jnp.pad(array, widths) if length > array.shape[axis] else array
