"""What meshes and sky maps share: values with a mask, and their transforms."""

import copy
import dataclasses
import math
import operator
import sys
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, Self

import numpy as np

from ..arrays.foreign import is_sentinel, without_sentinels
from ..arrays.lazy import Components, Lazy, Mapped, Values, Wrapped, components_of
from ..arrays.on_device import OnDevice
from ..arrays.summary import Summary, summarize
from ..errors import InputError, warn
from ..runtime.tracing import is_traced, namespace
from .provenance import Provenance

ROUNDING = 1e-6  # of the greatest value: what an FFT in single precision leaves in place of zero
NOISY_MEAN = 0.1  # of the deepest negative value, so about 0.4 σ of Gaussian noise


def _is_negative(found: Summary) -> bool:
    """By more than rounding."""
    return -found.least > max(0, min(ROUNDING * found.greatest, 1e-2 * found.mean))


def _is_noisy_density(found: Summary) -> bool:
    """Noise takes it below zero, but its mean is clearly positive: beside that noise, and beside its own error."""
    return found.mean > max(-NOISY_MEAN * found.least, 5 * found.scatter / math.sqrt(found.weight))


def mapped(function: Callable[[np.ndarray], np.ndarray], array: Values) -> Values:
    lazy = Mapped(function, array)
    return np.asarray(lazy) if isinstance(array, np.ndarray) else lazy


def _affine(values: Any, shift: Any, scale: Any) -> Any:
    if not is_traced(scale):
        return (values - shift) / scale
    unit = sys.modules["jax"].lax.stop_gradient(scale)  # the gradient holds 1 / scale², which float32 may not
    return (values - shift) / unit / (scale / unit)


def _log(values: Any) -> Any:
    xp = values.__array_namespace__()
    return xp.log(xp.where(values > 0, values, xp.nan))


def _weights(values: Any, mask: Any = 1.0) -> Any:
    return np.where(np.isnan(values), 0.0, mask)


def _least(*masks: np.ndarray) -> np.ndarray:
    return np.min(masks, 0)


def weighted(values: Any, mask: Any = 1.0) -> Any:
    # A traced NaN cannot join the mask, so it must show in the result.
    kept = mask > 0 if is_traced(values) else (mask > 0) & ~np.isnan(values)
    return namespace(values).where(kept, values, 0.0) * mask


class Sampled:
    _array: Any
    _mask: Any = None
    _summary: Summary | None = None
    provenance = Provenance()
    _may_be_signed = False
    spin = 0  # in 3D, 1 for a vector
    _parts: tuple["Sampled", ...] = ()  # with a direction, each component as a scalar

    def _hold_parts(self, parts: Sequence["Sampled"]) -> Self:
        self._parts, self._mask = tuple(parts), parts[0]._mask
        self._array = Components(tuple(part._array for part in parts))
        return self

    def _with_parts(self, parts: Sequence["Sampled"]) -> Self:
        return copy.copy(self)._hold_parts(parts)

    def _joined_parts(self, warns: bool = False) -> list["Sampled"]:
        """A cell that is NaN in one component is masked in all."""
        blanks = [0 if part.traced else part._summarize().blanks for part in self._parts]
        if not any(blanks):
            return list(self._parts)
        if warns:
            warn("Cells with a NaN in any component are left out: they become the mask.")
        masks = [part._with_mask(_weights) for part, count in zip(self._parts, blanks) if count]
        joined = [copy.copy(part) for part in self._parts]
        for part in joined:
            part._mask, part._summary = Mapped(_least, *masks), None
        return joined

    def _refuse_directed(self, method: str) -> None:
        if self._parts:
            raise InputError(
                f"{method} is for a scalar, and is not implemented for a vector or a field with spin. Correlate it as "
                "given (--transform none), or use subtract_mean()."
            )

    def conj(self) -> Self:
        """The same data with conjugated values and the opposite spin."""
        if len(self._parts) != 2:
            return self
        real, imaginary = self._parts
        negated = -imaginary._array if imaginary.traced else Mapped(operator.neg, imaginary._array)
        new = self._with_parts([real, imaginary.with_values([negated])])
        new.spin = -self.spin
        return new

    def _hold(self, values: Any, mask: Any) -> None:
        self._array, self._mask = values, mask
        if mask is not None:
            if is_traced(mask):
                raise InputError("The mask cannot be traced by JAX. Pass it as a constant NumPy array.")
            if mask.shape != values.shape:
                raise InputError(
                    f"The mask has shape {mask.shape}, but must have the data's, {values.shape}."
                )
            found = summarize(mask, name="The mask")
            if found.blanks or _is_negative(found):
                raise InputError(
                    "The mask holds negative or NaN values. Use 0 to drop a cell and 1 to keep it."
                )
            if found.greatest == 0:
                raise InputError("The mask is empty: it keeps no cell. Use True or 1 for the cells to keep.")
            if found.least < 0:
                self._mask = mapped(partial(np.maximum, 0), mask)
        if isinstance(values, np.ndarray | OnDevice):
            self._summarize()

    @property
    def shape(self) -> tuple[int, ...]:
        return self._array.shape

    @property
    def values(self) -> Any:
        """A NumPy array. For a large file, an array that reads what it is asked for."""
        if self._parts:
            xp = namespace(*components_of(self._array))
            real, *others = parts = [xp.asarray(part.values) for part in self._parts]
            return xp.stack(parts) if len(parts) == 3 else real + 1j * others[0]
        if not isinstance(self._array, Lazy):
            return self._array
        if isinstance(self._array, Wrapped):
            return self._array.array
        if not self._array.in_memory:
            return self._array
        values = np.asarray(self._array)
        values.flags.writeable = False  # a change to this copy would not reach the field
        return values

    @property
    def mask(self) -> Any:
        """The weight of each cell, zero at NaN; None when all cells count alike."""
        if self._parts:
            return self._joined_parts()[0].mask
        mask = self._cell_weights(None if is_traced(self._array) else self._summarize())
        if isinstance(mask, Lazy) and mask.in_memory:
            return np.asarray(mask, bool if self._mask is None or self._mask.dtype == bool else float)
        return mask

    def _summarize(self) -> Summary:
        found = self._summary or summarize(self._array, self._mask)
        if is_sentinel(found.least) or is_sentinel(found.greatest):
            warn("Some cells hold the blank value of HEALPix or NetCDF. They are masked.")
            self._array = mapped(without_sentinels, self._array)
            found = summarize(self._array, self._mask)
        if not found.weight:
            raise InputError("The field is empty: every cell is NaN or masked. Check the data and the mask.")
        if all(array is None or getattr(array, "unchanging", False) for array in (self._array, self._mask)):
            self._summary = found  # an array in memory may change unseen
        return found

    def assumed_valid(self) -> Self:
        """To plan with: the same field, taken to be sound without the pass over its file that would tell."""
        if self._parts:
            parts = tuple(part.assumed_valid() for part in self._parts)
            return self if parts == self._parts else self._with_parts(parts)
        if getattr(self._array, "in_memory", True) or self._summary:
            return self
        new = copy.copy(self)
        new._summary = Summary(self._array.size, 0.0, 1.0, -1.0, 1.0, 0)
        return new

    def checked_by(self, summarized: Callable[[Values], Summary]) -> Self:
        """The same field, whose values are checked by this pass in place of one of its own."""
        if self._parts:
            return self._with_parts([part.checked_by(summarized) for part in self._parts])
        if self._summary or self._mask is not None:
            return self
        new, found = copy.copy(self), summarized(self._array)
        if found.weight and not (is_sentinel(found.least) or is_sentinel(found.greatest)):
            new._summary = found
        return new

    def _with_mask(self, function: Callable[..., Any]) -> Any:
        masks = [] if self._mask is None else [self._mask]
        if is_traced(self._array):
            return function(self._array, *map(np.asarray, masks))
        return Mapped(function, self._array, *masks)

    def _cell_weights(self, found: Summary | None) -> Any:
        return self._with_mask(_weights) if found and found.blanks else self._mask

    @property
    def traced(self) -> bool:
        return any(map(is_traced, components_of(self._array)))

    def check_values(self) -> None:
        """Now, if that needs no pass over a file."""
        for part in self._parts:
            part.check_values()
        if isinstance(self._array, Lazy) and self._array.in_memory:
            self._summarize()

    def kept_share(self) -> float:
        """Of the cells, by the mask that was given."""
        if self._mask is None:
            return 1.0
        found = summarize(self._mask)
        return found.mean / found.greatest

    def masked_values(self, normalize: bool, is_part: bool = False) -> tuple[Values, Values | None]:
        """The values to correlate, times the mask and finite everywhere; and the mask, if any."""
        if self._parts:
            arrays, masks = zip(
                *(part.masked_values(normalize, True) for part in self._joined_parts(warns=True))
            )
            return Components(arrays), masks[0]
        if normalize and (observed := self._observed()) is not self:
            return observed.masked_values(normalize)
        found = None if is_traced(self._array) else self._summarize()
        if found and found.blanks:
            warn(f"{found.blanks} NaN or masked cells are left out: they become the mask.")
        allowed = max(0.1, 4 / math.sqrt(self._array.size))  # in a small field, chance gives a larger mean
        if found and normalize and abs(found.mean) > allowed * found.scatter:
            whose = "A component's" if is_part else "The field's"
            remedy = "subtract_mean()" if is_part else "overdensity() or subtract_mean()"
            warn(
                f"{whose} mean, {found.mean:.3g}, is not small beside its scatter, {found.scatter:.3g}. "
                f"It is correlated as given; you may want {remedy} first."
            )
        mask = self._cell_weights(found)
        return self._array if mask is None else self._with_mask(weighted), mask

    def _observed(self) -> Self:
        """With a mask over any cells that hold no measurement, which must not count towards a mean."""
        return self

    def _harmless(self) -> Any:
        """Traced values with 1 under the mask, where a NaN would spread through the gradient."""
        if self._mask is None:
            return self._array
        return namespace(self._array).where(np.asarray(self._mask) > 0, self._array, 1.0)

    def _map(self, function: Callable[..., Any]) -> Self:
        new = copy.copy(self)
        if is_traced(self._array):
            new._array = function(self._harmless())
        elif isinstance(self._array, OnDevice):
            new._array = self._array.mapped(function)
        else:
            new._array = mapped(function, self._array)
        new._summary, new._may_be_signed = None, False
        return new

    def with_values(self, components: Sequence[Values], transform: str | None = None) -> Self:
        """Other values in the same place."""
        new = copy.copy(self)
        new._array, new._summary = components[0], None
        if self._parts:
            new._hold_parts([part.with_values([own]) for part, own in zip(self._parts, components)])
        return new._after(transform) if transform else new

    def _rescaled(self, shift: Any, scale: Any, transform: str) -> Self:
        """(values − shift) / scale. A file's summary follows from the old one, without another pass."""
        new = self._map(partial(_affine, shift=shift, scale=scale))._after(transform)
        if old := self._summary:
            mean, least, greatest = (_affine(x, shift, scale) for x in (old.mean, old.least, old.greatest))
            new._summary = Summary(old.weight, mean, old.scatter / scale, least, greatest, old.blanks)
        return new

    def _after(self, transform: str) -> Self:
        self.provenance = dataclasses.replace(
            self.provenance, transforms=(*self.provenance.transforms, transform)
        )
        return self

    def _moments(self) -> tuple[Any, Any]:
        if not is_traced(self._array):
            found = self._summarize()
            return found.mean, found.scatter
        weight = self._array.size if self._mask is None else np.asarray(self._mask, float).sum()
        mean = self._with_mask(weighted).sum() / weight
        masks = [] if self._mask is None else [np.asarray(self._mask)]
        return mean, (weighted((self._harmless() - mean) ** 2, *masks).sum() / weight) ** 0.5

    def overdensity(self) -> Self:
        """values / mean − 1, for a density. Noise may take it below zero, if its mean is clearly positive."""
        self._refuse_directed("overdensity()")
        field = self._observed()
        if is_traced(field._array):
            mean = field._moments()[0]
        else:
            found = field._summarize()
            mean = found.mean
            signed = _is_negative(found) and not (field._may_be_signed or _is_noisy_density(found))
            if mean <= 1e-9 * found.scatter or signed:
                raise InputError(
                    f"overdensity() needs a density, but this field is signed or has zero mean (least value "
                    f"{found.least:.3g}, mean {mean:.3g}). Correlate it as given (--transform none), or use "
                    "subtract_mean() (--transform subtract-mean)."
                )
        return field._rescaled(mean, mean, "overdensity")

    def subtract_mean(self) -> Self:
        """values − mean, for a signed field or for each component."""
        if self._parts:
            return self._with_parts([part.subtract_mean() for part in self._joined_parts()])._after(
                "subtract_mean"
            )
        field = self._observed()
        return field._rescaled(field._moments()[0], 1.0, "subtract_mean")

    def standardized_log(self) -> Self:
        """ln(values), shifted and scaled to zero mean and unit variance."""
        self._refuse_directed("standardized_log()")
        field = self._observed()
        if not is_traced(field._array):
            found = field._summarize()
            if found.least <= 0:
                raise InputError(
                    f"standardized_log() needs positive values, but the least is {found.least:.3g}. Use "
                    "overdensity() or subtract_mean(), or mask the cells that are not positive."
                )
            if found.least == found.greatest:
                raise InputError("standardized_log() needs a field that varies, but this one is constant.")
        logarithm = field._map(_log)
        mean, scatter = logarithm._moments()
        return logarithm._rescaled(mean, scatter, "standardized_log")
