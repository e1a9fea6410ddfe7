"""Measure on finer and finer meshes, until the estimated error of one is within the tolerance.

Each mesh has about twice the cells of the one before in 3D, so all the earlier trials together cost about as
much as the last. The error is estimated from how the values change from mesh to mesh, as a share of the largest
value. A field is decimated (`FieldLadder`), and a catalog is gridded anew each time (`CatalogLadder`). If no
mesh is good enough before the trials have cost a share of the full run, the full run is made.
"""

import dataclasses
import itertools
import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .. import combinations
from ..arrays.lazy import HUGE_VALUES
from ..errors import InputError, Notice, warn, warnings_held
from ..execution.checkpoint import OtherRun
from ..inputs.catalog import Catalog
from ..inputs.field import Field
from ..inputs.shells import Shells
from ..job import Mesh, OverBudget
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
LEAST_SINGLE_TOLERANCE = (
    5e-4  # for sums in float32. Their rounding also shows in the change from mesh to mesh.
)
USUAL_LACKING = (
    6  # the variance that a mesh still lacks, over what it gained on the one before, in turbulence
)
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
    """A planned measurement, and the shape of the mesh that it is made on."""

    measurement: Measurement
    shape: tuple[int, ...]


class Ladder(ABC):
    """The meshes that a request may be measured on, and the estimate of their errors."""

    def __init__(self, request: Request) -> None:
        self.request, self.statistic, self.tolerance = request, request.statistic, request.tolerance or 0.0
        self.files: Files | None = None

    @abstractmethod
    def trials(self) -> Iterator[Trial]:
        """Yield a measurement on each mesh that is worth trying, from the coarsest on."""

    @abstractmethod
    def full(self) -> Trial:
        """Return the measurement to fall back on: a field's own mesh, the mesh that was named for a catalog, or
        exact sums.
        """

    @abstractmethod
    def error(self, values: Sequence[np.ndarray]) -> float:
        """Estimate the error of the latest trial. `values` are those of the last two or more, as shares of the
        latest's largest.
        """

    def _sides(self, length: float) -> Iterator[int]:
        """Yield the numbers of cells to try along this length, from the first whose cell is at most rmax over
        the number of bins.
        """
        least = FIRST_CELLS_PER_BIN * len(self.statistic.bins) * length / self.statistic.bins.rmax
        return (side for side in SIDES if side >= least * (1 - 1e-9))

    def _nanoseconds(self, cells: float) -> float:
        """Return the rough cost of a measurement on this many cells."""
        return COEFFICIENT_NS * cells * len(self.statistic.bins) * len(self.statistic.basis.harmonics)

    def _affordable(self, cells: list[int], nanoseconds: float) -> int:
        """Return how many of these meshes, by their cell counts, can be tried in this time. One alone would tell
        nothing.
        """
        spent = np.cumsum([self._nanoseconds(count) + TRIAL_NS for count in cells])
        count = int(np.count_nonzero(spent <= nanoseconds))
        return count if count > 1 else 0


class FieldLadder(Ladder):
    """Decimated copies of the fields, up to their own mesh."""

    def __init__(self, request: Request, field: Field) -> None:
        super().__init__(request)
        full = lines_of(field)
        self.budget = request.execution.local_memory()
        self.time = TRIAL_SHARE * self._nanoseconds(cell_count(full)) - PASS_NS * cell_count(full)
        self.levels = self._levels(full)
        # Most requests end within six meshes. To hold a finer one slows the pass, unless it is still small.
        small = [lines for lines in self.levels if cell_count(lines) <= SMALL_SHARE * cell_count(full)]
        finest = max([*self.levels[:6], *small], key=cell_count, default=full)
        self.pyramid = Pyramid(full, finest, sample_boxes(full, self.statistic.bins), request)
        if self.levels:
            checked: dict[object, Field] = {
                item: item.checked_by(self.pyramid.summarized) for item in request.inputs_of(Field)
            }
            self.request = dataclasses.replace(request, data=tuple(checked[item] for item in request.inputs))
        self.vertices = plain_vertices(self.request)
        self._squares: list[np.ndarray] = []  # ∫ f² of each signal, on each mesh so far

    def _levels(self, full: Lines) -> list[Lines]:
        """List the coarser meshes that fit the memory and the time. There are none if too few do."""
        periodic = [line for line in full if line.periodic]
        length = max(line.size * line.cell for line in periodic or full)
        candidates = [tuple(line.coarser(length / side) for line in full) for side in self._sides(length)]
        arrays = sum(field.array_count for field in self.request.inputs_of(Field))
        most_cells = HELD_SHARE * self.budget / (8 * HELD_COPIES * arrays)
        least_side = min(4, *(line.size for line in full))
        levels = [
            lines
            for lines in dict.fromkeys(candidates)
            if cell_count(lines) <= most_cells
            and min(line.size for line in lines) >= least_side
            and self._nanoseconds(cell_count(lines)) + TRIAL_NS < self.time
        ]
        return levels if self._affordable(list(map(cell_count, levels)), self.time) else []

    def _promising(self) -> list[Lines]:
        """List the meshes that lose little enough of ξ, and the one before each to compare it with.

        Whether there is time for a mesh depends on it and the one before alone. So a looser tolerance tries
        every mesh that a tighter one does.
        """
        cells = list(map(cell_count, self.levels))
        affordable = max(
            (k + 2 for k in range(len(cells) - 1) if self._affordable(cells[k : k + 2], self.time)), default=0
        )
        good = [self._loss(lines) + RIPPLE < self.tolerance for lines in self.levels[:affordable]]
        return [lines for k, lines in enumerate(self.levels) if any(good[k : k + 2])]

    def trials(self) -> Iterator[Trial]:
        for lines in self._promising():
            self._latest = lines
            vertices = coarsened(self.request, self.vertices, self.pyramid, lines)
            squares = [np.vdot(signal, signal) for signal in _signals(vertices)]
            self._squares.append(cell_volume(lines) * np.array(squares))
            yield Trial(self._planned(vertices), tuple(line.size for line in lines))

    def _planned(self, vertices: Vertices) -> Measurement:
        """Plan a trial. A checkpoint is known by its first, which an earlier release may have made on another mesh."""
        request = self.request
        if request.memory is not None and not request.execution.cluster:
            request = dataclasses.replace(request, memory=self.budget - 2 * self.pyramid.nbytes)
        if self._suits_single():
            request = dataclasses.replace(request, dtype="float32")
        try:
            return planned(request, filtered_vertices(request, vertices), self.files)
        except OtherRun:
            held = [lines for lines in self.levels if cell_count(lines) <= cell_count(self.pyramid.finest)]
            coarse = (coarsened(request, self.vertices, self.pyramid, lines) for lines in held)
            for other in itertools.chain(coarse, [self.vertices]):
                with suppress(OtherRun, OverBudget):
                    files = planned(request, filtered_vertices(request, other)).files
                    return planned(request, filtered_vertices(request, vertices), files)
            raise

    def _suits_single(self) -> bool:
        """Tell whether to sum in float32: for a huge array of that type, if its rounding is far within the
        tolerance.
        """
        copies = map(self.pyramid.copy_of, _signals(self.vertices))
        is_huge = cell_count(self.pyramid.full) >= HUGE_VALUES
        return (
            is_huge
            and self.pyramid.allows_single
            and self.tolerance >= LEAST_SINGLE_TOLERANCE
            and all(copy.is_single for copy in copies)
        )

    def full(self) -> Trial:
        shape = tuple(line.size for line in self.pyramid.full)
        del self.pyramid
        return Trial(planned(self.request, filtered_vertices(self.request, self.vertices), self.files), shape)

    @cached_property
    def _short_waves(self) -> list[ShortWaves]:
        signals = map(self.pyramid.copy_of, _signals(self.vertices))
        return [ShortWaves(copy, self.pyramid.full, self.statistic) for copy in signals]

    def _loss(self, lines: Lines) -> float:
        """Estimate the error from the waves that this mesh lacks.

        Each vertex of a polygon loses those waves, so the error is taken as the share of ξ that is lost, times
        the order. That is no theorem: the margin is set by the benchmark.
        """
        lost = max(waves.lost_share(lines) for waves in self._short_waves)
        return LOSS_MARGIN * self.statistic.order * lost

    def error(self, values: Sequence[np.ndarray]) -> float:
        """Estimate the error of the latest mesh, as a share of the largest value.

            error = MARGIN × change × max(1, lacking / USUAL_LACKING) + loss + RIPPLE

        `change` is the largest difference from the mesh before. `lacking` is the variance that is still
        missing, over that which the last step gained, so a small step does not pass for convergence. Two meshes
        agree on a wave that neither holds, and `loss` allows for those.
        """
        summaries = [self.pyramid.summarized(signal) for signal in _signals(self.vertices)]
        volume = cell_volume(self.pyramid.full)
        whole = volume * np.array(
            [summary.weight * (summary.scatter**2 + summary.mean**2) for summary in summaries]
        )
        before, latest = self._squares[-2:]
        lacking = (whole - latest) / np.maximum(abs(latest - before), RIPPLE * whole + np.finfo(float).tiny)
        change = abs(values[-1] - values[-2]).max() * max(1, lacking.max() / USUAL_LACKING)
        return float(MARGIN * change + self._loss(self._latest) + RIPPLE)


def _signals(vertices: Vertices) -> list[Array]:
    """List the distinct arrays that the vertices correlate: each component of each, times its mask."""
    meshes = dict.fromkeys(vertex.data for vertex in vertices.members)
    return [component for mesh in meshes if isinstance(mesh, Mesh) for component in mesh.components]


class CatalogLadder(Ladder):
    """Finer and finer grids of the points: up to the mesh that was named, or with mesh="auto" for as long as
    `_time_for_trials` allows.
    """

    def error(self, values: Sequence[np.ndarray]) -> float:
        """Estimate the error of the latest mesh from all pairs among the last four.

            error = WALK_MARGIN × max over pairs of |difference| / √(STEP^k − 1) + RIPPLE

        A mesh blurs the edges of the bins, and so moves a share of the pairs that is in proportion to its cell.
        The shot noise of those makes a random walk in the cell size: a mesh that is k steps coarser differs by
        √(STEP^k − 1) times the error. So neighbouring meshes share most of their error, and several must be
        compared.
        """
        if len(values) < COMPARED:
            return math.inf
        pairs = itertools.combinations(enumerate(values[-COMPARED:]), 2)
        walks = [
            abs(finer - coarser).max() / math.sqrt(STEP ** (j - i) - 1) for (i, coarser), (j, finer) in pairs
        ]
        return float(WALK_MARGIN * np.max(walks) + RIPPLE)

    def _on(self, mesh: int | tuple[int, ...]) -> Request:
        """Return the request on this mesh, with its bins fixed, since their defaults would follow the mesh."""
        bins = self.request.bins if isinstance(self.request.bins, Shells) else self._edges
        return dataclasses.replace(self.request, mesh=mesh, bins=bins, rmin=None, rmax=None, spacing=None)

    @property
    def _edges(self) -> np.ndarray:
        ends = self.statistic.bins.coordinates()
        return np.append(ends["r_min"], ends["r_max"][-1])

    def trials(self) -> Iterator[Trial]:
        request = self.request
        catalogs = [*request.inputs_of(Catalog), *request.random_catalogs]
        corners = np.concatenate(
            [[catalog.positions.min(0), catalog.positions.max(0)] for catalog in catalogs]
        )
        extent = np.array(request.space.boxsize or np.ptp(corners, axis=0))
        shapes = [np.ceil(extent / extent.max() * side - 1e-6).clip(2) for side in self._sides(extent.max())]
        most_cells = HELD_SHARE * request.execution.local_memory() / (8 * HELD_COPIES * len(catalogs))
        cells = list(
            itertools.takewhile(lambda count: count <= most_cells, (int(shape.prod()) for shape in shapes))
        )
        time = self._time_for_trials(sum(map(len, catalogs)), extent.prod())
        for shape in shapes[: self._affordable(cells, time)]:
            gridded = self._on(tuple(map(int, shape)) if request.space.boxsize else int(shape.max()))
            assert gridded.grid
            yield Trial(planned(gridded, None, self.files), gridded.grid.shape)

    def _time_for_trials(self, points: int, volume: float) -> float:
        """Return the nanoseconds that the trials may take: a share of what `full` would, but with mesh="auto" at
        least LEAST_TRIALS_NS.
        """
        request = self.request
        if request.grid:
            return TRIAL_SHARE * self._nanoseconds(math.prod(request.grid.shape))
        if isinstance(request.bins, Shells):  # which have no exact sums to fall back on
            return math.inf
        within_reach = min(1, self.statistic.volumes(request.space).sum() / max(volume, np.finfo(float).tiny))
        exact = NEIGHBOUR_NS * points**2 * within_reach * len(self.statistic.basis.harmonics)
        return max(TRIAL_SHARE * exact, LEAST_TRIALS_NS)

    def full(self) -> Trial:
        if self.request.grid:
            return Trial(planned(self.request, None, self.files), self.request.grid.shape)
        missed = f"No mesh that is worth its time and memory reaches tolerance={self.request.tolerance:g}"
        if isinstance(self.request.bins, Shells):
            raise InputError(f"{missed}. Raise it, or name a mesh.")
        warn(f"{missed}, so the points are summed exactly.")
        exact = dataclasses.replace(self.request, mesh=None, scheme="cic")
        return Trial(planned(exact, None, self.files), ())


def refined(request: Request) -> Result:
    """Measure a request that has a tolerance. A result on a mesh records that mesh and its estimated error."""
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
    """Return the result of the first trial whose error is within the tolerance, or None.

    The warnings of each rejected trial are dropped from `notices`, so those that are left belong to the result.
    """
    values = []
    for trial in ladder.trials():
        ladder.files = trial.measurement.files
        latest = trial.measurement.result()
        values.append(latest.values)
        # A tuple that the footprint does not hold is NaN. It is left out, once two meshes agree on that.
        measured = np.isfinite(latest.values)
        agree = len(values) > 1 and np.array_equal(measured, np.isfinite(values[-2]))
        if agree and (largest := abs(latest.values[measured]).max(initial=0)) > 0:
            error = ladder.error([earlier[measured] / largest for earlier in values[-COMPARED:]])
            if error < ladder.tolerance:
                return _recorded(latest, trial.shape, error)
        notices.clear()
    return None


def _recorded(result: Result, shape: tuple[int, ...], error: float) -> Result:
    settings = dataclasses.replace(result.settings, mesh=shape or None, estimated_error=error)
    return dataclasses.replace(result, settings=settings)
