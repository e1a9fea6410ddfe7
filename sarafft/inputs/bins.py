"""Bins of separation: ranges between edges, or thin spheres."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Self

import numpy as np

from ..basis.harmonics import ball_mean, radial_wave
from ..basis.interpolant import radial_profiles
from ..errors import InputError, integer
from .space import Space
from .units import decimal
from .windows import Window

MAX_BINS = 1000
EDGE_TOLERANCE = 1e-11  # a distance this close below an edge, relatively, is on it
SINGLE_ROUNDING = 3e-7  # of an edge over a cell, when either has been through float32
ZERO_SEPARATION = 1e-10  # in units of rmax: points closer than this coincide, to rounding


class Bins(ABC):
    """What every kind of bin answers."""

    @abstractmethod
    def coordinates(self) -> dict[str, np.ndarray]:
        """Return arrays [bin] by name: "r" is where a bin is drawn, and "r_min" and "r_max" are its ends."""

    @abstractmethod
    def volumes(self, space: Space) -> np.ndarray:
        """Return the volume of each bin, by which a sum over it is divided to give a mean."""

    @abstractmethod
    def transform(self, ell: int, k: np.ndarray, dim: int) -> np.ndarray:
        """Return the mean of j_ℓ(kr) over each bin, or of its counterpart in 2D or 4D, as [bin, k]."""

    @abstractmethod
    def cells_held(self, space: Space, cell_volume: float) -> np.ndarray:
        """Return the volume of each bin in cells of a mesh."""

    def nodes(self, count: int, dim: int) -> tuple[np.ndarray, np.ndarray]:
        """Return radii and weights, each [bin, node], that give the mean of a smooth function over each bin."""
        ends, (nodes, weights) = self.coordinates(), np.polynomial.legendre.leggauss(count)
        radii = ends["r_min"][:, None] + np.outer(ends["r_max"] - ends["r_min"], (nodes + 1) / 2)
        weights = weights * (radii / self.rmax).clip(1e-30) ** (dim - 1)
        return radii, weights / weights.sum(1, keepdims=True)

    @abstractmethod
    def only(self, index: int) -> Self:
        """Return one of the bins."""

    def window(self, vertex: int) -> Window | None:
        """Return what smooths a vertex. The centre is vertex 0."""
        return None

    def __len__(self) -> int:
        return len(self.coordinates()["r"])

    @property
    def rmax(self) -> float:
        return float(self.coordinates()["r_max"][-1])


@dataclass(frozen=True)
class Edges(Bins):
    """Bins [lo, hi)."""

    edges: tuple[float, ...]

    @classmethod
    def parse(cls, bins: object, default_range: tuple[float, float] | None = None) -> Self:
        """Make bins from bare edges, or from a number of bins."""
        if isinstance(bins, int | float | np.number) or getattr(bins, "ndim", 1) == 0:
            count = integer("A number of bins", bins, 1, MAX_BINS)
            if default_range is None:
                raise InputError(
                    f"bins={count} has no natural range without a mesh. Pass the bin edges, or rmin= and rmax=."
                )
            if default_range[0] >= default_range[1]:
                raise InputError(
                    f"bins={count} runs from one cell to a quarter of the shortest side, but this mesh is "
                    "too small for that. Pass the bin edges."
                )
            bins = np.linspace(*default_range, count + 1)
        edges = rising(bins, "bin edges", "bin")
        if len(edges) < 2:
            raise InputError(f"One bin needs two edges, but bins has {len(edges)}.")
        return cls(edges)

    def __len__(self) -> int:
        return len(self.edges) - 1

    def coordinates(self) -> dict[str, np.ndarray]:
        low, high = np.array(self.edges[:-1]), np.array(self.edges[1:])
        return {"r": (low + high) / 2, "r_min": low, "r_max": high}

    def volumes(self, space: Space) -> np.ndarray:
        return space.shell_volumes(self.edges)

    def transform(self, ell: int, k: np.ndarray, dim: int) -> np.ndarray:
        edges = np.array(self.edges)
        balls = (edges[:, None] / self.rmax) ** dim
        return np.diff(balls * ball_mean(dim, ell, np.outer(edges, k)), axis=0) / np.diff(balls, axis=0)

    def cells_held(self, space: Space, cell_volume: float) -> np.ndarray:
        return self.volumes(space) / cell_volume

    def only(self, index: int) -> Self:
        return type(self)(self.edges[index : index + 2])

    @property
    def lowered(self) -> np.ndarray:
        """The edges to compare distances with, so that rounding cannot move a distance across one."""
        return np.maximum(np.array(self.edges) * (1 - EDGE_TOLERANCE), ZERO_SEPARATION * self.rmax)

    def on_lattice(self, cell: Sequence[float]) -> Self:
        """Move an edge that nearly meets a distance between cells onto it, for lengths that are only roughly known."""
        edges = np.array(self.edges)
        for step in set(cell):
            nearest = step * np.sqrt(np.rint((edges / step) ** 2))
            miss = abs(nearest - edges)
            moved = (EDGE_TOLERANCE / 2 * edges < miss) & (miss < SINGLE_ROUNDING * edges)
            edges = np.where(moved, nearest, edges)
        return self.parse(edges)

    def ring_edges(self, pixels: int) -> np.ndarray:
        """Return the edges in radians, on a map of this many pixels.

        The disc with a pixel's area is the centre itself, which is never counted, so no edge lies within it.
        """
        return np.maximum(np.radians(self.edges), math.acos(1 - 2 / pixels))

    def ring_areas(self, pixels: int) -> np.ndarray:
        """Return the area of each bin on such a map, in pixels."""
        return -np.diff(np.cos(self.ring_edges(pixels))) * pixels / 2

    def describe(self, index: int) -> str:
        return f"bin {index}, [{self.edges[index]:g}, {self.edges[index + 1]:g})"


@dataclass(frozen=True)
class Spheres(Bins):
    """Bins of no width, each of which takes the mean over a sphere. Users ask for them with `Shells`."""

    radii: tuple[float, ...]
    windows: tuple[Window | None, ...] = ()  # for each vertex, centre first

    def coordinates(self) -> dict[str, np.ndarray]:
        return dict.fromkeys(("r", "r_min", "r_max"), np.array(self.radii))

    def volumes(self, space: Space) -> np.ndarray:
        return np.ones(len(self.radii))

    def transform(self, ell: int, k: np.ndarray, dim: int) -> np.ndarray:
        return radial_wave(dim, ell, np.outer(self.radii, k))

    def cells_held(self, space: Space, cell_volume: float) -> np.ndarray:
        return self.volumes(space)

    def only(self, index: int) -> Self:
        return type(self)(self.radii[index : index + 1])

    def window(self, vertex: int) -> Window | None:
        return self.windows[vertex] if self.windows else None


@lru_cache(maxsize=128)
def smooth_profiles(bins: Bins, ell: int, dim: int, cell: float) -> Callable[[np.ndarray], np.ndarray]:
    """Return g[r, bin], for r in cells: Σ_d g(|d|) Y(d) f(d) is the mean over a bin of Y times the interpolated f."""
    return radial_profiles(lambda k: bins.transform(ell, k / cell, dim), ell, dim, bins.rmax / cell)


def rising(values: object, name: str, item: str) -> tuple[float, ...]:
    """Return checked edges or radii. `item` is "bin" or "shell"."""
    try:
        array = np.asarray(values)
        if array.dtype.kind not in "iuf" or array.ndim != 1:
            raise ValueError
    except (ValueError, TypeError):
        raise InputError(f"{name} must be a flat list of numbers, not {values!r}.") from None
    if len(array) > MAX_BINS + (item == "bin"):
        raise InputError(f"{len(array)} {name} are beyond the limit of {MAX_BINS} bins.")
    numbers = decimal(array).tolist()
    for k, value in enumerate(numbers):
        where = f"{item} {max(k - 1, 0) if item == 'bin' else k}"
        if not 0 <= value < math.inf:
            raise InputError(f"{name} must be finite and not negative, but {where} has {value:g}.")
        if k and value <= numbers[k - 1]:
            raise InputError(f"{name} must rise, but at {where} {value:g} follows {numbers[k - 1]:g}.")
    return tuple(numbers)


def default_range(boxsize: Sequence[float], shape: Sequence[int]) -> tuple[float, float]:
    """Return the range of bins given by their number: from one cell to a quarter of the shortest side."""
    return min(side / n for side, n in zip(boxsize, shape)), min(boxsize) / 4


def spaced_edges(low: float, high: float, count: int, spacing: str) -> np.ndarray:
    """Return edges evenly spaced in r ("lin"), in its logarithm ("log") or in its inverse ("inv")."""
    if not 0 <= low < high < math.inf or (low == 0 and spacing != "lin"):
        raise InputError(
            f"rmin must be below rmax, not negative, and above 0 for log or inv spacing; they are {low:g} and {high:g}."
        )
    points = integer("The number of bins", count, 1, MAX_BINS) + 1
    if spacing == "inv":
        return 1 / np.linspace(1 / low, 1 / high, points)
    return np.geomspace(low, high, points) if spacing == "log" else np.linspace(low, high, points)
