"""The 2-point function of a survey: ξ = (dd − dr − rd + rr) / rr.

Each count is divided by the weight of all the pairs that it could hold.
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
    def moment(self, basis: Basis, sides: Sequence[int], mean_centre: bool = False) -> Moment:
        measured, (first, second) = basis.widened(), self.vertices.tracers
        pairs = {"dd": [(first.data, second.data)], "dr": [(first.data, second.randoms)]}
        # For one catalog, rd is dr counted from the other end, which flips odd multipoles, moves the centre,
        # and moves the endpoint's line of sight.
        ends_differ = any(map(measured.is_odd, measured.multiplets)) or basis.los == "endpoint"
        if first.data.source is not second.data.source or self.vertices.regions or ends_differ:
            pairs["rd"] = [(first.randoms, second.data)]
        pairs["rr"] = list(zip(first.subsets, second.subsets))

        terms, weights = {}, {}
        for name, ends in pairs.items():
            counts = [term for a, b in ends for term in self.terms((a.source, b.source), measured)]
            terms[name] = [dataclasses.replace(term, randoms_only=name == "rr") for term in counts]
            weights[name] = samples(sum(self._pair_weight(a, b, mixed=name in ("dr", "rd")) for a, b in ends))
        correction = EdgeCorrection(self, basis, terms["rr"][0].job, len(first.subsets) / weights["rr"][0])

        def finish(*sums: np.ndarray) -> np.ndarray:
            divisors = [np.where(weight, weight, np.inf)[:, None, None] for weight in weights.values()]
            n = {name: count / divisor for name, count, divisor in zip(pairs, sums, divisors)}
            ratio = _slice_by_slice if isinstance(basis, Slices) else correction
            return ratio(n["dd"] - n["dr"] - n.get("rd", n["dr"]) + n["rr"], n["rr"])

        def pair_counts(*sums: np.ndarray) -> PairCounts:
            by_name, rows = dict(zip(pairs, sums)), len(basis.multiplets)
            sources = {name.upper(): name if name in pairs else "dr" for name in ("dd", "dr", "rd", "rr")}
            counts = {name: by_name[source][0, :rows].real for name, source in sources.items()}
            return PairCounts(counts, {name: float(weights[source][0]) for name, source in sources.items()})

        return Moment(list(terms.values()), finish, pair_counts)

    def _pair_weight(self, centres: Counted, others: Counted, mixed: bool) -> np.ndarray:
        """Σ_i w_i (Σ_j w_j − w_i), by the region of the centre: no point pairs with itself."""
        partners = np.full(len(centres.weights), others.weights.sum())
        if not mixed or np.array_equal(centres.positions, others.positions):
            i, j = shared_rows(centres.positions, others.positions)
            partners[i] -= others.weights[j]
        if self.vertices.regions is None or centres.regions is None:
            return (centres.weights * partners).sum(keepdims=True)
        return np.bincount(centres.regions, centres.weights * partners, len(self.vertices.regions))


def _slice_by_slice(numerator: np.ndarray, footprint: np.ndarray) -> np.ndarray:
    """Each is [sample, slice, bin]. Without a region, a sum that should vanish may be left with rounding."""
    empty = abs(footprint) <= 1e-12 * abs(footprint[0])
    for fault, count in ("value", empty[0].sum()), ("error", (empty.any(0) & ~empty[0]).sum()):
        if count:
            warn(
                f"Too few pairs of randoms lie in {count} of the {empty[0].size} cells of bins and slices, so the "
                f"{fault} there is NaN. Use fewer slices, wider bins, more randoms or splits=1."
            )
    return np.where(empty, np.nan, numerator) / np.where(empty, 1, footprint)
