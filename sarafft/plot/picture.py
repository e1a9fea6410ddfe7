"""A field as an image, so that users see what they are about to measure."""

import math
import os

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure

from ..arrays.lazy import Values
from ..errors import InputError, integer
from ..inputs.field import AXIS_NAMES, Field
from .canvas import MASKED, Ruler, figure_of, new_figure

MOST_PIXELS = 2048  # along a side. Of a larger image, only some are drawn.
CLIPPED = 0.001  # of the pixels at each end, so that a few do not take the whole colour scale


def draw_field(field: Field, axis: int | str, index: int | None, axes: Axes | None) -> Figure:
    if field.traced or field.ndim == 4:
        raise InputError(
            "plot() draws a 2D or 3D field, outside jit, grad and vmap. Take a slice() of a 4D one."
        )
    at: list[int | slice] = [slice(0, n, math.ceil(n / MOST_PIXELS)) for n in field.shape]
    names = [known.name or default for known, default in zip(field.axes, AXIS_NAMES)]
    notes = [step.replace("_", " ") for step in field.provenance.transforms]
    if field.ndim == 3:
        across = field.axis_index(axis)
        size = field.shape[across]
        at[across] = plane = size // 2 if index is None else integer("index", index, -size, size - 1) % size
        notes.append(f"plane {plane} along {names[across]}")
    shown = [k for k, span in enumerate(at) if isinstance(span, slice)]

    def read(array: Values) -> np.ndarray:
        return np.asarray(array[tuple(at)], float)

    parts = list(map(read, field._arrays))
    values = parts[0] if len(parts) == 1 else np.linalg.norm(parts, axis=0)
    hidden = ~np.isfinite(values) | (False if field._mask is None else read(field._mask) <= 0)
    values = np.ma.array(values, mask=hidden)

    sides = [field.boxsize[k] for k in shown]
    ruler = Ruler.suiting(
        field.unit or ("cells" if field.boxsize == field.shape else "data units"), max(sides)
    )
    spectral = [field.axes[k].spectral is not None for k in shown]
    width, height = (
        field.shape[k] if is_spectral else ruler.factor * field.boxsize[k]
        for k, is_spectral in zip(shown, spectral)
    )
    labels = ["channel" if is_spectral else ruler.label(names[k]) for k, is_spectral in zip(shown, spectral)]
    if axes is None:
        source = os.path.basename(field.provenance.path or type(field).__name__)
        if hidden.any():
            notes.append(f"{hidden.mean():.0%} masked (grey)")
        title = ", ".join([source, *notes])
        axes = new_figure(6, np.clip(4.6 * sides[1] / sides[0], 1.5, 7) + 0.5, title).subplots()
    figure, (norm, colours) = figure_of(axes), _colours(values.compressed())
    image = axes.imshow(
        values.T, colours, norm, origin="lower", extent=(0, width, 0, height), interpolation="nearest"
    )
    axes.set(facecolor=MASKED, xlabel=labels[0], ylabel=labels[1], aspect="auto" if any(spectral) else 1)
    quantity = next(reversed(field.provenance.transforms), field.provenance.dataset)
    if len(parts) > 1:
        quantity = "magnitude"
    label = (quantity or "value").replace("_", " ").replace("$", "")
    figure.colorbar(image, ax=axes, label=label, extend="both")
    return figure


def _colours(values: np.ndarray) -> tuple[Normalize, str]:
    """Choose colours: logarithmic for a density that spans decades, and centred on zero for a signed field."""
    low, high = np.quantile(values, [CLIPPED, 1 - CLIPPED]) if values.size else (0, 1)
    if low < 0 < high < -3 * low:
        return Normalize(-max(high, -low), max(high, -low)), "RdBu_r"
    return (LogNorm if values.min(initial=1) > 0 and high > 30 * low else Normalize)(low, high), "viridis"
