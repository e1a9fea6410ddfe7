"""The whole of a measurement: the raw sums that it needs, and the Result that they make."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from ..errors import InputError
from ..inputs.arrays import is_traced
from ..request import Request
from ..result import Result
from . import connected
from .choose import choose_estimator
from .jackknife import deviations, samples
from .moments import Moment


class Statistic:
    def __init__(self, request: Request) -> None:
        estimator = choose_estimator(request)
        self.settings, self.scales = estimator.settings, estimator.scales
        self.moments = [estimator.moment(request.basis, range(1, request.basis.order))]
        if self.settings.connected:
            self.moments += connected.pair_moments(estimator)
        self.terms = [term for moment in self.moments for terms in moment.sums for term in terms]

    def result(self, sums: Iterator[Any]) -> Result:
        """`sums` gives the raw sum of each term in turn."""
        disconnected = None
        values, *pairs = [_finish(moment, sums) for moment in self.moments]
        if pairs:
            products = connected.disconnected(self.settings, pairs)
            values, disconnected = values - products, math.prod(self.scales, start=products[0])
        values = math.prod(self.scales, start=values)  # one at a time, since their product may overflow
        return Result(values[0], self.settings, disconnected, deviations(values[1:]))


def _finish(moment: Moment, sums: Iterator[Any]) -> Any:
    totals = [sum(term.value(next(sums)) for term in terms) for terms in moment.sums]
    if not all(is_traced(total) or np.isfinite(total).all() for total in totals):
        raise InputError(
            "The sums overflow. Scale the values or weights to be near 1, or use dtype='float64'."
        )
    return moment.finish(*map(samples, totals))
