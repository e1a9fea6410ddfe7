"""The ways to tile a mesh, and the quickest that fits the budget."""

import dataclasses
import itertools
from collections.abc import Hashable, Iterator
from typing import NamedTuple

from ...job import LONGEST_BLOCK_NS, Layout
from .costs import SMOOTH, Costs, fft_time
from .tiling import Tiling

SHORTEST_TILE = 16
FEWEST_CENTRES = 8  # along an axis that is cut
AFFORDABLE_SLOWDOWN = 3  # for the sake of more blocks,
AFFORDABLE_NS = 1e9  # and this much besides
TIE = 1.01  # among tilings this close in time, the one with the least memory is taken
BUDGET_DRIFT = 1.2  # the default budget changes from call to call, which is no reason to search again
REMEMBERED = 64
_CHOICES: dict[Hashable, tuple[Tiling, float]] = {}  # with the budget that each was chosen for


class AxisCut(NamedTuple):
    """One axis of a tiling."""

    centres: int
    length: int
    halo: int

    @property
    def fft_time(self) -> float:
        return self.length * fft_time(self.length)


class Rated(NamedTuple):
    time: float
    memory: float
    tiling: Tiling


def _with_halo(costs: Costs, axis: int, size: int) -> AxisCut:
    reach = costs.reach[axis]
    return AxisCut(size, costs.tile_length(axis, size + 2 * reach + costs.margin), reach)


def _entire(costs: Costs, axis: int, size: int) -> AxisCut:
    """Take the whole axis as the tile. An open one is padded with zeros, so that nothing wraps around."""
    n, reach = costs.shape[axis], costs.reach[axis]
    if costs.periodic[axis]:
        return AxisCut(size, n, -1)
    return AxisCut(size, costs.tile_length(axis, max(n + reach + costs.margin, 2 * reach + 1)), -1)


def _cut_near(costs: Costs, axis: int, length: int) -> AxisCut:
    """Cut an axis into equal tiles of about this length, if that is shorter than the axis or quicker to transform."""
    n = costs.shape[axis]
    room = length - 2 * costs.reach[axis] - costs.margin
    count = -(-n // max(room, 1))
    tiled, entire = _with_halo(costs, axis, -(-n // count)), _entire(costs, axis, n)
    awkward = room >= n and entire.fft_time > tiled.fft_time
    shorter = room >= min(FEWEST_CENTRES, n) and tiled.length < entire.length
    return tiled if awkward or shorter else entire


def _cuts_across(costs: Costs) -> set[tuple[AxisCut, ...]]:
    """List the ways to cut the axes after x."""
    axes = range(1, len(costs.shape))
    cuts = {tuple(_entire(costs, axis, costs.shape[axis]) for axis in axes)}
    if not costs.kernels.whole_mesh:
        lengths = [n for n in SMOOTH if SHORTEST_TILE <= n <= 4 * max(costs.shape)]
        cuts |= {tuple(_cut_near(costs, axis, length) for axis in axes) for length in lengths}
    return cuts


def _cuts_along(costs: Costs) -> list[AxisCut]:
    n, step = costs.shape[0], costs.plane_step
    counts = [count for count in SMOOTH if count <= n and count % 3]
    cuts = []
    for size in sorted({min(n, -(-n // (count * step)) * step) for count in counts}):
        tiled, entire = _with_halo(costs, 0, size), _entire(costs, 0, size)
        cuts.append(tiled if tiled.length < entire.length and not costs.kernels.whole_mesh else entire)
    return cuts


def _cuts(costs: Costs) -> list[tuple[AxisCut, ...]]:
    cuts = [(along, *across) for across in sorted(_cuts_across(costs)) for along in _cuts_along(costs)]
    return [
        candidate
        for candidate in cuts
        if not costs.one_block or tuple(cut.centres for cut in candidate) == costs.shape
    ]


def candidates(costs: Costs, cuts: tuple[AxisCut, ...] | None = None) -> Iterator[Tiling]:
    """Yield the tilings to rate, with any cuts, or with these."""
    crew_counts = sorted(costs.crew_options())
    for axis_cuts in [cuts] if cuts else _cuts(costs):
        centres, lengths, halo = zip(*axis_cuts)
        for planes, part_size in sorted(costs.batch_options(lengths, centres[0])):
            keeping = (True, False) if len(costs.widths(part_size)) > 1 else (True,)
            for rest in itertools.product(
                crew_counts, {False, costs.can_stream}, keeping, costs.step_options()
            ):
                yield Tiling(centres, lengths, halo, planes, part_size, *rest)


def best_tiling(costs: Costs, layout: Layout | None = None) -> Tiling:
    """Choose the quickest tiling that fits, or else that with the least memory. A stored layout fixes the
    blocks, but not how each is run.
    """
    if layout is not None:
        return _choose(costs, tuple(map(AxisCut, layout["centres"], layout["lengths"], layout["halo"])))
    job, budget = costs.job, costs.resources.memory
    statistic = job.basis, job.statistic.tuple_count, job.slots, job.traced, costs.kernels
    resources = dataclasses.replace(costs.resources, memory=0, host_memory=0)
    key = statistic, costs.rereads, costs.periodic, costs.margin, costs.per_centre, resources
    tiling, earlier = _CHOICES.pop(key, (None, 0.0))
    if tiling is None or not costs.memory(tiling) <= budget <= BUDGET_DRIFT * earlier:
        tiling, earlier = _choose(costs), budget
    _CHOICES[key] = tiling, earlier
    for old in list(_CHOICES)[:-REMEMBERED]:
        _CHOICES.pop(old, None)
    return tiling


def _choose(costs: Costs, cuts: tuple[AxisCut, ...] | None = None) -> Tiling:
    sizes = {tiling: costs.memory(tiling) for tiling in candidates(costs, cuts)}
    fitting = [
        Rated(costs.time(t), memory, t) for t, memory in sizes.items() if memory <= costs.resources.memory
    ]
    if not fitting:
        return min(sizes, key=sizes.__getitem__)
    if costs.resources.least_blocks > 1:
        fitting = _with_enough_blocks(costs, fitting)
    quickest = min(entry.time for entry in fitting)
    tied = [entry for entry in fitting if entry.time <= TIE * quickest]
    return min(tied, key=lambda entry: entry.memory).tiling


def _with_enough_blocks(costs: Costs, fitting: list[Rated]) -> list[Rated]:
    """Favour a tiling with enough blocks.

    An executor or a checkpoint wants many blocks, but not at any price.
    """
    quickest = min(entry.time for entry in fitting)
    affordable = [entry for entry in fitting if entry.time < AFFORDABLE_SLOWDOWN * quickest + AFFORDABLE_NS]
    wanted = max(costs.resources.least_blocks, int(quickest / LONGEST_BLOCK_NS))
    wanted = min(wanted, max(costs.blocks(entry.tiling) for entry in affordable))
    return [entry for entry in affordable if costs.blocks(entry.tiling) >= wanted]
