"""The reduced 3PCF, Q = ζ / (ξ_01 ξ_02 + ξ_01 ξ_12 + ξ_02 ξ_12), with vertex 0 the centre.

ζ is a mean over bins, and is cut off at ell_max. The denominator is treated in the same way.
"""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

import numpy as np

from ..basis.triangles import opening_angle_table
from ..errors import InputError, warn
from ..inputs.bins import Bins
from ..runtime.tracing import Array, is_traced, jax_defaults, namespace
from .comparison import first_difference
from .derived import in_unit_of
from .settings import Use

if TYPE_CHECKING:
    from .result import Result

RADIAL_NODES = 8  # in each bin of ζ
ANGLE_NODES = 96  # at least


class Reduction:
    """The reduced 3PCF of one result at some angles.

    `xi` is one 2-point result; or those of the centre with each side, and then that between the sides.
    """

    def __init__(self, zeta: "Result", xi: "Result | Sequence[Result]", theta: np.ndarray) -> None:
        self.zeta, self.theta = zeta, theta
        self.pairs = list(xi) if isinstance(xi, Sequence) else [xi] * 3
        self.pairs = [in_unit_of(zeta, xi) if isinstance(xi, type(zeta)) else xi for xi in self.pairs]
        self._check(several=isinstance(xi, Sequence))
        self.beyond = self._beyond()

    def _check(self, several: bool) -> None:
        zeta = self.zeta
        if len(self.pairs) != 3:
            raise InputError(
                "xi must be one 2-point result, or three: centre–side 1, centre–side 2, side 1–side 2."
            )
        for xi in self.pairs:
            if (
                not (isinstance(xi, type(zeta)) and xi.order == 2 and xi.normalize and zeta.normalize)
                or xi.spins
                or xi.mu_bins
                or xi.pi_bins
                or xi.increments
                or zeta.curvature
            ):
                raise InputError(
                    "The reduced 3PCF needs normalised 2-point and 3-point results in flat space."
                )
            if xi.derived == "ratio" or xi.settings.rows[0]:
                raise InputError(
                    "The reduced 3PCF needs the monopole of ξ, and not a ratio or another multipole."
                )
            if xi.selected_tuples:
                raise InputError(
                    "The reduced 3PCF needs ξ in all its bins, and not a selection by bin_tuples."
                )
            if xi.dim != zeta.dim or xi.curvature or len({xi.unit, zeta.unit} - {None}) > 1:
                raise InputError(
                    "xi must be measured in the same space and unit of length as the 3-point function."
                )
        if not several and (not zeta.symmetric or len(set(zip(zeta.inputs, zeta.transforms))) > 1):
            warn("This is a cross-correlation, but one xi serves for all three pairs. Pass a tuple of three.")

    def _beyond(self) -> np.ndarray:
        """Return the triangles with a side outside the bins of its ξ, as [angle, tuple]."""
        r1, r2 = self.zeta.radii[self.zeta.bin_tuples.T]
        r3 = _third_side(r1, r2, self.theta[..., None])
        ranges = [_range(xi.settings.statistic().bins) for xi in self.pairs]
        sides = np.broadcast_arrays(r1, r2, r3)
        beyond = np.any([(r < low) | (r > high) for r, (low, high) in zip(sides, ranges)], 0)
        low, high = ranges[2]
        longest = (
            self.zeta.settings.statistic().bins.coordinates()["r_max"][self.zeta.bin_tuples].sum(1).max()
        )
        if outside := np.count_nonzero(beyond):
            warn(
                f"xi covers only {low:.4g} to {high:.4g}, so Q is NaN for {outside} of {beyond.size} triangles."
            )
        elif high < longest:
            warn(
                f"xi covers only up to {high:.4g}, and is taken as constant from there to r1 + r2 = {longest:.4g}."
            )
        return beyond

    def _denominator(self, values: Sequence[Array]) -> Array:
        """Return the denominator of Q as […, angle, tuple], from each ξ as […, bin]."""
        statistic, xp = self.zeta.settings.statistic(), namespace(*values)
        basis, dim = statistic.basis, self.zeta.dim
        angles, projection = opening_angle_table(basis, ANGLE_NODES + 4 * basis.ell_max)
        radii, shares = statistic.bins.nodes(RADIAL_NODES, dim)
        first, second, third = (_reconstruction(xi.settings.statistic().bins, dim) for xi in self.pairs)
        columns = []
        for b1, b2 in statistic.tuples:
            r1, r2, weights = radii[b1][:, None], radii[b2], np.outer(shares[b1], shares[b2])
            across = third(_third_side(r1[..., None], r2[:, None], angles))  # [r1, r2, angle, bin of ξ]
            xi1, xi2 = values[0] @ first(r1[:, 0]).T, values[1] @ second(r2).T
            xi3 = xp.tensordot(values[2], across, (-1, -1))
            near, far = xi1[..., :, None, None], xi2[..., None, :, None]
            products = near * far + (near + far) * xi3
            columns.append((products * weights[..., None]).sum((-3, -2)) @ projection.T)
        return self.zeta._at_angles(xp.stack(columns, -1), self.theta)

    def _ratio(self, zeta: Array, xis: Sequence[Array]) -> Array:
        with jax_defaults(any(map(is_traced, xis))):
            numerator, denominator = self.zeta._at_angles(zeta, self.theta), self._denominator(xis)
        return namespace(numerator, denominator).where(self.beyond, np.nan, numerator / denominator)

    def values(self) -> Array:
        return self._ratio(self.zeta.values, [_monopole(xi.values) for xi in self.pairs])

    def errors(self) -> Array | None:
        """Return the errors of Q, to first order. Each ξ varies with ζ if both have the same samples, and is
        held fixed otherwise.
        """
        if self.zeta.deviations is None:
            return None
        xis = [_monopole(xi.values) for xi in self.pairs]
        changes = [
            _monopole(xi.deviations) if self._shares_samples(xi) else 0 * monopole
            for xi, monopole in zip(self.pairs, xis)
        ]
        count = len(self.zeta.deviations)
        changes = [change + np.zeros((count, 1)) for change in changes]
        # The denominator is quadratic, so a central difference gives its linear change exactly.
        above, below = (self._denominator([x + sign * dx for x, dx in zip(xis, changes)]) for sign in (1, -1))
        numerator = (
            self.zeta._at_angles(self.zeta.deviations, self.theta) - self.values() * (above - below) / 2
        )
        return (abs(numerator / self._denominator(xis)) ** 2).sum(0) ** 0.5

    def _shares_samples(self, xi: "Result") -> bool:
        return first_difference(xi.settings, self.zeta.settings, Use.SAMPLES) is None


def _monopole(values: Array) -> Array:
    return values[..., 0, :].real


def _third_side(r1: np.ndarray, r2: np.ndarray, theta: np.ndarray) -> np.ndarray:
    return np.sqrt(np.maximum(r1**2 + r2**2 - 2 * r1 * r2 * np.cos(theta), 0))


def _range(bins: Bins) -> tuple[float, float]:
    ends = bins.coordinates()
    return ends["r_min"][0] * (1 - 1e-9), ends["r_max"][-1] * (1 + 1e-9)


def _reconstruction(bins: Bins, dim: int) -> Callable[[np.ndarray], np.ndarray]:
    """Return the function from r to the shares [..., bin] of the measured values in ξ(r). Beyond the bins, ξ is
    constant.

    For bins with a width, ξ is the derivative of a spline through its integral, so its means are those measured.
    """
    from scipy.interpolate import make_interp_spline

    ends, count = bins.coordinates(), len(bins)
    low, high = ends["r_min"], ends["r_max"]
    if (low == high).all():
        points = make_interp_spline(low, np.eye(count), min(3, count - 1))
        return lambda r: points(np.clip(r, low[0], low[-1]))
    integrals = np.tril(np.ones((count + 1, count)), -1) * (high**dim - low**dim) / dim  # [edge, bin]
    edges = np.append(low, high[-1])
    slope = make_interp_spline(edges, integrals, min(3, count)).derivative()
    volume = make_interp_spline(
        edges, integrals.sum(1), min(3, count)
    ).derivative()  # so a constant stays one
    least = low[0] if low[0] > high[0] / 4 else high[0] / 4

    def shares(r: np.ndarray) -> np.ndarray:
        r = np.clip(r, least, high[-1])
        return slope(r) / volume(r)[..., None]

    return shares
