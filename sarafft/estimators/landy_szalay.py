"""The 2-point function of a survey: ξ = (dd − dr − rd + rr) / rr.

Each count is divided by the weight of all the pairs that it could hold.
"""

import dataclasses
from collections.abc import Sequence

import numpy as np

from ..basis import Basis
from ..vertices.vertex import Counted
from .edge_correction import EdgeCorrection
from .estimator import Estimator, Moment
from .jackknife import samples
from .shared import shared_rows


class LandySzalay(Estimator):
    def moment(self, basis: Basis, sides: Sequence[int], mean_centre: bool = False) -> Moment:
        measured, (first, second) = basis.widened(), self.vertices.tracers
        pairs = {"dd": [(first.data, second.data)], "dr": [(first.data, second.randoms)]}
        # For one catalog, rd is dr counted from the other end, which flips odd multipoles and moves the centre.
        has_odd = any(map(measured.is_odd, measured.multiplets))
        if first.data.source is not second.data.source or self.vertices.regions or has_odd:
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
            return correction(n["dd"] - n["dr"] - n.get("rd", n["dr"]) + n["rr"], n["rr"])

        return Moment(list(terms.values()), finish, pair_counts=lambda dd, *_: dd[0, 0].real)

    def _pair_weight(self, centres: Counted, others: Counted, mixed: bool) -> np.ndarray:
        """Σ_i w_i (Σ_j w_j − w_i), by the region of the centre: no point pairs with itself."""
        partners = np.full(len(centres.weights), others.weights.sum())
        if not mixed or np.array_equal(centres.positions, others.positions):
            i, j = shared_rows(centres.positions, others.positions)
            partners[i] -= others.weights[j]
        if self.vertices.regions is None or centres.regions is None:
            return (centres.weights * partners).sum(keepdims=True)
        return np.bincount(centres.regions, centres.weights * partners, len(self.vertices.regions))
