"""The whole of a measurement: the raw sums that it needs, and the values that they make.

`moments_for` picks the estimator and lists the sums. Once the engines have run, `estimate` finishes them,
subtracts the disconnected part if that was asked for, and takes the jackknife's scatter.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ..errors import InputError
from ..results.pair_counts import PairCounts
from ..runtime.tracing import Array, is_traced
from ..statistic import Statistic
from ..vertices.vertex import Vertices
from .connected import Disconnected
from .estimator import Estimator, Moment
from .footprint import FootprintEstimator
from .jackknife import deviations, samples
from .landy_szalay import LandySzalay
from .periodic import PeriodicEstimator
from .terms import Term


class Estimate(NamedTuple):
    """The arrays of a `Result`."""

    values: Array  # [multiplet, tuple]
    disconnected: Array | None
    deviations: Array | None  # [region, multiplet, tuple]
    pair_counts: PairCounts | None
    footprint: np.ndarray | None


def moments_for(
    statistic: Statistic, vertices: Vertices, normalize: bool, dtype: str, disconnected: Disconnected | None
) -> list[Moment]:
    """List what is to be measured: the correlation function itself, and then the factors of its disconnected part."""
    estimator: Estimator
    if vertices.tracers:
        estimator = LandySzalay(statistic, vertices, normalize, dtype)
    elif vertices.has_edges:
        estimator = FootprintEstimator(statistic, vertices, normalize, dtype)
    else:
        estimator = PeriodicEstimator(statistic, vertices, normalize, dtype)
    moments = [estimator.moment(statistic.basis, range(1, statistic.order))]
    if disconnected:
        moments += disconnected.moments(estimator)
    return moments


def terms_in(moments: Sequence[Moment]) -> list[Term]:
    """List every term of these moments, in the order in which `estimate` takes their sums."""
    return [term for moment in moments for terms in moment.sums for term in terms]


def estimate(
    moments: Sequence[Moment],
    sums: Iterator[Array],
    scales: Sequence[Array],
    disconnected: Disconnected | None,
) -> Estimate:
    """Make the values and their errors from the raw sums.

    `sums` gives the sum of each of `terms_in(moments)` in turn. `scales` are what the vertices were divided by
    to bring them near 1, and are multiplied back in at the end.
    """
    totals = [_totals(moment, sums) for moment in moments]
    values, *factors = [moment.finish(*its_sums) for moment, its_sums in zip(moments, totals)]
    counts = moments[0].pair_counts(*totals[0]) if moments[0].pair_counts else None
    footprint = moments[0].footprint(*totals[0]) if moments[0].footprint else None
    subtracted = None
    if disconnected:
        products = disconnected.products(factors)
        values = values - products
        subtracted = math.prod(scales, start=products[0])
    values = math.prod(scales, start=values)  # one at a time, since their product may overflow
    return Estimate(values[0], subtracted, deviations(values[1:]), counts, footprint)


def _totals(moment: Moment, sums: Iterator[Array]) -> list[Array]:
    """Add up the terms of each of a moment's sums, and return each as [sample, multiplet, tuple]."""
    totals = [sum(term.value(next(sums)) for term in terms) for terms in moment.sums]
    if not all(is_traced(total) or np.isfinite(total).all() for total in totals):
        raise InputError(
            "The sums overflow. Scale the values or weights to be near 1, or use dtype='float64'."
        )
    return list(map(samples, totals))
