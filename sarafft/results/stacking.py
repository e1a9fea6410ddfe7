"""The mean and the scatter of many results."""

import dataclasses
import math
import re
from collections.abc import Iterable
from typing import Any

import numpy as np

from ..errors import InputError
from ..runtime.tracing import namespace
from .pair_counts import PairCounts
from .result import Result
from .settings import Settings


def _comparable(settings: Settings) -> dict[str, Any]:
    """A survey's mesh follows its points, but its longest side is what was asked for."""
    # Which slice of a cube was taken is provenance.
    steps = [[re.sub(r"^(slice\(\d), \d+", r"\1", step) for step in own] for own in settings.transforms]
    if settings.tolerance and "Catalog" in settings.inputs:  # each may have chosen a mesh of its own
        settings = dataclasses.replace(settings, shape=None, scheme=None)
    longest = max(settings.shape or (0,))
    return settings.measured() | {"the longest side of the mesh": longest, "transforms": steps}


def stack(results: Iterable[Result]) -> Result:
    """The mean of many results. Its covariance is their scatter; divide by their number for the mean's own."""
    results = [] if isinstance(results, Result) else list(results)
    if len(results) < 2 or not all(isinstance(result, Result) for result in results):
        raise InputError("stack needs a list of at least two results. Open saved ones with load().")
    unit = next(filter(None, (result.unit for result in results)), None)  # some may not know theirs
    first: dict[str, Any] = _comparable(results[0].settings) | {"unit": unit}
    for position, result in enumerate(results):
        own: dict[str, Any] = _comparable(result.settings) | {"unit": result.unit or unit}
        for name, value in own.items():
            lengths = name in ("edges", "radii", "boxsize") and value and len(value) == len(first[name] or ())
            if value != first[name] and not (lengths and np.allclose(value, first[name], 1e-12, 0)):
                raise InputError(
                    f"Results with different settings cannot be stacked: {name} is {first[name]} in the first "
                    f"and {value} in number {position}."
                )
    xp = namespace(*(result.values for result in results))
    values = xp.stack([result.values for result in results])
    parts = xp.stack([result.disconnected for result in results]).mean(0) if first["connected"] else None
    sources = tuple(dict.fromkeys(source for result in results for source in result.sources))
    settings = dataclasses.replace(
        results[0].settings,
        stacked=len(results),
        patches=None,
        patch_labels=None,
        sources=sources,
        command=None,
        mesh=results[0].mesh if len({result.mesh for result in results}) == 1 else None,
        estimated_error=max(result.estimated_error for result in results),
        unit=unit,
    )
    deviations = (values - values.mean(0)) / math.sqrt(len(results) - 1)
    counted = [result.pair_counts for result in results if result.pair_counts]
    if len(counted) == len(results):
        return Result(values.mean(0), settings, parts, deviations, pair_counts=PairCounts.mean(counted))
    totals = [result.counts for result in results if result.counts is not None and not result.shape]
    return Result(
        values.mean(0),
        settings,
        parts,
        deviations,
        np.mean(totals, 0) if len(totals) == len(results) else None,
    )
