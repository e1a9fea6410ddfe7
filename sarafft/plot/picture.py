"""A field or a sky map as an image, so that users see what they are about to measure."""

import math
import os
from collections.abc import Callable

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.image import AxesImage
from matplotlib.patches import Ellipse

from ..arrays.lazy import Values
from ..errors import InputError, integer
from ..inputs.dimensions import AXIS_NAMES
from ..inputs.field import Field
from ..inputs.provenance import Measured, Provenance, in_words, parsed_step
from ..inputs.skymap import SkyMap, healpix
from .canvas import MASKED, Ruler, figure_of, name_axes, new_figure
from .typeset import plain, typeset

MOST_PIXELS = 2048  # along a side. Of a larger image, only some are drawn.
SKY_PIXELS = 800  # across the whole sky
CLIPPED = 0.001  # of the pixels at each end, so that a few do not take the whole colour scale


def draw_field(field: Field, axis: int | str, index: int | None, axes: Axes | None) -> Figure:
    if field.traced or field.ndim == 4:
        raise InputError(
            "plot() draws a 2D or 3D field, outside jit, grad and vmap. Take a slice() of a 4D one."
        )
    at: list[int | slice] = [slice(0, n, math.ceil(n / MOST_PIXELS)) for n in field.shape]
    names = [known.name or default for known, default in zip(field.axes, AXIS_NAMES)]
    notes = []
    if field.ndim == 3:
        across = field.axis_index(axis)
        size = field.shape[across]
        at[across] = plane = size // 2 if index is None else integer("index", index, -size, size - 1) % size
        notes.append(f"plane {plane} along {names[across]}")
    shown = [k for k, span in enumerate(at) if isinstance(span, slice)]

    values = _shown_values(field, lambda array: np.asarray(array[tuple(at)], float))
    sides = [field.boxsize[k] for k in shown]
    ruler = Ruler.suiting(field.unit or ("cells" if field.boxsize == field.shape else ""), max(sides))
    spectral = [field.axes[k].spectral is not None for k in shown]
    width, height = (
        field.shape[k] if is_spectral else ruler.factor * field.boxsize[k]
        for k, is_spectral in zip(shown, spectral)
    )
    labels = ["channel" if is_spectral else ruler.label(names[k]) for k, is_spectral in zip(shown, spectral)]
    if axes is None:
        figure_height = np.clip(4.6 * sides[1] / sides[0], 1.5, 7) + 0.5
        axes = new_figure(6, figure_height, _title(field, notes, values.mask.mean())).subplots()
    _paint(axes, field, values.T, (0, width, 0, height))
    axes.set(facecolor=MASKED, aspect="auto" if any(spectral) else 1)
    name_axes(axes, xlabel=labels[0], ylabel=labels[1])
    return figure_of(axes)


def draw_sky(skymap: SkyMap, axes: Axes | None) -> Figure:
    """Draw a map in Mollweide's projection, with longitude 0 in the middle and east to the left."""
    pixels = _shown_values(skymap, lambda array: np.asarray(array, float))
    y, x = np.meshgrid(
        *(2 * (np.arange(n) + 0.5) / n - 1 for n in (SKY_PIXELS // 2, SKY_PIXELS)), indexing="ij"
    )
    angle = np.arcsin(y)
    colatitude, longitude = np.arccos((2 * angle + np.sin(2 * angle)) / np.pi), -np.pi * x / np.cos(angle)
    index = healpix(len(pixels), skymap.nest).ang2pix(np.stack([colatitude, longitude % (2 * np.pi)], -1))
    if axes is None:
        axes = new_figure(
            7.5, 3.3, _title(skymap, [skymap.provenance.frame or ""], pixels.mask.mean())
        ).subplots()
    outline = axes.add_patch(Ellipse((0, 0), 4, 2, facecolor=MASKED, zorder=-1))
    _paint(axes, skymap, pixels[index], (-2, 2, -1, 1)).set_clip_path(outline)
    axes.set_axis_off()
    return figure_of(axes)


def _shown_values(data: Field | SkyMap, read: Callable[[Values], np.ndarray]) -> np.ma.MaskedArray:
    """Return the values that `read` picks, or their magnitude if they have components, under their mask."""
    parts = list(map(read, data._arrays))
    values = parts[0] if len(parts) == 1 else np.linalg.norm(parts, axis=0)
    hidden = ~np.isfinite(values) | (False if data._mask is None else read(data._mask) <= 0)
    return np.ma.array(values, mask=hidden)


def _title(data: Field | SkyMap, notes: list[str], masked_share: float) -> str:
    source = os.path.basename(data.provenance.path or type(data).__name__)
    masked = f"{masked_share:.0%} masked (grey)" if masked_share else ""
    return ", ".join(filter(None, [source, *map(in_words, data.provenance.transforms), *notes, masked]))


def _paint(
    axes: Axes, data: Field | SkyMap, values: np.ma.MaskedArray, extent: tuple[float, float, float, float]
) -> AxesImage:
    """Draw values[y, x], and a colour bar that names them."""
    norm, colours = _colours(values.compressed())
    image = axes.imshow(values, colours, norm, origin="lower", extent=extent, interpolation="nearest")
    name, unit = _quantity(data.provenance)
    if data.spin:
        name = f"magnitude of {name}"
    label = f"{name} [{unit}]" if unit else name
    figure_of(axes).colorbar(image, ax=axes, label=typeset(plain(label)), extend="both")
    return image


def _quantity(provenance: Provenance) -> Measured:
    """Say what the values are after their transforms."""
    name, unit = provenance.quantity.name or "value", provenance.quantity.unit
    for step in provenance.transforms:
        match parsed_step(step)[0]:
            case "overdensity":
                name, unit = "overdensity", ""
            case "standardized_log":
                name, unit = f"standardized log of {name}", ""
            case "subtract_mean":
                name = f"{name} − mean"
            case "project":
                name = f"summed {name}"
            case "moment1":
                name, unit = (
                    f"mean {provenance.along_spectrum.name or 'channel'}",
                    provenance.along_spectrum.unit,
                )
            case "component" | "magnitude":
                name = f"{in_words(step)} of {name}"
            case "divergence" | "curl":
                name, unit = f"{step} of {name}", ""
    return Measured(name, unit)


def _colours(values: np.ndarray) -> tuple[Normalize, str]:
    """Choose colours: logarithmic for a density that spans decades, and centred on zero for a signed field."""
    low, high = np.quantile(values, [CLIPPED, 1 - CLIPPED]) if values.size else (0, 1)
    if low < 0 < high < -3 * low:
        return Normalize(-max(high, -low), max(high, -low)), "RdBu_r"
    return (LogNorm if values.min(initial=1) > 0 and high > 30 * low else Normalize)(low, high), "viridis"
