"""Whether two results belong together. `Settings` says which of its fields must agree for each use."""

import dataclasses
import re
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ..errors import warn
from ..inputs.scalars import same_lengths
from .settings import Settings, Use

QUANTITIES = (
    "overdensity",
    "standardized_log",
    "subtract_mean",
    "magnitude",
    "divergence",
    "curl",
    "moment1",
)
MOST_SPLITS_RATIO = 1.3
OF_EACH_PART = {"boxsize", "shape", "periodic", "smooth_randoms"}
NOT_IN_A_TABLE = {*OF_EACH_PART, "inputs", "transforms", "scheme", "cosmology", "edge_corrected", "continuum"}


class Difference(NamedTuple):
    name: str
    first: object
    second: object

    def __str__(self) -> str:
        return f"{self.name}: {self.first!s:.200} against {self.second!s:.200}"


def differences(first: Settings, second: Settings, use: Use) -> Iterator[Difference]:
    """Yield each thing in which two results differ, though they must agree in it for this use."""
    exempt = NOT_IN_A_TABLE if "table" in (first.engine, second.engine) else set()
    if use is Use.PARTS:
        use, exempt = Use.STACK, OF_EACH_PART
    if use in Use.STACK | Use.MOCKS:
        first, second = _as_realisation(first), _as_realisation(second)
    for field in dataclasses.fields(Settings):
        a, b = getattr(first, field.name), getattr(second, field.name)
        if field.name in exempt or (field.name == "unit" and None in (a, b)):
            continue
        if field.name == "parity" and use is Use.TEST and (first.mu_bins or first.pi_bins):
            continue  # slices have no odd part
        if use in field.metadata["agree"] and not _same(a, b):
            yield Difference("the mesh's shape" if field.name == "shape" else field.name, a, b)

    ratios = first.derived == "ratio", second.derived == "ratio"
    if use in Use.OVERLAY | Use.ARITHMETIC and ratios[0] != ratios[1]:
        yield Difference("being a ratio", *ratios)
    if use is Use.TEST and second.stacked and first.derived != second.derived:
        yield Difference("the arithmetic done on them", first.derived, second.derived)
    if use in Use.VALUES:
        yield from _in_rows_and_columns(first, second)


def warn_of_slips(first: Settings, second: Settings, pair: str) -> None:
    """Warn of what two results may differ in and still be used together, though they are then rarely meant to."""
    quantities = [_quantities(settings) for settings in (first, second)]
    if any(a and b and a != b for a, b in zip(*quantities)):
        names = [" and ".join(dict.fromkeys(" then ".join(steps) for steps in each)) for each in quantities]
        warn(
            f"The transforms of {pair} differ: {names[0]} against {names[1]}. They correlate different quantities."
        )
    # The default number follows the number of data points, so it may differ a little from mock to mock.
    if (
        first.order > 2
        and first.splits
        and second.splits
        and max(first.splits / second.splits, second.splits / first.splits) > MOST_SPLITS_RATIO
    ):
        warn(
            f"The randoms of {pair} were split into {first.splits} and {second.splits} subsets, which add different "
            "amounts of noise. Measure all with the same splits=."
        )


def _quantities(settings: Settings) -> list[list[str]]:
    """List for each vertex the transforms that decide which quantity it holds. Data without any could hold any."""
    return [
        [step for step in (re.sub(r"\(.*", "", step) for step in steps) if step in QUANTITIES]
        for steps in settings.transforms
    ]


def first_difference(first: Settings, second: Settings, use: Use) -> Difference | None:
    return next(differences(first, second, use), None)


def _in_rows_and_columns(first: Settings, second: Settings) -> Iterator[Difference]:
    """Compare the labels themselves, since a selection from a larger measurement may have the same ones."""
    statistics = first.statistic(), second.statistic()
    ends = [statistic.bins.coordinates() for statistic in statistics]
    if first.labels != second.labels:
        cause = ", by ell_max" if first.ell_max != second.ell_max else ""
        yield Difference(f"the multiplets{cause}", first.labels, second.labels)
    if not np.array_equal(statistics[0].tuples, statistics[1].tuples):
        for name in ("equal_bins", "symmetric", "selected_tuples"):
            if getattr(first, name) != getattr(second, name):
                yield Difference(name, getattr(first, name), getattr(second, name))
    if not all(same_lengths(ends[0][end], ends[1][end]) for end in ("r_min", "r_max")):
        yield Difference(
            "the bins", *(settings.edges or f"shells at {settings.radii}" for settings in (first, second))
        )


def _as_realisation(settings: Settings) -> Settings:
    """Leave out what may differ between the results of one command on two realisations of the data."""
    transforms = tuple(tuple(map(_without_place, steps)) for steps in settings.transforms)
    settings = dataclasses.replace(settings, transforms=transforms)
    if settings.tolerance and "Catalog" in settings.inputs:  # each may have chosen another mesh
        return dataclasses.replace(settings, shape=None, scheme=None)
    if settings.mesh_follows_points and settings.shape:  # only its longest side was asked for
        return dataclasses.replace(settings, shape=(max(settings.shape),))
    return settings


def _without_place(transform: str) -> str:
    """Drop from a transform which view of a cube it took: the axis, the plane, or where its slab began."""
    if slab := re.fullmatch(r"channels\((\d+), (\d+)\)", transform):
        return f"{int(slab[2]) - int(slab[1])} channels"
    return re.sub(r"^(slice|project|moment1)\(\d(, \d+)?", r"\1(…", transform)


def _same(first: Any, second: Any) -> bool:
    """Compare two values of a setting. Floats are lengths, and may differ by rounding."""
    if isinstance(first, float) and isinstance(second, float):
        return same_lengths(first, second)
    if isinstance(first, tuple) and isinstance(second, tuple):
        return len(first) == len(second) and all(map(_same, first, second))
    return first == second
