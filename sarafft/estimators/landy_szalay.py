"""The 2-point function of a survey, by the estimator of Landy & Szalay (1993): ξ = (dd − dr − rd + rr) / rr.

Each count is a weighted sum over ordered pairs, whose first letter is the centre. It is divided by the weight
of all the pairs that it could hold. dr and rd use all the randoms. rr, which would cost the most, adds up only
the pairs within each subset of the randoms (Keihänen et al. 2019).

About a line of sight, the quotient of multipoles is a linear system, which `edge_correction.py` solves. Slices
of μ or π are divided one by one.
"""

import dataclasses
from collections.abc import Sequence

import numpy as np

from ..basis import Basis, Slices
from ..errors import warn
from ..results.pair_counts import PairCounts
from ..vertices.vertex import Counted
from .edge_correction import EdgeCorrection
from .estimator import Estimator, Moment
from .jackknife import samples
from .shared import shared_rows


class LandySzalay(Estimator):
    """The estimator for `Vertices.tracers`, in which the data and the randoms of each end of a pair stay apart."""

    def moment(self, basis: Basis, sides: Sequence[int], mean_centre: bool = False) -> Moment:
        measured = basis.widened()
        first, second = self.vertices.tracers
        pairs = {"dd": [(first.data, second.data)], "dr": [(first.data, second.randoms)]}
        # For one catalog, rd is dr counted from the other end. It is needed only where that matters: it flips
        # odd multipoles, moves the centre to another region, and moves the endpoint's line of sight.
        ends_differ = any(map(measured.is_odd, measured.multiplets)) or basis.los == "endpoint"
        if first.data.source is not second.data.source or self.vertices.regions or ends_differ:
            pairs["rd"] = [(first.randoms, second.data)]
        pairs["rr"] = list(zip(first.subsets, second.subsets))

        terms, weights = {}, {}  # the weights are [sample]
        for name, ends in pairs.items():
            counts = [term for a, b in ends for term in self.terms((a.source, b.source), measured)]
            terms[name] = [dataclasses.replace(term, randoms_only=name == "rr") for term in counts]
            weights[name] = samples(sum(self._pair_weight(a, b, mixed=name in ("dr", "rd")) for a, b in ends))
        correction = EdgeCorrection(self, basis, terms["rr"][0].job, len(first.subsets) / weights["rr"][0])

        def finish(*sums: np.ndarray) -> np.ndarray:
            divisors = [np.where(weight, weight, np.inf)[:, None, None] for weight in weights.values()]
            shares = {name: count / divisor for name, count, divisor in zip(pairs, sums, divisors)}
            numerator = shares["dd"] - shares["dr"] - shares.get("rd", shares["dr"]) + shares["rr"]
            if isinstance(basis, Slices):
                return _slice_by_slice(numerator, shares["rr"])
            return correction(numerator, shares["rr"])

        def pair_counts(*sums: np.ndarray) -> PairCounts:
            by_name, rows = dict(zip(pairs, sums)), len(basis.multiplets)
            sources = {name.upper(): name if name in pairs else "dr" for name in ("dd", "dr", "rd", "rr")}
            counts = {name: by_name[source][0, :rows].real for name, source in sources.items()}
            return PairCounts(counts, {name: float(weights[source][0]) for name, source in sources.items()})

        def footprint(*sums: np.ndarray) -> np.ndarray:
            """Return rr, scaled to the weight of the data's pairs: each slice, or else the monopole."""
            rows = None if isinstance(basis, Slices) else 1
            return sums[-1][0, :rows].real / weights["rr"][0] * weights["dd"][0]

        return Moment(list(terms.values()), finish, pair_counts, footprint)

    def _pair_weight(self, centres: Counted, others: Counted, mixed: bool) -> np.ndarray:
        """Return the weight of all the pairs that a count could hold, Σ_i w_i (Σ_j w_j − w_i), by the region of
        the centre i.

        No point pairs with itself, so w_i is taken off wherever the point i is among the others too. A count of
        data with randoms is `mixed`, and shares no point unless the two are one catalog.
        """
        partners = np.full(len(centres.weights), others.weights.sum())
        if not mixed or np.array_equal(centres.positions, others.positions):
            i, j = shared_rows(centres.positions, others.positions)
            partners[i] -= others.weights[j]
        if self.vertices.regions is None or centres.regions is None:
            return (centres.weights * partners).sum(keepdims=True)
        return np.bincount(centres.regions, centres.weights * partners, len(self.vertices.regions))


def _slice_by_slice(numerator: np.ndarray, footprint: np.ndarray) -> np.ndarray:
    """Divide two arrays [sample, slice, bin], with NaN where the randoms hold no pair.

    A sample is a difference of two sums, so one that should vanish may be left with rounding.
    """
    empty = abs(footprint) <= 1e-12 * abs(footprint[0])
    for fault, count in ("value", empty[0].sum()), ("error", (empty.any(0) & ~empty[0]).sum()):
        if count:
            warn(
                f"Too few pairs of randoms lie in {count} of the {empty[0].size} cells of bins and slices, so the "
                f"{fault} there is NaN. Use fewer slices, wider bins, more randoms or splits=1."
            )
    return np.where(empty, np.nan, numerator) / np.where(empty, 1, footprint)
