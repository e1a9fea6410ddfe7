"""Windows that smooth a vertex."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field, fields
from typing import Self

import numpy as np

from .scalars import parse_number
from .units import Unit, split_unit


@dataclass(frozen=True)
class Window(ABC):
    """Each kind has one length, as its only argument."""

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
    def transform(self, k: np.ndarray, dim: int) -> np.ndarray: ...


@dataclass(frozen=True)
class TopHat(Window):
    """The mean over a ball."""

    radius: float

    @property
    def reach(self) -> float:
        return self.radius

    def transform(self, k: np.ndarray, dim: int) -> np.ndarray:
        from scipy.special import hyp0f1

        return hyp0f1(dim / 2 + 1, -((k * self.radius / 2) ** 2))


@dataclass(frozen=True)
class Gaussian(Window):
    """A Gaussian smoothing of standard deviation `sigma` along each axis."""

    sigma: float

    @property
    def reach(self) -> float:
        return 4 * self.sigma

    def transform(self, k: np.ndarray, dim: int) -> np.ndarray:
        return np.exp(-((k * self.sigma) ** 2) / 2)


def window_from_repr(text: str) -> Window:
    """A saved result holds each window as in "TopHat(radius=8.0)"."""
    kind, _, argument = text.partition("(")
    kinds: dict[str, type[TopHat | Gaussian]] = {"TopHat": TopHat, "Gaussian": Gaussian}
    return kinds[kind](float(argument.partition("=")[2].rstrip(")")))
