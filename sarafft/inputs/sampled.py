"""What meshes and sky maps share: values with a mask, and their transforms."""

from __future__ import annotations

import copy
import dataclasses
import math
import operator
import sys
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, Self

import numpy as np

from ..arrays.deferred import Deferred, Rescaling
from ..arrays.foreign import is_sentinel, without_sentinels
from ..arrays.lazy import Lazy, Mapped, Values, Wrapped, stacked
from ..arrays.on_device import OnDevice
from ..arrays.summary import Summary, summarize
from ..errors import InputError, warn
from ..runtime.tracing import Array, is_traced, namespace
from .provenance import Provenance

ROUNDING = 1e-6  # of the greatest value: what an FFT in single precision leaves in place of zero
NOISY_MEAN = 0.1  # of the deepest negative value, so about 0.4 σ of Gaussian noise
LEAST_BLANK = 1e15  # HEALPix's −1.6375e30 stays beyond this in any likely unit
BLANK_GAP = 1e-12  # the largest true value over such a blank, at most


def _is_negative(summary: Summary) -> bool:
    """Tell whether some value is below zero by more than rounding."""
    return -summary.least > max(0, min(ROUNDING * summary.greatest, 1e-2 * summary.mean))


def _is_noisy_density(summary: Summary) -> bool:
    """Tell whether the mean is clearly positive, both beside the negative values and beside its own error."""
    error_of_mean = summary.scatter / math.sqrt(summary.weight)
    return summary.mean > max(-NOISY_MEAN * summary.least, 5 * error_of_mean)


def _by_mean_density(may_be_signed: bool, summary: Summary) -> tuple[float, float]:
    """Return the shift and the scale of an overdensity, or refuse values that are no density."""
    signed = _is_negative(summary) and not (may_be_signed or _is_noisy_density(summary))
    if summary.mean <= 1e-9 * summary.scatter or signed:
        raise InputError(
            f"overdensity() needs a density, but this field is signed or has zero mean (least value "
            f"{summary.least:.3g}, mean {summary.mean:.3g}). Correlate it as given (--transform none), or use "
            "subtract_mean() (--transform subtract-mean)."
        )
    return summary.mean, summary.mean


def _blank_size(summary: Summary) -> float | None:
    """Return the size of an extreme value that may stand for a missing one, in whatever unit the field now is.

    It is a known blank value, or is so huge that the other extreme vanishes beside it.
    """
    small, large = sorted((abs(summary.least), abs(summary.greatest)))
    is_known = is_sentinel(summary.least) or is_sentinel(summary.greatest)
    return large if is_known or (large > LEAST_BLANK and small < BLANK_GAP * large) else None


def _below(limit: float, values: np.ndarray) -> np.ndarray:
    return np.where(abs(values) < limit, values, np.nan)


def mapped(function: Callable[[np.ndarray], np.ndarray], array: Values) -> Values:
    """Apply a function to each cell: at once for a NumPy array, and else whenever a piece is read."""
    lazy = Mapped(function, array)
    return np.asarray(lazy) if isinstance(array, np.ndarray) else lazy


def _affine(values: Any, shift: Any, scale: Any) -> Any:
    if not is_traced(scale):
        return (values - shift) / scale
    unit = sys.modules["jax"].lax.stop_gradient(scale)  # the gradient holds 1 / scale², which float32 may not
    return (values - shift) / unit / (scale / unit)


def _log(values: Any) -> Any:
    xp = values.__array_namespace__()
    if isinstance(values, np.ndarray) and values.min() > 0:  # the usual case, without two more passes
        return np.log(values)
    return xp.log(xp.where(values > 0, values, xp.nan))


def _weights(values: Any, mask: Any = 1.0) -> Any:
    return np.where(np.isnan(values), 0.0, mask)


def _least(*masks: np.ndarray) -> np.ndarray:
    return np.min(masks, 0)


def weighted(values: Any, mask: Any = 1.0) -> Any:
    """Return the values times the mask, with zero wherever the mask is zero or the value NaN."""
    # A traced NaN cannot join the mask, so it must show in the result.
    kept = mask > 0 if is_traced(values) else (mask > 0) & ~np.isnan(values)
    return namespace(values).where(kept, values, 0.0) * mask


def _checked_mask(mask: Values, shape: tuple[int, ...]) -> Values:
    """Refuse a mask that cannot weight an array of this shape. Rounding below zero is taken as zero."""
    if is_traced(mask):
        raise InputError("The mask cannot be traced by JAX. Pass it as a constant NumPy array.")
    if mask.shape != shape:
        raise InputError(f"The mask has shape {mask.shape}, but must have the data's, {shape}.")
    summary = summarize(mask, name="The mask")
    if summary.blanks or _is_negative(summary):
        raise InputError("The mask holds negative or NaN values. Use 0 to drop a cell and 1 to keep it.")
    if summary.greatest == 0:
        raise InputError("The mask is empty: it keeps no cell. Use True or 1 for the cells to keep.")
    return mapped(partial(np.maximum, 0), mask) if summary.least < 0 else mask


def _for_user(array: Values) -> Array:
    """Return a NumPy array, or the user's own array. Only a file that is too large to hold stays lazy."""
    if isinstance(array, Wrapped):
        return array.array
    if not (isinstance(array, Lazy) and array.in_memory):
        return array
    values = np.asarray(array)
    values.flags.writeable = False  # a change to this copy would not reach the field
    return values


@dataclass(eq=False)
class Component:
    """One real array of a field, with the mask that all its components share."""

    array: Values
    mask: Values | None
    summary: Summary | None = None  # kept once it is known, unless the array could change unseen

    def summarize(self) -> Summary:
        """Check the values and take their moments, in one pass. The blank values of other programs become NaN."""
        if self.summary is None and isinstance(self.array, Deferred):
            moments = self.array.summary()  # which settles its shift and scale before any thread reads it
            self.summary = moments if self.mask is None else None
        summary = self.summary or summarize(self.array, self.mask)
        if self.summary is None and _blank_size(summary):
            summary = self._without_blank_values(summary)
        if not summary.weight:
            raise InputError("The field is empty: every cell is NaN or masked. Check the data and the mask.")
        if all(array is None or getattr(array, "unchanging", False) for array in (self.array, self.mask)):
            self.summary = summary
        return summary

    def accept(self, summary: Summary) -> None:
        """Take the summary from another's pass, unless it shows a fault that a pass of its own must deal with."""
        if summary.weight and not _blank_size(summary):
            self.summary = summary

    def _without_blank_values(self, summary: Summary) -> Summary:
        """Turn blank values into NaN, and return the new summary. Those that were rescaled or averaged show by a
        wide gap.
        """
        if is_sentinel(summary.least) or is_sentinel(summary.greatest):
            warn("Some cells hold the blank value of HEALPix or NetCDF. They are masked.")
            self.array = mapped(without_sentinels, self.array)
            summary = summarize(self.array, self.mask)
        if size := _blank_size(summary):
            cleaned = Mapped(partial(_below, 1e3 * BLANK_GAP * size), self.array)
            rest = summarize(cleaned, self.mask)
            if 0 < max(-rest.least, rest.greatest) < BLANK_GAP * size:
                warn(
                    f"Some cells hold values of size {size:.3g}, far beyond all the others. They are taken for "
                    "blanks in another unit, and are masked."
                )
                self.array = np.asarray(cleaned) if isinstance(self.array, np.ndarray) else cleaned
                return rest
        return summary

    def has_blanks(self) -> bool:
        """Tell whether some NaN is not under the mask. That cannot be known of traced values."""
        return not is_traced(self.array) and self.summarize().blanks > 0

    def with_mask(self, function: Callable[..., Array]) -> Values:
        """Return function(values, mask), or function(values) where there is no mask."""
        masks = [] if self.mask is None else [self.mask]
        if is_traced(self.array):
            return function(self.array, *map(np.asarray, masks))
        return Mapped(function, self.array, *masks)

    def harmless(self) -> Array:
        """Return traced values with 1 under the mask, where a NaN would spread through the gradient."""
        if self.mask is None:
            return self.array
        return namespace(self.array).where(np.asarray(self.mask) > 0, self.array, 1.0)

    def moments(self) -> tuple[Array, Array]:
        """Return the mean and the scatter, weighted by the mask."""
        if not is_traced(self.array):
            summary = self.summarize()
            return summary.mean, summary.scatter
        weight = self.array.size if self.mask is None else np.asarray(self.mask, float).sum()
        mean = self.with_mask(weighted).sum() / weight
        squares = Component((self.harmless() - mean) ** 2, self.mask)
        return mean, (squares.with_mask(weighted).sum() / weight) ** 0.5

    def map(self, function: Callable[[Array], Array]) -> Component:
        """Apply a function to each cell, wherever the array is."""
        if is_traced(self.array):
            return Component(function(self.harmless()), self.mask)
        if isinstance(self.array, OnDevice):
            return Component(self.array.mapped(function), self.mask)
        return Component(mapped(function, self.array), self.mask)

    def rescaled(self, shift: Array, scale: Array) -> Component:
        """Return (values − shift) / scale. A file's summary follows from the old one, without another pass."""
        new = self.map(partial(_affine, shift=shift, scale=scale))
        new.summary = self.summary and self.summary.rescaled(shift, scale)
        return new

    def rescaled_by(self, rescaling: Rescaling, floor: float = -math.inf) -> Component:
        """Rescale the values by what their summary gives. A large file is not read until that is needed.

        It is read at once if some pieces of it are not all above `floor`, so that a refusal comes from this call.
        """
        array = self.array
        is_unread = self.summary is None and self.mask is None and isinstance(array, Lazy)
        if is_unread and array.unchanging and not array.in_memory:
            pieces = list(array.pieces())
            glimpses = (array.read(box) for box in pieces[len(pieces) // 6 :: 1 + len(pieces) // 3])
            if all(floor < float(values.min()) < values.max() < math.inf for values in glimpses):
                return Component(Deferred(self, rescaling), None)
        return self.rescaled(*rescaling(self.summarize()))


class Sampled:
    """Values on cells or pixels, held as real components: one for a scalar, two with spin, and three for a vector."""

    _components: tuple[Component, ...]
    provenance = Provenance()
    spin = 0  # in 3D, 1 for a vector
    _may_be_signed = False  # it is a density, though negative weights or a wavelet can take a cell below zero

    def _hold(self, values: Values, mask: Values | None) -> None:
        """Take the values of a scalar. Those in memory are checked at once."""
        component = Component(values, None if mask is None else _checked_mask(mask, values.shape))
        self._components = (component,)
        if isinstance(values, np.ndarray | OnDevice):
            component.summarize()

    def _holding(self, components: Iterable[Component], transform: str | None = None) -> Self:
        """Return a copy with other components, and with the transform that made them in its provenance."""
        new = copy.copy(self)
        new._components = tuple(components)
        if transform:
            new.provenance = dataclasses.replace(
                self.provenance, transforms=(*self.provenance.transforms, transform)
            )
        return new

    def _under(self, mask: Values | None) -> Self:
        return self._holding(Component(array, mask) for array in self._arrays)

    def with_values(self, arrays: Sequence[Values], transform: str | None = None) -> Self:
        """Return a field in the same place and under the same mask, with these arrays as its components."""
        return self._holding((Component(array, self._mask) for array in arrays), transform)

    @property
    def _arrays(self) -> list[Values]:
        return [component.array for component in self._components]

    @property
    def _mask(self) -> Values | None:
        """The mask as it was given, without the NaN cells."""
        return self._components[0].mask

    @property
    def shape(self) -> tuple[int, ...]:
        """The number of cells along each axis, or of pixels."""
        return self._components[0].array.shape

    @property
    def traced(self) -> bool:
        """Whether JAX is tracing the values, under jit, vmap or grad."""
        return any(map(is_traced, self._arrays))

    @property
    def values(self) -> Array:
        """The values, as a NumPy array. For a large file, they are an array that reads what it is asked for.

        They are complex with spin, and [3, x, y, z] for a vector.
        """
        arrays = [_for_user(array) for array in self._arrays]
        if not self.spin:
            return arrays[0]
        xp = namespace(*arrays)
        arrays = [xp.asarray(array) for array in arrays]
        return xp.stack(arrays) if len(arrays) == 3 else arrays[0] + 1j * arrays[1]

    @property
    def mask(self) -> Array | None:
        """The weight of each cell, which is zero at a NaN. It is None when all cells count alike."""
        mask = self._cell_weights()
        if isinstance(mask, Lazy) and mask.in_memory:
            is_flag = self._mask is None or self._mask.dtype == bool
            return np.asarray(mask, bool if is_flag and not self.spin else float)
        return mask

    def _cell_weights(self) -> Values | None:
        """Return the mask, with zero at each cell that is NaN in any component."""
        masks = [component.with_mask(_weights) for component in self._components if component.has_blanks()]
        if not masks:
            return self._mask
        return masks[0] if len(masks) == 1 else Mapped(_least, *masks)

    def _with_common_blanks(self) -> Self:
        """Mask in every component the cells that are NaN in any."""
        if len(self._components) == 1 or (mask := self._cell_weights()) is self._mask:
            return self
        return self._under(mask)

    def _observed(self) -> Self:
        """Mask any cells that hold no measurement, and so must not count towards a mean."""
        return self

    def with_held_mask(self) -> Self:
        """Return the same data with a mask in memory, which covers every cell that is NaN or holds no measurement."""
        observed = self._observed()
        mask = observed.mask
        return observed._under(None if mask is None else np.asarray(mask))

    # Checks

    def check_values(self) -> None:
        """Check the values now, if that needs no pass over a file."""
        for component in self._components:
            if isinstance(component.array, Lazy) and component.array.in_memory:
                component.summarize()

    def assumed_valid(self) -> Self:
        """Return the same field to plan with, taken to be sound without the pass over its file that would tell."""

        def assumed(component: Component) -> Component:
            if component.summary or getattr(component.array, "in_memory", True):
                return component
            return dataclasses.replace(
                component, summary=Summary(component.array.size, 0.0, 1.0, -1.0, 1.0, 0)
            )

        components = tuple(map(assumed, self._components))
        return self if components == self._components else self._holding(components)

    def checked_by(self, summarized: Callable[[Values], Summary]) -> Self:
        """Return the same field, whose values are checked by the caller's pass in place of one of its own."""

        def checked(component: Component) -> Component:
            if component.summary or component.mask is not None:
                return component
            new = dataclasses.replace(component)
            new.accept(summarized(component.array))
            return new if new.summary else component

        return self._holding(map(checked, self._components))

    def kept_share(self) -> float:
        """Return the share of the cells that the given mask keeps."""
        if self._mask is None:
            return 1.0
        summary = summarize(self._mask)
        return summary.mean / summary.greatest

    def masked_values(self, normalize: bool) -> tuple[Values, Values | None]:
        """Return the values to correlate, which are times the mask and finite everywhere; and the mask, if any."""
        field = self._with_common_blanks()
        if field is not self:
            warn("Cells with a NaN in any component are left out: they become the mask.")
        if normalize:
            field = field._observed()
        mask = field._mask
        for component in field._components:
            if is_traced(component.array):
                continue
            summary = component.summarize()
            if summary.blanks:
                warn(f"{summary.blanks} NaN or masked cells are left out: they become the mask.")
                mask = component.with_mask(_weights)
            if normalize:
                self._warn_of_mean(summary)
        if mask is None:
            return stacked(field._arrays), None
        return stacked([component.with_mask(weighted) for component in field._components]), mask

    def _warn_of_mean(self, summary: Summary) -> None:
        allowed = max(
            0.1, 4 / math.sqrt(math.prod(self.shape))
        )  # in a small field, chance gives a larger mean
        if abs(summary.mean) > allowed * summary.scatter:
            whose = "A component's" if self.spin else "The field's"
            remedy = "subtract_mean()" if self.spin else "overdensity() or subtract_mean()"
            warn(
                f"{whose} mean, {summary.mean:.3g}, is not small beside its scatter, {summary.scatter:.3g}. "
                f"It is correlated as given; you may want {remedy} first."
            )

    def _refuse_directed(self, method: str) -> None:
        if self.spin:
            raise InputError(
                f"{method} is for a scalar, and is not implemented for a vector or a field with spin. Correlate it as "
                "given (--transform none), or use subtract_mean()."
            )

    # Transforms

    def _rescaled(self, components: Iterable[Component], transform: str) -> Self:
        new = self._holding(components, transform)
        new._may_be_signed = False
        return new

    def conj(self) -> Self:
        """Return the same data with conjugated values and the opposite spin. A scalar or a vector stays as it is."""
        if len(self._components) != 2:
            return self
        real, imaginary = self._components
        negated = -imaginary.array if is_traced(imaginary.array) else Mapped(operator.neg, imaginary.array)
        new = self._holding([real, Component(negated, self._mask)])
        new.spin = -self.spin
        return new

    def overdensity(self) -> Self:
        """Return values / mean − 1, for a density. Noise may take it below zero, if its mean is clearly positive."""
        self._refuse_directed("overdensity()")
        if any(step.startswith("moment1") for step in self.provenance.transforms[-1:]):
            warn(
                "overdensity() divides these velocities by their mean, whose zero is arbitrary. Use subtract_mean()."
            )
        field = self._observed()
        (density,) = field._components
        if is_traced(density.array):
            mean = density.moments()[0]
            return field._rescaled([density.rescaled(mean, mean)], "overdensity")
        contrast = density.rescaled_by(partial(_by_mean_density, field._may_be_signed), floor=-math.ulp(0))
        return field._rescaled([contrast], "overdensity")

    def subtract_mean(self) -> Self:
        """Return values − mean, for a signed field or for each component."""
        field = self._with_common_blanks()._observed()
        centred = [
            component.rescaled(component.moments()[0], 1.0)
            if is_traced(component.array)
            else component.rescaled_by(lambda summary: (summary.mean, 1.0))
            for component in field._components
        ]
        return field._rescaled(centred, "subtract_mean")

    def standardized_log(self) -> Self:
        """Return ln(values), shifted and scaled to zero mean and unit variance."""
        self._refuse_directed("standardized_log()")
        field = self._observed()
        (density,) = field._components
        if not is_traced(density.array):
            summary = density.summarize()
            if summary.least <= 0:
                raise InputError(
                    f"standardized_log() needs positive values, but the least is {summary.least:.3g}. Use "
                    "overdensity() or subtract_mean(), or mask the cells that are not positive."
                )
            if summary.least == summary.greatest:
                raise InputError("standardized_log() needs a field that varies, but this one is constant.")
        logarithm = density.map(_log)
        if is_traced(logarithm.array):
            return field._rescaled([logarithm.rescaled(*logarithm.moments())], "standardized_log")
        return field._rescaled(
            [logarithm.rescaled_by(lambda summary: (summary.mean, summary.scatter))], "standardized_log"
        )
