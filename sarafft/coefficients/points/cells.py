"""A cell list: points sorted into columns along a third axis, so that neighbours lie in a few stretches."""

import math
from typing import NamedTuple

import numpy as np

from ...runtime.compiler import compiled

PADDING = 32  # a vector load may run this far past the last point
SAMPLE = 4096  # points from which the grid is chosen
STRETCHES = 64


class CellGrid(NamedTuple):
    low: np.ndarray
    scale: np.ndarray  # cells per unit of length
    shape: np.ndarray

    def filled_share(self, radius: float) -> float:
        """Return the share of the grid that the cube around a sphere fills."""
        return float(np.minimum(2 * radius * self.scale / self.shape, 1).prod())

    def locate(self, points: np.ndarray) -> np.ndarray:
        """Return coordinates in cells. Points outside move onto a face, which brings no two further apart."""
        return _located(points, self.low, self.scale, self.shape * (1 - 1e-12))

    def cell(self, located: np.ndarray) -> np.ndarray:
        x, y, z = located.astype(np.int64).T
        return (x * self.shape[1] + y) * self.shape[2] + z


class CellList(NamedTuple):
    starts: np.ndarray  # of each cell, among the sorted points
    coordinates: tuple[np.ndarray, ...]
    weights: np.ndarray
    imaginary: np.ndarray  # the part of weights that have spin; else empty
    twin: np.ndarray  # the weights of the same points in a twin's sum; else empty


def three_columns(points: np.ndarray) -> np.ndarray:
    """Give points three coordinates for the grid.

    2D points stand in one plane of columns. A fourth axis is left to the distance test.
    """
    return np.insert(points, 1, 0, axis=1) if points.shape[1] == 2 else points[:, :3]


def _quantiles(points: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """Return the quantiles [share, axis], of a sample. A survey asks this of each subset, so it avoids
    `np.quantile`'s overhead.
    """
    columns = np.sort(points[:: -(-len(points) // SAMPLE)].T.copy())
    return columns[:, np.rint(shares * (columns.shape[1] - 1)).astype(int)].T


def squeezed(sets: list[np.ndarray], radius: float) -> list[np.ndarray]:
    """Return the points with the nearly empty stretches of each axis shortened, so that these take few cells.

    That brings no two points further apart, so a search finds every neighbour that it would have found.
    """
    largest = max(sets, key=len)
    knots = _quantiles(largest, np.linspace(0, 1, STRETCHES + 1))
    lengths = np.diff(knots, axis=0)  # [stretch, axis]: each holds the same number of points
    shortened = np.minimum(lengths, np.maximum(4 * np.median(lengths, axis=0), radius))
    if (2 * shortened.sum(0) >= lengths.sum(0)).all():
        return sets
    images = np.vstack([np.zeros(3), shortened.cumsum(0)])
    return [np.stack(list(map(np.interp, points.T, knots.T, images.T)), 1) for points in sets]


def grid_for(points: np.ndarray, radius: float) -> CellGrid:
    low, high = _quantiles(points, np.array([0.002, 0.998]))  # a stray point must not stretch the cells
    extent = np.maximum(high - low, 1e-6 * radius)
    in_reach = len(points) * np.minimum(2 * radius / extent, 1).prod()
    # Narrow columns follow the sphere closely, but each has a fixed cost.
    across = float(np.clip((in_reach / 30) ** (1 / 3), 1, 8))
    cells = extent / radius * [across, across, 16]
    while np.maximum(np.floor(cells), 1).prod() > 4 * len(points) + 4096:
        cells /= [1, 1, 1.26] if cells[2] > 2 * extent[2] / radius else 1.26
    shape = np.maximum(cells, 1).astype(np.int64)
    return CellGrid(low, shape / extent, shape)


def sort_by_cell(grid: CellGrid, located: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the order of the points, and where each cell starts in it."""
    return _counting_sort(grid.cell(located), math.prod(grid.shape.tolist()))


def cell_list(
    grid: CellGrid, searchable: np.ndarray, embedded: np.ndarray, weights: np.ndarray, twin: np.ndarray | None
) -> CellList:
    order, starts = sort_by_cell(grid, grid.locate(searchable))

    def by_cell(column: np.ndarray | None) -> np.ndarray:
        return np.zeros(0) if column is None else np.pad(column[order], (0, PADDING))

    imaginary = weights.imag if np.iscomplexobj(weights) else None
    return CellList(starts, tuple(map(by_cell, embedded.T)), *map(by_cell, (weights.real, imaginary, twin)))


@compiled
def _located(points: np.ndarray, low: np.ndarray, scale: np.ndarray, high: np.ndarray) -> np.ndarray:
    """Return (points − low) × scale as [point, 3], clipped to between 0 and `high`."""
    located = np.empty((len(points), 3))
    for point in range(len(points)):
        for axis in range(3):
            located[point, axis] = min(max((points[point, axis] - low[axis]) * scale[axis], 0), high[axis])
    return located


@compiled
def _counting_sort(cells: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the order that sorts points by their `cells`, and where each of the `count` cells starts in it."""
    starts = np.zeros(count + 2, np.int64)
    for cell in cells:
        starts[cell + 2] += 1
    for cell in range(count):
        starts[cell + 2] += starts[cell + 1]
    order = np.empty(len(cells), np.int64)
    for point, cell in enumerate(cells):
        order[starts[cell + 1]] = point
        starts[cell + 1] += 1
    return order, starts
