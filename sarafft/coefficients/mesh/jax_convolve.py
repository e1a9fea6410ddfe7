"""Mesh coefficients in JAX: a product of spectra, an FFT along x, and then one across.

Each FFT is a loop over some modes or some planes, with all kernels of a part in every step.

XLA scales an inverse FFT in a pass of its own. So the directions are swapped: the tile takes the inverse transform,
which gives its modes at −k over their number, and the many products with kernels at −k take the forward one.
"""

import math
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from ...contraction.loops import padded_to
from ...runtime.tracing import Array, Tree
from .jax_program import Program
from .octants import images
from .recipe import Recipe, Transforms


class Kernels(NamedTuple):
    """The kernels of one part."""

    source: Recipe | Transforms
    odd: Array  # [harmonic, axis]
    sizes: Array  # [bin]: each kernel is divided by this, so that neither of a pair drowns the other


class Table(NamedTuple):
    values: Array  # [pair of bins, harmonic, folded mode across, folded mode along x]
    odd: Array
    sizes: Array

    @property
    def nbytes(self) -> int:
        return self.values.nbytes


def _waves(recipe: Recipe, odd: Array, axis: int, length: int) -> Array:
    """Return the cosine or sine sum along one axis, over both signs of the offset, as [harmonic, folded mode,
    node].
    """
    to_cells, real = recipe.to_cells[axis], recipe.angular.dtype
    offsets = recipe.shell.shape[axis] if to_cells is None else to_cells.shape[1]
    turns = jnp.outer(jnp.arange(length // 2 + 1), jnp.arange(offsets)) % length
    angles = 2 * np.pi / length * turns
    waves = (jnp.where(odd[:, axis, None, None], jnp.sin(angles), jnp.cos(angles)) * images(offsets)).astype(
        real
    )
    return waves if to_cells is None else jnp.matmul(waves, to_cells, precision=lax.Precision.HIGHEST)


@partial(jax.jit, static_argnums=0)
def kernel_table(program: Program, kernels: Kernels) -> Table:
    source, odd, sizes = kernels
    if isinstance(source, Recipe):
        waves = [_waves(source, odd, *axis) for axis in enumerate((program.window, *program.lengths[1:]))]

        def of_bins(radial: Array) -> Array:
            values = radial[:, :, source.shell] * source.angular[:, None]
            for axis in reversed(range(len(waves))):
                nodes = "wxyz"[: len(waves)]
                product = f"hb{nodes},hk{nodes[axis]}->hb{nodes.replace(nodes[axis], 'k')}"
                values = jnp.einsum(product, values, waves[axis], precision=lax.Precision.HIGHEST)
            return values.swapaxes(0, 1)

        if program.steps.accelerated:
            values = of_bins(source.radial)
        else:  # one at a time, since fresh pages are slow
            values = lax.map(lambda radial: of_bins(radial[:, None])[0], source.radial.swapaxes(0, 1))
    else:
        values = source.values.swapaxes(0, 1)
    values = values.reshape(*values.shape[:3], -1).swapaxes(2, 3) / sizes[:, None, None, None]
    values = padded_to(values, 2 * program.pairs, 0)
    packed = lax.complex(values[::2], values[1::2])
    phase = jnp.asarray([1, -1j, -1, 1j], packed.dtype)[odd.sum(1) % 4]
    return Table(packed * phase[:, None, None], odd, sizes)


@partial(jax.jit, static_argnums=0)
def spectra_of(program: Program, tiles: Sequence[Sequence[Array]]) -> Array:
    """Transform the tiles to [component, mode across, x]. Along x it is transformed too, if the window is the
    whole tile.
    """
    components = jnp.stack([jnp.moveaxis(tile, 0, -1) for side in tiles for tile in side])
    axes = range(1, components.ndim - (program.window < program.lengths[0]))
    for start in range(0, len(axes), 3):  # as many as XLA takes at once
        components = jnp.fft.ifftn(components, axes=axes[start : start + 3])
    return components.reshape(len(components), program.plane, -1)


def _folded(modes: Array, lengths: Sequence[int], odd: Array) -> tuple[Array, Array]:
    """Return the index of each mode in an octant, and its sign as [harmonic, mode]."""
    index, negations = jnp.zeros_like(modes), 0
    for axis, n in enumerate(lengths):
        k = modes // math.prod(lengths[axis + 1 :]) % n
        index = index * (n // 2 + 1) + jnp.minimum(k, n - k)
        negations += odd[:, axis, None] & (2 * k > n)
    return index, 1 - 2 * (negations % 2)


def along_x(program: Program, spectra: Array, table: Table, plane: Array, share: Array, out: Array) -> Array:
    """Return a slab from this plane of the tile on, for one share of the modes: [field, plane, mode].

    It is written into `out`. Without that it can be differentiated.
    """
    n, window, (_, steps, size) = program.lengths[0], program.window, program.modes
    start = plane - (window - program.slab) // 2 if window < n else 0  # of the window
    real = table.sizes.dtype

    def slab_of(modes: Array, lines: Array) -> Array:
        if window < n:
            lines = jnp.fft.ifft(lines.take((start + np.arange(window)) % n, -1, mode="clip"))
        across, sign_across = _folded(modes, program.lengths[1:], table.odd[:, 1:])
        along, sign_along = _folded(jnp.arange(window), (window,), table.odd[:, :1])
        kernels = table.values.take(across, 2, mode="clip").take(along, 3, mode="clip")
        signs = sign_across.astype(real)[:, :, None] * sign_along.astype(real)[:, None]
        kernels = lax.complex(kernels.real * signs, kernels.imag * signs)
        planes = jnp.fft.fft(lines[:, None, None] * kernels).reshape(-1, size, window).swapaxes(1, 2)
        if program.in_order:
            return planes
        return planes.take((plane - start + np.arange(program.planes.padded)) % window, 1, mode="clip")

    if out is None:  # the backward pass of a write or a gather would fill the whole array at each step
        modes = jnp.arange(steps * size).reshape(steps, size)
        lines = padded_to(spectra, modes.size, 1).reshape(-1, steps, size, n).swapaxes(0, 1)
        pieces = lax.map(jax.checkpoint(lambda step: slab_of(*step), prevent_cse=False), (modes, lines))
        return pieces.transpose(1, 2, 0, 3).reshape(*pieces.shape[1:3], -1)

    def write(step: Array, out: Array) -> Array:
        modes = (share * steps + step) * size + jnp.arange(size)
        piece = slab_of(modes, spectra.take(modes, 1, mode="clip"))
        return lax.dynamic_update_slice_in_dim(out, piece, step * size, 2)

    return lax.fori_loop(0, steps, write, out)


def across_x(program: Program, shares: Sequence[Array], table: Table, mixture: Tree) -> Array:
    """Return a[row, plane, y, z] of the whole tile, from some planes of what `along_x` gives for each share."""
    across, count = program.lengths[1:], len(table.odd)
    modes = jnp.concatenate(shares, 2)
    modes = modes[..., : program.plane].reshape(*modes.shape[:2], *across)
    packed = jnp.fft.fftn(modes, axes=range(2, modes.ndim)).reshape(-1, program.pairs, count * modes[0].size)
    sizes = padded_to(table.sizes, 2 * program.pairs)[:, None]
    by_bin = jnp.stack([packed.real * sizes[::2], packed.imag * sizes[1::2]], 2)
    if mixture or not program.steps.accelerated:  # a GPU unpacks them as it gathers the contraction's rows
        by_bin = lax.optimization_barrier(by_bin)  # or XLA would unpack them again for each use
    scalars: Array = by_bin.reshape(len(packed), 2 * program.pairs, -1)[:, : program.bins].reshape(
        -1, modes[0].size
    )
    if mixture:
        scalars = sum(factor[:, None] * scalars[rows] for rows, factor in zip(mixture[0].T, mixture[1].T))
    return scalars.reshape(-1, *modes.shape[1:])
