"""What a figure shows of a result: which rows, which part of each, and under what names."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.ticker import LogFormatter
from numpy.typing import ArrayLike

from ..basis import Label
from ..results.derived import not_measured, parse_labels
from ..results.result import Result
from .canvas import Ruler
from .typeset import raised

SUBSCRIPTS = "₁₂₃₄₅"


class Choices(NamedTuple):
    """The arguments of `Result.plot` that say what is drawn."""

    multiplets: ArrayLike | None
    kind: str | None
    power: float | None
    scale: str | None
    later_bins: int | Sequence[int] | None
    theta: Any
    xi: Result | Sequence[Result] | None


class Row(NamedTuple):
    """The real or the imaginary part of one multiplet."""

    name: str
    tick: str  # a shorter name, for an axis along the multiplets
    label: Label
    part: Callable[[np.ndarray], np.ndarray]
    sign: float = 1.0

    def of(self, result: Result, array: np.ndarray) -> np.ndarray:
        """Take this row from array[…, multiplet, tuple]."""
        listed, conjugated = result.settings.basis.listed_as(self.label)
        if listed not in result.settings.labels:
            raise not_measured(result.settings, self.label)
        values = np.asarray(array)[..., result.settings.labels.index(listed), :]
        return self.sign * np.where(
            np.isnan(values), np.nan, self.part(values.conj() if conjugated else values)
        )

    def errors(self, result: Result) -> np.ndarray | None:
        return (
            None if result.deviations is None else np.linalg.norm(self.of(result, result.deviations), axis=0)
        )


def label_names(result: Result) -> list[str]:
    typeset = str.maketrans("l012345", f"ℓ₀{SUBSCRIPTS}")
    return [name.translate(typeset) for name in result.settings.basis.label_names]


def _label_names(result: Result, label: Label) -> tuple[str, str]:
    """Spell a label in full, as in "ℓ₁, ℓ₂ = 0, 2", and briefly for a tick."""
    names = label_names(result)
    if len(names) > 3 + bool(result.spins):
        return str(label), str(label).replace(" ", "")
    return f"{', '.join(names)} = {', '.join(map(str, label))}", ",".join(map(str, label))


def rows_of(result: Result, label: Label) -> list[Row]:
    """List the parts of a multiplet that are drawn: the real one, the imaginary one, or both."""
    basis = result.settings.basis
    is_listed, is_ratio = label in result.settings.labels, result.derived == "ratio"
    has_both = result.parity == "all" and basis.is_complex(label)
    is_imaginary = is_listed and basis.is_imaginary(label) and not is_ratio

    if is_listed and (quantity := basis.quantity(label)):
        name, factor, odd_name = quantity
        name, odd_name = typeset_name(name), typeset_name(odd_name)
        if is_imaginary and factor == 1j:  # the quantity is defined as the imaginary part
            odd_name = name
        tick, odd_tick = name, odd_name
    else:
        (plain, tick), factor = _label_names(result, label), 1
        name = f"Re, {plain}" if has_both else plain
        odd_name, odd_tick = f"Im, {plain}", f"Im {tick}"
    if is_imaginary:
        return [Row(odd_name, odd_tick, label, np.imag)]

    sign = 1 if is_ratio else factor.real
    if is_ratio and result.odd_only:  # the ratio of two imaginary parts is real
        return [Row(odd_name, odd_tick, label, np.real)]
    rows = [] if result.odd_only else [Row(name, tick, label, np.real, sign)]
    if has_both:
        rows.append(Row(odd_name, odd_tick, label, np.imag, sign))
    return rows


def typeset_name(name: str) -> str:
    name = re.sub(r"(?<=S)_(\S+)", r"$_\\mathrm{\1}$", name)
    return re.sub(r"(?<=[ξγ])_?(.)$", r"$_\\mathrm{\1}$", name)


def chosen_rows(result: Result, multiplets: ArrayLike | None, most: int) -> list[Row]:
    """Choose the rows to draw: by default the lowest, but always that with the largest value, and one that is
    parity-odd.
    """
    basis = result.settings.basis
    if multiplets is not None:
        return [row for label in parse_labels(result.settings, multiplets) for row in rows_of(result, label)]
    rows = [
        row for label in sorted(result.settings.labels, key=basis.degree) for row in rows_of(result, label)
    ]
    peak = result.settings.labels[np.nan_to_num(abs(np.asarray(result.values))).max(1).argmax()]
    needed = [row for row in rows if row.label == peak][:1] + [row for row in rows if row.part is np.imag][:1]
    kept = list(dict.fromkeys([*needed, *rows]))[:most]
    return [row for row in rows if row in kept]


def ruler_for(result: Result) -> Ruler:
    in_cells = result.boxsize is not None and result.boxsize == result.shape
    largest = (result.settings.edges or result.settings.radii)[-1]
    return Ruler.suiting(result.unit or ("cells" if in_cells else ""), largest)


@dataclass(frozen=True)
class Perspective:
    """The rows, the unit and the weighting of a figure. It is made from the first result, and serves those
    compared with it too.
    """

    rows: list[Row]
    ruler: Ruler
    power: float  # of each radius, in the weight
    curves: int  # the most bin tuples that get a curve of their own

    def radii(self, result: Result) -> np.ndarray:
        return self.ruler.factor * result.radii

    def weights(self, result: Result) -> np.ndarray:
        """Return the weight of each tuple: the product of its radii, to the power."""
        return self.radii(result)[result.bin_tuples].prod(1) ** self.power

    def quantity(self, result: Result, symbol: str | None = None) -> str:
        """Return the name of the weighted values, with their unit."""
        sides = [f"r{k}" for k in SUBSCRIPTS[: result.order - 1]]
        if result.order == 2:
            sides = [radius_name(result)]
        weight = "".join(f"{side}{raised(self.power)} " for side in sides) if self.power else ""
        prefix = {"difference": "Δ", "ratio": "ratio of "}.get(result.derived or "", "")
        if result.increments and self.rows[0].sign < 0:
            prefix = f"−{prefix}"
        lengths = self.power * len(sides)
        if result.projected and result.derived != "ratio":
            lengths += 1
        return self.ruler.label(f"{weight}{prefix}{symbol or _symbol(result)}", lengths)


def _symbol(result: Result) -> str:
    if not result.normalize:
        return "S"
    if result.increments:
        return typeset_name(f"S_{result.increments}")
    if result.projected:
        return "wₚ"
    return "ξ" if result.order == 2 else "ζ"


def radius_name(result: Result) -> str:
    if result.pi_max:
        return "rₚ"
    return "s" if result.line_of_sight and result.inputs[0] == "Catalog" else "r"


def _in_decimals(x: float) -> str:
    return np.format_float_positional(x, 6, fractional=False, trim="-")


class _PlainLogFormatter(LogFormatter):
    """Labels the ticks that Matplotlib would, as 0.3 in place of 3e−01."""

    def __call__(self, x: float, pos: int | None = None) -> str:
        return _in_decimals(x) if super().__call__(x, pos) else ""


def are_logarithmic(radii: np.ndarray) -> bool:
    steps = np.diff(radii)
    return len(steps) > 1 and steps[-1] > 3 * steps[0]


def scale_radius(result: Result, axes: Axes, which: str, always: bool = False) -> None:
    """Make an axis of radii logarithmic, if the bins are."""
    start = (result.settings.edges or result.settings.radii)[0]
    if (start > 0 and are_logarithmic(result.radii)) or always:
        getattr(axes, f"set_{which}scale")("log")
        write_in_decimals(getattr(axes, f"{which}axis"))


def write_in_decimals(axis: Axis) -> None:
    """Label a logarithmic axis as 0.3 and 20, unless its numbers would have many zeros."""
    if all(1e-4 < end < 1e5 for end in axis.get_view_interval()):
        axis.set_major_formatter(lambda x, _: _in_decimals(x))
        axis.set_minor_formatter(_PlainLogFormatter(minor_thresholds=(1, 0.4)))
