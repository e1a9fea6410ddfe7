"""One raw sum S over centres: what an estimator asks for and an engine delivers."""

import dataclasses
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .basis.multiplets import Basis, bin_tuples, count_bin_tuples
from .inputs.arrays import is_traced
from .inputs.bins import Bins
from .inputs.regions import Regions
from .inputs.space import Periodic, Space


@dataclass(frozen=True, eq=False)
class Mesh:
    """A weight for each cell: finite, and zero where masked."""

    array: Any
    cell: tuple[float, ...]
    periodic: Periodic
    scheme: str | None = None


@dataclass(frozen=True, eq=False)
class Points:
    """Sets of (positions, weights, factor on the weights), less a uniform density `background`."""

    sets: tuple[tuple[np.ndarray, np.ndarray, float], ...]
    space: Space
    background: float = 0.0

    def __len__(self) -> int:
        return sum(len(weights) for _, weights, _ in self.sets)

    def joined(self) -> tuple[np.ndarray, np.ndarray]:
        positions = np.concatenate([p for p, _, _ in self.sets]) if len(self.sets) > 1 else self.sets[0][0]
        return positions, np.concatenate([weights * factor for _, weights, factor in self.sets])


@dataclass(frozen=True, eq=False)
class Pixels:
    """A weight for each pixel of a HEALPix map in RING order."""

    array: np.ndarray


Source = Mesh | Points | Pixels


@dataclass(frozen=True, eq=False)
class Job:
    """Its sums are [region, multiplet, bin tuple], by the region of the centre."""

    vertices: tuple[Any, ...]  # a Source for the centre, then one for each side
    bins: Bins
    basis: Basis
    equal_bins: bool = False
    symmetric: bool = True  # only rising bin tuples
    regions: Regions | None = None
    # As [filter, tap]. The sum then runs over every way to apply one along each axis after x, to all vertices.
    filters: np.ndarray | None = dataclasses.field(default=None, kw_only=True)

    @property
    def centre(self) -> Any:
        return self.vertices[0]

    @property
    def sides(self) -> list[Any]:
        """The distinct sources among the sides."""
        return list(dict.fromkeys(self.vertices[1:]))

    @property
    def slots(self) -> tuple[int, ...]:
        """For each side, its index in `sides`."""
        return tuple(map(self.sides.index, self.vertices[1:]))

    @property
    def tuple_count(self) -> int:
        return count_bin_tuples(len(self.bins), self.basis.order - 1, self.equal_bins, self.symmetric)

    @cached_property
    def tuples(self) -> np.ndarray:
        return bin_tuples(len(self.bins), self.basis.order - 1, self.equal_bins, self.symmetric)

    @property
    def region_count(self) -> int:
        return len(self.regions) if self.regions else 1

    @property
    def traced(self) -> bool:
        return any(isinstance(source, Mesh) and is_traced(source.array) for source in self.vertices)
