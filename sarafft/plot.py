"""Figures of results."""

import math
import re
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from matplotlib import pyplot
from matplotlib.colors import SymLogNorm
from matplotlib.figure import Figure
from matplotlib.ticker import LogFormatter

from . import describe
from .basis import Slices
from .errors import InputError
from .reduced import Reduction
from .result import Result, radians

PANELS = 12
CURVES = 8
ZERO_LINE: dict[str, Any] = {"color": "0.6", "linewidth": 0.8, "zorder": 0}
Curve = tuple[str, tuple[int, ...], Callable[[np.ndarray], np.ndarray], float]  # name, row, part and sign


def plot(result: Result, multiplets: Any, theta: Any, xi: Result | Sequence[Result] | None) -> Figure:
    if theta is not None or xi is not None:
        figure = _against_angle(
            result, np.linspace(0, np.pi, 91) if theta is None else np.atleast_1d(radians(theta)), xi
        )
    elif isinstance(basis := result.settings.basis, Slices) and not basis.projected and multiplets is None:
        figure = _slices(result, basis)
    else:
        labels = _labels(result, multiplets)
        figure = _two_point(result, labels) if result.order == 2 else _panels(result, labels)
    figure.suptitle(describe.title(result.settings) + ", raw sums" * (not result.normalize))
    return figure


class _ShownOnce(Figure):
    """A notebook shows a cell's last value, and then every figure that pyplot still holds."""

    def _repr_mimebundle_(self, **_: object) -> dict[str, object]:
        if "inline" in pyplot.get_backend():
            pyplot.close(self)
        return {}


def _figure(rows: int, columns: int, width: float, height: float) -> tuple[Figure, np.ndarray]:
    """Through pyplot, so that plt.show() and plt.savefig() find it."""
    size = width * columns, height * rows + 0.4
    figure = pyplot.figure(figsize=size, layout="constrained", FigureClass=_ShownOnce)
    return figure, figure.subplots(rows, columns, squeeze=False).ravel()


def _labels(result: Result, multiplets: Any) -> list[tuple[int, ...]]:
    basis = result.settings.basis
    if multiplets is None:
        return sorted(basis.multiplets, key=basis.degree)[:PANELS]
    single = np.ndim(multiplets) == 0 or (np.ndim(multiplets) == 1 and len(basis.label_names) > 1)
    labels = [tuple(np.atleast_1d(label).tolist()) for label in ([multiplets] if single else multiplets)]
    if not labels:
        raise InputError("multiplets is empty. List at least one, or leave it out.")
    return labels


def _name(result: Result, label: tuple[int, ...]) -> str:
    names = [name.replace("l", "ℓ") for name in result.settings.basis.label_names]
    if len(names) > 3 + bool(result.spins) or len(label) != len(names):
        return str(label).replace(",)", ")")
    return f"{', '.join(names)} = {', '.join(map(str, label))}"


def _radius_axis(result: Result, axes: Any, which: str, name: str) -> None:
    getattr(axes, f"set_{which}label")(name + f" [{result.unit}]" * bool(result.unit), parse_math=False)
    widths = np.diff(result.radii)
    if (
        len(widths) > 1
        and result.radii[0] > 0
        and widths[-1] > 3 * widths[0]
        and (result.edges is None or result.edges[0] > 0)
    ):
        getattr(axes, f"set_{which}scale")("log")
        getattr(axes, f"{which}axis").set_major_formatter("{x:g}")
        getattr(axes, f"{which}axis").set_minor_formatter(LogFormatter(minor_thresholds=(1, 0.4)))


def _errors(result: Result, label: tuple[int, ...], part: Any) -> Any:
    if result.deviations is None:
        return None
    return np.sqrt(sum(part(np.asarray(result._dense(sample, label))) ** 2 for sample in result.deviations))


def _curves(result: Result, label: tuple[int, ...]) -> list[Curve]:
    basis = result.settings.basis
    plain = _name(result, label)
    name, factor, odd_name = (label in basis.multiplets and basis.quantity(label)) or (
        plain,
        1,
        f"Im, {plain}",
    )
    if factor == 1j:
        return [(_typeset(name), label, np.imag, 1)]
    curves: list[Curve] = [(_typeset(name), label, np.real, factor.real)]
    if result.parity == "all" and basis.is_complex(label):
        curves.append((_typeset(odd_name), label, np.imag, factor.real))
    return curves


def _typeset(name: str) -> str:
    return re.sub(r"(?<=[ξγ])_?(.)$", r"$_\\mathrm{\1}$", name)


def _two_point_names(result: Result) -> tuple[str, str, int]:
    """Of the radius and of what is drawn; and the power of the radius in that, as is usual for galaxies."""
    if not result.normalize:
        return "r", "pair sum", 0
    if result.projected:
        return "rₚ", "rₚ wₚ", 1
    if result.line_of_sight and result.inputs[0] == "Catalog" and not (result.mu_bins or result.pi_bins):
        return "s", r"s² ξ$_\ell$(s)", 2
    return "rₚ" if result.pi_max else "r", "ξ(r)", 0


def _slices(result: Result, basis: Slices) -> Figure:
    """ξ spans decades, so its scale is logarithmic beyond its typical size."""
    figure, (axes,) = _figure(1, 1, 6, 4.6)
    values = np.real(result.values)
    sizes = abs(values[np.isfinite(values) & (values != 0)])
    limit, linear = (sizes.max(), np.median(sizes)) if sizes.size else (1, 1)
    norm = SymLogNorm(10 ** np.floor(np.log10(linear)), vmin=-limit, vmax=limit)
    mesh = axes.pcolormesh(result.edges, basis.edges, values, cmap="RdBu_r", norm=norm)
    radius, height = ("rₚ", "π") if basis.pi_max else ("s", "|μ|")
    axes.set_facecolor("0.8")
    axes.set_ylabel(height + f" [{result.unit}]" * bool(result.unit and basis.pi_max), parse_math=False)
    _radius_axis(result, axes, "x", radius)
    figure.colorbar(mesh, ax=axes, label=f"ξ({radius}, {height})" if result.normalize else "pair sum")
    return figure


def _two_point(result: Result, labels: list[tuple[int, ...]]) -> Figure:
    figure, (axes,) = _figure(1, 1, 6, 4)
    curves = [curve for label in labels for curve in _curves(result, label)]
    radius, quantity, power = _two_point_names(result)
    scale = result.radii**power
    for name, label, part, sign in curves:
        values, errors = sign * scale * part(result.matrix(label)), _errors(result, label, part)
        errors = None if errors is None else scale * errors
        axes.errorbar(result.radii, values, errors, fmt="o-", markersize=4, capsize=2, label=name)
    axes.axhline(0, **ZERO_LINE)
    if result.spins and result.normalize and len(curves) == 1:
        quantity = f"{curves[0][0]}(r)"
    unit = (result.unit or "").replace("$", "")
    axes.set_ylabel(quantity + f" [({unit})²]" * bool(power and unit))
    _radius_axis(result, axes, "x", radius)
    if len(curves) > 1:
        axes.legend()
    return figure


def _panels(result: Result, labels: list[tuple[int, ...]]) -> Figure:
    """A map over (r1, r2) for each multiplet. With errors, a cut through it with error bars stands beside it."""
    basis, bins = result.settings.basis, len(result.radii)
    panels: list[tuple[Any, Any, str]] = []
    for label in labels:
        complex_valued = result.parity == "all" and basis.is_complex(label)
        imaginary = label in basis.multiplets and basis.is_imaginary(label)
        panels += [(label, np.imag, "Im, ")] if imaginary else [(label, np.real, "Re, " * complex_valued)]
        panels += [(label, np.imag, "Im, ")] * complex_valued
    each = 1 + (result.deviations is not None)
    columns = min(len(panels), (3 if len(panels) in (5, 6, 9) else 4) if each == 1 else 2)
    figure, axes = _figure(
        math.ceil(len(panels) / columns),
        columns * each,
        *((5.5, 4.4) if len(panels) * each == 1 else (3.6, 3)),
    )
    last = range(bins - result.order + 3, bins)  # the sides after the second stand in the last bins
    fixed = tuple(last if bins >= result.order - 1 else [bins - 1] * len(last))
    at: Any = (..., *fixed)
    for k, (label, part, prefix) in enumerate(panels):
        values = part(np.asarray(result.matrix(label)))
        values = np.where(np.isnan(result.matrix(label)), np.nan, values)[at]
        _map(result, axes[each * k], values, prefix + _name(result, label))
        if each == 2:
            _cut(result, axes[2 * k + 1], values, _errors(result, label, part)[at])
    for unused in axes[each * len(panels) :]:
        unused.remove()
    notes = [
        f"r{side} = {result.radii[b]:.3g} {result.unit or ''}".strip() for side, b in enumerate(fixed, 3)
    ]
    shown = f"{len(labels)} of {len(basis.multiplets)} multiplets"
    figure.supxlabel("; ".join(["slice at " + ", ".join(notes)] * bool(notes) + [shown]), fontsize="medium")
    return figure


def _map(result: Result, axes: Any, values: np.ndarray, title: str) -> None:
    edges, radii = result.edges, result.radii
    if edges is None:
        middles = (radii[1:] + radii[:-1]) / 2 if len(radii) > 1 else 1.1 * radii + 1e-9
        edges = np.concatenate(
            [
                [2 * radii[0] - middles[0]],
                middles[: len(radii) - 1],
                [radii[-1] + abs(radii[-1] - middles[-1])],
            ]
        )
    limit = np.nanmax(abs(values), initial=0) or 1
    mesh = axes.pcolormesh(edges, edges, values.T, cmap="RdBu_r", vmin=-limit, vmax=limit)
    axes.set(facecolor="0.8", title=title, box_aspect=1)
    _radius_axis(result, axes, "x", "r₁")
    _radius_axis(result, axes, "y", "r₂")
    axes.figure.colorbar(mesh, ax=axes, shrink=0.8).formatter.set_powerlimits((-2, 3))


def _cut(result: Result, axes: Any, values: np.ndarray, errors: np.ndarray) -> None:
    rows = np.flatnonzero(np.isfinite(values).any(1))
    for row in rows[:: max(1, math.ceil(len(rows) / 3))]:
        axes.errorbar(
            result.radii,
            values[row],
            errors[row],
            fmt="o-",
            markersize=3,
            capsize=2,
            label=f"r₁ = {result.radii[row]:.3g} {result.unit or ''}".strip(),
        )
    axes.axhline(0, **ZERO_LINE)
    axes.ticklabel_format(axis="y", scilimits=(-2, 3))
    _radius_axis(result, axes, "x", "r₂")
    if len(rows):
        axes.legend(fontsize="small")


def _against_angle(result: Result, theta: np.ndarray, xi: Result | Sequence[Result] | None) -> Figure:
    if xi is None:
        values, samples = result.at_angles(theta), result.deviations
        errors = None if samples is None else np.linalg.norm(result._at_angles(samples, theta), axis=0)
    else:
        result._check_triangles("The reduced 3PCF")
        reduction = Reduction(result, xi, theta)
        values, errors = reduction.values(), reduction.errors()
    figure, (axes,) = _figure(1, 1, 6.5, 4.2)
    for column in range(0, values.shape[1], math.ceil(values.shape[1] / CURVES)):
        r1, r2 = result.radii[result.bin_tuples[column]]
        (line,) = axes.plot(np.degrees(theta), values[:, column], label=f"{r1:.3g}, {r2:.3g}")
        if errors is not None:
            low, high = (values[:, column] + sign * errors[:, column] for sign in (-1, 1))
            axes.fill_between(np.degrees(theta), low, high, color=line.get_color(), alpha=0.2, linewidth=0)
    axes.axhline(0, **ZERO_LINE)
    axes.set(xlabel="opening angle [deg]", ylabel="ζ" if xi is None else "Q")
    axes.legend(title="r₁, r₂" + f" [{result.unit}]" * bool(result.unit), fontsize="small")
    return figure
