"""Drawing curves: of one result or several, in a figure of their own or in the user's axes."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from ..errors import warn
from ..results.result import Result
from .canvas import figure_of, linear_range, name_axes, new_figure
from .charts import Chart, Curve, residual
from .typeset import typeset
from .view import SUBSCRIPTS, Perspective, are_logarithmic, scale_radius, write_in_decimals

DASHES = "-", "--", ":", "-."
MARKERS = "os^Dv"
MOST_MARKERS = 130  # on a curve. One with more points has a band in place of error bars.
# A curve's first value over its last few, from which y is logarithmic: in logarithmic bins, and in even ones.
FALL_IN_LOG_BINS, FALL_IN_EVEN_BINS = 30, 100
# In inches
PANEL, STACKED_PANEL, RESIDUALS, STRIP = 3.6, 1.35, 0.85, 1.1


class Series(NamedTuple):
    """One result among those that are overlaid."""

    name: str  # ready to draw
    chart: Chart
    is_model: bool  # a prediction or a null, which is drawn as a line within a band
    has_residuals: bool = True


def _draw(axes: Axes, curve: Curve, smooth: bool, position: int = 0, **style: Any) -> None:
    """Draw one curve. `position` is that of its series."""
    dashes = DASHES[position % len(DASHES)]
    if not smooth and len(curve.x) <= MOST_MARKERS:
        few = len(curve.x) < 30
        look: dict[str, Any] = {
            "markersize": 4 if few else 2,
            "capsize": 2 * few,
            "linewidth": 1.3 if few else 0.8,
        }
        axes.errorbar(
            curve.x,
            curve.y,
            curve.errors,
            marker=MARKERS[position % len(MARKERS)],
            linestyle=dashes,
            **look,
            **style,
        )
        return
    (line,) = axes.plot(curve.x, curve.y, linestyle=dashes, linewidth=1.3 if smooth else 0.7, **style)
    if curve.errors is not None:
        # Faint, with a drawn edge, so that bands which overlap can still be told apart.
        low, high, colour = curve.y - curve.errors, curve.y + curve.errors, line.get_color()
        axes.fill_between(curve.x, low, high, facecolor=(colour, 0.1), edgecolor=(colour, 0.6), linewidth=0.5)


def _suitable_scale(chart: Chart, values: np.ndarray) -> str:
    """Choose the scale of y. It is linear, unless the first curve is a function of r that falls by decades.

    In even bins that curve must keep its sign too, since the part around zero then fills most of the figure.
    """
    _, radii, y, _ = chart.curves[0]
    y = y[np.isfinite(y)]
    if chart.along != "radius" or len(y) < 3:
        return "linear"
    outer = np.median(abs(y[-math.ceil(len(y) / 3) :]))
    if are_logarithmic(radii):
        falls = abs(y[0]) > FALL_IN_LOG_BINS * outer
    else:
        falls = abs(y[0]) > FALL_IN_EVEN_BINS * outer and (y * y[0] > 0).all()
    if not falls:
        return "linear"
    return "log" if np.nanmin(values) > 0 else "symlog"


def _finish(axes: Axes, chart: Chart, curves: Sequence[Curve], scale: str | None, level: float) -> None:
    values = np.concatenate([curve.y for curve in curves])
    scale = scale or _suitable_scale(chart, values)
    if scale == "log" and (hidden := np.count_nonzero(values <= 0)):
        warn(f"A log scale hides the {hidden} values that are not positive. scale='symlog' shows them.")
    axes.set_yscale(scale, **({"linthresh": linear_range(values)} if scale == "symlog" else {}))
    if scale == "log":
        write_in_decimals(axes.yaxis)
    else:
        axes.axhline(level, color="0.6", linewidth=0.8, zorder=0)
    if chart.in_sigmas:
        for sigma in (-2, 2):
            axes.axhline(sigma, color="0.6", linewidth=0.8, linestyle=":", zorder=0)


def _name_x(axes: Axes, chart: Chart, result: Result) -> None:
    name_axes(axes, xlabel=chart.x_name)
    if chart.along == "radius":
        scale_radius(result, axes, "x", always=bool(result.increments))
    elif chart.ticks:
        axes.set_xticks(
            range(len(chart.ticks)),
            list(map(typeset, chart.ticks)),
            rotation=90 * (len(chart.ticks) > 6),
            fontsize="small",
        )
    elif chart.along != "angle":
        axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))


def draw_into(axes: Axes, result: Result, series: Sequence[Series], scale: str | None) -> Figure:
    """Draw into the user's axes. Colours follow the axes' own cycle, so that later calls stay apart."""
    figure, first = figure_of(axes), series[0].chart
    for name, chart, is_model, _ in series:
        for curve in chart.curves:
            of_curve = typeset(curve.name) if len(chart.curves) > 1 or not name else ""
            label = ", ".join(filter(None, (name, of_curve)))
            _draw(axes, curve, is_model or chart.along == "angle", label=label)
    _finish(
        axes,
        first,
        [curve for entry in series for curve in entry.chart.curves],
        scale,
        result.derived == "ratio",
    )
    _name_x(axes, first, result)
    name_axes(axes, ylabel=first.y_name)
    if series[0].name or len(axes.get_legend_handles_labels()[1]) > 1:
        axes.legend(title=typeset(first.legend_title), fontsize="small")
    return figure


def draw_figure(
    result: Result, view: Perspective, series: Sequence[Series], scale: str | None, title: str
) -> Figure:
    """Draw a whole figure.

    Along the bin tuples, each curve has a panel of its own, beneath a strip with their radii.
    """
    chart = series[0].chart
    stacked, every = chart.along == "index", range(len(chart.curves))
    panels = [[k] for k in every] if stacked else [list(every)]
    subtracted = [
        entry.name
        for entry in series[1:]
        if entry.has_residuals and any(map(residual, chart.curves, entry.chart.curves))
    ]
    below = [RESIDUALS] if subtracted else []
    heights = [STACKED_PANEL if len(panels) > 1 else PANEL, *below] * len(panels)
    if stacked:
        heights.insert(0, STRIP)
    figure = new_figure(8 if stacked else 6.8, sum(heights) + 0.6, title)
    column = list(figure.subplots(len(heights), sharex=True, squeeze=False, height_ratios=heights)[:, 0])
    _name_x(column[-1], chart, result)
    if stacked:
        _draw_strip(column.pop(0), result, view)

    lower = column[1::2] if below else [None] * len(panels)
    for shown, axes, beneath in zip(panels, column[:: 1 + len(below)], lower):
        _finish(axes, chart, _draw_panel(axes, beneath, series, shown), scale, result.derived == "ratio")
        name_axes(axes, ylabel=chart.y_name.replace(" [", "\n[") if len(panels) > 1 else chart.y_name)
        if beneath:
            _name_residuals(beneath, series[0].name, subtracted)
        if stacked:
            axes.set_title(typeset(chart.curves[shown[0]].name), loc="right", fontsize="small", pad=4)
    _add_legend(column[0], series, len(panels[0]))
    figure.align_ylabels([axes for axes in figure.axes if axes not in lower])
    return figure


def _draw_panel(axes: Axes, beneath: Axes | None, series: Sequence[Series], shown: list[int]) -> list[Curve]:
    """Draw and return the curves `shown` of each series; and beneath, draw the first series less each other."""
    first, drawn = series[0].chart, []
    for position, (_, chart, is_model, has_residuals) in enumerate(series):
        for k in shown:
            curve, colour = chart.curves[k], f"C{position if len(shown) == 1 else k}"
            _draw(axes, curve, is_model or chart.along == "angle", position, color=colour, label=curve.name)
            drawn.append(curve)
            if beneath and position and has_residuals and (difference := residual(first.curves[k], curve)):
                _draw(beneath, difference, chart.along == "angle", position, color=colour)
    return drawn


def _name_residuals(axes: Axes, first: str, others: Sequence[str]) -> None:
    """Say what was taken from what. That stands at the right, where a long name has room."""
    axes.axhline(0, color="0.6", linewidth=0.8, zorder=0)
    other = others[0] if len(others) == 1 else "each of the others"
    axes.set_ylabel(f"{first}\n{typeset('−')} {other}", rotation=0, ha="left", va="center", fontsize="small")
    axes.yaxis.set_label_position("right")


def _draw_strip(axes: Axes, result: Result, view: Perspective) -> None:
    for side, radii, colour in zip(
        SUBSCRIPTS, view.radii(result)[result.bin_tuples].T, ("k", "C3", "C2", "C4", "C5")
    ):
        axes.plot(
            radii,
            drawstyle="steps-mid",
            marker="." if len(radii) < 3 else "",
            linewidth=0.9,
            color=colour,
            label=typeset(f"r{side}"),
        )
    name_axes(axes, ylabel=view.ruler.label("r"))
    scale_radius(result, axes, "y")
    _beside(axes, *axes.get_legend_handles_labels(), "")


def _add_legend(axes: Axes, series: Sequence[Series], curves: int) -> None:
    """Add the legend. Colours tell the curves of a panel apart, if it has several; and else the series."""
    chart = series[0].chart
    entries = []
    if curves > 1 or chart.along in ("multiplet", "angle"):
        entries += [
            (Line2D([], [], color=f"C{k}"), typeset(curve.name)) for k, curve in enumerate(chart.curves)
        ]
    for position, (name, _, is_model, _) in enumerate(series):
        if name:
            marker = "" if is_model or chart.along == "angle" else MARKERS[position % len(MARKERS)]
            colour = "k" if curves > 1 else f"C{position}"
            dashes: Any = DASHES[position % len(DASHES)]
            entries.append(
                (Line2D([], [], color=colour, linestyle=dashes, marker=marker, markersize=4), name)
            )
    if entries:
        _beside(axes, [handle for handle, _ in entries], [name for _, name in entries], chart.legend_title)


def _beside(axes: Axes, handles: list, names: list[str], title: str) -> None:
    """Put a legend outside the axes, where it can cover no value."""
    place: dict[str, Any] = {
        "loc": "upper left",
        "bbox_to_anchor": (1.01, 1),
        "borderaxespad": 0,
        "frameon": False,
    }
    axes.legend(
        handles,
        names,
        title=typeset(title),
        fontsize="small",
        title_fontsize="small",
        labelspacing=0.2,
        **place,
    )
