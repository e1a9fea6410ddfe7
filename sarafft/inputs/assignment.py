"""Mass assignment: how a point is shared among the cells around it."""

import itertools
import math
from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np
from numpy.polynomial import polynomial

from ..basis import wavelets
from ..errors import InputError
from ..runtime.tracing import Array, is_traced, namespace

SPLINES = {"ngp": 1, "cic": 2, "tsc": 3, "pcs": 4}
ON_FACE = 1e-12  # relatively
CHUNK = 2**14  # points whose shares stay in cache
SHARPENING_REACH = 4  # cells. At a wavelength of 4.4 cells, the window of "pcs" is then undone to 0.4%.


def parse_scheme(scheme: Any) -> str:
    name = scheme.lower() if isinstance(scheme, str) else None
    if name is None or not (name in SPLINES or wavelets.is_wavelet(name)):
        raise InputError(
            f"scheme must be 'ngp', 'cic', 'tsc', 'pcs' or an orthogonal wavelet such as 'db2', not {scheme!r}."
        )
    return name


def support(scheme: str) -> int:
    """Return the width of a point's cloud, in cells."""
    return SPLINES.get(scheme) or wavelets.scaling_function(scheme).shape[1]


def has_sharp_faces(scheme: str) -> bool:
    """Tell whether a point's share of a cell jumps as it crosses a face."""
    return SPLINES.get(scheme, 1) == 1


def in_cells(x: Array, cell: Array, scheme: str, origin: Array = 0.0) -> Array:
    """Return (x − origin) / cell. Where faces are sharp, a point that is on one to rounding is put on it.

    The unit of length then never decides between two cells.
    """
    coordinates = (x - origin) / np.asarray(cell)
    if is_traced(x) or not has_sharp_faces(scheme):
        return coordinates
    faces = np.rint(coordinates)
    rounding = ON_FACE * (abs(faces) + abs(origin) / np.asarray(cell))
    return np.where(abs(coordinates - faces) <= rounding, faces, coordinates)


def cloud(scheme: str, x: Any) -> tuple[Any, list[Any]]:
    """Return the first cell of each cloud, and its share of each cell from there, for coordinates in cells."""
    xp, width = namespace(x), support(scheme)
    # Cell i is centred at i + ½. A scaling function φ(x − i) starts at i.
    start = x - (width - 1) / (2 if scheme in SPLINES else 1)
    first = xp.floor(start)
    t = start - first
    if scheme not in SPLINES:
        table = wavelets.scaling_function(scheme)
        if xp is not np:  # a copy, since JAX remembers how it narrowed an array to 32 bits
            table, t = xp.asarray(table.copy()), _without_derivative(t, scheme)
        sample = xp.minimum((t * wavelets.SAMPLES).astype(int), wavelets.SAMPLES - 1)
        shares = [column[sample] for column in table.T[::-1]]
    elif width <= 2:
        shares = [xp.ones_like(t)] if width == 1 else [1 - t, t]
    elif width == 3:
        shares = [(1 - t) ** 2 / 2, 0.5 + t * (1 - t), t**2 / 2]
    else:
        u = 1 - t
        shares = [u * u * u / 6, 2 / 3 - t * t * (1 - t / 2), 2 / 3 - u * u * (1 - u / 2), t * t * t / 6]
    return first.astype(int), shares


def _without_derivative(t: Any, scheme: str) -> Any:
    """Make JAX refuse to differentiate through t.

    φ is read from a table, which would give a gradient of zero.
    """
    import jax

    def refuse(*_: Any) -> Any:
        raise InputError(
            f"scheme={scheme!r} is not differentiable in the positions. Use 'cic', 'tsc' or 'pcs', or hold the "
            "positions fixed with jax.lax.stop_gradient."
        )

    same = jax.custom_jvp(lambda t: t)
    same.defjvp(refuse)
    return same(t)


def assign(
    positions: Any,
    weights: Any,
    shape: Sequence[int],
    cell: Sequence[float],
    scheme: str,
    origin: Array = 0.0,
) -> Any:
    """Return the summed weight in each cell of a periodic mesh, whose first cell starts at `origin`."""
    xp = namespace(positions, weights)
    if xp is np:
        mesh = np.zeros(shape)
        add_clouds(mesh, positions, weights, cell, scheme, origin)
        return mesh
    clouds = [cloud(scheme, x / h) for x, h in zip((positions - origin).T, cell)]
    steps = list(itertools.product(range(support(scheme)), repeat=len(shape)))
    cells = [xp.stack([(clouds[a][0] + step[a]) % n for step in steps]) for a, n in enumerate(shape)]
    amounts = xp.stack([weights * math.prod(c[1][k] for c, k in zip(clouds, step)) for step in steps])
    return xp.zeros(shape, amounts.dtype).at[tuple(cells)].add(amounts)


def add_clouds(
    mesh: np.ndarray,
    positions: np.ndarray,
    weights: np.ndarray,
    cell: Sequence[float],
    scheme: str,
    origin: Array,
) -> None:
    """Add the clouds of points to a periodic mesh, in place."""
    from .deposit import deposit

    for k in range(0, len(weights), CHUNK):
        axes = zip(positions[k : k + CHUNK].T, cell, np.broadcast_to(origin, mesh.ndim))
        clouds = [cloud(scheme, in_cells(x, h, scheme, start)) for x, h, start in axes]
        first, shares = (np.array(part) for part in zip(*clouds))
        deposit(mesh.reshape(-1), mesh.shape, first, shares, np.array(weights[k : k + CHUNK], float))


@cache
def sharpening(scheme: str) -> np.ndarray:
    """Return the taps of 1 / window = (arcsin s / s)^p, as a series in s² = sin²(k/2). Each power of s² is a
    second difference.
    """
    n = np.arange(SHARPENING_REACH + 1)
    arcsine = np.cumprod(np.append(1, (2 * n[1:] - 1) / (2 * n[1:]))) / (2 * n + 1)
    series = polynomial.polypow(arcsine, support(scheme))[: len(n)]
    taps = series[-1:]
    for coefficient in series[-2::-1]:
        taps = np.convolve(taps, [-0.25, 0.5, -0.25])
        taps[len(taps) // 2] += coefficient
    return taps


def filtered(array: Array, taps: np.ndarray, wraps: Sequence[bool]) -> Array:
    """Apply symmetric taps along each axis. What reaches beyond an open face is mirrored back."""
    from scipy.ndimage import correlate1d

    for axis, periodic in enumerate(wraps):
        if is_traced(array):  # which only a periodic mesh can be
            roll = namespace(array).roll
            array = sum(float(tap) * roll(array, k, axis) for k, tap in enumerate(taps, -(len(taps) // 2)))
        else:
            array = correlate1d(np.asarray(array, float), taps, axis, mode="wrap" if periodic else "reflect")
    return array
