"""Ways to tile space: the jackknife's regions, and the blocks of a catalog."""

import zlib
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from .skymap import healpix

if TYPE_CHECKING:
    from scipy.spatial import KDTree

Shape = tuple[int, ...]


class Regions(ABC):
    """A place is a position; on a mesh, the index of a cell; and on a map, a direction."""

    @abstractmethod
    def __len__(self) -> int: ...

    @abstractmethod
    def label(self, places: np.ndarray) -> np.ndarray:
        """Return the region of each of [place, axis], from 0."""

    def label_by_cell(self, coordinates: np.ndarray) -> np.ndarray:
        """Label points, in cells from a mesh's corner, by the cells that hold them."""
        return self.label(np.floor(coordinates))

    def of_cells(self, start: Shape, shape: Shape) -> np.ndarray:
        """Return the region of each cell in a box, for regions of a mesh."""
        raise NotImplementedError

    def cell_counts(self, shape: Shape) -> np.ndarray:
        return np.bincount(self.of_cells((0,) * len(shape), shape).ravel(), minlength=len(self)).astype(float)

    def on_mesh(self, shape: Shape, cell: tuple[float, ...]) -> "Regions":
        """Turn regions of positions into regions of the cells whose centres they hold."""
        centres = (np.indices(shape).reshape(len(shape), -1).T + 0.5) * cell
        return CellLabels(self.label(centres).reshape(shape), len(self), (0,) * len(shape))

    def for_cells(self, start: Shape, shape: Shape) -> "Regions":
        """Keep only what one box of cells needs, to be sent to another process."""
        return self

    def for_points(self, positions: np.ndarray) -> "Regions":
        """Keep only what some points need, to be sent to another process."""
        return self


@dataclass(frozen=True, eq=False)
class Boxes(Regions):
    """Regions that run over [low, high) along each axis, as [region, axis]. The outer faces are at infinity."""

    low: np.ndarray
    high: np.ndarray

    @classmethod
    def balanced(cls, positions: np.ndarray, weights: np.ndarray, count: int) -> "Boxes":
        """Cut the longest side, again and again, so that each box holds a like share of the weight."""

        def cut(members: np.ndarray, low: np.ndarray, high: np.ndarray, count: int) -> list:
            if count == 1:
                return [(low, high)]
            middle, axis = low[0], 0
            if len(members):
                axis = int(np.argmax([np.ptp(column[members]) for column in positions.T]))
                values, group = np.unique(positions[members, axis], return_inverse=True)
                share = np.bincount(group, abs(weights[members])).cumsum()
                last = int(np.argmin(abs(share - share[-1] * (count // 2) / count)))
                middle = values[last : last + 2].mean()
            at, below = np.arange(len(low)) == axis, positions[members, axis] < middle
            lower = cut(members[below], low, np.where(at, middle, high), count // 2)
            return lower + cut(members[~below], np.where(at, middle, low), high, count - count // 2)

        infinity = np.full(positions.shape[1], np.inf)
        return cls(*map(np.array, zip(*cut(np.arange(len(positions)), -infinity, infinity, count))))

    def __len__(self) -> int:
        return len(self.low)

    def holds(self, region: int, positions: np.ndarray) -> np.ndarray:
        inside = np.ones(len(positions), bool)
        for column, low, high in zip(positions.T, self.low[region], self.high[region]):
            inside &= (low <= column) & (column < high)
        return inside

    def label(self, positions: np.ndarray) -> np.ndarray:
        labels = np.zeros(len(positions), int)
        if len(positions):
            near = (self.low <= positions.max(0)) & (positions.min(0) < self.high)
            for region in np.flatnonzero(near.all(1)).tolist():
                labels[self.holds(region, positions)] = region
        return labels

    def of_cells(self, start: Shape, shape: Shape) -> np.ndarray:
        labels = np.zeros(shape, np.int16)
        low, high = self._faces(start, shape)
        for region in np.flatnonzero((low < high).all(1)):
            labels[tuple(map(slice, low[region], high[region]))] = region
        return labels

    def cell_counts(self, shape: Shape) -> np.ndarray:
        low, high = self._faces((0,) * len(shape), shape)
        return np.maximum(high - low, 0).prod(1, float)

    def _faces(self, start: Shape, shape: Shape) -> list[np.ndarray]:
        return [np.ceil(np.clip(face - start, 0, shape)).astype(int) for face in (self.low, self.high)]

    def on_mesh(self, shape: Shape, cell: tuple[float, ...]) -> "Boxes":
        return Boxes(self.low / cell - 0.5, self.high / cell - 0.5)


@dataclass(frozen=True, eq=False)
class Labelled(Regions):
    """The user's own regions."""

    labels: np.ndarray
    count: int

    def __len__(self) -> int:
        return self.count

    @property
    def checksum(self) -> str:
        return f"{zlib.crc32(np.ascontiguousarray(self.labels, '<i2').data):08x}"


@dataclass(frozen=True, eq=False)
class CellLabels(Labelled):
    """A label for each cell of a mesh. A cell beyond them, as in the padding of an open mesh, goes with the last
    one.
    """

    origin: Shape  # the index in the mesh of the first label

    def label(self, places: np.ndarray) -> np.ndarray:
        index = np.clip(places.astype(int) - self.origin, 0, np.subtract(self.labels.shape, 1))
        return self.labels[tuple(index.T)]

    def of_cells(self, start: Shape, shape: Shape) -> np.ndarray:
        firsts, ends = np.subtract(start, self.origin), self.labels.shape
        lines = [np.minimum(first + np.arange(n), end - 1) for first, n, end in zip(firsts, shape, ends)]
        return self.labels[np.ix_(*lines)]

    def for_cells(self, start: Shape, shape: Shape) -> "CellLabels":
        return CellLabels(self.of_cells(start, shape), self.count, start)


class PixelLabels(Labelled):
    """A label for each pixel of a map, in RING order."""

    def label(self, places: np.ndarray) -> np.ndarray:
        return self.labels[healpix(len(self.labels)).vec2pix(places)]


@dataclass(frozen=True, eq=False)
class PointLabels(Labelled):
    """A label for each of some points. Any other place goes with the nearest of them."""

    positions: np.ndarray
    boxsize: tuple[float, ...] | None

    @cached_property
    def tree(self) -> "KDTree":
        from scipy.spatial import KDTree

        return KDTree(self.positions, boxsize=self.boxsize, balanced_tree=False)

    def label(self, places: np.ndarray) -> np.ndarray:
        return self.labels[self.tree.query(places)[1]]

    def for_points(self, positions: np.ndarray) -> "PointLabels":
        return PointLabels(self.label(positions), self.count, positions, None)
