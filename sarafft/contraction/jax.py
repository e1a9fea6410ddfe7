"""The contraction in JAX. Coefficients are a[row, centre]; centres are taken a chunk at a time.

A contractor is a pytree of index tables, so that one compiled loop serves every part.
"""

import itertools
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from ..job import Part
from ..runtime.tracing import Array, Tree
from .costs import Steps
from .loops import padded_to, sum_over, widened
from .stacks import stacks_of
from .tables import Chains, Products, Stage, Tables

LEAST_CHUNK = 32  # centres
# On a CPU and on a GPU:
UNROLLED_TERMS = {
    False: 12,
    True: 32,
}  # of a coupling, in each step of a loop. More would be slow to compile.
STACK_WASTE = {False: 1.2, True: 3.5}  # the padding that a stack of products may have
Terms = tuple[int, np.ndarray, np.ndarray, np.ndarray, np.ndarray]  # rows; then row, a, b and weight of each
LONGEST_SINGLE_SUM = 2048  # terms in float32


def _dot(subscripts: str, x: Array, y: Array) -> Array:
    """Return the einsum of two arrays, whose last axis `c` runs over the centres and is summed.

    A GPU may add the terms one after another. In float32, those of one sign, as a mask's are, would then lose a
    digit for each tenfold. So they are summed in short runs, and the runs are added in float64.
    """
    einsum = partial(jnp.einsum, precision=lax.Precision.HIGHEST)
    runs = -(-x.shape[-1] // LONGEST_SINGLE_SUM)
    if x.dtype != np.float32 or runs == 1:
        return einsum(subscripts, x, y)
    length = -(-x.shape[-1] // runs)
    x, y = (padded_to(factor, runs * length).reshape(*factor.shape[:-1], runs, length) for factor in (x, y))
    return widened(einsum(subscripts.replace("c", "gc") + "g", x, y)).sum(-1)


def _sum_chunks(term: Callable[[Array, Array], Tree], a: Array, weights: Array, most: int) -> Tree:
    """Return the sum of term(a, weights) over chunks of at most `most` centres."""
    chunks = -(-len(weights) // max(most, LEAST_CHUNK))
    if chunks == 1:
        return term(a, weights)
    size = -(-len(weights) // (chunks * LEAST_CHUNK)) * LEAST_CHUNK
    chunks = -(-len(weights) // size)
    a = padded_to(a, chunks * size).reshape(len(a), chunks, size).swapaxes(0, 1)
    weights = padded_to(weights, chunks * size).reshape(chunks, size)
    return sum_over(lambda chunk: term(*chunk), (a, weights))


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Gram:
    """One or two legs."""

    sides: Array  # rows of a, as [leg, invariant, bin]
    tuples: Array

    def __call__(self, a: Array, weights: Array, steps: Steps) -> Array:
        """Return sums[tuple, invariant]."""
        legs, invariants, bins = self.sides.shape
        if legs == 1:
            sums = _sum_chunks(partial(_dot, "rc,c->r"), a, weights, steps.values // len(a))
            return sums[self.sides[0].T[self.tuples[:, 0]]]

        def of_all_rows(a: Array, weights: Array) -> Array:
            return _dot("rc,sc->rs", a * weights, a)

        def of_each_invariant(a: Array, weights: Array) -> Array:
            return _dot("ibc,idc->bdi", (a * weights)[self.sides[0]], a[self.sides[1]])

        if len(a) ** 2 <= 2 * invariants * bins**2:  # most products of two rows are wanted
            sums = _sum_chunks(of_all_rows, a, weights, 4 * steps.values // len(a))
            return sums[tuple(side.T[leg_bins] for side, leg_bins in zip(self.sides, self.tuples.T))]
        sums = _sum_chunks(of_each_invariant, a, weights, steps.values // (invariants * bins))
        return sums[self.tuples[:, 0], self.tuples[:, 1]]


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Polygons:
    """Three to five legs. The coupled rows of each half are multiplied for every pair of halves."""

    tables: Chains = field(metadata={"static": True})
    sides: list[Array]  # rows of a, as [leg][harmonic, distinct bins of that leg's half]
    left_index: Array  # of each tuple, among the distinct halves
    right_index: Array

    def __call__(self, a: Array, weights: Array, steps: Steps) -> Array:
        """Return sums[tuple, invariant]."""
        tables, sides = self.tables, self.sides
        stacks, terms = stacks_of(tables, STACK_WASTE[steps.accelerated])
        couple = partial(_couple, UNROLLED_TERMS[steps.accelerated])
        lefts, rights = sides[0].shape[1], sides[-1].shape[1]

        def term(a: Array, weights: Array) -> list[Array]:
            first, *others = lax.optimization_barrier([(a * weights)[sides[0]], *(a[s] for s in sides[1:])])
            if len(tables.left) > 1:
                inner = tables.left[0]
                first = lax.optimization_barrier(couple(inner, np.arange(len(inner)), first, others.pop(0)))
            products = []
            for left, right in stacks:
                x = couple(tables.left[-1], left, first, others[0])
                y = couple(tables.right, right, *others[1:]) if tables.right else others[1][right.copy()]
                products.append(_dot("klc,krc->klr", *(z.reshape(len(z), -1, len(weights)) for z in (x, y))))
            return products

        widest = max(lefts * left.size + rights * right.size for left, right in stacks)
        products = _sum_chunks(term, a, weights, steps.values // widest)
        by_tuple = [
            product.reshape(*left.shape, lefts, -1, rights)[:, :, self.left_index, :, self.right_index]
            for product, (left, _) in zip(products, stacks)
        ]
        entries = jnp.concatenate([product.reshape(len(product), -1) for product in by_tuple], 1)
        return jnp.where(terms < 0, 0, entries[:, terms.copy()]).sum(1)


Contractor = Gram | Polygons


def contractor(
    tables: Tables, tuples: np.ndarray, part: Part, rows: list[np.ndarray], width: int
) -> Contractor:
    """Build the contraction of one part.

    `rows[leg][bin, harmonic]` says where each coefficient lies. Invariants are repeated, up to `width`.
    """
    if isinstance(tables, Products):
        factors = tables.factors[np.resize(part.invariants, width)]
        return Gram(np.stack([leg_rows[:, factors[:, leg]].T for leg, leg_rows in enumerate(rows)]), tuples)
    left, left_index, right, right_index = tables.halves(tuples)
    sides = [leg_rows[bins].T for leg_rows, bins in zip(rows, [*left.T, *right.T])]
    return Polygons(tables, sides, left_index, right_index)


def by_segment(contract: Contractor, a: Array, weights: Array, members: Array, steps: Steps) -> Array:
    """Return sums[segment, tuple, invariant], over the centres members[segment]."""
    a = a.take(members, 1, mode="clip").swapaxes(0, 1)
    weights = weights.take(members, fill_value=0)
    if steps.accelerated:
        return jax.vmap(partial(contract, steps=steps._replace(values=steps.values // len(a))))(a, weights)
    return lax.map(lambda segment: contract(segment[0], segment[1], steps), (a, weights))


def filtered(contract: Contractor, filters: Array, a: Array, weights: Array, steps: Steps) -> Array:
    """Return the sum over every way to apply one of the filters along each axis after x, to a[row, x, y, z]."""
    ways = np.array(list(itertools.product(range(len(filters)), repeat=weights.ndim - 1)))
    unfiltered = jnp.concatenate([a, weights[None]])

    def term(chosen: Array) -> Array:
        rows: Array = unfiltered
        for axis, taps in enumerate(chosen, 2):
            n = rows.shape[axis]
            padding = [(0, (len(taps) - 1) * (k == axis)) for k in range(rows.ndim)]
            padded = lax.optimization_barrier(jnp.pad(rows, padding, "wrap"))
            rows = sum(tap * lax.slice_in_dim(padded, k, k + n, axis=axis) for k, tap in enumerate(taps))
        rows = rows.reshape(len(rows), -1)
        return contract(rows[:-1], rows[-1], steps)

    return sum_over(term, filters[ways])


def _products(unrolled: int, terms: Terms, x: Array, y: Array) -> Array:
    """Return out[row] = Σ weight × x[a] × y[b], with as many terms in each row as in the longest."""
    count, row, a, b, weight = terms
    order = np.argsort(row, kind="stable")
    place = np.arange(len(row)) - np.searchsorted(row[order], row[order]), row[order]
    groups = place[0].max() // unrolled + 1
    shape = groups, place[0].max() // groups + 1, count
    i, j, factor = np.zeros(shape, int), np.zeros(shape, int), np.zeros(shape, x.dtype)
    for table, values in ((i, a), (j, b), (factor, weight)):
        table.reshape(-1, count)[place] = values[order]

    def add(out: Array, group: Tree) -> tuple[Array, None]:
        return sum((w[:, None, None] * x[first] * y[second] for w, first, second in zip(*group)), out), None

    out = jnp.broadcast_to(jnp.zeros_like(x[0] * y[0]), (count, *x.shape[1:]))
    return (lax.scan(add, out, (factor, i, j)) if groups > 1 else add(out, (factor[0], i[0], j[0])))[0]


def _couple(unrolled: int, stage: Stage, rows: np.ndarray, x: Array, y: Array) -> Array:
    """Return some rows of a stage, as [*rows.shape, bins, centre], from factors [row, bins, centre]."""
    chosen = [np.arange(stage.start[row], stage.start[row + 1]) for row in rows.ravel()]
    row = np.repeat(np.arange(rows.size), list(map(len, chosen)))
    a, b, weight = (z[np.concatenate(chosen)] for z in (stage.a, stage.b, stage.weight))
    coupled = jax.custom_jvp(partial(_products, unrolled, (rows.size, row, a, b, weight)))

    def tangent(change: Array, out: Array, index: np.ndarray, other_index: np.ndarray, other: Array) -> Array:
        # The transpose of a gather is a slow scatter. So this is the transpose of the backward pass we want.
        backward = partial(_products, unrolled, (len(change), index, row, other_index, weight), y=other)
        like_out = jnp.zeros_like(out[0])  # under shard_map, it differs between devices if `out` does
        return jax.linear_transpose(backward, out)(change + like_out)[0]

    coupled.defjvps(
        lambda dx, out, x, y: tangent(dx, out, a, b, y), lambda dy, out, x, y: tangent(dy, out, b, a, x)
    )
    return coupled(x, y).reshape(*rows.shape, *x.shape[1:])
