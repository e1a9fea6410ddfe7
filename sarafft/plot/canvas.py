"""What every figure shares: how it is made, its title, and a unit of length that suits its size."""

import textwrap
from typing import NamedTuple

import numpy as np
from matplotlib import pyplot
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine

from ..errors import InputError
from ..inputs.units import parse_unit
from .typeset import plain, raised, typeset

# Each from the largest unit down.
FAMILIES = (
    ("deg", "arcmin", "arcsec", "mas"),
    ("Mpc/h", "kpc/h"),
    ("Mpc", "kpc", "pc", "AU", "km", "m", "cm"),
)
CHARACTERS_PER_INCH = 11  # of a title
MASKED = "0.8"


class Ruler(NamedTuple):
    """Lengths are multiplied by `factor`, and are then in `unit`. That is empty if it is not known."""

    unit: str
    factor: float = 1.0

    @classmethod
    def suiting(cls, unit: str, largest: float) -> "Ruler":
        """Choose the data's own unit, unless it makes the largest length very small or very large."""
        family = next((names for names in FAMILIES if unit in names), ())
        smallest_readable = 1 if "deg" in family else 0.01
        if not family or smallest_readable <= largest < 1e4:
            return cls(plain(unit))
        sizes = {name: known.size for name in family if (known := parse_unit(name))}
        name = next((name for name in family if largest * sizes[unit] >= 2 * sizes[name]), family[-1])
        return cls(name, sizes[unit] / sizes[name])

    def label(self, name: str, power: float = 1) -> str:
        """Return the name of a quantity with its unit, which is this one to a power. An unknown one is left out."""
        if not (power and self.unit):
            return name
        unit = self.unit if power == 1 or self.unit.isalpha() else f"({self.unit})"
        return f"{name} [{unit}{raised(power)}]"


class _ShownOnce(Figure):
    """A notebook shows a cell's last value, and then every figure that pyplot still holds."""

    def _repr_mimebundle_(self, **_: object) -> dict[str, object]:
        if "inline" in pyplot.get_backend():
            pyplot.close(self)
        return {}


def new_figure(width: float, height: float, title: str) -> Figure:
    """Make a figure through pyplot, so that plt.show() and plt.savefig() find it. The title comes on top of the
    height.
    """
    lines = [
        wrapped
        for line in title.split("\n")
        for wrapped in textwrap.wrap(line, int(CHARACTERS_PER_INCH * width))
    ]
    size = width, height + 0.2 * len(lines)
    figure = pyplot.figure(figsize=size, layout=ConstrainedLayoutEngine(w_pad=0.1), FigureClass=_ShownOnce)
    figure.suptitle(typeset(plain("\n".join(lines))), fontsize="medium")
    return figure


def figure_of(axes: object) -> Figure:
    """Return the figure of the user's axes."""
    if not isinstance(axes, Axes):
        raise InputError(f"ax must be one Matplotlib Axes, not {type(axes).__name__}.")
    figure = axes.figure.figure  # past a subfigure
    assert isinstance(figure, Figure)
    return figure


def name_axes(axes: Axes, **labels: str) -> None:
    """Set the `title`, `xlabel` or `ylabel` of some axes."""
    axes.set(**{which: typeset(label) for which, label in labels.items()})


def linear_range(values: np.ndarray) -> float:
    """Return the linear range of a symlog scale: the decade of the smaller values, within four decades of the
    largest.
    """
    sizes = abs(values[np.isfinite(values) & (values != 0)])
    return 10 ** np.floor(np.log10(max(np.quantile(sizes, 0.2), 1e-4 * sizes.max()))) if sizes.size else 1.0
