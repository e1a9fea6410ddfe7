"""The compiled inner loop of mass assignment."""

import numpy as np

from ..runtime.compiler import compiled
from ..runtime.simd import item, put

BATCH = 512


@compiled
def deposit(
    mesh: np.ndarray, shape: tuple, first: np.ndarray, shares: np.ndarray, weights: np.ndarray
) -> None:
    """Add clouds, first[axis, point] and shares[axis, step, point], to a flattened periodic mesh.

    Addresses are worked out for a batch beforehand, so that the cache misses of many points overlap.
    """
    dim, width, count = shares.shape
    offsets = np.empty((dim, width, BATCH), np.int64)
    cells, amounts = np.empty(BATCH, np.int64), np.empty(BATCH)
    for start in range(0, count, BATCH):
        size, stride = min(BATCH, count - start), 1
        for axis in range(dim - 1, -1, -1):
            for step in range(width):
                for p in range(size):
                    index = item(first, axis * count + start + p) + step
                    index = index if 0 <= index < shape[axis] else index % shape[axis]
                    put(offsets, (axis * width + step) * BATCH + p, index * stride)
            stride *= shape[axis]
        for corner in range(width**dim):
            for p in range(size):
                put(cells, p, 0)
                put(amounts, p, item(weights, start + p))
            for axis in range(dim):
                row = axis * width + corner // width ** (dim - 1 - axis) % width
                for p in range(size):
                    put(cells, p, item(cells, p) + item(offsets, row * BATCH + p))
                    put(amounts, p, item(amounts, p) * item(shares, row * count + start + p))
            for p in range(size):
                put(mesh, item(cells, p), item(mesh, item(cells, p)) + item(amounts, p))
