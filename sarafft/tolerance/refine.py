"""`tolerance=`: measure on finer and finer meshes, until two of them agree with a margin."""

import dataclasses
import itertools
import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .. import combinations
from ..errors import InputError, Notice, warn, warnings_held
from ..inputs.catalog import Catalog
from ..inputs.field import Field
from ..inputs.shells import Shells
from ..job import Mesh
from ..pipeline import Files, Measurement, planned
from ..request import Request
from ..results.result import Result
from ..runtime.tracing import Array
from ..vertices.make import filtered_vertices, plain_vertices
from ..vertices.vertex import Vertices
from .coarse import Pyramid, cell_count, cell_volume, coarsened, lines_of
from .decimate import Lines
from .lost_power import ShortWaves, sample_boxes

SIDES = sorted(factor << power for factor in (16, 20, 25) for power in range(16))
STEP = 2 ** (1 / 3)  # about the ratio of one to the next
COMPARED = 4  # meshes, for a catalog
FIRST_CELLS_PER_BIN = 1.0  # on average. No coarser mesh is tried.
# The estimate of the error. benchmarks/promise.py sets it against the true one, for hundreds of fields.
MARGIN = 1.5  # on the change from one mesh to the next
WALK_MARGIN = 2.5  # on a catalog's, which is more erratic
LOSS_MARGIN = 2  # on the share of ξ that is lost, for each vertex
RIPPLE = 5e-5  # the interpolant's own error, which two meshes may share
USUAL_LOSS = 6  # the variance that a mesh still lacks, over what it gained on the one before, in turbulence
# Rough costs, in ns. They are fixed, so that neither threads nor load can change which mesh is used.
TRIAL_SHARE = 0.35  # of the full run, for all coarser ones
COEFFICIENT_NS = 6
NEIGHBOUR_NS = 1  # for each harmonic
PASS_NS = 8  # to decimate a cell
TRIAL_NS = 1e7  # to plan a run and make its kernels
LEAST_TRIALS_NS = 2e10  # with mesh="auto", whose user wants a mesh even where exact sums are quick
HELD_SHARE = 0.3  # of the budget, for the coarse meshes
SMALL_SHARE = 1 / 64  # of the cells
HELD_COPIES = 3  # of each: as it is summed, as it is kept, and the next coarser


class Trial(NamedTuple):
    measurement: Measurement
    shape: tuple[int, ...]


class Ladder(ABC):
    """The meshes that a request may be measured on."""

    def __init__(self, request: Request) -> None:
        self.request, self.statistic, self.tolerance = request, request.statistic, request.tolerance or 0.0
        self.files: Files | None = None

    @abstractmethod
    def trials(self) -> Iterator[Trial]:
        """From the coarsest on."""

    @abstractmethod
    def full(self) -> Trial: ...

    @abstractmethod
    def error(self, values: Sequence[np.ndarray]) -> float:
        """Of the latest trial, from the values of two or more, as shares of its largest."""

    def _sides(self, length: float) -> Iterator[int]:
        """Numbers of cells along this length."""
        least = FIRST_CELLS_PER_BIN * len(self.statistic.bins) * length / self.statistic.bins.rmax
        return (side for side in SIDES if side >= least * (1 - 1e-9))

    def _nanoseconds(self, cells: float) -> float:
        return COEFFICIENT_NS * cells * len(self.statistic.bins) * len(self.statistic.basis.harmonics)

    def _affordable(self, cells: list[int], nanoseconds: float) -> int:
        """How many of these meshes can be tried in this time. One alone would tell nothing."""
        spent = np.cumsum([self._nanoseconds(count) + TRIAL_NS for count in cells])
        count = int(np.count_nonzero(spent <= nanoseconds))
        return count if count > 1 else 0


class FieldLadder(Ladder):
    def __init__(self, request: Request, field: Field) -> None:
        super().__init__(request)
        full = lines_of(field)
        self.budget = request.execution.own_memory()
        self.time = TRIAL_SHARE * self._nanoseconds(cell_count(full)) - PASS_NS * cell_count(full)
        self.levels = self._levels(full)
        # Most requests end within six meshes. To hold a finer one slows the pass, unless it is still small.
        small = [own for own in self.levels if cell_count(own) <= SMALL_SHARE * cell_count(full)]
        finest = max([*self.levels[:6], *small], key=cell_count, default=full)
        self.pyramid = Pyramid(full, finest, sample_boxes(full, self.statistic.bins))
        if self.levels:
            checked: dict[object, Field] = {
                own: own.checked_by(self.pyramid.summarized) for own in request.inputs_of(Field)
            }
            self.request = dataclasses.replace(request, data=tuple(checked[own] for own in request.inputs))
        self.vertices = plain_vertices(self.request)
        self._squares: list[np.ndarray] = []  # ∫ f² of each signal, on each mesh so far

    def _levels(self, full: Lines) -> list[Lines]:
        periodic = [line for line in full if line.periodic]
        length = max(line.size * line.cell for line in periodic or full)
        levels = [tuple(line.coarser(length / side) for line in full) for side in self._sides(length)]
        arrays = sum(own.array_count for own in self.request.inputs_of(Field))
        most = HELD_SHARE * self.budget / (8 * HELD_COPIES * arrays)
        levels = [own for own in dict.fromkeys(levels) if cell_count(own) <= most]
        levels = [own for own in levels if min(line.size for line in own) >= min(4, *(n.size for n in full))]
        levels = [own for own in levels if self._nanoseconds(cell_count(own)) + TRIAL_NS < self.time]
        return levels if self._affordable([cell_count(own) for own in levels], self.time) else []

    def _promising(self) -> list[Lines]:
        """The meshes that lose little enough of ξ, and the one before each, as far as there is time."""
        good = [self._loss(lines) + RIPPLE < self.tolerance for lines in self.levels]
        chosen = [lines for k, lines in enumerate(self.levels) if any(good[k : k + 2])]
        return chosen[: self._affordable([cell_count(own) for own in chosen], self.time)]

    def trials(self) -> Iterator[Trial]:
        for lines in self._promising():
            vertices, self._latest = coarsened(self.request, self.vertices, self.pyramid, lines), lines
            self._squares.append(
                cell_volume(lines) * np.array([np.vdot(own, own) for own in _signals(vertices)])
            )
            request = self.request
            if request.memory is not None and not request.execution.cluster:
                request = dataclasses.replace(request, memory=self.budget - 2 * self.pyramid.nbytes)
            measurement = planned(request, filtered_vertices(request, vertices), self.files)
            yield Trial(measurement, tuple(line.size for line in lines))

    def full(self) -> Trial:
        shape = tuple(line.size for line in self.pyramid.full)
        del self.pyramid
        return Trial(planned(self.request, filtered_vertices(self.request, self.vertices), self.files), shape)

    @cached_property
    def _short_waves(self) -> list[ShortWaves]:
        signals = map(self.pyramid.held, _signals(self.vertices))
        return [ShortWaves(held, self.pyramid.full, self.statistic) for held in signals]

    def _loss(self, lines: Lines) -> float:
        return (
            LOSS_MARGIN * self.statistic.order * max(waves.lost_share(lines) for waves in self._short_waves)
        )

    def error(self, values: Sequence[np.ndarray]) -> float:
        """Larger where the mesh lacks much more than it has just gained, or lacks a wave that the bins respond to."""
        summaries = [self.pyramid.summarized(own) for own in _signals(self.vertices)]
        volume = cell_volume(self.pyramid.full)
        whole = volume * np.array([own.weight * (own.scatter**2 + own.mean**2) for own in summaries])
        before, latest = self._squares[-2:]
        lacking = (whole - latest) / np.maximum(abs(latest - before), RIPPLE * whole + np.finfo(float).tiny)
        change = abs(values[-1] - values[-2]).max() * max(1, lacking.max() / USUAL_LOSS)
        return float(MARGIN * change + self._loss(self._latest) + RIPPLE)


def _signals(vertices: Vertices) -> list[Array]:
    meshes = dict.fromkeys(vertex.data for vertex in vertices.members)
    return [own for mesh in meshes if isinstance(mesh, Mesh) for own in mesh.components]


class CatalogLadder(Ladder):
    """Up to the mesh that was named; or, with mesh="auto", up to the cost of exact sums."""

    def error(self, values: Sequence[np.ndarray]) -> float:
        """A mesh blurs the edges of the bins, and so moves a share of the pairs that is in proportion to its cell.

        The shot noise of those makes a random walk in the cell size: a mesh that is k steps coarser differs by
        √(STEP^k − 1) times the error. Neighbours so share most of their error, and several must be compared.
        """
        if len(values) < COMPARED:
            return math.inf
        pairs = itertools.combinations(enumerate(values[-COMPARED:]), 2)
        walks = [
            abs(finer - coarser).max() / math.sqrt(STEP ** (j - i) - 1) for (i, coarser), (j, finer) in pairs
        ]
        return float(WALK_MARGIN * np.max(walks) + RIPPLE)

    def _on(self, mesh: int | tuple[int, ...]) -> Request:
        bins = self.request.bins if isinstance(self.request.bins, Shells) else self._edges
        return dataclasses.replace(self.request, mesh=mesh, bins=bins, rmin=None, rmax=None, spacing=None)

    @property
    def _edges(self) -> np.ndarray:
        ends = self.statistic.bins.coordinates()
        return np.append(ends["r_min"], ends["r_max"][-1])

    def trials(self) -> Iterator[Trial]:
        request = self.request
        catalogs = [*request.inputs_of(Catalog), *request.random_catalogs]
        corners = np.concatenate([[own.positions.min(0), own.positions.max(0)] for own in catalogs])
        extent = np.array(request.space.boxsize or np.ptp(corners, axis=0))
        shapes = [np.ceil(extent / extent.max() * side - 1e-6).clip(2) for side in self._sides(extent.max())]
        if request.grid:
            time = TRIAL_SHARE * self._nanoseconds(math.prod(request.grid.shape))
        else:
            points = sum(map(len, catalogs))
            near = min(
                1, self.statistic.volumes(request.space).sum() / max(extent.prod(), np.finfo(float).tiny)
            )
            exact = NEIGHBOUR_NS * points**2 * near * len(self.statistic.basis.harmonics)
            time = math.inf if isinstance(request.bins, Shells) else max(TRIAL_SHARE * exact, LEAST_TRIALS_NS)
        most = HELD_SHARE * request.execution.own_memory() / (8 * HELD_COPIES * len(catalogs))
        cells = list(itertools.takewhile(lambda count: count <= most, (int(own.prod()) for own in shapes)))
        for shape in shapes[: self._affordable(cells, time)]:
            own = self._on(tuple(map(int, shape)) if request.space.boxsize else int(shape.max()))
            assert own.grid
            yield Trial(planned(own, None, self.files), own.grid.shape)

    def full(self) -> Trial:
        if self.request.grid:
            return Trial(planned(self.request, None, self.files), self.request.grid.shape)
        missed = f"No mesh that is worth its time and memory reaches tolerance={self.request.tolerance:g}"
        if isinstance(self.request.bins, Shells):
            raise InputError(f"{missed}. Raise it, or name a mesh.")
        warn(f"{missed}, so the points are summed exactly.")
        return Trial(
            planned(dataclasses.replace(self.request, mesh=None, scheme="cic"), None, self.files), ()
        )


def refined(request: Request) -> Result:
    combinations.check_tolerance(request)
    if request.mesh is None and isinstance(request.reference, Catalog):  # exact sums
        return planned(request).result()
    ladder: Ladder
    if isinstance(request.reference, Field):
        combinations.check(request)
        ladder = FieldLadder(request, request.reference)
    else:
        ladder = CatalogLadder(request)

    with warnings_held() as notices:
        result = _first_within(ladder, notices)
    if result is None:
        measurement, shape = ladder.full()
        return _recorded(measurement.result(), shape, 0.0)
    for notice in dict.fromkeys(notices):
        warn(*notice)
    return result


def _first_within(ladder: Ladder, notices: list[Notice]) -> Result | None:
    """The notices that are left are those of the result."""
    values = []
    for trial in ladder.trials():
        ladder.files = trial.measurement.files
        latest = trial.measurement.result()
        values.append(latest.values)
        if len(values) > 1 and (largest := abs(latest.values).max()) > 0:  # NaN is never
            error = ladder.error([own / largest for own in values[-COMPARED:]])
            if error < ladder.tolerance:
                return _recorded(latest, trial.shape, error)
        notices.clear()
    return None


def _recorded(result: Result, shape: tuple[int, ...], error: float) -> Result:
    settings = dataclasses.replace(result.settings, mesh=shape or None, estimated_error=error)
    return dataclasses.replace(result, settings=settings)
