"""The points that two sources have in common, which must not serve twice in one polygon."""

import itertools

import numpy as np

from ..job import Points, PointSet
from ..runtime.tracing import is_traced

Indices = np.ndarray | slice


def shared_rows(first: np.ndarray, second: np.ndarray) -> tuple[Indices, Indices]:
    """Indices into two arrays of positions, of the points that they have in common."""
    if first is second or np.array_equal(first, second):
        return slice(None), slice(None)
    candidates, keys = [], []
    for own, other in ((first, second), (second, first)):
        rows = np.flatnonzero(np.isin(own[:, 0], other[:, 0]))
        rows = rows[np.lexsort(own[rows].T)]
        # Points at one place are numbered, so that each is matched once.
        is_new = np.diff(own[rows], axis=0, prepend=np.nan).any(1)
        count = np.arange(len(rows))
        numbered = np.column_stack([own[rows], count - np.maximum.accumulate(count * is_new)])
        candidates.append(rows)
        keys.append(numbered.view([("", float)] * numbered.shape[1]).ravel())
    _, i, j = np.intersect1d(keys[0], keys[1], assume_unique=True, return_indices=True)
    return candidates[0][i], candidates[1][j]


def shared_points(first: Points | None, second: Points | None) -> Points | None:
    """Each with the product of its two weights."""
    if not (first and second):
        return None
    sets = []
    for a, b in itertools.product(first.sets, second.sets):
        if a.positions is not b.positions and (is_traced(a.positions) or is_traced(b.positions)):
            continue  # their values cannot be compared
        i, j = shared_rows(a.positions, b.positions)
        if len(a.positions[i]):
            sets.append(
                PointSet(
                    a.positions if isinstance(i, slice) else a.positions[i],
                    a.weights[i] * b.weights[j],
                    a.factor * b.factor,
                )
            )
    return Points(tuple(sets), first.space) if sets else None
