"""The contraction in JAX. Coefficients are a[row, centre]; centres are taken a chunk at a time."""

import itertools
from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from ..job import Part
from .tables import Chains, Products, Stage, Tables

LEAST_CHUNK = 32  # centres
UNROLLED_TERMS = 12  # of a coupling, in each step of a loop. More would be slow to compile.
Terms = tuple[int, np.ndarray, np.ndarray, np.ndarray, np.ndarray]  # rows; then row, a, b and weight of each
_einsum = partial(jnp.einsum, precision=lax.Precision.HIGHEST)


def step_values() -> int:
    """Numbers in the largest array of a loop's step: few enough for a CPU's cache, or enough to fill a GPU."""
    return 2**17 if jax.default_backend() == "cpu" else 2**24


def contractor(tables: Tables, tuples: np.ndarray, part: Part, rows: list[np.ndarray]) -> Callable[..., Any]:
    """A function (a, weights, mode) that gives sums[tuple, invariant].

    The mode "sparse" skips centres of zero weight, "dense" takes all, and "traced" can be differentiated.
    """
    if isinstance(tables, Products):
        factors = tables.factors[list(part.invariants)]
        sides = np.stack([rows[side][:, factors[:, side]].T for side in range(len(rows))])
        paired = len(rows) == 2 and (tables.basis.spins or tables.basis.centre_rows)
        return jax.tree_util.Partial(_paired_gram if paired else _gram, sides, tuples)
    left, left_index, right, right_index = tables.halves(tuples)
    by_side = [side[bins].T for side, bins in zip(rows, [*left.T, *right.T])]
    return partial(_polygons, tables, by_side, left_index, right_index)


def _sum_chunks(term: Callable[..., Any], a: Any, weights: Any, per_centre: int, mode: str) -> Any:
    """The sum of term(a, weights), an array or a list of them, over chunks of centres."""
    chunk = min(1 << max(step_values() // per_centre, LEAST_CHUNK).bit_length() - 1, len(weights))
    padding = -len(weights) % chunk
    wide = jax.dtypes.canonicalize_dtype(np.float64)  # long sums are kept in float64 where JAX allows it
    zero = jax.tree.map(
        lambda x: jnp.zeros(x.shape, wide), jax.eval_shape(term, a[:, :chunk], weights[:chunk])
    )
    add = partial(jax.tree.map, jnp.add)
    if mode == "traced":
        chunks = jnp.pad(a, ((0, 0), (0, padding))).reshape(len(a), -1, chunk).swapaxes(0, 1)
        weights = jnp.pad(weights, (0, padding)).reshape(-1, chunk)
        recomputed = jax.checkpoint(term)
        return lax.scan(lambda sums, x: (add(sums, recomputed(*x)), None), zero, (chunks, weights))[0]
    if mode == "sparse":
        (chosen,) = jnp.nonzero(weights, size=len(weights) + padding, fill_value=len(weights))

        def add_chosen(k: Any, sums: Any) -> Any:
            at = lax.dynamic_slice_in_dim(chosen, k * chunk, chunk)
            return add(sums, term(a.take(at, 1, mode="clip"), weights.take(at, fill_value=0)))

        return lax.fori_loop(0, -(-jnp.count_nonzero(weights) // chunk), add_chosen, zero)

    def add_slice(k: Any, sums: Any) -> Any:
        start = jnp.minimum(k * chunk, len(weights) - chunk)  # the last chunk reaches back
        some, their_weights = (lax.dynamic_slice_in_dim(x, start, chunk, -1) for x in (a, weights))
        return add(sums, term(some, jnp.where(start + np.arange(chunk) < k * chunk, 0, their_weights)))

    return lax.fori_loop(0, -(-len(weights) // chunk), add_slice, zero)


@partial(jax.jit, static_argnames="mode")
def _gram(sides: Any, tuples: Any, a: Any, weights: Any, mode: str) -> Any:
    """`sides[side, invariant, bin]` are rows of a."""

    def term(a: Any, weights: Any) -> Any:
        if len(sides) == 1:
            return _einsum("rc,c->r", a, weights)
        return _einsum("rc,sc->rs", a * weights, a)

    return _sum_chunks(term, a, weights, 2 * len(a), mode)[tuple(s[:, b].T for s, b in zip(sides, tuples.T))]


@partial(jax.jit, static_argnames="mode")
def _paired_gram(sides: Any, tuples: Any, a: Any, weights: Any, mode: str) -> Any:
    """Likewise for a part of many modes, of whose products few are wanted."""

    def term(a: Any, weights: Any) -> Any:
        return _einsum("ibc,idc->bdi", (a * weights)[sides[0]], a[sides[1]])

    return _sum_chunks(term, a, weights, sides.size, mode)[tuples[:, 0], tuples[:, 1]]


@partial(jax.jit, static_argnames=("shape", "mode"))
def filtered(gram: Any, filters: Any, shape: tuple[int, ...], a: Any, weights: Any, mode: str) -> Any:
    """The sum of `gram` over every way to apply one of the filters along each axis of a mesh after x."""
    ways = np.array(list(itertools.product(range(len(filters)), repeat=len(shape) - 1)))
    choices = filters.astype(a.dtype)[ways]

    @jax.checkpoint
    def term(plane: Any, chosen: Any) -> Any:
        for axis, taps in enumerate(chosen, 1):
            n = shape[axis]
            padding = [(0, (len(taps) - 1) * (k == axis)) for k in range(len(shape))]
            padded = lax.optimization_barrier(jnp.pad(plane, padding, "wrap"))
            plane = sum(tap * lax.slice_in_dim(padded, k, k + n, axis=axis) for k, tap in enumerate(taps))
        rows = plane.reshape(len(plane), -1)
        return gram(rows[:-1], rows[-1], "traced" if mode == "traced" else "dense")

    planes = jnp.concatenate([a, weights[None]]).reshape(-1, *shape).swapaxes(0, 1)
    return lax.map(lambda plane: lax.map(partial(term, plane), choices).sum(0), planes).sum(0)


def _products(terms: Terms, x: Any, y: Any) -> Any:
    """out[row] = Σ weight × x[a] × y[b], with as many terms in each row as in the longest."""
    count, row, a, b, weight = terms
    order = np.argsort(row, kind="stable")
    place = np.arange(len(row)) - np.searchsorted(row[order], row[order]), row[order]
    groups = place[0].max() // UNROLLED_TERMS + 1
    shape = groups, place[0].max() // groups + 1, count
    i, j, factor = np.zeros(shape, int), np.zeros(shape, int), np.zeros(shape, x.dtype)
    for table, values in ((i, a), (j, b), (factor, weight)):
        table.reshape(-1, count)[place] = values[order]

    def add(out: Any, group: Any) -> tuple[Any, None]:
        return sum((w[:, None, None] * x[first] * y[second] for w, first, second in zip(*group)), out), None

    out = jnp.zeros((count, *x.shape[1:]), x.dtype)
    return (lax.scan(add, out, (factor, i, j)) if groups > 1 else add(out, (factor[0], i[0], j[0])))[0]


def _couple(stage: Stage, rows: np.ndarray, x: Any, y: Any) -> Any:
    """Some rows of a stage, as [*rows.shape, bins, centre], from factors [row, bins, centre]."""
    chosen = [np.arange(stage.start[row], stage.start[row + 1]) for row in rows.ravel()]
    row = np.repeat(np.arange(rows.size), list(map(len, chosen)))
    a, b, weight = (z[np.concatenate(chosen)] for z in (stage.a, stage.b, stage.weight))
    coupled = jax.custom_jvp(partial(_products, (rows.size, row, a, b, weight)))

    def tangent(change: Any, index: np.ndarray, other_index: np.ndarray, other: Any) -> Any:
        # The transpose of a gather is a slow scatter. So this is the transpose of the backward pass we want.
        backward = partial(_products, (len(change), index, row, other_index, weight), y=other)
        like = jax.ShapeDtypeStruct((rows.size, *change.shape[1:]), change.dtype)
        return jax.linear_transpose(backward, like)(change)[0]

    coupled.defjvps(lambda dx, _, x, y: tangent(dx, a, b, y), lambda dy, _, x, y: tangent(dy, b, a, x))
    return coupled(x, y).reshape(*rows.shape, *x.shape[1:])


@partial(jax.jit, static_argnames=("tables", "mode"))
def _polygons(
    tables: Chains, sides: Any, left_index: Any, right_index: Any, a: Any, weights: Any, mode: str
) -> Any:
    """`sides[side][harmonic, bins]` are rows of a, for the distinct bins of the left or right half."""
    blocks, position = jax.tree.map(np.copy, tables.blocks)  # no array may meet both 32- and 64-bit mode

    def term(a: Any, weights: Any) -> list[Any]:
        left, *others = lax.optimization_barrier([(a * weights)[sides[0]], *(a[side] for side in sides[1:])])
        if len(tables.left) > 1:
            inner = tables.left[0]
            left = lax.optimization_barrier(_couple(inner, np.arange(len(inner)), left, others.pop(0)))
        products = []
        for left_rows, right_rows in blocks:
            x = _couple(tables.left[-1], left_rows, left, others[0])
            y = _couple(tables.right, right_rows, *others[1:]) if tables.right else others[1][right_rows]
            products.append(
                _einsum("mlc,mrc->mlr", *(z.reshape(len(z), -1, len(weights)) for z in (x, y))).sum(0)
            )
        return products

    lefts, rights = sides[0].shape[1], sides[-1].shape[1]
    products = _sum_chunks(term, a, weights, lefts * len(tables.left[-1]), mode)
    sums = [
        product.reshape(-1, lefts, rows.shape[1], rights)[:, left_index, :, right_index].reshape(
            len(left_index), -1
        )
        for product, (_, rows) in zip(products, blocks)
    ]
    return jnp.concatenate(sums, 1)[:, position]
