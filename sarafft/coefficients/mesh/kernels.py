"""Convolution kernels, as taps along x of their transform over the other axes.

A real harmonic is even or odd along each axis. So a kernel is known from offsets and wavenumbers that
are not negative, and its transform is real, times i if it is odd along an odd number of those axes.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...arrays.lazy import each_axis
from ...basis import wavelets
from ...basis.harmonics import Harmonics
from ...inputs.bins import Bins, Edges
from ...job import Mesh
from ...statistic import Statistic
from .continuum import ContinuumKernels
from .octants import SLAB_VALUES, across_transform, images, on_octant, outer_product, outer_sum
from .recipe import Recipe, Transforms


def plane_modes(lengths: Sequence[int]) -> tuple[np.ndarray, np.ndarray]:
    """Return the indices [axis, mode] of k and of −k, for the modes of a real transform."""
    k = np.indices((*lengths[:-1], lengths[-1] // 2 + 1)).reshape(len(lengths), -1)
    return k, -k % np.array(lengths)[:, None]


def folded_modes(lengths: Sequence[int]) -> tuple[np.ndarray, np.ndarray]:
    """Return each mode's index in a kernel table, and a bit for each negative axis, for the modes of a real
    transform.
    """
    k, mirrored = plane_modes(lengths)
    index = np.ravel_multi_index(np.minimum(k, mirrored), [n // 2 + 1 for n in lengths])
    return index, 2 ** np.arange(len(lengths)) @ (k > mirrored)


@dataclass(frozen=True)
class BinKernels:
    """Y(d) on the cell offsets d whose length lies in a bin."""

    bins: Edges
    harmonics: Harmonics
    cell: tuple[float, ...]
    shape: tuple[int, ...]
    whole_mesh, scratch_bytes = False, 0

    @cached_property
    def _squared_edges(self) -> np.ndarray:
        return (self.bins.lowered / min(self.cell)) ** 2

    @cached_property
    def _steps(self) -> list[np.ndarray]:
        """The offsets along each axis that lie within the last edge, in units of the smallest cell."""
        steps = (np.arange(n) * (h / min(self.cell)) for n, h in zip(self.shape, self.cell))
        return [step[step**2 < self._squared_edges[-1]] for step in steps]

    def reach(self, index: int = -1) -> tuple[int, ...]:
        """Return the largest offset along each axis, in cells, for one bin."""
        return tuple(int(np.count_nonzero(s**2 < self._squared_edges[1:][index])) - 1 for s in self._steps)

    def cell_counts(self) -> np.ndarray:
        *others, last = self._steps
        squared = outer_sum([step**2 for step in others])
        copies = outer_product([images(len(step)) for step in others])
        along = (np.searchsorted(last**2, edge - squared) for edge in self._squared_edges)
        return np.diff([(copies * np.maximum(2 * count - 1, 0)).sum() for count in along])

    def tables(self, index: int, harmonics: Sequence[int], lengths: Sequence[int], out: list) -> None:
        """Fill out[k][tap, mode] for one bin and each harmonic; `lengths` are the transforms'."""
        steps = [step[: reach + 1] for step, reach in zip(self._steps, self.reach(index))]
        low, high = self._squared_edges[index : index + 2]
        thickness = max(1, SLAB_VALUES // math.prod(lengths))
        for start in range(0, len(steps[0]), thickness):
            slab = [steps[0][start : start + thickness], *steps[1:]]
            squared = outer_sum([step**2 for step in slab])
            inside = np.nonzero((low <= squared) & (squared < high))
            length = np.sqrt(squared[inside])
            direction = [step[k] / length for step, k in zip(slab, inside)]
            copies = math.prod(images(len(step))[k] for step, k in zip(slab[1:], inside[1:]))
            for harmonic, table in zip(harmonics, out):
                values = np.zeros(squared.shape)
                values[inside] = copies * self.harmonics.evaluate(harmonic, direction)
                table[start : start + len(values)] = across_transform(
                    values, self.harmonics.is_odd(harmonic), lengths
                )

    def recipe(self, harmonics: Sequence[int]) -> Recipe:
        count, squared = len(self.bins), outer_sum([step**2 for step in self._steps])
        shell = np.searchsorted(self._squared_edges, squared, "right")  # 0 is within the first edge
        radial = np.eye(count, count + 2, 1)[None]
        angular = on_octant(self.harmonics, harmonics, self._steps)
        return Recipe(angular, radial, shell.astype(np.min_scalar_type(count + 1)), (None,) * len(self.shape))


def aliases(shape: Sequence[int], cell: Sequence[float], scheme: str | None) -> list:
    """Yield the wavenumbers along each axis, and the weight, of each alias of the modes that are not negative.

    A plain mesh has only the modes themselves. Scaling functions add the nearest alias on each axis.
    """
    options = []
    for n, h in zip(shape, cell):
        k = 2 * np.pi * np.arange(n // 2 + 1) / n
        if scheme and wavelets.is_wavelet(scheme):
            options.append([(alias / h, wavelets.power(scheme, alias)) for alias in (k, k - 2 * np.pi)])
        else:
            options.append([(k / h, np.ones(len(k)))])
    return [tuple(zip(*axes)) for axes in itertools.product(*options)]


@dataclass(frozen=True)
class FourierKernels:
    """i^ℓ j_ℓ(kr) Y(k), averaged over a bin: the mean of Y times the field there. They ring across the mesh."""

    bins: Bins
    harmonics: Harmonics
    cell: tuple[float, ...]
    shape: tuple[int, ...]
    scheme: str | None
    whole_mesh, scratch_bytes = True, 0

    def reach(self, index: int = -1) -> tuple[int, ...]:
        return tuple(n // 2 for n in self.shape)

    def cell_counts(self) -> np.ndarray:
        return np.ones(len(self.bins))

    def _add_alias(
        self,
        spectra: np.ndarray,
        index: int,
        harmonics: Sequence[int],
        lines: list[np.ndarray],
        weight: np.ndarray,
    ) -> None:
        """Add weight × j_ℓ(kr) Y(k) for each harmonic, on the grid of these wavenumbers along each axis."""
        k, one_bin = np.ix_(*lines), self.bins.only(index)
        length = np.sqrt(sum(component**2 for component in k))
        distinct, inverse = np.unique(length, return_inverse=True)
        # With one divisor for all, most factors of a harmonic span fewer axes. High powers would underflow.
        common, safe = self.harmonics.ell_max <= 20, np.where(distinct > 0, distinct, distinct[-1] or 1)
        vectors = [component / (safe[-1] if common else safe[inverse]) for component in k]
        for ell, group in itertools.groupby(
            enumerate(harmonics), lambda entry: self.harmonics.degree(entry[1])
        ):
            radial = one_bin.transform(ell, distinct, self.harmonics.dim)[0] * (
                (safe[-1] / safe) ** ell if common else 1
            )
            factor = weight * radial[inverse]
            for position, harmonic in group:
                spectra[position] += factor * self.harmonics.evaluate(harmonic, vectors)

    def _spectra(self, index: int, harmonics: Sequence[int]) -> Iterator[tuple[slice, np.ndarray]]:
        """Yield some modes along y at a time, and j_ℓ(kr) Y(k) on them as [harmonic, *mode]."""
        folded = aliases(self.shape, self.cell, self.scheme)
        octant = [size // 2 + 1 for size in self.shape]
        thickness = max(1, SLAB_VALUES // (octant[0] * math.prod(octant[2:])))
        for start in range(0, octant[1], thickness):
            rows = slice(start, min(start + thickness, octant[1]))
            spectra = np.zeros((len(harmonics), octant[0], rows.stop - start, *octant[2:]))
            for alias in folded:
                k, weights = ([x[0], x[1][rows], *x[2:]] for x in alias)
                self._add_alias(spectra, index, harmonics, k, outer_product(weights))
            for harmonic, spectrum in zip(harmonics, spectra):
                # An odd function of k vanishes where k and −k coincide.
                for axis in np.flatnonzero(self.harmonics.is_odd(harmonic)):
                    modes = np.arange(octant[axis])[rows if axis == 1 else slice(None)]
                    np.moveaxis(spectrum, axis, 0)[2 * modes % self.shape[axis] == 0] = 0
            yield rows, spectra

    def tables(self, index: int, harmonics: Sequence[int], lengths: Sequence[int], out: list) -> None:
        n, across = self.shape[0], math.prod(size // 2 + 1 for size in self.shape[2:])
        for rows, spectra in self._spectra(index, harmonics):
            for harmonic, spectrum, table in zip(harmonics, spectra, out):
                phase = 1j ** (self.harmonics.degree(harmonic) - sum(self.harmonics.is_odd(harmonic)[1:]) % 2)
                taps = np.fft.irfft(np.conj(phase) * spectrum, n, 0)[: len(spectrum)]
                taps[-1] /= 2 - n % 2  # on an even axis the last tap is met from both sides
                table[:, rows.start * across : rows.stop * across] = taps.reshape(len(spectrum), -1)

    def recipe(self, harmonics: Sequence[int]) -> Transforms:
        values = np.empty((len(harmonics), len(self.bins), *(n // 2 + 1 for n in self.shape)))
        for index in range(len(self.bins)):
            for rows, spectra in self._spectra(index, harmonics):
                values[:, index, :, rows] = spectra
        for harmonic, spectrum_of_harmonic in zip(harmonics, values):  # what is left of i^ℓ
            spectrum_of_harmonic *= (-1) ** (
                (self.harmonics.degree(harmonic) - sum(self.harmonics.is_odd(harmonic))) // 2
            )
        return Transforms(values)


Kernels = BinKernels | ContinuumKernels | FourierKernels


def tap_counts(kernels: Kernels) -> list[int]:
    """Return the number of taps along x of each bin."""
    return [kernels.reach(index)[0] + 1 for index in range(len(kernels.bins))]


def table_modes(lengths: Sequence[int]) -> int:
    """Count the entries of a kernel table for each tap, in a tile of these lengths."""
    return math.prod(n // 2 + 1 for n in lengths[1:])


def kernels_for(statistic: Statistic, mesh: Mesh) -> Kernels:
    """Pick the kind of kernel, once. It says how far it reaches, and whether it can be tiled."""
    bins, geometry = statistic.bins, (statistic.basis.harmonics, mesh.cell, mesh.shape)
    if statistic.continuum:
        return ContinuumKernels(bins, *geometry, each_axis(mesh.periodic, len(mesh.shape)))
    if isinstance(bins, Edges):
        return BinKernels(bins, *geometry)
    return FourierKernels(bins, *geometry, mesh.scheme)
