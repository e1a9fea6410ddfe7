"""Thin shells, as a user asks for them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from ..errors import InputError
from .bins import Spheres, rising
from .units import Unit, split_unit
from .windows import Window


@dataclass(frozen=True)
class Shells:
    """Thin shells, to pass as `bins`. Each takes the mean over a sphere, with a kernel that is made in Fourier
    space.

    Args:
        radii: The radius of each shell, perhaps with a unit.
        window: A `TopHat` or a `Gaussian` that smooths every vertex; or a tuple with a window or None for each,
            centre first.

    Example:
        >>> shells = sf.Shells([4, 8], window=sf.TopHat(2))
        >>> sf.npcf(sf.mock.gaussian_field(32), order=3, bins=shells, ell_max=2).values.shape
        (3, 1)
    """

    radii: Sequence[float] | np.ndarray
    window: Window | tuple[Window | None, ...] | None = None
    length_unit: Unit | None = field(default=None, init=False, repr=False)

    def __post_init__(self) -> None:
        bare, unit = split_unit(self.radii, "radii")
        radii = rising([bare] if np.isscalar(bare) else bare, "radii", "shell")
        if not radii:
            raise InputError("Shells needs at least one radius.")
        window = tuple(self.window) if isinstance(self.window, list) else self.window
        for entry in window if isinstance(window, tuple) else (window,):
            if not isinstance(entry, Window | None):
                raise InputError(f"A window must be TopHat(radius), Gaussian(sigma) or None, not {entry!r}.")
        vars(self).update(radii=radii, window=window, length_unit=unit)

    def __len__(self) -> int:
        return len(self.radii)

    @property
    def rmax(self) -> float:
        return self.radii[-1]


def vertex_windows(shells: Shells, order: int) -> tuple[Window | None, ...]:
    """Return the window of each vertex, centre first."""
    if not isinstance(shells.window, tuple):
        return (shells.window,) * order
    if len(shells.window) != order:
        raise InputError(f"Order {order} needs {order} windows, centre first, not {len(shells.window)}.")
    return shells.window


def as_spheres(shells: Shells, order: int, unit: Unit | None) -> Spheres:
    """Turn the user's shells into bins, with every length in `unit`."""
    factor = shells.length_unit.factor_to(unit, "the radii") if shells.length_unit and unit else 1
    windows = tuple(window and window.in_unit(unit) for window in vertex_windows(shells, order))
    return Spheres(tuple(radius * factor for radius in shells.radii), windows if any(windows) else ())
