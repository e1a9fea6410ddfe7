"""Structure functions: the means of powers of δ = f(y) − f(x), over the pairs of cells in each bin.

For a scalar g and weights w, Σ_x w(x) w(y) δg^p at every lag is a sum of correlations, by the binomial theorem:

    Σ_j C(p, j) (−1)^j Σ_x (w g^j)(x) (w g^(p−j))(x + lag)

A vector's terms are polynomials of degree p in δ. Any such polynomial is a sum of the powers (δ·e)^p along a few
fixed directions e, so each direction is measured as a scalar, one at a time. That takes up to 1.6 times the FFTs
of an expansion in monomials, but holds at most p + 1 meshes in place of up to 84.

The correlations cancel where δ is small beside f. The lags of a bin that rounding would spoil are summed directly.
"""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike

from .basis import Increments, Label
from .combinations import check_lags
from .errors import InputError, integer, refuse_if
from .inputs.field import Field
from .lags import Lags, Product
from .request import Request
from .results.result import Result
from .results.settings import MAX_INCREMENTS
from .runtime.progress import bar, counting, showing
from .runtime.threads import Team

MOST_ROUNDING = 5e-8  # of a value
SMALL_VALUE = (
    1e-3  # of the typical size of δ^p in its bin. A value near zero need only be as accurate as that one.
)
CANDIDATES = 400  # among which the directions are chosen
SAMPLE = 2**15  # cells whose median is taken off the field


def structure_function(field: Field | ArrayLike, bins: ArrayLike, p: int = 2, **options: object) -> Result:
    """Measure the structure functions of order p, exactly, over all pairs of cells.

    With δ the difference of the field between two cells and u the unit vector between them, a row (a, b) is the
    mean of (δ·u)^a (δ·δ − (δ·u)²)^b, for a + 2b = p. So (2, 0) is S_LL, and (3, 0) is the S_LLL of the 4/5 law. A
    scalar has the one row (p, 0), which is the mean of δ^p. Each pair is weighted by its mask.

    Args:
        field: A 2D or 3D scalar, a `VectorField`, or a 2D `Field` of spin 1. An array is a periodic scalar.
        bins: Bin edges, or a number of bins.
        p: From 2 to 6. For a scalar it must be even.
        options: `rmin`, `rmax`, `spacing`, `normalize`, `engine`, `memory`, `threads` and `progress`, as for `npcf`.
            With `line_of_sight` and `mu_bins`, or `pi_max` and `pi_bins`, each term has a row for each slice.

    Returns:
        A `Result`, whose `values` are [row, bin].

    Example:
        >>> velocity = sf.VectorField(np.random.default_rng(0).normal(size=(3, 16, 16, 16)))
        >>> sf.structure_function(velocity, bins=3, p=3).multiplets.tolist()
        [[3, 0], [1, 1]]
    """
    known = {option.name for option in dataclasses.fields(Request)} - {"data", "order"}
    if unknown := sorted(set(options) - known):
        raise InputError(f"structure_function has no option {unknown[0]}=.")
    return measure_increments(Request(field, 2, bins, **options), p)  # type: ignore[arg-type]


def lags_for_increments(request: Request, p: int) -> Lags:
    """Check a request for a structure function, and list its lags."""
    p, field = integer("p", p, 2, MAX_INCREMENTS), request.reference
    if not isinstance(field, Field) or len(set(request.inputs)) > 1:
        raise InputError(
            "structure_function takes one Field or VectorField. It is not implemented for a Catalog, a SkyMap or a "
            "tuple."
        )
    refuse_if(
        abs(field.spin) > 1, f"structure_function is not implemented for spin {field.spin}, only for vectors."
    )
    refuse_if(
        p % 2 and not field.spin,
        f"p = {p} is odd, and the mean of an odd power of a scalar's differences is zero. Absolute values cannot "
        "come from FFTs. Use an even p.",
    )
    check_lags(request, "a structure function")
    components = len(field._components)
    return Lags(
        request,
        meshes=p + 1 + components,
        arrays_of_lags=2 * math.comb(p + components - 1, p) + 2 * components,
    )


def measure_increments(request: Request, p: int) -> Result:
    with showing(request.progress):
        lags, p = lags_for_increments(request, p), int(p)
        differences = Differences(lags)
        pairs = lags.pairs(differences.weights, differences.weights)
        if lags.is_direct:
            sums = differences.summed_directly(p, np.arange(len(pairs)))
        else:
            sums, rounding = differences.summed_by_fft(p)
            spoilt = np.flatnonzero(
                _spoilt_places(differences, p, sums, pairs, rounding)[lags.places] & (pairs > 0)
            )
            if len(spoilt):
                sums[:, spoilt] = differences.summed_directly(p, spoilt)
        return lags.result(sums, pairs, differences.weights is not None, increments=p)


def _spoilt_places(
    differences: Differences, p: int, sums: np.ndarray, pairs: np.ndarray, rounding: float
) -> np.ndarray:
    """Tell for each bin of each slice whether the `rounding` of its lags would show in one of its values."""
    lags = differences.lags
    counts, weights = lags.totals(np.array([pairs > 0, pairs]))
    least = counts * rounding / MOST_ROUNDING
    sizes = abs(lags.totals(sums * (pairs > 0)))
    typical = sizes.max(0)
    if p % 2 and (sizes < least).any():  # odd powers cancel, so the mean square tells their size
        squares = lags.totals(differences.summed_by_fft(2)[0] * (pairs > 0)).sum(0).clip(0)
        typical = weights * (squares / np.where(weights, weights, 1)) ** (p / 2)
    return np.maximum(sizes.min(0), SMALL_VALUE * typical) < least


class Differences:
    """A field in memory, whose differences are summed over the ordered pairs at each lag, as [term, lag]."""

    def __init__(self, lags: Lags) -> None:
        given = lags.request.reference
        assert isinstance(given, Field)
        field = given._observed()
        self.lags, self.weights = lags, lags.weights_of(field, field.masked_values(False)[1])
        vector = field.conj() if field.spin < 0 else field
        self.components = [lags.oriented(field, array) for array in vector._arrays]
        if self.weights is None:
            samples = [values.flat[:: 1 + values.size // SAMPLE] for values in self.components]
        else:
            kept = self.weights > 0
            self.components = [np.where(kept, values, 0) for values in self.components]
            samples = [values[kept] for values in self.components]
        self.levels = [float(np.median(sample.astype(float))) for sample in samples]

        self.units = np.ones(
            (len(lags.steps), 1)
        )  # a scalar is taken as a vector with one component, along u
        if field.spin:
            separations = lags.steps * lags.cell
            self.units = separations / np.linalg.norm(separations, axis=1, keepdims=True)

    def _terms(self, p: int) -> list[Label]:
        return Increments(
            len(self.lags.shape), 2, 0, spins=self.lags.request.statistic.basis.spins, power=p
        ).terms

    def _centred(self, slab: slice) -> list[np.ndarray]:
        return [
            np.subtract(values[slab], level, dtype=float)
            for values, level in zip(self.components, self.levels)
        ]

    def summed_by_fft(self, p: int) -> tuple[np.ndarray, float]:
        """Return the sums, and an estimate of the rounding error of each.

        With G = (e·e′)^p among the directions, any term t of degree p is t(δ) = Σ t(e) G⁻¹ (δ·e′)^p.
        """
        directions, amplification = _directions(len(self.components), p)
        powers = np.array([self._along(directions[k], p) for k in counting("directions", len(directions))])
        shares = np.linalg.inv((directions @ directions.T) ** p) @ powers
        sums = np.zeros((len(self._terms(p)), len(self.units)))
        for direction, share in zip(directions, shares):
            cosines = self.units @ direction
            for row, (a, b) in zip(sums, self._terms(p)):
                row += _whole_power(cosines, a) * _whole_power(1 - cosines**2, b) * share
        return sums, np.finfo(float).eps * 2 ** (p + 1) * amplification * self._summed_size(p)

    def _along(self, direction: np.ndarray, p: int) -> np.ndarray:
        """Return the sums of (δ·e)^p, for the direction e.

        The products j and p − j are mirror images, so only one of the two is formed. Without weights, the products 0
        and p are the same at every lag, and follow from δ = 0 at zero lag.
        """
        lowest = int(self.weights is None)

        def factors(slab: slice) -> Iterator[np.ndarray]:
            projected = np.asarray(
                sum(share * values for share, values in zip(direction, self._centred(slab)))
            )
            factor = projected if self.weights is None else self.weights[slab]
            for _ in range(lowest, p - lowest):
                yield factor
                factor = factor * projected
            yield factor

        products = [
            Product(math.comb(p, j) * (-1) ** j * (1 if 2 * j == p else 2), j - lowest, p - j - lowest)
            for j in range(lowest, p // 2 + 1)
        ]
        sums, at_zero = self.lags.correlated(factors, products, is_odd=bool(p % 2))
        return sums - at_zero if self.weights is None else sums

    def _summed_size(self, p: int) -> float:
        """Return Σ w |f|^p times the largest w, which bounds each of the correlations."""

        def of_slab(slab: slice) -> float:
            sizes = _whole_power(np.sqrt(sum(map(np.square, self._centred(slab)))), p)
            return float((sizes if self.weights is None else sizes * self.weights[slab]).sum())

        planes, *across = self.lags.shape
        heaviest = 1.0 if self.weights is None else float(self.weights.max())
        return heaviest * sum(self.lags.in_slabs(of_slab, planes, math.prod(across)))

    def summed_directly(self, p: int, chosen: np.ndarray) -> np.ndarray:
        """Return the sums at some of the lags, pair by pair."""
        from .direct.increments import increment_sums  # Numba is slow to import

        lags = self.lags
        missing = 3 - len(lags.shape)  # an image is a cube of one plane
        shape, wraps = (1,) * missing + lags.shape, np.array((False,) * missing + lags.wraps)
        values = np.array(self.components, float).reshape(-1, *shape)
        weights = (
            np.ones((1, 1, shape[2]))
            if self.weights is None
            else np.array(self.weights, float).reshape(shape)
        )
        steps = np.pad(lags.steps, [(0, 0), (missing, 0)])

        def of_lag(lag: int) -> np.ndarray:
            return 2 * increment_sums(values, weights, wraps, steps[lag], self.units[lag], p)

        sums = np.zeros((len(self._terms(p)), len(chosen)))
        with Team(lags.threads) as team, bar("short lags") as advance:
            for column, of_terms in enumerate(team.map(of_lag, chosen)):
                sums[:, column] = of_terms[: len(sums)]
                advance(1 / len(chosen))
        return sums


def _whole_power(values: np.ndarray, exponent: int) -> np.ndarray:
    """Multiply values by themselves, which is many times quicker than NumPy's power."""
    return math.prod([values] * exponent, start=np.ones(()))


def _directions(components: int, p: int) -> tuple[np.ndarray, float]:
    """Choose as many unit vectors [direction, component] as there are monomials of degree p, as far apart as can be.

    Also return by how much the sum that gives (δ·u)^p from theirs can amplify their rounding, for any u.
    """
    from scipy.linalg import qr

    candidates = np.random.default_rng(0).standard_normal((CANDIDATES, components))
    candidates /= np.linalg.norm(candidates, axis=1, keepdims=True)
    overlaps = (candidates @ candidates.T) ** p
    chosen = qr(overlaps, mode="r", pivoting=True)[1][: math.comb(p + components - 1, p)]
    shares = np.linalg.solve(overlaps[np.ix_(chosen, chosen)], overlaps[chosen])
    return candidates[chosen], float(abs(shares).sum(0).max())
