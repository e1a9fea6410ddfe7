"""Results made from others: a selection, other values, a multiple, another unit, and the sum, difference or
ratio of two.
"""

import dataclasses
import math
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ..basis import Label
from ..errors import InputError, choice, first_few, warn
from ..inputs.scalars import SAME_LENGTH, parse_length, same_lengths
from ..inputs.units import parse_unit
from ..inputs.windows import window_from_repr
from ..runtime.tracing import Array, is_traced, namespace
from .comparison import first_difference, warn_of_slips
from .pair_counts import PairCounts
from .settings import Settings, Use

if TYPE_CHECKING:
    from .result import Result


def parse_labels(settings: Settings, multiplets: ArrayLike) -> list[Label]:
    """Parse one label, or a list of them."""
    try:
        array = np.asarray(multiplets)
    except ValueError:
        array = np.array(None)
    if not array.size:
        raise InputError("multiplets is empty. List at least one, or leave it out.")
    if array.dtype.kind not in "iu" or array.ndim > 2:
        raise InputError(f"multiplets must be labels such as {settings.labels[-1]}, not {multiplets!r}.")
    is_column = array.ndim == 1 and len(settings.basis.label_names) == 1
    labels = map(tuple, (array[:, None] if is_column else np.atleast_2d(array)).tolist())
    return [_in_full(settings, label) for label in labels]


def _in_full(settings: Settings, label: Label) -> Label:
    """Complete a label. In 2D, the last m may be left out."""
    listed, conjugated = settings.basis.listed_as(label)
    return tuple(-m for m in listed) if conjugated else listed


def not_measured(settings: Settings, label: object) -> InputError:
    some = first_few(settings.labels, 6)
    return InputError(f"The multiplet {label!r} was not measured. This result has {some}.")


def select(
    result: "Result",
    multiplets: ArrayLike | None,
    rmin: object,
    rmax: object,
    parity: str | None,
    flags: ArrayLike | None,
) -> "Result":
    settings = _within(result.settings, rmin, rmax)
    settings = _with_rows(settings, multiplets, choice("parity", parity, (None, "all", "even", "odd")))
    rows = np.array([result.settings.labels.index(label) for label in settings.labels])
    kept = np.isin(result.radii, settings.radii)
    columns = np.flatnonzero(kept[result.bin_tuples].all(1) & _parse_flags(flags, len(result.bin_tuples)))
    if not len(columns):
        raise InputError("No bin tuple is left. Keep at least one with bin_tuples, between rmin and rmax.")
    if len(columns) < settings.statistic().tuple_count:
        tuples = result.bin_tuples[columns] - kept.argmax()
        settings = dataclasses.replace(settings, selected_tuples=tuple(map(tuple, tuples.tolist())))

    def cut(array: Array) -> Array:
        if array is None:
            return None
        array = array[..., rows[:, None], columns]
        if settings.odd_only and not result.odd_only:
            return 1j * array.imag
        return array if settings.parity == "all" else array.real

    counts, pairs = result.pair_counts, None
    if counts or result._pairs is not None:
        pairs = np.asarray(result.counts)[kept]
    if counts:
        counts = PairCounts(
            {name: sums[rows[:, None], columns] for name, sums in counts.items()}, counts.weights
        )
    footprint = result._footprint
    if footprint is not None:
        footprint = (footprint if len(footprint) == 1 else footprint[rows])[:, columns]
    return type(result)(
        cut(result.values),
        settings,
        cut(result.disconnected),
        cut(result.deviations),
        pairs,
        counts,
        footprint,
        cut(result._members),
    )


def _parse_flags(flags: ArrayLike | None, count: int) -> np.ndarray:
    array = np.ones(count, bool) if flags is None else np.asarray(flags, object)
    if array.shape != (count,) or not all(isinstance(flag, bool | np.bool_) for flag in array):
        raise InputError(
            f"bin_tuples must be True or False for each of the {count:,} bin tuples, not {flags!r:.80}. To drop "
            "neighbouring bins, pass (np.diff(result.bin_tuples) > 1).all(1)."
        )
    return array.astype(bool)


def with_values(result: "Result", given: ArrayLike) -> "Result":
    settings, shape = result.settings, result.values.shape[-2:]
    values: Array = given
    if not is_traced(values):
        values = np.ma.asarray(given)
        if values.dtype.kind not in "iufc":
            raise InputError(f"with_values takes an array of numbers, not {given!r:.80}.")
        values = np.array(values.astype(complex).filled(np.nan))
    if values.shape not in (shape, (math.prod(shape),)):
        raise InputError(
            f"The values must have the shape {shape}, as [multiplet, bin tuple], not {values.shape}."
        )
    values = values.reshape(shape)
    if not is_traced(values):
        imaginary = [settings.basis.is_imaginary(label) for label in settings.labels]
        if settings.parity == "even" and np.nan_to_num(values.imag).any():
            raise InputError("These values are complex, but those of a result with parity='even' are real.")
        if not values.imag.any() and np.nan_to_num(values[imaginary]).any():
            warn(
                "Odd multiplets are imaginary, but these values are real. If those rows hold −iζ, multiply them by 1j."
            )
        values = values if settings.parity == "all" else values.real.copy()
    return type(result)(values, settings.unmeasured().cleared(sources=()), _footprint=result._footprint)


def _within(settings: Settings, rmin: object, rmax: object) -> Settings:
    unit = parse_unit(settings.unit)
    low = 0.0 if rmin is None else parse_length("rmin", rmin, unit)
    high = np.inf if rmax is None else parse_length("rmax", rmax, unit)
    ends = settings.statistic().bins.coordinates()
    kept = np.flatnonzero(
        (ends["r_min"] >= low * (1 - SAME_LENGTH)) & (ends["r_max"] <= high * (1 + SAME_LENGTH))
    )
    if len(kept) < (needed := 1 if settings.equal_bins else settings.order - 1):
        raise InputError(
            f"{len(kept)} bins lie wholly between {low:g} and {high:g}, and a bin tuple needs {needed}. The bins run "
            f"from {ends['r_min'][0]:g} to {ends['r_max'][-1]:g}."
        )
    edges = settings.edges and settings.edges[kept[0] : kept[-1] + 2]
    radii = settings.radii[kept[0] : kept[-1] + 1]
    return dataclasses.replace(settings, edges=edges, radii=radii, selected_tuples=())


def _with_rows(settings: Settings, multiplets: ArrayLike | None, parity: str | None) -> Settings:
    """Return the settings with only some rows. Rows stay in the order in which they were measured."""
    basis, labels = settings.basis, settings.labels
    if multiplets is not None:
        wanted = parse_labels(settings, multiplets)
        if missing := [label for label in wanted if label not in labels]:
            raise not_measured(settings, missing[0])
        labels = [label for label in labels if label in wanted]
    if parity == "even":
        labels = [label for label in labels if not basis.is_odd(label) and not settings.odd_only]
        settings = dataclasses.replace(settings, parity="even")
    elif parity == "odd":
        labels = [
            label
            for label in labels
            if settings.parity == "all" and (basis.is_odd(label) or basis.is_complex(label))
        ]
        settings = dataclasses.replace(settings, odd_only=any(map(basis.is_complex, labels)))
    if not labels:
        raise InputError(f"No parity-{parity} value is left. Odd ones are measured with parity='all'.")
    if parity in ("even", "odd") and settings.derived == "ratio":
        raise InputError("A ratio mixes the two parities. Select before you divide.")
    return dataclasses.replace(settings, selected=tuple(labels))


def in_unit_of(reference: "Result", result: "Result") -> "Result":
    """Return a result with its lengths in the unit of another, if both units are known and of one kind."""
    unit, target = parse_unit(result.unit), parse_unit(reference.unit)
    if result.unit == reference.unit or not (unit and target) or unit.kind != target.kind:
        return result
    factor, old = unit.factor_to(target, "the result"), result.settings

    def converted(lengths: Any) -> Any:
        return lengths and tuple(factor * length for length in lengths)

    def converted_window(text: str) -> str:
        window = window_from_repr(text)
        return repr(type(window)(factor * window.width))  # type: ignore[call-arg]

    settings = dataclasses.replace(
        old,
        unit=reference.unit,
        edges=converted(old.edges),
        radii=converted(old.radii),
        boxsize=converted(old.boxsize),
        pi_max=old.pi_max and factor * old.pi_max,
        curvature=old.curvature / factor**2,
        windows=old.windows and tuple(text and converted_window(text) for text in old.windows),
    )
    if old.projected and old.derived != "ratio":  # w_p is a length
        result = scaled(result, factor)
    return dataclasses.replace(result, settings=settings)


def scaled(result: "Result", factor: float) -> "Result":
    settings = dataclasses.replace(result.settings, derived=result.derived or "multiple", command=None)
    arrays = result.disconnected, result.deviations, result._members
    disconnected, deviations, members = (None if array is None else factor * array for array in arrays)
    return type(result)(factor * result.values, settings, disconnected, deviations, _members=members)


def combined(kind: str, first: "Result", second: "Result") -> "Result":
    """Add, subtract or divide two results. The errors of a ratio hold to first order.

    Two jackknives with the same regions are combined region by region, which is right whether or not their data
    are independent. Any other errors are taken to be independent, so their covariances add.
    """
    second = in_unit_of(first, second)
    if difference := first_difference(first.settings, second.settings, Use.ARITHMETIC):
        raise InputError(f"The two results differ in {difference}. Measure them alike, or use select().")
    warn_of_slips(dataclasses.replace(first.settings, splits=None), second.settings, "the two results")
    sign = -1 if kind == "difference" else 1
    disconnected = None
    with np.errstate(divide="ignore", invalid="ignore"):
        if kind == "ratio":
            values = first.values / second.values
            slopes = 1 / second.values, -values / second.values
        else:
            values, slopes = first.values + sign * second.values, (1, sign)
            if first.disconnected is not None and second.disconnected is not None:
                disconnected = first.disconnected + sign * second.disconnected
        spreads = [
            slope * result.deviations
            for slope, result in zip(slopes, (first, second))
            if result.deviations is not None
        ]

    settings = first.settings.cleared(
        derived="ratio" if first.derived == "ratio" else kind,
        connected=kind != "ratio" and first.connected and second.connected,
        unit=first.unit or second.unit,
        sources=tuple(dict.fromkeys(first.sources + second.sources)),
        engine=second.engine if first.engine == "theory" else first.engine,
    )
    if settings.connected and disconnected is None:
        settings = settings.unmeasured()
    jackknives = [result for result in (first, second) if result.patches]
    if jackknives and len(jackknives) == len(spreads) and _share_regions(jackknives[0], jackknives[-1]):
        settings = dataclasses.replace(
            settings, patches=jackknives[0].patches, patch_labels=jackknives[0].patch_labels
        )
        return type(first)(values, settings, disconnected, sum(spreads))
    deviations = namespace(*spreads).concatenate(spreads, -3) if spreads else None
    return type(first)(values, settings, disconnected, deviations)


def _share_regions(first: "Result", second: "Result") -> bool:
    """Tell whether two jackknives cut one space into as many regions. If they only share their data, warn."""
    same_box = None in (first.boxsize, second.boxsize) or same_lengths(first.boxsize, second.boxsize)
    if same_box and first.patches == second.patches:
        return True
    if set(first.sources) & set(second.sources):
        warn(
            "The two results come from the same data, but have different jackknife regions, so their errors are "
            "taken to be independent. Measure both with the same patches=."
        )
    return False
