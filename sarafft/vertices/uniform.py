"""Centres that stand for a uniform density."""

import numpy as np

from ..inputs.space import Space
from ..job import Points, PointSet

LEAST_EVEN_CENTRES = 2**14


def even_centres(space: Space, points: int, volume: float) -> Points:
    """Spread twice as many centres as `points` evenly over a box, with weights that sum to `volume`.

    They form a Kronecker sequence, because a lattice could fall in step with one in the data.
    """
    count = max(2 * points, LEAST_EVEN_CENTRES)
    steps = np.arange(1, count + 1)[:, None] / periods(space.dim)
    positions = steps % 1 * np.array(space.boxsize)
    return Points((PointSet(positions, np.ones(count), volume / count),), space)


def periods(dim: int) -> np.ndarray:
    """Return the periods of the sequence along each axis: the first powers of the root of x^(dim + 1) = x + 1."""
    root = 2.0
    for _ in range(64):
        root = (1 + root) ** (1 / (dim + 1))
    return root ** np.arange(1, dim + 1)
