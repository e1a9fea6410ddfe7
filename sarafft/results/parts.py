"""One result from those of the separate parts of a survey."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable

import numpy as np

from ..errors import InputError, warn
from .comparison import first_difference
from .derived import in_unit_of
from .result import Result
from .settings import Use


def combine(results: Iterable[Result]) -> Result:
    """Join the results of separate parts of a survey, such as its two caps, which were measured alike.

    In each bin tuple, ζ = Σ_k R_k ζ_k / Σ_k R_k. R_k is the weight of the polygons that the footprint of part k
    holds, with its randoms scaled to its own data, so their density does not matter. No polygon spans two parts.

    Returns:
        A `Result`. If every part has errors, so has it, with the parts taken as independent.

    Example:
        >>> images = [sf.Field(sf.mock.gaussian_field((n, n)).values, periodic=False) for n in (32, 48)]
        >>> sf.combine(sf.npcf(image, 2, [1, 2, 4]) for image in images).values.shape
        (1, 2)
    """
    parts = [] if isinstance(results, Result) else list(results)
    if not parts or not all(isinstance(part, Result) for part in parts):
        raise InputError("combine needs a list of results. Open saved ones with load().")
    parts = [in_unit_of(parts[0], part) for part in parts]
    _check_parts(parts)
    # A part that holds no polygon of some tuple leaves it to the others.
    footprints = np.array([np.where(np.isnan(part.values).all(0), 0, _footprint(part)) for part in parts])
    weights = np.where([np.isnan(part.values) for part in parts], 0, footprints)
    shares = weights / np.where(weights.sum(0), weights.sum(0), np.nan)

    def shared_out(arrays: list[np.ndarray]) -> list[np.ndarray] | None:
        if any(array is None for array in arrays):
            return None
        return [share * np.where(share, array, 0) for share, array in zip(shares, arrays)]

    values = shared_out([part.values for part in parts])
    disconnected = shared_out([part.disconnected for part in parts])
    deviations = shared_out([part.deviations for part in parts])
    members = None
    if deviations:  # scaled so that the mean of all is the combination
        regions = sum(part.patches for part in parts)
        members = shared_out([part._as_members() * (regions / part.patches) for part in parts])
    first = parts[0].settings
    settings = first.cleared(
        patches=sum(part.patches for part in parts) if deviations else None,
        patch_labels=" ".join(filter(None, (part.patch_labels for part in parts))) or None
        if deviations
        else None,
        unit=next(filter(None, (part.unit for part in parts)), None),
        sources=tuple(dict.fromkeys(source for part in parts for source in part.sources)),
    )
    pairs = [part.counts for part in parts if part.counts is not None and not part.shape]
    return Result(
        np.sum(values or [], 0),
        settings.unmeasured() if first.connected and not disconnected else settings,
        np.sum(disconnected, 0) if disconnected else None,
        np.concatenate(deviations) if deviations else None,
        np.sum(pairs, 0) if len(pairs) == len(parts) else None,
        _footprint=footprints.sum(0),
        _members=np.concatenate(members) if members else None,
    )


def _footprint(part: Result) -> np.ndarray:
    """Return a part's R as [1 or multiplet, tuple]. A mask's is in its own cells, whatever mesh it was summed on."""
    assert part._footprint is not None
    coarsening = (
        math.prod(part.shape) / math.prod(part.mesh) if part.mesh and "Catalog" not in part.inputs else 1
    )
    return part._footprint * coarsening**part.order


def _check_parts(parts: list[Result]) -> None:
    """Refuse results that have no footprint or were not measured alike, and warn of likely slips."""
    for position, part in enumerate(parts):
        if part._footprint is None:
            raise InputError(
                f"Result number {position} holds no sums over a footprint. combine takes normalised measurements with "
                "randoms, a mask or open edges, before any stack, arithmetic or wp(). One that an earlier release "
                "saved must be measured again. For periodic boxes, use stack."
            )
        if difference := first_difference(parts[0].settings, part.settings, Use.PARTS):
            raise InputError(
                f"Results number 0 and {position} cannot be combined, since they differ in {difference}."
            )
    if len({part.deviations is None for part in parts}) > 1:
        warn("Only some of the parts have errors, so their combination has none. Measure each with patches=.")
    if any(np.array_equal(a.values, b.values, equal_nan=True) for a, b in itertools.combinations(parts, 2)):
        warn(
            "Two of the parts have the same values. If they are one part, it counts twice, and the errors are too "
            "small."
        )
