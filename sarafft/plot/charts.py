"""The curves of each kind of line figure. Nothing is drawn here."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..errors import InputError
from ..inputs.scalars import same_lengths
from ..results.reduced import Reduction
from ..results.result import Result
from .view import SUBSCRIPTS, Perspective, Row, label_names, radius_name


class Curve(NamedTuple):
    name: str
    x: np.ndarray
    y: np.ndarray
    errors: np.ndarray | None


class Chart(NamedTuple):
    along: str  # "radius", "index", "multiplet" or "angle"
    curves: list[Curve]
    x_name: str
    y_name: str
    legend_title: str = ""
    ticks: Sequence[str] = ()  # for x = 0, 1, …
    in_sigmas: bool = False  # each value is divided by its error


def along_tuples(result: Result, view: Perspective) -> Chart:
    """Chart each row along the bin tuples. At order 2, a tuple is a radius."""
    x = (
        view.radii(result)[result.bin_tuples[:, 0]]
        if result.order == 2
        else np.arange(len(result.bin_tuples))
    )
    curves = [Curve(row.name, x, *_weighted(result, view, row)) for row in view.rows]
    if result.order > 2:
        return Chart("index", curves, "bin tuple", view.quantity(result))
    named = view.rows[0].name if result.spins and result.normalize and len(curves) == 1 else None
    return Chart("radius", curves, view.ruler.label(radius_name(result)), view.quantity(result, named))


def _weighted(result: Result, view: Perspective, row: Row) -> tuple[np.ndarray, np.ndarray | None]:
    weights, errors = view.weights(result), row.errors(result)
    return weights * row.of(result, result.values), None if errors is None else weights * errors


def over_errors(result: Result, view: Perspective) -> Chart:
    if result.deviations is None:
        raise InputError(
            "kind='significance' needs error bars. Measure with patches=, or stack several results."
        )
    chart, curves = along_tuples(result, view), []
    for name, x, y, errors in chart.curves:
        assert errors is not None
        curves.append(Curve(name, x, y / np.where(errors > 0, errors, np.nan), None))
    return chart._replace(curves=curves, y_name="value / error", in_sigmas=True)


def _some_tuples(result: Result, view: Perspective) -> tuple[dict[int, str], str]:
    """Pick a few columns, and return them with their radii and a name for those."""
    radii = view.radii(result)[result.bin_tuples]
    columns = np.linspace(0, len(radii) - 1, min(view.curves, len(radii))).round().astype(int).tolist()
    sides = ", ".join(f"r{k}" for k in SUBSCRIPTS[: result.order - 1])
    return {k: ", ".join(f"{r:.3g}" for r in radii[k]) for k in columns}, view.ruler.label(sides)


def along_multiplets(result: Result, view: Perspective) -> Chart:
    names, title = _some_tuples(result, view)
    values, errors = zip(*(_weighted(result, view, row) for row in view.rows))
    x, ticks = np.arange(len(values)), [row.tick for row in view.rows]
    if all(
        row.tick == str(row.label[0]) and row.label[0] >= 0 for row in view.rows
    ):  # so ℓ itself is the axis
        x, ticks = np.array([row.label[0] for row in view.rows]), []
    curves = [
        Curve(name, x, np.array(values)[:, k], None if errors[0] is None else np.array(errors)[:, k])
        for k, name in names.items()
    ]
    x_name = ", ".join(label_names(result))
    return Chart("multiplet", curves, x_name, view.quantity(result), title, ticks)


def along_angles(
    result: Result, view: Perspective, theta: np.ndarray, xi: Result | Sequence[Result] | None
) -> Chart:
    if xi is None:
        values, samples = result.at_angles(theta), result.deviations
        errors = None if samples is None else np.linalg.norm(result._at_angles(samples, theta), axis=0)
    else:
        result._check_triangles("The reduced 3PCF")
        reduction = Reduction(result, xi, theta)
        values, errors = reduction.values(), reduction.errors()
    (names, title), weights = _some_tuples(result, view), view.weights(result)
    curves = [
        Curve(
            name,
            np.degrees(theta),
            weights[k] * values[:, k],
            None if errors is None else weights[k] * errors[:, k],
        )
        for k, name in names.items()
    ]
    return Chart(
        "angle", curves, "opening angle [deg]", view.quantity(result, None if xi is None else "Q"), title
    )


def residual(first: Curve, other: Curve) -> Curve | None:
    """Subtract two curves, with the error of independent results. It gives None unless they are drawn at the
    same places.
    """
    if not same_lengths(first.x, other.x) or first.name != other.name:
        return None
    spreads = [curve.errors for curve in (first, other) if curve.errors is not None]
    errors = np.linalg.norm(spreads, axis=0) if spreads else None
    return Curve(first.name, first.x, first.y - other.y, errors)
