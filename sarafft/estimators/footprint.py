"""The estimator for data with edges: ζ = N / R, the sums of the signal over those of the footprint.

For a field f with a mask m, the signal is m f and the footprint is m. For a catalog D with randoms R, the
signal is D − α R and the footprint is α R, with α = Σ w_D / Σ w_R. Then N / R is, at order n, the estimator (D
− R)^n / R^n of Szapudi & Szalay (1998). The quotient is taken as a function of the directions, in
`edge_correction.py`.

Exact sums cost the square of the density of points. So the randoms are split into K subsets R_k of about the
data's size, each with its own α_k, and

    N = (1 / K) Σ_k S[D − α_k R_k],    R = (1 / K) Σ_k S[α_k R_k]

where S[f] is the raw sum with f at every vertex. In a cross-correlation each vertex has its own signal and
footprint. A mask is the case K = 1.

With `smooth_randoms`, K = 1 too. The sides then take all the randoms from a mesh, and the centre takes only a
sample of them, so the pairs to be summed are those of the data with about nine centres each.
`vertices/smooth.py` has that choice.
"""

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
    """The estimator for masks, open edges and points with values at any order, and for surveys from order 3 on."""

    def moment(self, basis: Basis, sides: Sequence[int], mean_centre: bool = False) -> Moment:
        measured = basis.widened() if self.normalize else basis
        corners = [self.vertices.members[index] for index in (0, *sides)]
        centre, *others = corners
        subsets = range(len(centre.signals))

        numerator: list[Term] = []
        for k in subsets:
            if mean_centre and centre.mean:  # the centres of the 4PCF itself, so that their noise cancels
                source, weight = centre.mean, 1.0
            elif mean_centre:
                source, weight = centre.footprints[k], centre.weights[k]
            else:
                source, weight = centre.signals[k], 1
            sources = [source, *(vertex.signals[k] for vertex in others)]
            numerator += self.terms(sources, measured, weight / len(subsets))
        if not self.normalize:
            return Moment([numerator], partial(scaled_to_whole, self.vertices.region_sizes))

        # A vertex's `weights` are its α. They stay outside the jobs, so that sums over the randoms alone can be kept.
        footprints = [[vertex.footprints[k] for vertex in corners] for k in subsets]
        weights = [math.prod(vertex.weights[k] for vertex in corners) for k in subsets]
        has_randoms = self.vertices.subsets is not None
        denominator = [
            dataclasses.replace(term, randoms_only=has_randoms)
            for sources, weight in zip(footprints, weights)
            for term in self.terms(sources, measured.scalar, weight / len(subsets))
        ]
        correction = EdgeCorrection(self, basis, self.job(footprints[0], measured.scalar), weights[0])
        return Moment([numerator, denominator], correction, footprint=lambda _, sums: sums[0, :1].real)
