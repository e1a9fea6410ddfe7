"""A cube summed along one axis, or over some of its channels, and the first moment of a line."""

import dataclasses
import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from ..arrays.lazy import Values, as_lazy, cropped
from ..errors import InputError, integer, warn
from ..runtime.tracing import Array, is_traced, namespace
from .provenance import Measured
from .sampled import Component, weighted

if TYPE_CHECKING:
    from .field import Field


LEAST_SIGNAL = 3  # times the noise, in the summed intensity of a pixel that has a velocity
LEAST_SAMPLE = 20  # of negative values, to tell the noise from


def some_channels(field: "Field", axis: int, channels: Sequence[int]) -> "Field":
    """Return the planes from `channels[0]` up to, but without, `channels[1]` along an axis."""
    if np.array(channels, object).shape != (2,):
        raise InputError(f"channels must be (first, stop), as in a slice, not {channels!r}.")
    first = integer("The first channel", channels[0], 0, field.shape[axis] - 1)
    stop = integer("The end of the channels", channels[1], first + 1, field.shape[axis])
    values = cropped(field._arrays[0], axis, first, stop)
    mask = None if field._mask is None else cropped(field._mask, axis, first, stop)
    new = field._holding([Component(values, mask)], f"channels({first}, {stop})")
    start, step = field.axes[axis].spectral or (0.0, 1.0)
    moved = dataclasses.replace(field.axes[axis], spectral=(start + first * step, step))
    new.axes = (*field.axes[:axis], moved, *field.axes[axis + 1 :])
    return new


def mean_coordinate(field: "Field", axis: int) -> "Field":
    """Return the first moment Σ v I / Σ I along an axis, masked where Σ I is lost in the noise or v lies beyond
    the channels.
    """
    if field.traced:
        raise InputError("moment=1 is not implemented under jit, vmap or grad.")
    (intensity,) = field._components
    intensity.summarize()
    start, step = field.axes[axis].spectral or (0.0, 1.0)
    if np.isnan(step):
        raise InputError(
            "moment=1 is not implemented for a logarithmic or tabulated spectral axis. Regrid it first."
        )
    values, count = intensity.with_mask(weighted), field.shape[axis]
    total = _sum_along(values, axis)
    channel = _sum_along(values, axis, np.arange(count)) / np.where(total > 0, total, 1)
    kept = (
        (total > LEAST_SIGNAL * _noise_of_sums(values, total, count))
        & (channel >= -0.5)
        & (channel <= count - 0.5)
    )
    mean = np.where(kept, start + step * channel, np.nan)
    new = field._without(axis, mean, None if kept.all() else kept, f"moment1({axis})")
    if not field.axes[axis].spectral:  # its values count channels
        new.provenance = dataclasses.replace(new.provenance, along_spectrum=Measured())
    return new


def _noise_of_sums(values: Values, sums: Array, channels: int) -> float:
    """Estimate the noise in the sums over channels from negative values, which hold nothing else.

    The negative sums show it best, since channels may be correlated. Where there is a line in every pixel, the
    negative cells do.
    """
    cube = as_lazy(values)
    squares = count = 0.0
    for box in cube.pieces():
        piece = np.asarray(cube.read(box), float)
        squares += np.square(piece[piece < 0]).sum()
        count += np.count_nonzero(piece < 0)
    negative = sums[sums < 0]
    if len(negative) >= LEAST_SAMPLE:
        return float(np.sqrt(np.mean(negative**2)))
    return math.sqrt(channels * squares / count) if count >= LEAST_SAMPLE else 0.0


def summed(field: "Field", axis: int, masked: str | None) -> "Field":
    """Return the sum along an axis. A masked cell counts as zero, or else as the mean of its column."""
    (component,), weights = field._components, field._cell_weights()
    if weights is None:
        return field._without(axis, _sum_along(component.array, axis), None, f"project({axis})")
    sums = _sum_along(component.with_mask(weighted), axis)
    cover = _sum_along(weights, axis) / field.shape[axis]
    if masked == "zero":
        return field._without(axis, sums, None if cover.all() else cover > 0, f"project({axis}, zero)")
    if masked is None:
        warn(
            "project() takes each NaN or masked cell to be the mean of its column. Pass masked='mean' for "
            "that, or masked='zero' if those cells are empty, as in a clipped line cube (--masked)."
        )
    values = namespace(sums).where(cover > 0, sums / np.where(cover > 0, cover, 1), np.nan)
    return field._without(axis, values, cover, f"project({axis})")


def _sum_along(array: Values, axis: int, factors: np.ndarray | None = None) -> Values:
    if is_traced(array):
        return array.sum(axis)
    lazy = as_lazy(array)
    sums = np.zeros(lazy.shape[:axis] + lazy.shape[axis + 1 :])
    for box in lazy.pieces():
        piece = np.moveaxis(lazy.read(box), axis, -1)
        sums[box[:axis] + box[axis + 1 :]] += (
            piece.sum(-1, float) if factors is None else piece @ factors[box[axis]]
        )
    return sums
