"""The points that two sources have in common, which must not serve twice in one polygon.

Points are the same if their positions are equal to the last bit, as for a catalog and a selection from it.
"""

import itertools

import numpy as np

from ..job import Points, PointSet
from ..runtime.tracing import is_traced

Indices = np.ndarray | slice


def shared_rows(first: np.ndarray, second: np.ndarray) -> tuple[Indices, Indices]:
    """Return indices (i, j) into two arrays of positions, such that first[i] equals second[j]. Each point is
    matched once.
    """
    if first is second or np.array_equal(first, second):
        return slice(None), slice(None)
    candidates, keys = [], []
    for positions, other in ((first, second), (second, first)):
        rows = np.flatnonzero(np.isin(positions[:, 0], other[:, 0]))
        rows = rows[np.lexsort(positions[rows].T)]
        # Points at one place are numbered, so that each is matched once.
        is_new = np.diff(positions[rows], axis=0, prepend=np.nan).any(1)
        count = np.arange(len(rows))
        numbered = np.column_stack([positions[rows], count - np.maximum.accumulate(count * is_new)])
        candidates.append(rows)
        keys.append(numbered.view([("", float)] * numbered.shape[1]).ravel())
    _, i, j = np.intersect1d(keys[0], keys[1], assume_unique=True, return_indices=True)
    return candidates[0][i], candidates[1][j]


def shared_points(first: Points | None, second: Points | None) -> Points | None:
    """Return the points that two sources share, each with the product of its two weights; or None if there are none."""
    if not (first and second):
        return None
    sets = []
    for a, b in itertools.product(first.sets, second.sets):
        if a.positions is not b.positions and (is_traced(a.positions) or is_traced(b.positions)):
            continue  # their values cannot be compared
        i, j = shared_rows(a.positions, b.positions)
        positions = a.positions if isinstance(i, slice) else a.positions[i]
        if len(positions):
            sets.append(PointSet(positions, a.weights[i] * b.weights[j], a.factor * b.factor))
    return Points(tuple(sets), first.space) if sets else None
