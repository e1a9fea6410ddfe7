"""The terms of a structure function at one lag, summed pair by pair."""

import numpy as np

from ..runtime.compiler import compiled


@compiled
def increment_sums(
    values: np.ndarray, weights: np.ndarray, wraps: np.ndarray, step: np.ndarray, unit: np.ndarray, p: int
) -> np.ndarray:
    """Return Σ_x w(x) w(y) (δ·u)^(p − 2b) (δ·δ − (δ·u)²)^b for each b, with y = x + step and δ = f(y) − f(x).

    `values` is [component, x, y, z], and `weights` is [x, y, z] or one line that serves for all. The work goes a line
    along z at a time, in loops that the compiler turns into vector instructions.
    """
    components, nx, ny, nz = values.shape
    sums, term = np.zeros((p // 2 + 1, nz)), np.empty(nz)
    along, squared, pair = np.empty(nz), np.empty(nz), np.empty(nz)
    # The cells of a line whose partners lie before its end, and those whose partners lie past it.
    shift = step[2] % nz
    stretches = (0, shift, nz - shift, step[2] >= 0), (nz - shift, 0, shift, step[2] < 0)
    for i in range(nx):
        for j in range(ny):
            i2, j2 = i + step[0], j + step[1]
            if not ((wraps[0] or 0 <= i2 < nx) and (wraps[1] or 0 <= j2 < ny)):
                continue
            i2, j2 = i2 % nx, j2 % ny
            along[:], squared[:], pair[:] = 0.0, 0.0, 0.0
            for start, partner, length, is_inside in stretches:
                if not (is_inside or wraps[2]):
                    continue
                wx, wy = weights.shape[:2]
                _add_product(
                    pair[start:], weights[i % wx, j % wy, start:], weights[i2 % wx, j2 % wy, partner:], length
                )
                for c in range(components):
                    _add_difference(
                        along[start:],
                        squared[start:],
                        values[c, i, j, start:],
                        values[c, i2, j2, partner:],
                        unit[c],
                        length,
                    )
            for b in range(len(sums) if components > 1 else 1):
                for k in range(nz):
                    term[k] = pair[k]
                for _ in range(p - 2 * b):
                    for k in range(nz):
                        term[k] *= along[k]
                for _ in range(b):
                    for k in range(nz):
                        term[k] *= squared[k] - along[k] ** 2
                for k in range(nz):
                    sums[b, k] += term[k]
    return sums.sum(1)


@compiled
def _add_product(total: np.ndarray, first: np.ndarray, second: np.ndarray, length: int) -> None:
    for k in range(length):
        total[k] += first[k] * second[k]


@compiled
def _add_difference(
    along: np.ndarray, squared: np.ndarray, here: np.ndarray, there: np.ndarray, share: float, length: int
) -> None:
    for k in range(length):
        difference = there[k] - here[k]
        along[k] += share * difference
        squared[k] += difference * difference
