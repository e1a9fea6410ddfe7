"""Single numbers and lengths that the user passes in, checked."""

import math
from collections.abc import Callable
from numbers import Real
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError, integer
from .units import Unit, decimal, in_unit, unit_of

SAME_LENGTH = 1e-9  # two lengths that differ by less than this share are equal, to rounding

_RANGES: dict[str, Callable[[float], bool]] = {
    "a number": lambda x: not math.isnan(x),
    "a finite number": math.isfinite,
    "a positive number": lambda x: 0 < x < math.inf,
    "finite and not negative": lambda x: 0 <= x < math.inf,
    "a share between 0 and 1": lambda x: 0 < x < 1,
}
Range = Literal[
    "a number", "a finite number", "a positive number", "finite and not negative", "a share between 0 and 1"
]


def parse_number(
    name: str, value: object, allowed: Range = "a finite number", *, flags: bool = False
) -> float:
    """Return one real number without a unit as a float, or refuse it by its name.

    True and False are taken as 1 and 0 only with `flags`, since `shot_noise=True` is more likely a slip.
    """
    if unit_of(value):
        raise InputError(f"{name} must be a plain number, without a unit, not {value!r}.")
    number = _as_float(value, "biuf" if flags else "iuf")
    if not _RANGES[allowed](number):
        raise InputError(f"{name} must be {allowed}, not {value!r}.")
    return number


def whole_numbers(name: str, value: Any, least: int, dim: int) -> list[int]:
    """Return a count for each axis, from a list of them, or from one count that stands for all `dim` axes."""
    counts = [value] * dim if np.ndim(value) == 0 else value
    return [integer(name, count, least) for count in counts]


def parse_length(name: str, value: object, unit: Unit | None, *, as_typed: bool = False) -> float:
    """Return one length as a float in `unit`. A bare number is taken to be in that unit already.

    With `as_typed`, a float32 becomes the decimal that it was typed as, so that an edge stays on its cell.
    """
    converted = in_unit(value, unit, name)
    length = _as_float(converted, "iuf")
    if math.isnan(length):
        raise InputError(f"{name} must be one length, not {value!r}.")
    return float(decimal(converted)) if as_typed else length


def _as_float(value: object, kinds: str) -> float:
    """Convert a scalar of one of these NumPy kinds, and return NaN for anything else."""
    if isinstance(value, Real) and not isinstance(value, bool):
        return float(value)
    try:
        array = np.asarray(value)
    except (TypeError, ValueError):
        return math.nan
    if array.ndim or array.dtype.kind not in kinds:
        return math.nan
    return float(array)


def same_lengths(first: ArrayLike | None, second: ArrayLike | None) -> bool:
    """Tell whether two lengths, or two arrays of them, are equal to rounding. None equals only None."""
    if first is None or second is None:
        return first is second
    return np.shape(first) == np.shape(second) and np.allclose(first, second, SAME_LENGTH, 0)
