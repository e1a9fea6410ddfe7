"""The mean and the scatter of many results."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterable

import numpy as np

from ..errors import InputError, warn
from ..runtime.tracing import namespace
from .comparison import first_difference, warn_of_slips
from .derived import in_unit_of
from .pair_counts import PairCounts
from .result import Result
from .settings import Settings, Use


def stack(results: Iterable[Result]) -> Result:
    """Average the results of many realisations, such as mocks or snapshots, which were measured alike.

    Returns:
        A `Result` whose values are the mean. Its `covariance` is the scatter of one realisation: divide it by
        their number for that of the mean.

    Example:
        >>> fields = [sf.mock.gaussian_field(32, seed=seed) for seed in range(5)]
        >>> sf.stack(sf.npcf(field, 2, 4) for field in fields).errors.shape
        (1, 4)
    """
    results = [] if isinstance(results, Result) else list(results)
    if len(results) < 2 or not all(isinstance(result, Result) for result in results):
        raise InputError("stack needs a list of at least two results. Open saved ones with load().")
    results = [in_unit_of(results[0], result) for result in results]
    _check_samples(results)
    settings = _stacked_settings(results)
    xp = namespace(*(result.values for result in results))
    values = xp.stack([result.values for result in results])
    mean = values.mean(0)
    deviations = (values - mean) / math.sqrt(len(results) - 1)
    disconnected = None
    if all(result.disconnected is not None for result in results):
        disconnected = xp.stack([result.disconnected for result in results]).mean(0)
    elif settings.connected:
        settings = settings.unmeasured()

    pair_counts = [result.pair_counts for result in results if result.pair_counts]
    if len(pair_counts) == len(results):
        return Result(mean, settings, disconnected, deviations, pair_counts=PairCounts.mean(pair_counts))
    totals = [result.counts for result in results if result.counts is not None and not result.shape]
    pairs = np.mean(totals, 0) if len(totals) == len(results) else None
    return Result(mean, settings, disconnected, deviations, pairs)


def _check_samples(results: list[Result]) -> None:
    """Refuse or warn of members that are no realisations like the others, as in a folder that holds more than mocks."""
    predictions = [position for position, result in enumerate(results) if result.engine == "theory"]
    if 0 < len(predictions) < len(results):
        raise InputError(
            f"Result number {predictions[0]} is a prediction, and no measurement. Leave it out of the stack."
        )
    if len({result.stacked for result in results}) > 1:
        position = int(np.argmax([result.stacked or 0 for result in results]))
        warn(
            f"Result number {position} is itself a mean of {results[position].stacked}, but counts as one realisation, "
            "so the scatter is too small. Stack the single results alone."
        )
    splits = sorted(results, key=lambda result: result.splits or 0)
    warn_of_slips(
        splits[0].settings, dataclasses.replace(splits[-1].settings, transforms=()), "these results"
    )


def _stacked_settings(results: list[Result]) -> Settings:
    """Return the settings of the mean, or refuse results that were not measured alike."""
    unit = next(filter(None, (result.unit for result in results)), None)  # some may not know theirs
    first = dataclasses.replace(results[0].settings, unit=unit)
    for position, result in enumerate(results):
        if difference := first_difference(first, result.settings, Use.STACK):
            raise InputError(
                f"Results with different settings cannot be stacked: {difference.name} is {difference.first!s:.200} "
                f"in the first and {difference.second!s:.200} in number {position}."
            )
    return first.cleared(
        stacked=len(results),
        nesting=min(result.nesting + 1 if result.stacked else 0 for result in results),
        sources=tuple(dict.fromkeys(source for result in results for source in result.sources)),
        tolerance=first.tolerance,
        mesh=first.mesh if all(result.mesh == first.mesh for result in results) else None,
        estimated_error=max(result.estimated_error for result in results),
    )
