"""The one route by which points get onto a mesh or a map, and the volumes of the bins there."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Protocol

import numpy as np

from ..arrays.lazy import Periodic, as_lazy, each_axis
from ..basis.wavelets import is_wavelet
from ..coefficients.mesh.kernels import kernels_for
from ..errors import InputError
from ..inputs.assignment import assign, filtered, in_cells, support
from ..inputs.bins import Edges
from ..inputs.catalog import Catalog
from ..inputs.grid import Grid
from ..inputs.skymap import healpix
from ..job import Mesh, Pixels, Points, PointSet
from ..runtime.tracing import Array, is_traced
from ..statistic import Statistic

RIM = 2  # cells: the most that a spline's cloud reaches beyond a face


def as_points(catalog: Catalog, factor: float = 1.0) -> Points:
    return Points((PointSet(catalog.positions, catalog.weights, factor),), catalog.space)


def total_weight(weights: Array, name: str) -> Array:
    """Return Σw, or refuse a sum that is not positive. A traced sum cannot be checked."""
    if is_traced(weights):
        return weights.sum()
    total = float(weights.sum())
    if total <= 1e-12 * abs(weights).sum():
        raise InputError(
            f"The weights of {name} sum to {total:.3g}, so there is no mean density to divide by. "
            "Make the sum positive, or pass normalize=False for raw sums."
        )
    return total


def mesh_volumes(statistic: Statistic, mesh: Mesh) -> np.ndarray:
    """Return n_b, the volume of each bin in cells, by which its sum is divided. An empty bin is refused."""
    counts = kernels_for(statistic, mesh).cell_counts()
    if not counts.all():
        assert isinstance(statistic.bins, Edges)
        raise InputError(
            f"No cell lies in {statistic.bins.describe(int(counts.argmin()))}: cells are "
            f"{' × '.join(f'{h:g}' for h in mesh.cell)}. Widen or move that bin, or use fewer bins."
        )
    return counts


class Lattice(Protocol):
    """The cells of a mesh, or the pixels of a map."""

    @property
    def shape(self) -> tuple[int, ...]: ...

    def source(self, array: Array, points: Points | None = None) -> Mesh | Pixels:
        """Wrap an array that `assign` made as a source, which remembers the points that it came from."""

    def assign(self, positions: Array, weights: Array) -> Array:
        """Return the summed weight in each cell."""


@dataclass(frozen=True, eq=False)
class CatalogMesh:
    """The mesh that `mesh=` makes around catalogs."""

    grid: Grid
    cell: tuple[float, ...]

    @property
    def shape(self) -> tuple[int, ...]:
        return self.grid.shape

    def source(self, array: Array, points: Points | None = None) -> Mesh:
        grid = self.grid
        return Mesh(
            array, self.cell, grid.periodic, grid.scheme, points, grid.in_cells, tuple(grid.origin.tolist())
        )

    def assign(self, positions: Array, weights: Array) -> Array:
        return self.grid.assign(positions, weights)


@dataclass(frozen=True, eq=False)
class FieldMesh:
    """The mesh of a field, whose box runs from 0 to its sides. At an open face, a cloud is mirrored back."""

    shape: tuple[int, ...]
    cell: tuple[float, ...]
    periodic: Periodic
    scheme: str

    def source(self, array: Array, points: Points | None = None) -> Mesh:
        return Mesh(
            array,
            self.cell,
            self.periodic,
            self.scheme,
            points,
            partial(in_cells, cell=self.cell, scheme=self.scheme),
        )

    def holds(self, positions: np.ndarray) -> np.ndarray:
        """Tell for each point whether it lies within the box along every open axis."""
        coordinates = positions / self.cell
        inside = (coordinates >= 0) & (coordinates <= np.multiply(self.shape, 1 + 1e-12))
        return (inside | each_axis(self.periodic, len(self.shape))).all(1)

    def assign(self, positions: Array, weights: Array) -> Array:
        if self.periodic is True:
            return assign(positions, weights, self.shape, self.cell, self.scheme)
        if is_wavelet(self.scheme):
            raise InputError("A wavelet's cloud is not symmetric, so it has no mirror image at an open face.")
        inside, rims = self.holds(positions), [0 if wraps else RIM + 1 for wraps in self._wraps]
        coordinates = in_cells(positions[inside], self.cell, self.scheme) + rims
        shape = [n + 2 * rim for n, rim in zip(self.shape, rims)]
        values = assign(coordinates, weights[inside], shape, [1.0] * len(shape), self.scheme)
        for axis, rim in enumerate(rims):
            values = _folded(values, axis, rim)
        return values

    @property
    def _wraps(self) -> Sequence[bool]:
        return each_axis(self.periodic, len(self.shape))

    def read(self, mask: Array, positions: np.ndarray) -> np.ndarray:
        """Return the mask at the cell of each point, and 0 outside the box."""
        cells = np.floor(in_cells(positions, self.cell, "ngp")).astype(int)
        cells = np.where(self._wraps, cells % self.shape, np.clip(cells, 0, np.subtract(self.shape, 1)))
        return np.asarray(as_lazy(mask), float)[tuple(cells.T)] * self.holds(positions)

    def expected(self, density: Array) -> np.ndarray:
        """Return what `assign` gives on average, for points of this density in each cell."""
        from scipy.interpolate import BSpline

        # A cloud, averaged over the cell of its point, is the B-spline of the next order.
        width = support(self.scheme) + 1
        spline = BSpline.basis_element(np.arange(width + 1) - width / 2, extrapolate=False)
        shares = np.nan_to_num(spline(np.arange(-RIM, RIM + 1)))
        return filtered(np.asarray(as_lazy(density), float), shares, self._wraps)


def _folded(values: np.ndarray, axis: int, rim: int) -> np.ndarray:
    """Drop the rim of one axis, and add its cells to their mirror images inside."""
    if not rim:
        return values
    lines = np.moveaxis(values, axis, 0)
    inner = lines[rim:-rim]
    for k in range(min(rim, len(inner))):
        inner[k] += lines[rim - 1 - k]
        inner[-1 - k] += lines[k - rim]
    return np.moveaxis(inner, 0, axis)


@dataclass(frozen=True, eq=False)
class MapPixels:
    """The pixels of a sky map. A point goes wholly to the one that holds it."""

    shape: tuple[int, ...]

    def source(self, array: Array, points: Points | None = None) -> Pixels:
        return Pixels(array)

    def _pixels(self, directions: np.ndarray) -> np.ndarray:
        return healpix(math.prod(self.shape)).vec2pix(directions)

    def holds(self, positions: np.ndarray) -> np.ndarray:
        return np.ones(len(positions), bool)

    def assign(self, positions: Array, weights: Array) -> Array:
        return np.bincount(self._pixels(positions), weights, math.prod(self.shape))

    def read(self, mask: Array, positions: np.ndarray) -> np.ndarray:
        return mask[self._pixels(positions)]

    def expected(self, density: Array) -> np.ndarray:
        return density
