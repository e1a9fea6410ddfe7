"""Data with edges: ζ = N / R, the sums of the signal over those of the footprint."""

import dataclasses
import math
from collections.abc import Sequence
from functools import partial

from ..basis import Basis
from .edge_correction import EdgeCorrection
from .estimator import Estimator, Moment
from .jackknife import scaled_to_whole
from .terms import Term


class FootprintEstimator(Estimator):
    """N and R are means over the subsets of the randoms."""

    def moment(self, basis: Basis, sides: Sequence[int], mean_centre: bool = False) -> Moment:
        measured = basis.widened() if self.normalize else basis
        centre, *others = corners = [self.vertices.members[index] for index in (0, *sides)]
        subsets = range(len(centre.signals))

        numerator: list[Term] = []
        for k in subsets:
            source, weight = (
                (centre.footprints[k], centre.weights[k]) if mean_centre else (centre.signals[k], 1)
            )
            sources = [source, *(vertex.signals[k] for vertex in others)]
            numerator += self.terms(sources, measured, weight / len(subsets))
        if not self.normalize:
            return Moment([numerator], partial(scaled_to_whole, self.vertices.region_sizes))

        footprints = [[vertex.footprints[k] for vertex in corners] for k in subsets]
        weights = [math.prod(vertex.weights[k] for vertex in corners) for k in subsets]
        has_randoms = self.vertices.subsets is not None
        denominator = [
            dataclasses.replace(term, randoms_only=has_randoms)
            for sources, weight in zip(footprints, weights)
            for term in self.terms(sources, measured.scalar, weight / len(subsets))
        ]
        correction = EdgeCorrection(self, basis, self.job(footprints[0], measured.scalar), weights[0])
        return Moment([numerator, denominator], correction)
