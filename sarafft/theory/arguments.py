"""What `predict` and `gaussian_covariance` are given, checked: the result to imitate, and a table of the power
spectrum.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..arrays.foreign import table_columns
from ..errors import InputError, warn
from ..inputs.units import MEGAPARSECS, Unit, length_within, parse_unit, split_unit, unit_of
from ..io.files import PathLike
from ..io.spectra import SpectrumTable, read_spectrum
from ..results.result import Result
from ..results.settings import VALUED, Settings

Power = Sequence[ArrayLike] | np.ndarray | PathLike


def settings_of(like: Result, function: str) -> Settings:
    """Return the settings of a result, or refuse one that the theory of `function` does not cover."""
    if not isinstance(like, Result):
        raise InputError(f"like must be a Result, whose labels and bins are used, not {type(like).__name__}.")
    settings = like.settings
    uncovered = {
        "a structure function": settings.increments,
        "the sphere or curved space": settings.curvature,
        f"{settings.dim}D": settings.dim != 3,
        "vectors or values on points": settings.spins or VALUED in settings.inputs,
        "slices of μ or π": settings.mu_bins or settings.pi_bins,
        f"a {settings.derived} of results": settings.derived,
        "Shells": settings.edges is None,
        "a cross-correlation": settings.is_cross,
        "raw sums (normalize=False)": not settings.normalize,
    }
    for what, applies in uncovered.items():
        if applies:
            raise InputError(
                f"{function} is not implemented for {what}. It covers normalised results in bins, of one kind of "
                "data in flat 3D space."
            )
    return settings


def table_of(power: Power, settings: Settings) -> tuple[np.ndarray, np.ndarray]:
    """Return the arrays k and P in the result's unit of length, and warn if they miss the scales of its bins.

    Where only one of the two has a unit, the other is taken to go with it.
    """
    k, values, k_unit, power_unit = (
        read_spectrum(power) if isinstance(power, PathLike) else _in_memory(power, settings)
    )
    _check_table(k, values)
    k = k / _factor(k_unit or power_unit, settings.unit)
    values = values * _factor(power_unit or k_unit, settings.unit) ** 3

    edges = settings.edges or ()
    if k[-1] * edges[-1] < 1 or k[0] * np.diff(edges).min() > 2 * np.pi:
        warn(
            f"The table runs from k = {k[0]:.3g} to {k[-1]:.3g}, and misses the scales of the bins, from "
            f"{edges[0]:.3g} to {edges[-1]:.3g}. Is k in radians per unit of the result's length?"
        )
    return k, values


def _in_memory(power: object, settings: Settings) -> SpectrumTable:
    k, *redshifts, values = _columns(power)
    k_unit = _length_unit(k, -1)
    target = parse_unit(settings.unit)
    if (
        redshifts and target and not k_unit
    ):  # CAMB's (k, z, P), which has h in its units unless it is told otherwise
        if target.kind == "length/h":
            k_unit = parse_unit("Mpc/h")
        else:
            k_unit = MEGAPARSECS if target.kind == "length" else None
            warn(
                f"CAMB's (k, z, P) is usually in h/Mpc and (Mpc/h)³, but the result is in {target.name}, so it is "
                "taken to be in 1/Mpc and Mpc³. If it has h, pass (k * h, P / h**3); if not, pass (k, P)."
            )
    return SpectrumTable(_numbers(k, "k"), _numbers(values, "P"), k_unit, _length_unit(values, 3))


def _columns(power: Any) -> list[object]:
    """List the entries of a pair (k, P), of CAMB's (k, z, P), or of an array or a table with two columns."""
    if (named := table_columns(power)) is not None and len(named) == 2:
        return list(named.values())
    if isinstance(power, np.ndarray) and power.ndim == 2 and power.shape[0] != 2 and power.shape[1] == 2:
        return [power[:, 0], power[:, 1]]
    entries = list(power) if isinstance(power, list | tuple) or getattr(power, "ndim", 0) == 2 else []
    if len(entries) == 2 or (len(entries) == 3 and np.ndim(entries[2]) == 2):
        return entries
    raise InputError(
        f"power must be a pair of arrays (k, P), or the name of a file with those two columns, not {power!r:.80}."
    )


def _numbers(column: object, name: str) -> np.ndarray:
    """Return a column of the table as bare floats."""
    try:
        array = np.asarray(split_unit(column, name)[0])
    except (TypeError, ValueError):
        array = np.zeros(0, object)
    if array.dtype.kind not in "iuf":
        raise InputError(f"The {name} of power must be an array of real numbers, not {column!r:.80}.")
    if array.ndim == 2 and name == "P" and min(array.shape) > 1:
        raise InputError(f"P has the shape {array.shape}, as for several redshifts. Pass one spectrum.")
    return np.atleast_1d(array.squeeze()).astype(float)


def _length_unit(column: Any, exponent: int) -> Unit | None:
    """Return the unit of length of a quantity or a table's column that is a length to this power, if it has one."""
    if (unit := unit_of(column)) is None:
        return None
    return length_within(unit.name) or unit_of(abs(getattr(column, "quantity", column)) ** (1 / exponent))


def _check_table(k: np.ndarray, values: np.ndarray) -> None:
    """Refuse a table unless it is finite, and its k are positive and rise."""
    if k.ndim != 1 or k.shape != values.shape or len(k) < 2:
        raise InputError(
            f"power needs k and P of one length, at least 2, but their shapes are {k.shape} and {values.shape}."
        )
    if not (finite := np.isfinite(k) & np.isfinite(values)).all():
        raise InputError(f"power has a NaN or infinite value in row {finite.argmin()}. Remove it.")
    if not (rises := np.diff(k, prepend=0) > 0).all():
        row = rises.argmin()
        raise InputError(f"The k of power must be positive and rise, but row {row} has {k[row]:g}.")


def _factor(unit: Unit | None, target_name: str | None) -> float:
    """Return what turns a length in `unit` into the result's unit. It is 1 where either is unknown."""
    target = parse_unit(target_name) if target_name else None
    if unit and target_name and target is None:
        warn(
            f"The power spectrum is in {unit.name}, which cannot be converted to {target_name}. It is taken as it is."
        )
    if unit is None or target is None:
        return 1.0
    if {unit.kind, target.kind} == {"length", "length/h"}:
        raise InputError(
            f"The power spectrum is in {unit.name}, but the result is in {target.name}. From Mpc/h to Mpc, pass "
            "(k * h, P / h**3)."
        )
    return unit.factor_to(target, "the power spectrum")
