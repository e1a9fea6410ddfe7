"""Data with edges: the sums of the data over those of the window, which is a mask or random points."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ..basis.multiplets import Basis
from ..errors import warn
from ..job import Job
from . import edge_correction
from .moments import Estimator, Moment, Term, samples


@dataclass(frozen=True)
class Split:
    """One subset of the randoms, or the mask. Each tuple has an entry for every vertex."""

    signal: tuple[Any, ...]  # data minus randoms, or the field times its mask
    window: tuple[Any, ...]
    scale: tuple[float, ...]  # on the window's weights, which stay unscaled so that their sums can be reused


@dataclass(frozen=True, eq=False)
class Windowed(Estimator):
    splits: Sequence[Split]
    normalize: bool
    bin_volumes: np.ndarray
    dtype: str
    has_randoms: bool

    def moment(self, basis: Basis, sides: Sequence[int], mean_centre: bool = False) -> Moment:
        exact = not self.normalize or (basis.order == 2 and basis.coupled)
        wider = basis if exact else dataclasses.replace(basis, ell_max=basis.ell_max + 1)
        numerator, denominator, share = [], [], 1 / len(self.splits)
        for split in self.splits:
            centre, factor = (split.window[0], split.scale[0]) if mean_centre else (split.signal[0], 1.0)
            numerator += self.terms([centre, *(split.signal[k] for k in sides)], wider, share * factor)
            windows, scales = zip(*((split.window[k], split.scale[k]) for k in (0, *sides)))
            denominator += self.terms(windows, wider, share * np.prod(scales), randoms_only=self.has_randoms)
        if not self.normalize:
            return Moment([numerator], lambda sums: sums)
        edge_correction.check_size(wider)
        return Moment([numerator, denominator], partial(self._correct, basis, numerator[0].job))

    def _correct(self, basis: Basis, job: Job, numerator: Any, window: np.ndarray) -> Any:
        count, rows, tuples = window.shape
        volumes = np.tile(self.bin_volumes[job.tuples].prod(1), count)
        numerator, window = (sums.swapaxes(0, 1).reshape(rows, -1) for sums in (numerator, window))
        zeta, unusable, indefinite = edge_correction.divide(job.basis, numerator, window, volumes, self.dtype)
        self._report(job, unusable.reshape(count, -1), indefinite[:tuples])
        position = {label: row for row, label in enumerate(job.basis.multiplets)}
        kept = np.array([position[label] for label in basis.multiplets])
        return zeta[kept].reshape(len(kept), count, tuples).swapaxes(0, 1)

    def _report(self, job: Job, unusable: np.ndarray, indefinite: np.ndarray) -> None:
        advice = f"Use wider bins{', more randoms' * self.has_randoms} or a lower ell_max."
        in_a_sample = unusable.any(0) & ~unusable[0]
        for chosen, what in (
            (unusable[0], "is ill-conditioned, and the result NaN,"),
            (in_a_sample, "is ill-conditioned without one jackknife region, and the error NaN,"),
            (indefinite, "is unreliable, since the window has structure well beyond ell_max,"),
        ):
            if chosen.any():
                listed = ", ".join(str(tuple(row)) for row in job.tuples[chosen][:6].tolist())
                more = ", …" * bool(chosen.sum() > 6)
                warn(f"The edge correction {what} for {chosen.sum()} bin tuples: {listed}{more}. {advice}")


@dataclass(frozen=True, eq=False)
class LandySzalay(Windowed):
    """ξ = (dd − dr − rd) / rr + 1, where each count is divided by the weight of all the pairs it could hold."""

    randoms: Any
    weights: dict[
        Any, tuple[np.ndarray, np.ndarray]
    ]  # of each source: positions for the regions, and weights

    def moment(self, basis: Basis, sides: Sequence[int], mean_centre: bool = False) -> Moment:
        first, second = self.vertices
        subsets = [split.window[0] for split in self.splits]
        # Counted from either end, the cross pairs differ only in how they fall into regions.
        either = first is second and not self.regions
        counts = [[(first, second)], [(first, self.randoms)], [(self.randoms, second)] * (not either)]
        counts.append([(subset, subset) for subset in subsets])
        terms = [
            [Term(self.job(pair, basis), randoms_only=pairs is counts[3]) for pair in pairs]
            for pairs in counts
        ]
        norms = [samples(sum(map(self._pairs, pairs)))[:, None, None] for pairs in counts if pairs]

        def finish(*sums: np.ndarray) -> np.ndarray:
            dd, *cross, rr = (count / np.where(norm, norm, np.inf) for count, norm in zip(sums, norms))
            return self._correct(basis, terms[0][0].job, dd - cross[0] - cross[-1] + rr, rr)

        return Moment([pairs for pairs in terms if pairs], finish)

    def _pairs(self, pair: tuple[Any, Any]) -> np.ndarray:
        (positions, weights), (other_positions, other_weights) = (self.weights[source] for source in pair)
        itself = other_weights if np.array_equal(positions, other_positions) else 0
        return self.weight_by_region(positions, weights * (other_weights.sum() - itself))
