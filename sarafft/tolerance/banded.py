"""The product of a banded matrix with one axis of an array.

Dense blocks and a BLAS would be about as quick, but its threads fight with those that read the file.
"""

import math

import numba
import numpy as np

from ..runtime.buffers import aligned_zeros
from ..runtime.compiler import compiled
from ..runtime.simd import REGISTER_BYTES, WIDE, full_like, item, load_wide, put, store


def filtered(values: np.ndarray, axis: int, starts: np.ndarray, taps: np.ndarray) -> np.ndarray:
    """Return out[2p + j] = Σ_t taps[p, t, j] values[starts[p] + t], along one axis."""
    if numba.config.DISABLE_JIT:  # as users of the jax engine may have it
        cells = np.moveaxis(values, axis, -1)
        pairs = [cells[..., start : start + len(matrix)] @ matrix for start, matrix in zip(starts, taps)]
        return np.moveaxis(np.concatenate(pairs, -1), -1, axis)
    before, size, after = values.shape[:axis], values.shape[axis], values.shape[axis + 1 :]
    # As [block, cell, line] or, along the last axis, as [1, line, cell].
    lines = np.ascontiguousarray(values).reshape((math.prod(before), size, -1) if after else (1, -1, size))
    lines.flags.writeable = False  # or Numba would compile the loop for both kinds
    count, step = lines.shape[2 if after else 1], WIDE * REGISTER_BYTES // values.itemsize
    out = np.empty((len(lines), 2 * len(starts), count + -count % step), values.dtype)
    _apply(out, lines, not after, starts, taps, aligned_zeros((size, step), values.dtype))
    out = out[:, :, :count]
    return out.reshape(*before, -1, *after) if after else out[0].T.reshape(*before, -1)


@compiled
def _apply(
    out: np.ndarray,
    lines: np.ndarray,
    along_last: bool,
    starts: np.ndarray,
    taps: np.ndarray,
    strip: np.ndarray,
) -> None:
    """Fill out[block, coarse cell, line], for one wide vector of lines at a time.

    Those are first copied to strip[cell, line]. In the mesh, their cells lie so far apart that the cache cannot
    hold them.
    """
    (size, step), width, count = strip.shape, taps.shape[1], lines.shape[1 if along_last else 2]
    for block in range(len(lines)):
        for first in range(0, count, step):
            taken = min(step, count - first)
            if along_last:
                for start in range(0, size, step):
                    for line in range(taken):
                        for cell in range(start, min(start + step, size)):
                            put(strip, cell * step + line, item(lines, (first + line) * size + cell))
            else:
                for cell in range(size):
                    source = (block * size + cell) * count + first
                    if taken == step:
                        store(strip, cell * step, load_wide(lines, source))
                    for line in range(taken % step):
                        put(strip, cell * step + line, item(lines, source + line))
            for pair in range(len(starts)):
                even = odd = full_like(load_wide(strip, 0), 0)
                for t in range(width):
                    values, tap = load_wide(strip, (item(starts, pair) + t) * step), 2 * (pair * width + t)
                    even, odd = even + item(taps, tap) * values, odd + item(taps, tap + 1) * values
                target = 2 * (block * len(starts) + pair) * out.shape[2] + first
                store(out, target, even)
                store(out, target + out.shape[2], odd)
