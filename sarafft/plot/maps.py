"""Figures in colour: a multiplet over its first two radii, and ξ in slices."""

import math
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, Normalize, SymLogNorm
from matplotlib.figure import Figure

from ..basis import Increments, Slices
from ..errors import InputError, integer
from ..results.result import Result
from .canvas import MASKED, figure_of, linear_range, name_axes, new_figure
from .typeset import typeset
from .view import SUBSCRIPTS, Perspective, Row, radius_name, scale_radius, typeset_name

CUTS = 3  # through a map, with error bars
WIDE_RANGE = 30  # of the largest value over a typical one
FEW_BINS = 3  # for each side after the first. With fewer, over half of a map can be grey.


def _paint(
    axes: Axes, x: np.ndarray, y: np.ndarray, values: np.ndarray, scale: str, name: str, level: float
) -> None:
    """Draw values[y, x] between these edges, in colours that are centred on `level`."""
    limit = np.max(abs(values - level), initial=0, where=np.isfinite(values)) or 1
    norm = Normalize(level - limit, level + limit)
    colours = "RdBu_r"
    if scale == "log" and (values > 0).any() and not (values <= 0).any():
        norm, colours = LogNorm(), "viridis"
    elif scale != "linear":
        norm = SymLogNorm(linear_range(values), vmin=-limit, vmax=limit)
    mesh = axes.pcolormesh(x, y, values, cmap=colours, norm=norm)
    axes.set_facecolor(MASKED)
    figure_of(axes).colorbar(mesh, cax=axes.inset_axes((1.04, 0, 0.05, 1)), label=typeset(name))


def draw_slices(result: Result, view: Perspective, scale: str | None, title: str, ax: Axes | None) -> Figure:
    """Draw ξ over its bins and slices, or a map like that for each term of a structure function.

    Where ξ spans decades, its scale is by default logarithmic beyond its typical size.
    """
    basis, ruler, is_ratio = result.settings.basis, view.ruler, result.derived == "ratio"
    assert isinstance(basis, Slices)
    values = np.full((len(basis.multiplets), len(result.radii)), np.nan)
    values[np.ix_(np.array(result.settings.rows), result.bin_tuples[:, 0])] = np.real(
        result.values
    ) * view.weights(result)
    terms = sorted({row // basis.count for row in result.settings.rows})
    if ax is not None and len(terms) > 1:
        raise InputError("One Axes holds one map. select() the rows of one term.")
    grid = (
        [ax]
        if ax is not None
        else new_figure(1 + 5 * len(terms), 4.6, title).subplots(1, len(terms), squeeze=False)[0]
    )

    heights = basis.edges * (ruler.factor if basis.pi_max else 1)
    sizes = abs(values[np.isfinite(values)])
    spans_decades = not is_ratio and sizes.size and sizes.max() > WIDE_RANGE * np.median(sizes)
    scale = scale or ("symlog" if spans_decades else "linear")
    for term, axes in zip(terms, grid):
        rows = slice(term * basis.count, (term + 1) * basis.count)
        symbol = typeset_name(basis.term_name(basis.terms[term])) if isinstance(basis, Increments) else None
        _paint(
            axes, _edges(result, view), heights, values[rows], scale, view.quantity(result, symbol), is_ratio
        )
        name_axes(
            axes, xlabel=ruler.label(radius_name(result)), ylabel=ruler.label("π") if basis.pi_max else "|μ|"
        )
        scale_radius(result, axes, "x")
    return figure_of(grid[0])


def _edges(result: Result, view: Perspective) -> np.ndarray:
    """Return the edges to draw. Shells are drawn out to the middles between them."""
    if result.edges is not None:
        return view.ruler.factor * result.edges
    radii = view.radii(result)
    gaps = np.diff(radii) if len(radii) > 1 else 0.2 * radii + 1e-9
    return np.concatenate([[radii[0] - gaps[0] / 2], radii + np.append(gaps, gaps[-1])[: len(radii)] / 2])


def _later_bins(result: Result, view: Perspective, given: int | Sequence[int] | None) -> list[int]:
    """Choose the bin of each later side: by default those of the largest value, but among few bins the last,
    which leave no grey cross.
    """
    if given is None and len(result.radii) < FEW_BINS * (result.order - 2):
        return result.bin_tuples[-1, 2:].tolist() if result.symmetric else result.bin_tuples[0, 2:].tolist()
    if given is None:
        sizes = np.nan_to_num([abs(row.of(result, result.values)) for row in view.rows]) * view.weights(
            result
        )
        return result.bin_tuples[sizes.max(0).argmax(), 2:].tolist()
    if len(bins := np.atleast_1d(given).tolist()) != result.order - 3:
        raise InputError(
            f"later_bins needs one bin for each side after the second: {result.order - 3}, not {given!r}."
        )
    return [integer("Each of later_bins", index, -len(result.radii), len(result.radii) - 1) for index in bins]


def _plane(result: Result, view: Perspective, row: Row, array: np.ndarray, later: list[int]) -> np.ndarray:
    """Return a map [b1, b2], of the values or of one sample of their deviations."""
    dense, radii = result._dense(np.asarray(array), row.label)[..., *later], view.radii(result)
    weights = (np.outer(radii, radii) * radii[later].prod()) ** view.power
    return np.where(np.isnan(dense), np.nan, row.sign * row.part(dense)) * weights


def draw_maps(
    result: Result,
    view: Perspective,
    scale: str | None,
    later_bins: int | Sequence[int] | None,
    title: str,
    ax: Axes | None,
) -> Figure:
    """Draw each row over its first two radii. With errors, some cuts through each map stand beside it."""
    later, each = _later_bins(result, view, later_bins), 1 + (result.deviations is not None and ax is None)
    if ax is not None:
        if len(view.rows) > 1:
            raise InputError(
                "One Axes holds one map. Name one multiplet, and select() a parity if it has two."
            )
        figure, grid = figure_of(ax), [ax]
    else:
        held = [
            f"r{SUBSCRIPTS[side]} = {view.radii(result)[b]:.3g} {view.ruler.unit}".rstrip()
            for side, b in enumerate(later, 2)
        ]
        count = len(view.rows)
        columns = min(count, 2 if each == 2 or count == 4 else 3 if count in (5, 6, 9) else 4)
        width, height = (5.6, 4.4) if count * each == 1 else (3.8, 3)
        rows = math.ceil(count / columns)
        figure = new_figure(width * columns * each, height * rows, "; ".join([title, *held]))
        grid = [figure.add_subplot(rows, columns * each, k + 1) for k in range(each * count)]

    edges = _edges(result, view)
    for row, axes in zip(view.rows, grid[::each]):
        values = _plane(result, view, row, result.values, later)
        _paint(
            axes, edges, edges, values.T, scale or "linear", view.quantity(result), result.derived == "ratio"
        )
        axes.set_box_aspect(1)
        name_axes(axes, title=row.name, xlabel=view.ruler.label("r₁"), ylabel=view.ruler.label("r₂"))
        for which, known in zip("xy", (np.isfinite(values).any(1), np.isfinite(values).any(0))):
            scale_radius(result, axes, which)
            if known.any():  # without the grey margin of a bin that a later side holds
                getattr(axes, f"set_{which}lim")(edges[:-1][known][0], edges[1:][known][-1])
        if each == 2:
            errors = np.linalg.norm(
                [_plane(result, view, row, sample, later) for sample in result.deviations], axis=0
            )
            _draw_cuts(grid[grid.index(axes) + 1], result, view, values, errors)
    return figure


def _draw_cuts(axes: Axes, result: Result, view: Perspective, values: np.ndarray, errors: np.ndarray) -> None:
    radii, rows = view.radii(result), np.flatnonzero(np.isfinite(values).any(1))
    for row in rows[:: max(1, math.ceil(len(rows) / CUTS))]:
        axes.errorbar(
            radii,
            values[row],
            errors[row],
            fmt="o-",
            markersize=3,
            capsize=2,
            label=typeset(f"r₁ = {radii[row]:.3g}"),
        )
    axes.axhline(result.derived == "ratio", color="0.6", linewidth=0.8, zorder=0)
    name_axes(axes, xlabel=view.ruler.label("r₂"), ylabel=view.quantity(result))
    scale_radius(result, axes, "x")
    if len(rows):
        axes.legend(
            fontsize="x-small", loc="lower center", bbox_to_anchor=(0.5, 1), ncols=CUTS, frameon=False
        )
