"""One raw sum S over centres: what an estimator asks for, and how a geometry delivers it in blocks."""

import dataclasses
import math
import operator
from collections.abc import Callable, Generator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Generic, NamedTuple, Protocol, TypeVar

import numpy as np

from .arrays.lazy import Periodic, Values, components_of, stacked
from .basis import Basis
from .errors import InputError, format_bytes
from .inputs.bins import Bins, Edges
from .inputs.regions import Regions
from .inputs.space import Space
from .runtime.progress import Advance
from .runtime.tracing import Array, is_traced
from .statistic import Statistic

if TYPE_CHECKING:
    import jax

LONGEST_BLOCK_NS = 60e9  # an interruption should not lose much

# Sources: what an engine reads


@dataclass(frozen=True, eq=False)
class Mesh:
    """A weight for each cell, or the components of one: finite, and zero where masked."""

    array: Values
    cell: tuple[float, ...]
    periodic: Periodic
    scheme: str | None = None  # by which points were put on it
    # Where a request put them there itself: those points, and the function from positions to cells.
    points: "Points | None" = None
    in_cells: Callable[[Array], Array] | None = None
    corner: tuple[float, ...] = ()  # of the first cell, where the mesh was laid around points

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.array.shape)

    @property
    def components(self) -> tuple[Values, ...]:
        return components_of(self.array)

    @property
    def traced(self) -> bool:
        return any(map(is_traced, self.components))

    def mapped(self, function: Callable[[Values], Values]) -> "Mesh":
        """Return this mesh with a function of each component in its place."""
        return dataclasses.replace(
            self, array=stacked([function(component) for component in self.components])
        )


class PointSet(NamedTuple):
    positions: Array  # [point, axis]
    weights: Array  # complex, if they have spin
    factor: float = 1.0  # on the weights, which stay as they are so that sums over them can be reused


class Smoothing(NamedTuple):
    """The mesh on which a survey's randoms are summed, in the bins from `first_bin` on."""

    first_bin: int
    cell: float
    corner: np.ndarray  # of the box that holds the randoms,
    sides: np.ndarray  # and its size
    # Where a job's last set of centres was drawn from these randoms: the mean weight that those have here.
    centre_weight: float = 0.0


@dataclass(frozen=True, eq=False)
class Points:
    """Sets of points, less a uniform density `background`. With `smoothing`, the last set is a survey's randoms."""

    sets: tuple[PointSet, ...]
    space: Space
    background: float = 0.0
    smoothing: Smoothing | None = None

    def __len__(self) -> int:
        return sum(len(point_set.weights) for point_set in self.sets)

    def joined(self) -> tuple[Array, Array]:
        """Return all positions, and all weights times their factors."""
        if len(self.sets) == 1:
            return self.sets[0].positions, self.sets[0].weights * self.sets[0].factor
        positions = np.concatenate([point_set.positions for point_set in self.sets])
        return positions, np.concatenate([point_set.weights * point_set.factor for point_set in self.sets])


@dataclass(frozen=True, eq=False)
class Pixels:
    """A weight for each pixel of a HEALPix map in RING order. It is complex if it has spin."""

    array: np.ndarray


Source = Mesh | Points | Pixels
Side = TypeVar("Side")


@dataclass(frozen=True, eq=False)
class Job(Generic[Side]):
    """S[region, multiplet, tuple], by the region of the centre. All sides are sources of one kind."""

    centre: Side | Points
    others: tuple[Side, ...]  # the source of each side
    statistic: Statistic
    regions: Regions | None = None
    # As [filter, tap]. The sum then runs over every way to apply one along each axis after x, to all vertices.
    filters: np.ndarray | None = None

    @property
    def vertices(self) -> tuple[Side | Points, ...]:
        return self.centre, *self.others

    @property
    def sides(self) -> list[Side]:
        """The distinct sources among the sides. Each has one set of coefficients."""
        return list(dict.fromkeys(self.others))

    @property
    def slots(self) -> tuple[int, ...]:
        """The index of each side in `sides`."""
        return tuple(map(self.sides.index, self.others))

    @property
    def basis(self) -> Basis:
        return self.statistic.basis

    @property
    def bins(self) -> Bins:
        return self.statistic.bins

    @property
    def edges(self) -> Edges:
        """The bins, where the geometry knows no other kind."""
        assert isinstance(self.statistic.bins, Edges)
        return self.statistic.bins

    @property
    def region_count(self) -> int:
        return len(self.regions) if self.regions else 1

    @property
    def traced(self) -> bool:
        return any(isinstance(source, Mesh) and source.traced for source in self.vertices)


# Blocks: independent parts of a job, whose sums add


class OverBudget(InputError):
    """The smallest block does not fit."""


@dataclass(frozen=True)
class Resources:
    """What one block is given."""

    engine: str
    dtype: str
    threads: int
    memory: float
    least_blocks: int = 1
    sharers: int = 1  # blocks that run at once within the user's budget
    queued: bool = False  # whether fewer of them may, on an executor
    accelerated: bool = False  # whether JAX runs on a GPU or the like
    devices: tuple["jax.Device", ...] = ()  # those that the caller allows, where blocks run in its process
    host_memory: float = math.inf  # where `memory` is that of an accelerator

    def leaner(self) -> "Resources | None":
        """Return resources with fewer threads or blocks at once, since each needs some memory; or None if there
        are no fewer.
        """
        if self.threads > 1:
            return dataclasses.replace(self, threads=self.threads // 2)
        if self.queued and self.sharers > 1 and not self.accelerated:  # a device has no more to give
            fewer = self.sharers // 2
            return dataclasses.replace(self, sharers=fewer, memory=self.memory * self.sharers / fewer)
        return None

    def refusal(self, needed: float, what: str) -> OverBudget:
        return OverBudget(
            f"This request needs at least {format_bytes(needed * self.sharers)} of memory for {what}, but "
            f"the budget is {format_bytes(self.memory * self.sharers)}. Raise memory=, or lower the number "
            "of bins, ell_max or the largest radius."
        )


@dataclass(frozen=True)
class Part:
    """Harmonics that are needed together, and the invariants of `contraction/tables.py` that they give."""

    harmonics: tuple[int, ...]
    invariants: tuple[int, ...]


Contractor = Callable[..., Array]  # (a[row, centre], weights[centre]) → sums[tuple, invariant]


@dataclass(frozen=True, eq=False)
class Batch:
    """The coefficients of some centres, for one part. Their memory is used again for the next batch."""

    part: int  # its index in the block's parts
    a: Array  # [row, centre], as contraction/rows.py orders them
    weights: Array  # [centre]; zero at a place that holds none, and 1 where the centre's own value is among the rows
    regions: np.ndarray | None  # [centre]; −1 at such a place
    apply: Callable[[Contractor, Array, Array], Array] = operator.call  # with the threads that made the batch


T = TypeVar("T")


class Block(Protocol):
    """Some centres, with all that lies within reach of them. It can be pickled."""

    @property
    def parts(self) -> Sequence[Part]: ...

    @property
    def scale(self) -> float:
        """The product of what its vertices were divided by, to bring them near 1."""

    def map(self, consume: Callable[[Batch], T], threads: int, advance: Advance) -> Generator[T, None, None]:
        """Yield consume(batch) for each batch, in a fixed order.

        It is a callback so that it runs on the thread that made the batch.
        """


Task = Callable[..., Array]  # (threads, advance) → sums[region, tuple, invariant]
Layout = dict[str, Any]  # what fixes the blocks of a plan, as JSON for a checkpoint


class Plan(Protocol):
    """A job cut into blocks that fit the resources."""

    resources: Resources
    blocks: int
    layout: Layout
    memory: float  # at the peak of one block
    operations: float
    nanoseconds: float  # a rough estimate, for the progress bar
    offloadable: float  # those of them that the jax engine could take off the host
    by_path: bool  # its tasks carry no data
    has_invariants: bool  # or else its tasks give sums[region, multiplet, tuple] at once

    def task(self, index: int, portable: bool = False) -> Task:
        """Return the work of one block.

        With `portable`, it holds only what its block needs, to be sent to another process.
        """
