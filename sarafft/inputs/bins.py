"""Radial bins, thin shells and their windows."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..errors import InputError, integer
from .units import Unit, decimal, split_unit

MAX_BINS = 1000
EDGE_TOLERANCE = 1e-11  # a distance this close below an edge, relatively, is on it
SINGLE_ROUNDING = 3e-7  # of an edge over a cell, when either has been through float32
ZERO_SEPARATION = 1e-10  # in units of rmax: points closer than this coincide, to rounding


def _rising(values: Any, name: str, item: str) -> tuple[float, ...]:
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


def default_range(mesh: Any) -> tuple[float, float]:
    """Of bins given by their number: from one cell to a quarter of the shortest side."""
    return min(side / n for side, n in zip(mesh.boxsize, mesh.shape)), min(mesh.boxsize) / 4


def spaced_edges(low: float, high: float, count: int, spacing: str) -> np.ndarray:
    """Edges evenly spaced in r ("lin"), in its logarithm ("log") or in its inverse ("inv")."""
    if not 0 <= low < high < math.inf or (low == 0 and spacing != "lin"):
        raise InputError(
            f"rmin must be below rmax, not negative, and above 0 for log or inv spacing; they are {low:g} and {high:g}."
        )
    points = integer("The number of bins", count, 1, MAX_BINS) + 1
    if spacing == "inv":
        return 1 / np.linspace(1 / low, 1 / high, points)
    return np.geomspace(low, high, points) if spacing == "log" else np.linspace(low, high, points)


@dataclass(frozen=True)
class Edges:
    """Bins [lo, hi)."""

    edges: tuple[float, ...]

    @classmethod
    def parse(cls, bins: Any, default_range: tuple[float, float] | None) -> "Edges":
        if isinstance(bins, int | float | np.number) or getattr(bins, "ndim", 1) == 0:
            count = integer("A number of bins", bins, 1, MAX_BINS)
            if default_range is None:
                raise InputError(f"bins={count} has no natural range without a mesh. Pass the bin edges.")
            if default_range[0] >= default_range[1]:
                raise InputError(
                    f"bins={count} runs from one cell to a quarter of the shortest side, but this mesh is "
                    "too small for that. Pass the bin edges."
                )
            bins = np.linspace(*default_range, count + 1)
        edges = _rising(bins, "bin edges", "bin")
        if len(edges) < 2:
            raise InputError(f"One bin needs two edges, but bins has {len(edges)}.")
        return cls(edges)

    def __len__(self) -> int:
        return len(self.edges) - 1

    @property
    def rmax(self) -> float:
        return self.edges[-1]

    @property
    def radii(self) -> tuple[float, ...]:
        return tuple((low + high) / 2 for low, high in zip(self.edges, self.edges[1:]))

    @property
    def lowered(self) -> np.ndarray:
        """The edges to compare distances with, so that rounding cannot move a distance across one."""
        return np.maximum(np.array(self.edges) * (1 - EDGE_TOLERANCE), ZERO_SEPARATION * self.rmax)

    def on_lattice(self, cell: Sequence[float]) -> "Edges":
        """For lengths that are only roughly known: an edge that nearly meets a distance between cells does so."""
        edges = np.array(self.edges)
        for step in set(cell):
            nearest = step * np.sqrt(np.rint((edges / step) ** 2))
            miss = abs(nearest - edges)
            edges = np.where(
                (EDGE_TOLERANCE / 2 * edges < miss) & (miss < SINGLE_ROUNDING * edges), nearest, edges
            )
        return Edges(_rising(edges, "bin edges", "bin"))

    def describe(self, index: int) -> str:
        return f"bin {index}, [{self.edges[index]:g}, {self.edges[index + 1]:g})"


def _set_width(window: "Window", name: str) -> None:
    what = f"{type(window).__name__}'s {name}"
    width, unit = split_unit(getattr(window, name), what)
    if not isinstance(width, int | float | np.integer | np.floating) or not 0 < width < math.inf:
        raise InputError(f"{what} must be a positive number, not {width!r}.")
    vars(window).update({name: float(width), "_unit": unit})


def _factor(own: Unit | None, unit: Unit, what: str) -> float:
    return own.factor_to(unit, what) if own else 1.0


@dataclass(frozen=True)
class TopHat:
    """The mean over a ball."""

    radius: float
    _unit: Unit | None = field(default=None, init=False, repr=False)

    def __post_init__(self) -> None:
        _set_width(self, "radius")

    def _in_unit(self, unit: Unit) -> "TopHat":
        return TopHat(self.radius * _factor(self._unit, unit, "the window"))

    def _transform(self, k: np.ndarray, dim: int) -> np.ndarray:
        from scipy.special import hyp0f1

        return hyp0f1(dim / 2 + 1, -((k * self.radius / 2) ** 2))


@dataclass(frozen=True)
class Gaussian:
    """A Gaussian smoothing of standard deviation `sigma` along each axis."""

    sigma: float
    _unit: Unit | None = field(default=None, init=False, repr=False)

    def __post_init__(self) -> None:
        _set_width(self, "sigma")

    def _in_unit(self, unit: Unit) -> "Gaussian":
        return Gaussian(self.sigma * _factor(self._unit, unit, "the window"))

    def _transform(self, k: np.ndarray, dim: int) -> np.ndarray:
        return np.exp(-((k * self.sigma) ** 2) / 2)


Window = TopHat | Gaussian


@dataclass(frozen=True)
class Shells:
    """Thin shells, to pass as `bins`. Their kernels are made in Fourier space.

    `window` smooths every vertex; or a tuple gives a window or None for each, centre first.
    """

    radii: Any
    window: Any = None
    _unit: Unit | None = field(default=None, init=False, repr=False)

    def __post_init__(self) -> None:
        radii, unit = split_unit(self.radii, "radii")
        radii = _rising([radii] if np.isscalar(radii) else radii, "radii", "shell")
        if not radii:
            raise InputError("Shells needs at least one radius.")
        vars(self).update(radii=radii, _unit=unit)
        if isinstance(self.window, list):
            object.__setattr__(self, "window", tuple(self.window))
        for window in self.window if isinstance(self.window, tuple) else (self.window,):
            if not isinstance(window, Window | None):
                raise InputError(f"A window must be TopHat(radius), Gaussian(sigma) or None, not {window!r}.")

    def __len__(self) -> int:
        return len(self.radii)

    @property
    def rmax(self) -> float:
        return self.radii[-1]

    def _in_unit(self, unit: Unit) -> "Shells":
        radii = np.array(self.radii) * _factor(self._unit, unit, "the radii")
        if isinstance(self.window, tuple):
            return Shells(radii, tuple(window and window._in_unit(unit) for window in self.window))
        return Shells(radii, self.window and self.window._in_unit(unit))

    def _windows(self, order: int) -> tuple[Window | None, ...]:
        if not isinstance(self.window, tuple):
            return (self.window,) * order
        if len(self.window) != order:
            raise InputError(f"Order {order} needs {order} windows, centre first, not {len(self.window)}.")
        return self.window


Bins = Edges | Shells
