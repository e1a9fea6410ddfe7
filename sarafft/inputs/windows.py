"""Windows that smooth a vertex."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass, field, fields
from typing import Self

import numpy as np

from .scalars import parse_number
from .units import Unit, split_unit


@dataclass(frozen=True)
class Window(ABC):
    """A smoothing of one vertex. Each kind has one length, as its only argument."""

    length_unit: Unit | None = field(default=None, init=False, repr=False)

    def __post_init__(self) -> None:
        name = fields(self)[-1].name
        what = f"{type(self).__name__}'s {name}"
        width, unit = split_unit(getattr(self, name), what)
        vars(self).update(
            {name: parse_number(what, width, "a positive number", flags=True), "length_unit": unit}
        )

    @property
    def width(self) -> float:
        return getattr(self, fields(self)[-1].name)

    def in_unit(self, unit: Unit | None) -> Self:
        factor = self.length_unit.factor_to(unit, "the window") if self.length_unit and unit else 1
        return type(self)(self.width * factor)  # type: ignore[call-arg]

    @property
    @abstractmethod
    def reach(self) -> float:
        """The distance beyond which it is negligible."""

    @abstractmethod
    def transform(self, k: np.ndarray, dim: int) -> np.ndarray:
        """Return its Fourier transform at |k|, which is 1 at k = 0."""


@dataclass(frozen=True)
class TopHat(Window):
    """A window for `Shells` that takes the mean over a ball of this radius.

    Example:
        >>> sf.Shells([10, 20], window=sf.TopHat(4)).window
        TopHat(radius=4.0)
    """

    radius: float

    @property
    def reach(self) -> float:
        return self.radius

    def transform(self, k: np.ndarray, dim: int) -> np.ndarray:
        from scipy.special import hyp0f1

        return hyp0f1(dim / 2 + 1, -((k * self.radius / 2) ** 2))


@dataclass(frozen=True)
class Gaussian(Window):
    """A window for `Shells` that smooths with a Gaussian of standard deviation `sigma` along each axis.

    Example:
        >>> sf.Shells([10, 20], window=sf.Gaussian(2)).window
        Gaussian(sigma=2.0)
    """

    sigma: float

    @property
    def reach(self) -> float:
        return 4 * self.sigma

    def transform(self, k: np.ndarray, dim: int) -> np.ndarray:
        return np.exp(-((k * self.sigma) ** 2) / 2)


def window_from_repr(text: str) -> Window:
    """Rebuild a window from text such as "TopHat(radius=8.0)", which is how a saved result holds it."""
    kind, _, argument = text.partition("(")
    kinds: dict[str, type[TopHat | Gaussian]] = {"TopHat": TopHat, "Gaussian": Gaussian}
    return kinds[kind](float(argument.partition("=")[2].rstrip(")")))
