"""Figures of results: which kind suits each, and what is overlaid on it."""

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..errors import InputError, choice, refuse_if
from ..inputs.provenance import in_words
from ..inputs.scalars import parse_number, same_lengths
from ..results import describe
from ..results.comparison import Difference, first_difference
from ..results.derived import in_unit_of
from ..results.result import Result, radians
from ..results.settings import Use
from ..runtime.tracing import is_traced
from . import charts
from .lines import Series, draw_figure, draw_into
from .maps import draw_maps, draw_slices
from .typeset import plain, typeset
from .view import Choices, Perspective, chosen_rows, ruler_for

__all__ = ["Choices", "plot"]

KINDS = "index", "multipoles", "map", "significance"
MOST_ROWS = {"index": 6, "significance": 6, "map": 12, "multipoles": 40, "angle": 1}  # by default
FEW_TUPLES = 3  # which make no map
Builder = Callable[[Result, Perspective], charts.Chart]
CURVES, CURVES_WITH_BANDS = 8, 3  # in one panel, of as many bin tuples
Others = Result | np.ndarray | Sequence[Result] | Mapping[str, Result | np.ndarray] | None


def plot(result: Result, choices: Choices, compare: Others, ax: Axes | None, label: str | None) -> Figure:
    others = [(name, in_unit_of(result, other)) for name, other in _named(result, compare)]
    overlaid = [result, *(other for _, other in others)]
    kind = _kind(result, choices, bool(others))
    scale = choice("scale", choices.scale, (None, "linear", "log", "symlog"))
    refuse_if(choices.later_bins is not None and kind != "map", "later_bins= goes with kind='map'.")
    most = MOST_ROWS[kind]
    if kind == "map" and (ax is not None or result.deviations is not None):
        most = 1 if ax is not None else most // 2
    elif kind in ("index", "significance") and result.order > 2 and (others or ax is not None):
        most //= 2
    has_bands = kind == "angle" and any(shown.deviations is not None for shown in overlaid)
    view = Perspective(
        chosen_rows(result, choices.multiplets, most),
        ruler_for(result),
        _power(result, choices, kind),
        CURVES_WITH_BANDS if has_bands else CURVES,
    )

    if result.increments and kind in ("index", "map") and scale is None and result.derived != "ratio":
        view, scale = _on_log_scale(view, overlaid, whole=kind == "map")

    title, shown = describe.caption(result.settings), len({row.label for row in view.rows})
    if kind == "map" and result.order == 2:
        return draw_slices(result, view, scale, title, ax)
    if kind != "angle" and shown < len(result.multiplets):
        title += f"; {shown} of {len(result.multiplets)} multiplets"
    if kind == "map":
        return draw_maps(result, view, scale, choices.later_bins, title, ax)

    theta = np.linspace(0, np.pi, 91) if choices.theta is None else np.atleast_1d(radians(choices.theta))
    builders: dict[str, Builder] = {
        "index": charts.along_tuples,
        "significance": charts.over_errors,
        "multipoles": charts.along_multiplets,
        "angle": partial(charts.along_angles, theta=theta, xi=choices.xi),
    }
    _check_overlay(result, others, kind, choices)
    default_name = _name(result) if others else ""
    if any(_is_disconnected_part(other, result) for _, other in others):
        default_name = "connected"
    named = [(label or default_name, result), *others]
    if len({name for name, _ in named}) < len(named):
        named = [(f"{k}: {name}", shown) for k, (name, shown) in enumerate(named, 1)]
    series = [_series(name, drawn, builders[kind], view, overlaid) for name, drawn in named]
    if ax is not None:
        return draw_into(ax, result, series, scale)
    return draw_figure(result, view, series, scale, title)


def _on_log_scale(view: Perspective, results: list[Result], whole: bool) -> tuple[Perspective, str]:
    """Choose the scale of structure functions, which are power laws. Negative ones are drawn as −S, as in papers."""
    if any(result.increments != results[0].increments for result in results):
        return view, "linear"  # the overlay is refused
    drawn = [
        [result.values] if whole else [row.of(result, result.values) for row in view.rows]
        for result in results
    ]
    values = np.concatenate([np.ravel(rows) for rows in drawn])
    values = values[np.isfinite(values)]
    if values.size and values.max() < 0 and not whole:
        return dataclasses.replace(view, rows=[row._replace(sign=-1) for row in view.rows]), "log"
    return view, "log" if values.size and values.min() > 0 else "symlog"


def _series(name: str, result: Result, builder: Builder, view: Perspective, overlaid: list[Result]) -> Series:
    """Chart one result. Where the spins differ, as for ξ+ and ξ−, each has its own rows and is named by them."""
    if all(other.spins == result.spins for other in overlaid):
        is_model = result.engine == "theory" or _is_null(result)
        return Series(name, builder(result, view), is_model, not _is_disconnected_part(result, overlaid[0]))
    rows = view.rows if result.spins == overlaid[0].spins else chosen_rows(result, None, len(view.rows))
    chart = builder(result, dataclasses.replace(view, rows=rows))
    return Series(f"{name}, {typeset(rows[0].name)}", chart._replace(y_name=view.quantity(result)), False)


def _is_null(result: Result) -> bool:
    return bool(result.stacked) and any(step.startswith("surrogate") for step in result.transforms[0])


def _is_disconnected_part(part: Result, result: Result) -> bool:
    return result.disconnected is not None and np.array_equal(
        part.values, result.disconnected, equal_nan=True
    )


def _name(result: Result) -> str:
    if result.engine == "theory":
        return "prediction"
    if result.stacked:
        return f"{result.stacked} surrogates" if _is_null(result) else f"mean of {result.stacked}"
    steps = map(in_words, result.transforms[0][-1:])
    return typeset(plain("\n".join([describe.data_name(result.settings), *steps])))


def _named(result: Result, compare: Others) -> list[tuple[str, Result]]:
    """List what is overlaid, each with its name. An array gets the labels of `result`."""
    listed: Any = [] if compare is None else compare
    if not isinstance(listed, Mapping | list | tuple):
        listed = [listed]
    others: list = list(listed.values() if isinstance(listed, Mapping) else listed)
    names = []
    for k, other in enumerate(others):
        if isinstance(other, np.ndarray):
            others[k] = result.with_values(other)
            names.append("disconnected" if other is result.disconnected else "given values")
        elif isinstance(other, Result):
            names.append(_name(other))
        else:
            raise InputError(
                f"compare takes results, not {type(other).__name__}. Open a saved one with load()."
            )
    if any(is_traced(shown.values) or shown.values.ndim != 2 for shown in (result, *others)):
        raise InputError("plot() draws one finished result. Call it outside jit, grad and vmap.")
    return list(zip(map(str, listed) if isinstance(listed, Mapping) else names, others))


def _check_overlay(result: Result, others: Sequence[tuple[str, Result]], kind: str, choices: Choices) -> None:
    refuse_if(
        others and choices.xi is not None, "compare= is not implemented with xi=. Draw each into one ax=."
    )
    for _, other in others:
        settings = other.settings
        if result.order == result.dim == 2 and result.spins and other.spins and result.parity == other.parity:
            settings = dataclasses.replace(settings, spins=result.spins)
        difference: Difference | str | None = first_difference(result.settings, settings, Use.OVERLAY)
        if (result.order > 2 or kind == "multipoles") and not difference:
            radii = [shown.radii[shown.bin_tuples] for shown in (result, other)]
            difference = None if same_lengths(*radii) else "their bins"
        refuse_if(difference, f"These results cannot share a figure, since they differ in {difference}.")


def _kind(result: Result, choices: Choices, overlaid: bool) -> str:
    kind = choice("kind", choices.kind, (None, *KINDS))
    in_slices = bool(result.mu_bins or result.pi_bins) and not result.projected
    if choices.theta is not None or choices.xi is not None:
        refuse_if(kind, "theta= and xi= draw against the angle. Leave out kind=.")
        return "angle"
    if kind == "map":
        refuse_if(result.order == 2 and not in_slices, "A 2-point function has one radius, and so no map.")
        refuse_if(overlaid, "Maps cannot be overlaid. Use kind='index', or plot the difference, a - b.")
    if kind:
        return kind
    if result.order == 2:
        return "map" if in_slices and choices.multiplets is None and not overlaid else "index"
    if len(result.bin_tuples) <= FEW_TUPLES and len(result.multiplets) > 1 and choices.multiplets is None:
        return "multipoles"
    wants_map = result.order == 3 or choices.later_bins is not None
    return "map" if wants_map and not overlaid else "index"


def _power(result: Result, choices: Choices, kind: str) -> float:
    """Return the power of each radius that weights the values.

    The default is what papers draw: r₁ r₂ r₃ ζ, rₚ wₚ, and s² ξ_ℓ for galaxies.
    """
    if choices.power is not None:
        return parse_number("power", choices.power, flags=True)
    if kind != "index" or not result.normalize or result.derived == "ratio":
        return 0
    if result.order > 2 or result.projected:
        return 1
    if result.line_of_sight and result.inputs[0] == "Catalog" and not (result.mu_bins or result.pi_bins):
        return 2
    return 0
