"""The inputs as the estimators see them."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..inputs.regions import Regions
from ..job import Source
from ..runtime.tracing import Array

Transform = Callable[[Source], Source]


@dataclass(frozen=True, eq=False)
class Vertex:
    """One corner of the polygon. A footprint is a mask, or randoms in subsets; each tuple has an entry for each.

    Without edges there is one signal, and no footprint.
    """

    signals: tuple[Source, ...]  # the field times its mask, or the data less a subset of the randoms
    footprints: tuple[Source, ...] = ()
    weights: tuple[float, ...] = ()  # that bring each footprint to the mean density of the data
    scale: Array = 1.0  # that the signals were divided by
    mean: Source | None = None  # the density that was taken off the signal, where that is not the footprint

    @property
    def data(self) -> Source:
        """The signal of a vertex that has only one."""
        return self.signals[0]

    def transformed(self, transform: Transform) -> "Vertex":
        """Apply one function to every signal and footprint."""
        signals, footprints = (tuple(map(transform, sources)) for sources in (self.signals, self.footprints))
        return Vertex(signals, footprints, self.weights, self.scale)


class Counted(NamedTuple):
    """A source, with the points that it was made from, whose weights normalise its pair counts."""

    source: Source
    positions: np.ndarray
    weights: np.ndarray
    regions: np.ndarray | None  # of each point

    def transformed(self, transform: Transform) -> "Counted":
        return self._replace(source=transform(self.source))


@dataclass(frozen=True, eq=False)
class Tracer:
    """One end of a pair in a survey. Its data and randoms stay apart, since each count has its own weight."""

    data: Counted
    randoms: Counted
    subsets: tuple[Counted, ...]  # of the randoms

    def transformed(self, transform: Transform) -> "Tracer":
        subsets = tuple(subset.transformed(transform) for subset in self.subsets)
        return Tracer(self.data.transformed(transform), self.randoms.transformed(transform), subsets)


@dataclass(frozen=True, eq=False)
class Vertices:
    """All the corners of a measurement, with the volumes and the regions that go with them.

    Either `members` or `tracers` is filled, centre first. Volumes are in cells or pixels, if there are any.
    """

    bin_volumes: np.ndarray
    regions: Regions | None
    region_sizes: np.ndarray  # their volumes; or, with edges, in proportion to their shares of the footprint
    members: tuple[Vertex, ...] = ()
    tracers: tuple[Tracer, ...] = ()
    subsets: int | None = None  # of the randoms, if there are any
    uniform: Source | None = None  # without edges, a source of density 1

    @property
    def has_edges(self) -> bool:
        return bool(self.tracers or self.members[0].footprints)

    @property
    def scales(self) -> list[Array]:
        return [vertex.scale for vertex in self.members]
