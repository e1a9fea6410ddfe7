"""The compiled steps of a block in JAX. A call takes them one by one, and a trace joins them in a scan."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from ...arrays.lazy import box_at
from ...basis.harmonics import harmonics_of_degrees
from ...contraction.jax import Contractor, by_segment, filtered
from ...contraction.loops import padded_to, sum_by_index, sum_over
from ...inputs.space import los_components
from ...runtime.tracing import Array, Tree
from .jax_convolve import Kernels, Table, across_x, along_x, kernel_table
from .jax_program import Program

ONE_THREAD = {"xla_cpu_multi_thread_eigen": False}  # for the FFTs of a share, which has a core to itself


class Common(NamedTuple):
    """What every part and slab of a block share."""

    mixture: tuple[Array, Array] | None  # as `Modes.terms` gives it, for all sources
    filters: Array | None
    los_vectors: tuple[Array, ...]  # where the observer sees the centres, along each axis after x


class SortedCentres(NamedTuple):
    """The centres of a block. Each array starts with [slab, share, step]."""

    weights: Array  # […, component, cell]
    x: Array | None  # […, plane], as in `Common.los_vectors`
    regions: Array | None  # […, segment]
    members: Array | None  # […, segment, k]; with filters, each cell's region in their place


class Clouds(NamedTuple):
    """Particles as centres, as one source reads them."""

    cells: Array  # [axis, place in the cloud, particle]
    shares: Array


def in_steps(program: Program, cells: Array, fill: int = 0) -> Array:
    """Arrange [x, …] as [slab, share, step, plane, …], in NumPy or JAX."""
    xp, rest = cells.__array_namespace__(), [(0, 0)] * (cells.ndim - 1)
    slabs = xp.pad(cells, [(0, -len(cells) % program.slab), *rest], constant_values=fill)
    slabs = slabs.reshape(-1, program.slab, *cells.shape[1:])
    slabs = xp.pad(slabs, [(0, 0), (0, program.planes.padded - program.slab), *rest], constant_values=fill)
    return slabs.reshape(-1, *program.planes, *cells.shape[1:])


@partial(jax.jit, static_argnums=0)
def weights_of(
    program: Program, components: Sequence[Array], within: tuple[Array, Array] | None = None
) -> Array:
    """Return `SortedCentres.weights`, from the centres alone; or from a tile that holds them, `within` (first
    cell, size).
    """
    cells = jnp.stack(components)
    for axis, count in enumerate(program.centres, 1):
        if within is None:
            cells = padded_to(cells, count, axis)
        else:
            (first, size), index = (entries[axis - 1] for entries in within), jnp.arange(count)
            cells = cells.take(jnp.where(index < size, first + index, cells.shape[axis]), axis, fill_value=0)
    cells = in_steps(program, cells.swapaxes(0, 1)).swapaxes(3, 4)
    return cells.reshape(*cells.shape[:4], -1)


def _with_los(program: Program, weights: Array, lines: Sequence[Array]) -> Array:
    """Return the weights times each harmonic of the direction from the observer, which is z at the origin."""
    direction = los_components(*(coordinate.ravel() for coordinate in jnp.meshgrid(*lines, indexing="ij")))
    return weights * jnp.stack(harmonics_of_degrees(program.los_degrees, direction))


def _contract(program: Program, contract: Contractor, common: Common, a: Array, cells: SortedCentres) -> Tree:
    """Return the regions of some planes, and their sums[region, tuple, invariant]."""
    a = a[:, :, *box_at(program.first, program.centres[1:])]
    weights, steps = cells.weights[0], program.steps
    if common.filters is not None:

        def of_region(region: Array) -> Array:
            in_region = weights if cells.members is None else weights * (cells.members == region)
            return filtered(contract, common.filters, a, in_region.reshape(a.shape[1:]), steps)

        regions = jnp.zeros(1, int) if cells.regions is None else cells.regions
        return regions, lax.map(of_region, regions)

    rows = a.reshape(len(a), -1)
    if program.centre_is_leg:
        centre_rows = (
            _with_los(program, weights, (cells.x, *common.los_vectors))
            if common.los_vectors
            else cells.weights
        )
        rows, weights = jnp.concatenate([rows, centre_rows]), jnp.ones_like(weights)
    if cells.members is None:
        return jnp.zeros(1, int), contract(rows, weights, steps)[None]
    return cells.regions, by_segment(contract, rows, weights, cells.members, steps)


def _planes(program: Program, slab: Sequence[Array], step: Array) -> list[Array]:
    size = program.planes.size
    return [lax.dynamic_slice_in_dim(array, step * size, size, 1) for array in slab]


def _sum_planes(
    program: Program,
    table: Table,
    contract: Contractor,
    common: Common,
    read: Callable[[Tree], Tree],
    steps: Tree,
) -> Array:
    """Return sums[region, tuple, invariant]. `read` gives the planes of one of the steps, and its cells."""

    def term(step: Tree) -> Tree:
        planes, cells = read(step)
        return _contract(program, contract, common, across_x(program, planes, table, common.mixture), cells)

    return sum_by_index(term, steps, program.regions)


def _pick(tree: Tree, *index: Array) -> Tree:
    return jax.tree.map(lambda leaf: leaf[index], tree)


convolve_share = jax.jit(along_x, static_argnums=0, donate_argnames="out", compiler_options=ONE_THREAD)


@partial(jax.jit, static_argnums=0, donate_argnames="sums", compiler_options=ONE_THREAD)
def add_share(
    program: Program,
    sums: Array,
    slab: Sequence[Array],
    table: Table,
    contract: Contractor,
    common: Common,
    cells: SortedCentres,
    place: tuple[int, int],
) -> Array:
    """Add one share of a slab to the sums. `place` is the index of the slab, and of the share."""

    def read(step: Array) -> Tree:
        return _planes(program, slab, place[1] * program.planes.steps + step), _pick(cells, *place, step)

    return sums + _sum_planes(program, table, contract, common, read, jnp.arange(program.planes.steps))


@partial(jax.jit, static_argnums=0)
def traced_sums(
    program: Program,
    spectra: Array,
    kernels: Kernels,
    contractors: Contractor,
    common: Common,
    cells: SortedCentres,
) -> Array:
    """Return sums[part, region, tuple, invariant]. Kernels and contractors are stacked by part."""
    kernels = lax.optimization_barrier(kernels)  # or XLA would make their tables while it compiles
    parts, slabs = len(kernels.odd), len(cells.weights)

    def term(unit: Array) -> Tree:
        part, index = jnp.divmod(unit, slabs)
        table = kernel_table(program, _pick(kernels, part))
        slab = along_x(program, spectra, table, index * program.slab, 0, None)
        by_step = slab.reshape(len(slab), *program.planes[1:], -1).swapaxes(0, 1)
        steps = [by_step], _pick(cells, index, 0)
        sums = _sum_planes(program, table, _pick(contractors, part), common, lambda step: step, steps)
        return part[None], sums[None]

    return sum_by_index(term, jnp.arange(parts * slabs), parts)


@partial(jax.jit, static_argnums=(0, 1), donate_argnames="coefficients")
def read_particles(
    program: Program,
    rows: tuple[int, ...],
    coefficients: Array,
    slab: Sequence[Array],
    table: Table,
    common: Common,
    clouds: Sequence[Clouds],
    span: tuple[int, int],
) -> Array:
    """Add a slab's share to a[row, particle]. Each source has some `rows`, and `span` is (first plane, planes)."""
    steps = jnp.arange(program.planes.shares * program.planes.steps)
    a = lax.map(lambda step: across_x(program, _planes(program, slab, step), table, common.mixture), steps)
    a = jnp.moveaxis(a, 1, -1).reshape(-1, *a.shape[3:], a.shape[1])  # [x, y, z, row]

    def read(a: Array, cloud: Clouds) -> Array:
        axes, width, _ = cloud.cells.shape

        def term(place: Array) -> Array:
            (x, *across), shares = _pick(cloud, jnp.arange(axes), place)
            x = (x - span[0]) % program.lengths[0]
            return a[jnp.minimum(x, len(a) - 1), *across] * (shares.prod(0) * (x < span[1]))[:, None]

        return sum_over(term, np.array(list(np.ndindex((width,) * axes))))

    by_source = jnp.split(a, np.cumsum(rows)[:-1], -1)
    added = jnp.concatenate([read(*pair) for pair in zip(by_source, clouds)], 1).T
    return coefficients + added.astype(coefficients.dtype)


@partial(jax.jit, static_argnums=0)
def sum_particles(program: Program, a: Array, contract: Contractor, centres: SortedCentres) -> Array:
    if centres.regions is None:
        return contract(a, centres.weights, program.steps)[None]
    sums = by_segment(contract, a, centres.weights, centres.members, program.steps)
    return jax.ops.segment_sum(sums, centres.regions, program.regions)
