"""Two sums over the same points with other weights, which share one search for neighbours.

N and R of a catalog with values are such twins. The second has no spin.
"""

import dataclasses
from functools import partial

import numpy as np

from ...basis.modes import SpinModes
from ...contraction.rows import Rows
from ...job import Plan, Points, Task
from .block import functions_of
from .plan import PointPlan


def are_twins(first: Plan, second: Plan) -> bool:
    """Tell whether two plans can run as one, within the budget."""
    if type(first) is not PointPlan or type(second) is not PointPlan:
        return False
    a, b = first.job, second.job
    return (
        (a.slots, a.basis.los) == (b.slots, b.basis.los)
        and first.half == second.half  # a search that meets each pair once saves as much by itself
        and (first.layout, first.resources) == (second.layout, second.resources)
        and first.memory + second.memory <= first.resources.memory
        and (a.basis.order, a.statistic.tuple_count) == (b.basis.order, b.statistic.tuple_count)
        and not b.basis.spins
        and all(map(_same_points, a.vertices, b.vertices))
        and all(
            isinstance(functions, SpinModes) or functions == b.basis.harmonics
            for functions in functions_of(Rows.of(a))
        )
    )


def _same_points(first: Points, second: Points) -> bool:
    """Tell whether a block holds the same points of both. It leaves out those without weight."""
    if first.background or second.background or len(first.sets) != len(second.sets):
        return False
    pairs = list(zip(first.sets, second.sets))
    return all(a.positions is b.positions for a, b in pairs) and all(
        np.array_equal(a.weights == 0, b.weights == 0) for a, b in pairs
    )


def twin_task(first: Plan, second: Plan, index: int, portable: bool = False) -> Task:
    """Return the work of one block of two twins. It gives the sums of each."""
    assert isinstance(first, PointPlan) and isinstance(second, PointPlan)
    block, twin = first.block(index, portable), second.block(index, portable)
    sides = tuple(side._replace(twin=other.weights) for side, other in zip(block.sides, twin.sides))
    twin = dataclasses.replace(twin, sides=())
    block = dataclasses.replace(
        block, sides=sides, twin=twin, spare_memory=block.spare_memory - second.memory
    )
    return partial(first.summed(block).with_twins, (second.summed(twin),))
