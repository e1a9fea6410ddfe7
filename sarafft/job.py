"""One raw sum S over centres: what an estimator asks for and an engine delivers."""

import dataclasses
import hashlib
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .basis.multiplets import Basis, bin_tuples, count_bin_tuples
from .inputs.arrays import Lazy, as_lazy, is_traced
from .inputs.bins import Bins
from .inputs.regions import Regions
from .inputs.space import Space


@dataclass(frozen=True, eq=False)
class Mesh:
    """A weight for each cell: finite, and zero where masked."""

    array: Any
    cell: tuple[float, ...]
    periodic: bool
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
Advance = Callable[[float], Any]  # takes the share of a block that a step has done


def no_progress(share: float) -> None:
    pass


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


def fingerprint(value: Any, seen: dict[int, tuple[Any, bytes]] | None = None) -> bytes:
    """A hash of the contents of jobs, with their data. `seen` spares a second pass over a shared array."""
    seen = {} if seen is None else seen
    if id(value) in seen:
        return seen[id(value)][1]
    digest = hashlib.sha256()
    if isinstance(value, np.ndarray | Lazy):
        # A sum of keyed words, so that neither the chunks nor the order in storage matter.
        array, total = as_lazy(value), np.zeros(1, np.uint64)
        for box in array.pieces() if array.size else ():
            index = np.ravel_multi_index(np.ogrid[box], array.shape).astype(np.uint64)
            total += _mix(np.array(array.read(box), float).view(np.uint64) ^ _mix(index + np.uint64(1))).sum()
        digest.update(repr((array.shape, int(total[0]))).encode())
    elif dataclasses.is_dataclass(value):
        for field in dataclasses.fields(value):
            entry = getattr(value, field.name)
            if not field.kw_only or entry is not field.default:  # so a new option leaves old files valid
                digest.update(fingerprint(entry, seen))
    elif isinstance(value, tuple | list):
        for entry in value:
            digest.update(fingerprint(entry, seen))
    else:
        digest.update(repr(value.item() if isinstance(value, np.generic) else value).encode())
    seen[id(value)] = value, digest.digest()
    return digest.digest()


def _mix(words: np.ndarray) -> np.ndarray:
    """The finaliser of SplitMix64: every input bit reaches every output bit."""
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        words = (words ^ words >> np.uint64(shift)) * np.uint64(factor)
    return words ^ words >> np.uint64(31)
