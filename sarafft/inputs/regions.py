"""Boxes that tile space: jackknife regions, and the blocks of a catalog."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, eq=False)
class Regions:
    """[low, high) along each axis, as [region, axis]. The outer faces are at infinity."""

    low: np.ndarray
    high: np.ndarray

    @classmethod
    def balanced(cls, positions: np.ndarray, weights: np.ndarray, count: int) -> "Regions":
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

    def label_by_cell(self, coordinates: np.ndarray) -> np.ndarray:
        """For regions of a mesh. A point, in cells from the mesh's corner, goes with the cell that holds it."""
        return self.label(np.floor(coordinates))

    def cells(self, start: tuple[int, ...], shape: tuple[int, ...]) -> list[tuple[int, tuple[slice, ...]]]:
        """The regions that meet a box of cells, with their slices of it. Coordinates are cell indices."""
        low, high = (np.ceil(np.clip(face - start, 0, shape)).astype(int) for face in (self.low, self.high))
        return [(int(k), tuple(map(slice, low[k], high[k]))) for k in np.flatnonzero((low < high).all(1))]
