"""The correlations between the legs of two polygons whose centres are s apart along z, and the nodes for the
integral over s.

A leg is a side or the centre. A side is √(4π) times the mean of δ Y_ℓm over its bin, for real harmonics that
are indexed by ℓ + m. The
centre counts as one more bin after the last, of radius zero, which has only ℓ = 0. With s along z, from the
first polygon to the second, two legs are
correlated only for equal m, and by the plane-wave expansion

    ⟨leg_ℓm^b leg_ℓ'm^b'⟩(s) = Σ_L F_{ℓ ℓ' L}^m ∫_k (P + P_n) J_ℓ^b(k) J_ℓ'^b'(k) j_L(ks)

F is in `_factors`. ∫_k is ∫ k² dk / 2π², J_ℓ^b is the mean of j_ℓ(kr) over bin b, and P_n is white noise. That
makes steps and a δ function wherever a centre is involved, so those terms are added in closed form.
"""

import itertools
import math
from collections.abc import Sequence
from functools import cache, partial

import numpy as np

from ..basis.couplings import symbol_3j
from ..basis.interpolant import legendre_rule
from ..inputs.bins import Bins
from ..inputs.space import Space
from .modes import Spectrum, WaveNodes, bessels

MODES_AT_ONCE = 1024
POINTS = 5  # in a panel of s, for monopoles
KINKS_IN_A_BIN = 5
FARTHEST = 60  # over the lowest k. Three correlations fall as 1 / s⁶ from there on.
TOLERANCE = 2e-5  # on each panel, as a share of the variances
MOST_HALVINGS = 6
PARTNERS = 4  # the bins that the second side of a sample term takes


class Legs:
    """The correlations of legs for one spectrum and one set of bins."""

    def __init__(self, spectrum: Spectrum, bins: Bins) -> None:
        self.spectrum, self.bins = spectrum, bins
        self.volumes = bins.volumes(Space(3))
        self.edges = np.append(bins.coordinates()["r_min"], bins.rmax)
        self.modes = WaveNodes(spectrum, bins)
        self._by_octave: dict[int, WaveNodes] = {}
        # White noise correlates two centres by δ³(s). The node s = 0 stands for a ball of this volume.
        self.point_volume = 1e-20 * self.volumes.min()

    def inside(self, ell: int) -> np.ndarray:
        """Return the correlations [leg, leg'] within one polygon, ∫_k (P + P_n) J J'. They need equal ℓ and m.

        No bin holds its own centre, so white noise counts only for a bin with itself, as P_n / V_b.
        """
        means = with_centre(self.modes, ell)
        of_table = (means * self.modes.weights * self.modes.table) @ means.T
        return of_table + np.diag(np.append(self.spectrum.white / self.volumes, 0))

    def across(self, degrees: Sequence[int], s: np.ndarray) -> np.ndarray:
        """Return the correlations between two polygons, as [ℓ, ℓ', |m|, leg, leg', s].

        The degrees rise from 0. The distances rise too, and may start at 0. Each octave of s has nodes in k of
        its own, since j_L(ks) needs more of them as s grows.
        """
        legs = len(self.bins) + 1
        correlations = np.zeros((len(degrees), len(degrees), degrees[-1] + 1, legs, legs, len(s)))
        octaves = np.ceil(np.log2(np.maximum(s, self.edges[1]) / self.bins.rmax)).astype(int)
        for octave in np.unique(octaves[s > 0]).tolist():
            first, last = np.flatnonzero((octaves == octave) & (s > 0))[[0, -1]]
            distances = slice(first, last + 1)
            self._add_integrals(correlations[..., distances], degrees, self._modes_in(octave), s[distances])

        holds = (self.edges[:-1, None] <= s) & (s < self.edges[1:, None])
        for row, ell in enumerate(degrees):
            # White noise correlates a centre with the bin that it lies in.
            shared = math.sqrt(2 * ell + 1) * self.spectrum.white * holds / self.volumes[:, None]
            correlations[0, row, 0, -1, :-1] += (-1) ** ell * shared
            correlations[row, 0, 0, :-1, -1] += shared
            if s[0] == 0:
                correlations[row, row, : ell + 1, :, :, 0] = self.inside(ell)
        correlations[0, 0, 0, -1, -1, s == 0] = self.spectrum.white / self.point_volume
        return correlations

    def _modes_in(self, octave: int) -> WaveNodes:
        """Return the nodes in k for the distances up to rmax × 2^octave, from half of that."""
        if octave not in self._by_octave:
            farthest = self.bins.rmax * 2.0**octave
            self._by_octave[octave] = WaveNodes(self.spectrum, self.bins, farthest / 2, farthest)
        return self._by_octave[octave]

    def _add_integrals(
        self, correlations: np.ndarray, degrees: Sequence[int], modes: WaveNodes, s: np.ndarray
    ) -> None:
        """Add Σ_L F ∫_k P J J' j_L(ks) to a table like that of `across`. White noise counts here only between
        two sides.
        """
        legs, means = len(self.bins) + 1, [with_centre(modes, ell) for ell in degrees]
        between_sides = np.pad(np.ones((legs - 1, legs - 1, 1)), [(0, 1), (0, 1), (0, 0)])
        for start in range(0, len(modes.k), MODES_AT_ONCE):
            some = slice(start, start + MODES_AT_ONCE)
            waves = bessels(2 * degrees[-1], np.outer(modes.k[some], s))  # [L, k, s]
            power = modes.weights[some] * (modes.table[some] + self.spectrum.white * between_sides)
            for (column, low), (row, high) in itertools.combinations_with_replacement(enumerate(degrees), 2):
                products = (power * means[row][:, None, some] * means[column][:, some]).reshape(legs**2, -1)
                integrals = products @ waves[high - low : high + low + 1 : 2]
                block = np.tensordot(_factors(high, low), integrals, 1).reshape(low + 1, legs, legs, -1)
                correlations[row, column, : low + 1] += block
                if high != low:  # to swap the polygons is to reverse z
                    correlations[column, row, : low + 1] += (-1) ** (high + low) * block.swapaxes(1, 2)

    def distances(self, ell_max: int, count: int) -> tuple[np.ndarray, np.ndarray]:
        """Return nodes s and weights for ∫ 4π s² ds, over products of `count` or more correlations.

        Each panel of s has a Gauss rule, and is halved until that no longer changes some sample terms, of the
        lowest and the highest degree. Far panels that add nothing are dropped. The first node is s = 0, for the
        δ function between two centres.
        """
        panels, points = self._first_panels(), POINTS + ell_max // 2
        sample = partial(self._sample_terms, sorted({0, ell_max}), count)
        terms = sample(*_nodes_in(panels, points))
        at_zero = sample(np.zeros((1, 1)), np.full((1, 1), self.point_volume))
        variances = abs(np.diagonal(terms.sum((0, 1)) + at_zero[0, 0], axis1=-2, axis2=-1)[:, :1])
        allowed = TOLERANCE * np.sqrt(variances[..., None] * variances[..., None, :])

        kept = []
        for _ in range(MOST_HALVINGS):
            far = panels[:, 0] >= 4 * self.bins.rmax
            matters = ~far | (abs(terms).sum(1) > allowed / 10).any((1, 2, 3, 4))
            panels, terms = panels[matters], terms[matters]
            if not len(panels):
                break
            halves = np.stack([panels[:, 0], panels.mean(1), panels.mean(1), panels[:, 1]], 1).reshape(-1, 2)
            finer = sample(*_nodes_in(halves, points))
            errors = abs((finer[::2] + finer[1::2] - terms).sum(1))
            done = (errors <= allowed).all((1, 2, 3, 4))
            kept.append(panels[done])
            panels, terms = halves[~done.repeat(2)], finer[~done.repeat(2)]

        s, weights = _nodes_in(np.sort(np.concatenate([*kept, panels]), axis=0), points)
        return np.append(0, s), np.append(self.point_volume, weights)

    def _first_panels(self) -> np.ndarray:
        """Return the panels to start from, as [panel, end]. White noise makes steps at the bins' edges, and
        kinks at their sums and differences.
        """
        rmax, edges = self.bins.rmax, self.edges
        octaves = 1 + max(1, math.ceil(math.log2(FARTHEST / (self.spectrum.lowest * rmax))))
        breaks = np.unique([0, *edges, *rmax * 2.0 ** np.arange(1, octaves + 1)])
        closest = np.diff(edges).max() / KINKS_IN_A_BIN  # halving finds any other kink that matters
        for kink in np.unique([edges + edges[:, None], abs(edges - edges[:, None])]):
            if abs(breaks - kink).min() > closest:
                breaks = np.append(breaks, kink)
        breaks.sort()
        return np.stack([breaks[:-1], breaks[1:]], 1)

    def _sample_terms(self, degrees: list[int], count: int, s: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Return two pairings of the multiplet (ℓ, ℓ, 0, …) at each node, as [panel, node, ℓ and partner, 2,
        bin, bin'].

        The second sides, both in the partner's bin, pair with each other. In the first pairing so do the
        centres, and its diagonal is a variance. In the second each centre pairs with a first side.

        They have the two kinds of steps and kinks that white noise can make, which is why they stand for all
        pairings. Any further legs, up to `count`, are monopoles.
        """
        legs = self.across(degrees, s.ravel())
        centres = legs[0, 0, 0, -1, -1]
        partners = np.unique(np.linspace(0, len(self.bins) - 1, PARTNERS).round().astype(int))
        terms = []
        for row, partner in itertools.product(range(len(degrees)), partners):
            first, second = legs[row, row, :, :-1, :-1], legs[row, row, :, partner, partner]
            sides = 2 * np.einsum("mabs,ms->abs", first, second) - first[0] * second[0]  # over ±m
            mixed = legs[row, 0, 0, :-1, -1:] * legs[0, row, 0, -1:, :-1]
            others = legs[0, 0, 0, partner, partner] ** (count - 3)
            terms.append([centres * sides * others, mixed * second[0] * others])
        weighted = np.moveaxis(np.array(terms) * weights.ravel(), -1, 0)
        return weighted.reshape(*s.shape, *weighted.shape[1:])


def with_centre(modes: WaveNodes, ell: int) -> np.ndarray:
    """Return J_ℓ[leg, k]: that of each bin, and then j_ℓ(0) for the centre."""
    return np.vstack([modes.means(ell), np.full(len(modes.k), ell == 0)])


def _nodes_in(panels: np.ndarray, points: int) -> tuple[np.ndarray, np.ndarray]:
    """Return Gauss's nodes s and their weights for ∫ 4π s² ds, each as [panel, node]."""
    x, weights = legendre_rule(points)
    widths = np.diff(panels)
    s = panels[:, :1] + widths * (x + 1) / 2
    return s, 2 * np.pi * s**2 * widths * weights


@cache
def _factors(first: int, second: int) -> np.ndarray:
    """Return F[m, L] for the degrees ℓ ≥ ℓ', with L from ℓ − ℓ' to ℓ + ℓ' in steps of two.

    F = (−1)^m √((2ℓ+1)(2ℓ'+1)) i^(ℓ−ℓ'−L) (2L+1) (ℓ ℓ' L; 0 0 0) (ℓ ℓ' L; m −m 0)
    """

    def factor(m: int, total: int) -> float:
        sign = (-1) ** (m + (first - second - total) // 2)
        symbols = symbol_3j(first, second, total, 0, 0) * symbol_3j(first, second, total, m, -m)
        return sign * (2 * total + 1) * symbols

    totals = range(first - second, first + second + 1, 2)
    table = [[factor(m, total) for total in totals] for m in range(second + 1)]
    return math.sqrt((2 * first + 1) * (2 * second + 1)) * np.array(table)
