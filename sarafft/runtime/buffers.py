"""Aligned memory."""

from typing import Any

import numpy as np


def aligned_zeros(shape: int | tuple[int, ...], dtype: Any) -> np.ndarray:
    """Allocate zeros on a cache line, which SIMD loads need for speed and JAX to borrow an array without a copy."""
    size = int(np.prod(shape)) * np.dtype(dtype).itemsize
    raw = np.zeros(size + 64, np.uint8)
    start = -raw.ctypes.data % 64
    return raw[start : start + size].view(dtype).reshape(shape)
