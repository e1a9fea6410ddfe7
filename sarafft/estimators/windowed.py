"""Data with edges: the sums of the data over those of the window, which is a mask or random points."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from ..basis.harmonics import solid_angle
from ..basis.multiplets import Basis
from ..errors import warn
from ..job import Job, Mesh, Pixels
from ..settings import Settings
from . import edge_correction
from .coverage import ROUNDING, held_on_sphere, rounding_floor
from .jackknife import samples, scaled_to_whole
from .moments import Estimator, Moment, Term, shared_rows


@dataclass(frozen=True)
class Split:
    """One subset of the randoms, or the mask. Each tuple has an entry for every vertex."""

    signal: tuple[Any, ...]  # data minus randoms, or the field times its mask
    window: tuple[Any, ...]
    scale: tuple[float, ...]  # on the window's weights, which stay unscaled so that their sums can be reused


@dataclass(frozen=True, eq=False)
class Windowed(Estimator):
    splits: Sequence[Split]

    @property
    def has_randoms(self) -> bool:
        return self.request.randoms is not None

    @cached_property
    def settings(self) -> Settings:
        asked, splits = self.request.settings, len(self.splits) if self.has_randoms else None
        return dataclasses.replace(asked, edge_corrected=asked.normalize, splits=splits)

    def moment(self, basis: Basis, sides: Sequence[int], mean_centre: bool = False) -> Moment:
        exact = not self.settings.normalize or (basis.order == 2 and basis.coupled)
        wider = basis if exact else dataclasses.replace(basis, ell_max=basis.ell_max + 1)
        numerator, denominator, share = [], [], 1 / len(self.splits)
        for split in self.splits:
            centre, factor = (split.window[0], split.scale[0]) if mean_centre else (split.signal[0], 1.0)
            numerator += self.terms([centre, *(split.signal[k] for k in sides)], wider, share * factor)
            windows, scales = zip(*((split.window[k], split.scale[k]) for k in (0, *sides)))
            denominator += self.terms(windows, wider, share * np.prod(scales), randoms_only=self.has_randoms)
        if not self.settings.normalize:  # the regions hold like shares of the window
            return Moment([numerator], partial(scaled_to_whole, np.ones(numerator[0].job.region_count)))
        edge_correction.check_size(wider)
        factor = denominator[0].factor * len(self.splits)
        return Moment([numerator, denominator], partial(self._correct, basis, denominator[0].job, factor))

    def _covered(self, job: Job, factor: float, window: np.ndarray) -> np.ndarray:
        """[sample, tuple]. The window's sums are about `factor` times those of `job`."""
        sides = job.basis.order - 1
        constant = 1 if sides == 1 and job.basis.coupled else solid_angle(job.basis.dim) ** (sides / 2)
        monopole = window[:, 0].real * constant  # Σ w Π n_b
        coverage = monopole / self.bin_volumes[job.tuples].prod(1)
        floor = ROUNDING[self.settings.dtype] * max(coverage.max(), 0)
        if isinstance(job.centre, Mesh):
            floor = max(floor, factor * rounding_floor(job.vertices, self.settings.dtype))
        if isinstance(job.centre, Pixels):
            return (coverage > floor) & held_on_sphere(job, monopole)
        return coverage > floor

    def _correct(self, basis: Basis, job: Job, factor: float, numerator: Any, window: np.ndarray) -> Any:
        count, rows, tuples = window.shape
        covered = self._covered(job, factor, window)
        numerator, window = (sums.swapaxes(0, 1).reshape(rows, -1) for sums in (numerator, window))
        zeta, unusable, indefinite = edge_correction.divide(
            job.basis, numerator, window, covered.ravel(), self.settings.dtype
        )
        self._report(job, covered[0], unusable.reshape(count, -1), indefinite[:tuples])
        position = {label: row for row, label in enumerate(job.basis.multiplets)}
        kept = np.array([position[label] for label in basis.multiplets])
        return zeta[kept].reshape(len(kept), count, tuples).swapaxes(0, 1)

    def _report(self, job: Job, covered: np.ndarray, unusable: np.ndarray, indefinite: np.ndarray) -> None:
        advice = f"Use wider bins{', more randoms' * self.has_randoms} or a lower ell_max."
        in_a_sample = unusable.any(0) & ~unusable[0]
        for chosen, what in (
            (
                ~covered,
                "is ill-conditioned, since the footprint holds no pair or too few, and the result NaN,",
            ),
            (unusable[0] & covered, "is ill-conditioned, and the result NaN,"),
            (in_a_sample, "is ill-conditioned without one jackknife region, and the error NaN,"),
            (indefinite, "is unreliable, since the window has structure well beyond ell_max,"),
        ):
            if chosen.any():
                listed = ", ".join(str(tuple(row)) for row in job.tuples[chosen][:6].tolist())
                more = ", …" * bool(chosen.sum() > 6)
                warn(f"The edge correction {what} for {chosen.sum()} bin tuples: {listed}{more}. {advice}")


class Counted(NamedTuple):
    """A source, and the points that it was made from."""

    source: Any
    positions: np.ndarray
    weights: np.ndarray


@dataclass(frozen=True, eq=False)
class LandySzalay(Windowed):
    """ξ = (dd − dr − rd) / rr + 1, where each count is divided by the weight of all the pairs it could hold."""

    data: Sequence[Counted]
    randoms: Counted
    subsets: Sequence[Counted]

    def moment(self, basis: Basis, sides: Sequence[int], mean_centre: bool = False) -> Moment:
        first, second = self.data
        pairs = {"dd": [(first, second)], "dr": [(first, self.randoms)]}
        if first.source is not second.source or self.regions:  # else rd is dr, counted from the other end
            pairs["rd"] = [(self.randoms, second)]
        pairs["rr"] = [(subset, subset) for subset in self.subsets]
        terms = [
            [Term(self.job((a.source, b.source), basis), randoms_only=name == "rr") for a, b in listed]
            for name, listed in pairs.items()
        ]
        norms = [samples(sum(self._pair_weight(*pair) for pair in listed)) for listed in pairs.values()]

        def finish(*sums: np.ndarray) -> np.ndarray:
            n = {k: x / np.where(norm, norm, np.inf)[:, None, None] for k, x, norm in zip(pairs, sums, norms)}
            numerator = n["dd"] - n["dr"] - n.get("rd", n["dr"]) + n["rr"]
            return self._correct(
                basis, terms[-1][0].job, len(self.subsets) / norms[-1][0], numerator, n["rr"]
            )

        return Moment(terms, finish)

    def _pair_weight(self, centres: Counted, others: Counted) -> np.ndarray:
        """By the region of the centre. No point pairs with itself."""
        partners = np.full(len(centres.weights), others.weights.sum())
        mixed = centres is self.randoms or others is self.randoms
        if not mixed or np.array_equal(centres.positions, others.positions):
            i, j = shared_rows(centres.positions, others.positions)
            partners[i] -= others.weights[j]
        if not self.regions:
            return (centres.weights * partners).sum(keepdims=True)
        grid, regions = self.request.grid, self.regions
        labels = (
            regions.label_by_cell(grid.in_cells(centres.positions))
            if grid
            else regions.label(centres.positions)
        )
        return np.bincount(labels, centres.weights * partners, len(regions))
