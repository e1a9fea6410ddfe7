"""The whole of a measurement: the raw sums that it needs, and the values that they make."""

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
    values: Array  # [multiplet, tuple]
    disconnected: Array | None
    deviations: Array | None  # [region, multiplet, tuple]
    pair_counts: PairCounts | None


def moments_for(
    statistic: Statistic, vertices: Vertices, normalize: bool, dtype: str, disconnected: Disconnected | None
) -> list[Moment]:
    """The correlation function itself, and then the factors of its disconnected part."""
    kind: type[Estimator] = (
        LandySzalay if vertices.tracers else FootprintEstimator if vertices.has_edges else PeriodicEstimator
    )
    estimator = kind(statistic, vertices, normalize, dtype)
    whole = estimator.moment(statistic.basis, range(1, statistic.order))
    return [whole, *(disconnected.moments(estimator) if disconnected else ())]


def terms_in(moments: Sequence[Moment]) -> list[Term]:
    return [term for moment in moments for terms in moment.sums for term in terms]


def estimate(
    moments: Sequence[Moment],
    sums: Iterator[Array],
    scales: Sequence[Array],
    disconnected: Disconnected | None,
) -> Estimate:
    """`sums` gives the raw sum of each of `terms_in(moments)` in turn."""
    totals = [_totals(moment, sums) for moment in moments]
    values, *factors = [moment.finish(*own) for moment, own in zip(moments, totals)]
    counts = moments[0].pair_counts(*totals[0]) if moments[0].pair_counts else None
    subtracted = None
    if disconnected:
        products = disconnected.products(factors)
        values = values - products
        subtracted = math.prod(scales, start=products[0])
    values = math.prod(scales, start=values)  # one at a time, since their product may overflow
    return Estimate(values[0], subtracted, deviations(values[1:]), counts)


def _totals(moment: Moment, sums: Iterator[Array]) -> list[Array]:
    totals = [sum(term.value(next(sums)) for term in terms) for terms in moment.sums]
    if not all(is_traced(total) or np.isfinite(total).all() for total in totals):
        raise InputError(
            "The sums overflow. Scale the values or weights to be near 1, or use dtype='float64'."
        )
    return list(map(samples, totals))
