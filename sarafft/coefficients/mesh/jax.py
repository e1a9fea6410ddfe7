"""Mesh coefficients in JAX: one compiled loop over kernels, each a product of spectra and an inverse FFT.

The FFT runs along x for a slab of modes, then across for a slab of planes, so that each step stays in cache.
"""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from ...buffers import aligned_zeros
from ...cache import CACHE
from ...contraction.jax import filtered, step_values
from ...inputs.arrays import Box
from ...threads import Team
from ...tracing import is_traced, jax_defaults, jax_is_wide, namespace
from .convolver import Convolver, Crew
from .kernels import folded_modes
from .tiling import Convolution


class KernelTable(NamedTuple):
    values: np.ndarray  # [folded mode, tap], one kernel's taps after another's
    first: np.ndarray  # of each kernel, its first column in `values`
    taps: np.ndarray
    odd: np.ndarray  # of each kernel, a bit for each axis, x lowest
    mode: np.ndarray  # of each mode of the spectrum, its row in `values`
    negative: np.ndarray  # and a bit for each axis after x
    mixture: tuple[np.ndarray, np.ndarray] | None  # as `Modes.terms` gives it, for all sources

    @property
    def nbytes(self) -> int:
        return self.values.nbytes


def kernel_table(setup: Convolution, harmonics: Sequence[int]) -> KernelTable:
    taps = np.repeat(setup.taps, len(harmonics))
    first = np.cumsum(taps) - taps
    values = aligned_zeros((setup.modes, int(taps.sum())), setup.dtype)
    tables = np.split(values.T, first[1:])
    for b in range(len(setup.taps)):
        setup.kernels.tables(b, harmonics, setup.lengths[1:], tables[b * len(harmonics) :])
    odd = np.array([setup.kernels.harmonics.is_odd(h) for h in harmonics] * len(setup.taps))
    bits = odd @ 2 ** np.arange(odd.shape[1])
    return KernelTable(
        values, first, taps, bits, *folded_modes(setup.lengths[1:]), _mixture(setup, harmonics)
    )


def _mixture(setup: Convolution, harmonics: Sequence[int]) -> tuple[np.ndarray, np.ndarray] | None:
    if not (sources := [modes for modes in setup.sources if modes]):
        return None
    terms = [modes.terms(harmonics, len(setup.taps)) for modes in sources]
    starts = np.cumsum([0, *(modes.components for modes in sources)]) * len(setup.taps) * len(harmonics)
    paddings = [[(0, 0), (0, max(other.shape[1] for other, _ in terms) - own.shape[1])] for own, _ in terms]
    index = [np.pad(own, padding) + start for (own, _), padding, start in zip(terms, paddings, starts)]
    factors = [np.pad(own, padding) for (_, own), padding in zip(terms, paddings)]
    return np.concatenate(index), np.concatenate(factors).astype(setup.dtype)


@jax.jit
def _mixed(scalars: Any, index: Any, factors: Any) -> Any:
    return sum(factor[:, None] * scalars[rows] for rows, factor in zip(index.T, factors.T))


@jax.jit
def _spectrum(tile: Any) -> Any:
    """[mode across, mode along x]."""
    return jnp.fft.fft(jnp.fft.rfftn(tile, axes=range(1, tile.ndim)).reshape(len(tile), -1).T)


def _slabs(width: int, *arrays: Any) -> list[Any]:
    """The arrays cut into equal slabs of a size that suits one step. Each item makes `width` numbers."""
    total = len(arrays[0])
    divisors = np.flatnonzero(total % np.arange(1, total + 1) == 0) + 1
    excess = np.log2(divisors * width / step_values())
    size = int(divisors[np.where(excess < 2, abs(excess), np.inf).argmin()])
    return [array.reshape(-1, size, *array.shape[1:]) for array in arrays]


def _fill(out: Any, row: Any, function: Callable[..., Any], slabs: Any) -> Any:
    """Write function(slab)[row, column] into `out` from this row on, side by side."""

    def put(out: Any, step: Any) -> tuple[Any, None]:
        piece = function(step[1])
        return lax.dynamic_update_slice(out, piece, (row, step[0] * piece.shape[1])), None

    return lax.scan(put, out, (np.arange(len(slabs[0])), slabs))[0]


def _kernel(table: KernelTable, k: Any, n: int, most_taps: int, mode: Any, negative: Any) -> Any:
    """The transform of kernel k as [mode across, mode along x], without its factor of 1, i or −1."""
    # Bins rise, so the slice never runs past the end. The next kernel's taps meet zeros.
    taps = jax.vmap(lambda m: lax.dynamic_slice(table.values, (m, table.first[k]), (1, most_taps))[0])(mode)
    tap = np.arange(most_taps)
    copies = jnp.where(tap < table.taps[k], n + n * (2 * tap == n), 0)  # irfft counts the middle tap once
    signs = 1 - 2 * (lax.population_count(table.odd[k] // 2 & negative) % 2)
    taps = taps * (copies * signs[:, None]).astype(taps.dtype)
    sine = table.odd[k] % 2 == 1
    return jnp.fft.irfft(lax.complex(jnp.where(sine, 0, taps), jnp.where(sine, -taps, 0)), n)


@partial(jax.jit, static_argnames=("lengths", "planes", "most_taps"), donate_argnames="buffers")
def _convolve(
    buffers: Any, spectra: Any, table: Any, plane: Any, lengths: tuple[int, ...], planes: int, most_taps: int
) -> Any:
    """Fills the `buffers` a[row, cell] and scratch[plane, mode]. Without them it can be differentiated."""
    n, *across = lengths
    kernels, area = np.arange(len(table.taps)), math.prod(across)
    modes = [_slabs(2 * n, spectrum, table.mode, table.negative) for spectrum in spectra]

    def along_x(k: Any, slab: Any) -> Any:
        spectrum, kernel = slab[0], _kernel(table, k, n, most_taps, *slab[1:])
        lines = jnp.fft.ifft(lax.complex(spectrum.real * kernel, spectrum.imag * kernel))
        if planes < n:
            wrapped = jnp.concatenate([lines, lines[:, :planes]], 1)
            lines = lax.dynamic_slice_in_dim(wrapped, plane % n, planes, 1)
        power = table.odd[k] % 2 + lax.population_count(table.odd[k] // 2) % 2
        return lines.T * jnp.asarray([1, 1j, -1], lines.dtype)[power]

    def to_cells(slab: Any) -> Any:
        mixed = slab[0].reshape(len(slab[0]), *across[:-1], -1)
        return jnp.fft.irfftn(mixed, across, range(1, len(lengths))).reshape(1, -1)

    def stacked(source: int, k: Any) -> Any:
        mixed = lax.map(jax.checkpoint(partial(along_x, k)), modes[source])
        return lax.map(to_cells, _slabs(2 * area, mixed.swapaxes(0, 1).reshape(planes, -1))).ravel()

    def in_place(source: int, k: Any, buffers: Any) -> Any:
        mixed = _fill(buffers[1], 0, partial(along_x, k), modes[source])
        return _fill(buffers[0], source * len(kernels) + k, to_cells, _slabs(2 * area, mixed)), mixed

    if buffers is None:  # the backward pass of a write in place would copy the whole array
        return jnp.concatenate([lax.map(partial(stacked, source), kernels) for source in range(len(spectra))])
    for source in range(len(spectra)):
        buffers = lax.fori_loop(0, len(kernels), partial(in_place, source), buffers)
    return buffers


@dataclass
class Workspace:
    """Buffers to donate, whose pages are already mapped."""

    buffers: tuple[Any, ...] = ()

    @property
    def nbytes(self) -> int:
        return sum(buffer.nbytes for buffer in self.buffers)


class JaxCrew(Crew[KernelTable]):
    """One thread, as one XLA loop keeps about one core busy."""

    def __init__(self, setup: Convolution, spectra: list[list[Any]], space: Workspace) -> None:
        self.setup, self.space = setup, space
        self.spectra = [component for source in spectra for component in source]
        self.traced = any(map(is_traced, self.spectra))

    def coefficients(self, table: KernelTable, plane: int) -> Any:
        scalars = self._scalars(table._replace(mixture=None), plane)
        return _mixed(scalars, *table.mixture) if table.mixture else scalars

    def followed_by(self, a: Any, rows: Sequence[Any]) -> Any:
        return jnp.concatenate([a, jnp.stack(rows)])

    def _scalars(self, table: KernelTable, plane: int) -> Any:
        setup, spectra, space = self.setup, self.spectra, self.space
        arguments = spectra, table, plane, setup.lengths, setup.planes, max(setup.taps)
        if self.traced:
            return _convolve(None, *arguments)
        shape = len(spectra) * len(table.taps), setup.planes * math.prod(setup.lengths[1:])
        if not space.buffers or space.buffers[0].shape != shape:
            space.buffers = ()  # freed before the next are made
            scratch = jnp.zeros((setup.planes, len(spectra[0])), spectra[0].dtype)
            space.buffers = jnp.zeros(shape, setup.dtype), scratch
        space.buffers = _convolve(space.buffers, *arguments)
        return space.buffers[0]

    def contract(self, contractor: Any, a: Any, weights: Any) -> Any:
        if is_traced(a) or is_traced(weights):
            return contractor(a, weights, mode="traced")
        sparse = np.count_nonzero(weights) < 0.4 * len(weights)
        return np.asarray(contractor(a, weights, mode="sparse" if sparse else "dense"))

    def run(self, function: Callable[[list[Any]], Any], centres: list[Any]) -> Any:
        """Under grad, the backward pass makes the coefficients again instead of keeping them."""
        self.traced |= any(map(is_traced, centres))
        return (jax.checkpoint(function) if self.traced else function)(centres)


class JaxConvolver(Convolver):
    def __init__(self, setup: Convolution, tiles: Sequence[Any], team: Team) -> None:
        super().__init__(setup, tiles, team)
        self.shape = (setup.planes, *setup.lengths[1:])
        self.strides = tuple(math.prod(self.shape[axis + 1 :]) for axis in range(len(self.shape)))
        self.wide, self.device = jax_is_wide(), jax.default_device.value
        # JAX remembers how it narrowed a NumPy array to 32 bits, so no array may meet both modes.
        self.variant = self.wide

    def spectrum(self, tile: Any) -> Any:
        return _spectrum(tile)

    @contextmanager
    def crew(self, index: int, threads: int) -> Iterator[Crew]:
        with CACHE.borrowed(self.setup, (index, self.wide, self.device), Workspace) as space:
            yield JaxCrew(self.setup, self.spectra, space)

    def map(self, function: Callable[[Crew, Any], Any], units: Iterable[Any]) -> Iterator[Any]:
        def in_scope(crew: Crew, unit: Any) -> Any:  # these settings belong to a thread
            with jax.enable_x64(self.wide), jax.default_device(self.device), jax_defaults():
                return function(crew, unit)

        return super().map(in_scope, units)

    def kernel_table(self, harmonics: Sequence[int]) -> KernelTable:
        return kernel_table(self.setup, harmonics)

    def filtered(self, contractor: Any, filters: np.ndarray) -> Any:
        return partial(filtered, contractor, filters.copy(), self.shape)

    def spread(self, values: Any, corner: Sequence[int]) -> Any:
        padding = [(k, size - k - n) for k, n, size in zip(corner, values.shape, self.shape)]
        return (namespace(values).pad(values, padding) if np.any(padding) else values).ravel()

    def cells(self, a: Any, box: Box) -> Any:
        return a.reshape(len(a), *self.shape)[(slice(None), *box)]
