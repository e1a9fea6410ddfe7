"""The layout of the array in which a centre's candidate neighbours wait. Its first row is their weights."""

import numpy as np

from ...runtime.compiler import inlined
from ...runtime.simd import REGISTER_BYTES, WIDE, full_like, item, load_wide, put, store

STAGED = 3072  # candidates held at a time
ROW = STAGED + 72
# Where each later row starts. The separation has a row for each axis.
SQUARED, SEPARATION, BIN = ROW, 2 * ROW, 6 * ROW
IMAGINARY = SEPARATION + 3 * ROW  # of a weight with spin, whose space has no fourth axis
TWIN = BIN  # the weights of a twin. Only `los_counts.py` stages bins, and it has no twins.
WIDTH = WIDE * REGISTER_BYTES // 8  # of a wide vector
BUCKET = 160  # neighbours of one bin whose harmonics are summed at a time
WIDE_ROWS = 6  # in which they wait: a weight, four axes (zero if the space lacks them), and an imaginary part


@inlined
def gather(
    wide: np.ndarray,
    row: int,
    staged: np.ndarray,
    source: int,
    buckets: np.ndarray,
    first: int,
    size: int,
    fill: int,
) -> None:
    """Copy one staged row of some candidates in a bucket, to a row of `wide`. `fill` completes the last wide
    vector.
    """
    store(wide, row * BUCKET + (size - 1) // WIDTH * WIDTH, full_like(load_wide(wide, 0), fill))
    for n in range(size):
        put(wide, row * BUCKET + n, item(staged, source + item(buckets, first + n)))
