"""The tree-level 2PCF and 3PCF of a biased tracer, averaged over the bins of a result.

With ∫_k = ∫ k² dk / 2π² and the linear spectrum P, everything follows from ξ_L^n(r) = ∫_k k^n P j_L(kr). The
2PCF is Kaiser's. The 3PCF, in real space, is a sum over the triangle's three corners. A corner between sides of
lengths a and c, with the cosine μ between them, adds

    b1² [ (34 b1 / 21 + b2) ξ_0(a) ξ_0(c)
          − b1 (ξ_1^1(a) ξ_1^−1(c) + ξ_1^−1(a) ξ_1^1(c)) μ
          + (8 b1 / 21 + 2 bs / 3) ξ_2(a) ξ_2(c) L_2(μ) ]

where L_2 is the Legendre polynomial, and bs multiplies s², the square of the tidal tensor. The corner at the
centre is already a Legendre series in the opening
angle. The two others involve the third side, and are expanded in `_corner_at_end`.
"""

from __future__ import annotations

import numpy as np

from ..basis.couplings import coupled_degrees, symbol_3j
from ..basis.interpolant import gauss_nodes
from ..errors import InputError, warn
from ..inputs.scalars import parse_number
from ..results.result import Result
from ..results.settings import SOFTWARE, Settings
from ..statistic import Statistic
from .arguments import Power, settings_of, table_of
from .modes import Spectrum, WaveNodes, bessels, taper

# The terms ξ_L^n(a) ξ_L^−n(c) L_L(μ) of a corner.
CORNER_TERMS = ((0, 0), (1, 1), (1, -1), (2, 0))  # (L, n)
RADII_AT_ONCE = 64
MOST_MISSED = 0.01  # of ξ or of r² ξ, by the end of the table
TAIL_PHASE = 60  # radians across a bin, over which a table is continued


def predict(
    like: Result, power: Power, *, b1: float = 1.0, b2: float = 0.0, bs: float = 0.0, f: float = 0.0
) -> Result:
    """Predict the tree-level 2PCF or 3PCF of the tracer b1 δ + b2 δ² / 2 + bs s² / 2, averaged over true shells.

    Args:
        like: A result in flat 3D space. Only its labels and settings are read.
        power: The linear spectrum of δ, which is zero outside its table: (k, P), with k in radians per unit of
            length; what CAMB's `get_matter_power_spectrum` returns; or a file with those two columns.
        b1, b2, bs: The linear, quadratic and tidal bias.
        f: The growth rate, for the Kaiser factors at order 2.

    Returns:
        A `Result` with the labels of `like`, to plot beside it or to test it against.

    Example:
        >>> field = sf.mock.gaussian_field(32)
        >>> xi = sf.npcf(field, 2, 4, continuum=True)
        >>> sf.predict(xi, sf.power_spectrum(field)).values.shape
        (1, 4)
    """
    settings = settings_of(like, "predict")
    b1, b2, bs, f = map(parse_number, ("b1", "b2", "bs", "f"), (b1, b2, bs, f))
    if settings.order > 3:
        raise InputError(f"predict is not implemented at order {settings.order}, only at orders 2 and 3.")
    if settings.order == 3 and (f or settings.line_of_sight):
        raise InputError(
            "predict is not implemented for the 3PCF in redshift space: with f, or about a line of sight."
        )
    k, spectrum = table_of(power, settings)
    statistic = settings.statistic()
    modes = WaveNodes(Spectrum(k, spectrum, lowest=k[0]), statistic.bins)
    _check_end_of_table(modes, settings)
    if settings.order == 2:
        values = _kaiser(statistic, modes, b1, f)
    else:
        values = _triangles(statistic, modes, b1, b2, bs)

    unmeasured = settings.cleared(
        engine="theory", dtype="float64", splits=None, sources=(), software=SOFTWARE
    )
    return Result(values[settings.rows].astype(complex if settings.parity == "all" else float), unmeasured)


def _check_end_of_table(modes: WaveNodes, settings: Settings) -> None:
    """Warn if the table's end matters: if a power law beyond it would change the monopole of ξ."""
    k, power, bins = modes.spectrum.k, modes.spectrum.values, modes.bins
    last = slice(min(np.searchsorted(k, k[-1] / 2), len(k) - 2), None)
    if settings.inputs[0] == "Field" and settings.shape and settings.boxsize:
        nyquist = np.pi * min(np.divide(settings.shape, settings.boxsize))
        if k[-1] > 0.9 * nyquist:  # the field itself ends there
            return
    if not (power[last] > 0).all():  # it has died away into noise
        return
    slope = min(np.polyfit(np.log(k[last]), np.log(power[last]), 1)[0], 0)

    ends = bins.coordinates()
    missed = np.zeros(len(bins))
    for index, (low, high) in enumerate(zip(ends["r_min"], ends["r_max"])):
        span = TAIL_PHASE / (high - low)
        if k[-1] < modes.cuts[index]:
            shares = (np.arange(count := min(int(4 * span * high), 20_000)) + 0.5) / count
            beyond = k[-1] + span * shares
            tail = power[-1] * (beyond / k[-1]) ** slope * taper(shares) * beyond**2 / (2 * np.pi**2)
            missed[index] = bins.only(index).transform(0, beyond, 3)[0] @ tail * span / count
    xi = modes.means(0) @ (modes.weights * modes.table) + missed
    share = max(abs(missed * weight).max() / abs(xi * weight).max() for weight in (1, ends["r"] ** 2))
    if share > MOST_MISSED:
        warn(
            f"The table of the spectrum ends at k = {k[-1]:.3g}, and the cut makes ξ ring by about {share:.0%} in "
            "these bins. Extend it to higher k; in CAMB, raise kmax and maxkh."
        )


def _kaiser(statistic: Statistic, modes: WaveNodes, b1: float, f: float) -> np.ndarray:
    """Return ξ_ℓ = i^ℓ K_ℓ ∫_k P J_ℓ as [multiplet, bin], where J_ℓ is the mean of j_ℓ(kr) over a bin.

    K_ℓ are the Legendre coefficients of (b1 + f μ²)².
    """
    factors = {0: b1**2 + 2 * b1 * f / 3 + f**2 / 5, 2: -(4 * b1 * f / 3 + 4 * f**2 / 7), 4: 8 * f**2 / 35}
    values = np.zeros(statistic.shape)
    for row, (ell,) in enumerate(statistic.basis.multiplets):
        if ell in factors:
            values[row] = (
                factors[ell] * modes.means(ell)[statistic.tuples[:, 0]] @ (modes.weights * modes.table)
            )
    return values


def _triangles(statistic: Statistic, modes: WaveNodes, b1: float, b2: float, bs: float) -> np.ndarray:
    """Return ζ as [multiplet, tuple]: the Legendre coefficients of all three corners, times 4π (−1)^ℓ / √(2ℓ +
    1) for our basis.
    """
    ell_max, power = statistic.basis.ell_max, modes.weights * modes.table
    amplitudes = b1**2 * np.array([34 * b1 / 21 + b2, -b1, -b1, 8 * b1 / 21 + 2 * bs / 3])

    # The Legendre coefficients [ℓ, bin 1, bin 2] of the corners at the ends of the two sides, and at the centre.
    at_ends = np.stack(
        [_corner_at_end(modes, index, ell_max, amplitudes) for index in range(len(modes.bins))], 1
    )
    legendre = at_ends + at_ends.swapaxes(1, 2)
    for (degree, n), amplitude in zip(CORNER_TERMS, amplitudes):
        if degree <= ell_max:
            first, second = (modes.means(degree) @ (power * modes.k**exponent) for exponent in (n, -n))
            legendre[degree] += amplitude * np.outer(first, second)

    ell = np.arange(ell_max + 1)[:, None]
    return 4 * np.pi * (-1) ** ell / np.sqrt(2 * ell + 1) * legendre[(slice(None), *statistic.tuples.T)]


def _corner_at_end(modes: WaveNodes, index: int, ell_max: int, amplitudes: np.ndarray) -> np.ndarray:
    """Return the Legendre coefficients [ℓ, bin of c] of the corner between a side a in this bin and the third
    side t = c − a.

    With ν the cosine at that corner and μ that at the centre, the plane-wave expansion separates a from c:
    j_L(kt) L_L(ν) = Σ_ℓ (2ℓ+1) L_ℓ(μ) j_ℓ(kc) Σ_ℓ' i^(L+ℓ−ℓ') (2ℓ'+1) (ℓ ℓ' L; 0 0 0)² j_ℓ'(ka).
    """
    cut = modes.cuts[index]
    k = modes.k[modes.k < cut]
    power = (modes.weights * modes.table)[: len(k)] * taper(k / cut)
    ends = modes.bins.only(index).coordinates()
    low, high = ends["r_min"].item(), ends["r_max"].item()
    radii, shares = gauss_nodes(low, high, 2 * k.max(initial=0) * (high - low) + ell_max)
    shares = shares * radii**2 / (shares @ radii**2)

    means = np.zeros((len(CORNER_TERMS), ell_max + 3, len(k)))  # of ξ_L^n(a) j_ℓ'(ka) over the bin
    for start in range(0, len(radii), RADII_AT_ONCE):
        some = slice(start, start + RADII_AT_ONCE)
        waves = bessels(ell_max + 2, np.outer(k, radii[some]))  # [ℓ', k, a]
        for mean, (degree, n) in zip(means, CORNER_TERMS):
            mean += waves @ (shares[some] * ((power * k**n) @ waves[degree]))

    legendre = np.zeros((ell_max + 1, len(modes.bins)))
    for mean, (degree, n), amplitude in zip(means, CORNER_TERMS, amplitudes):
        for ell in range(ell_max + 1):
            for other in coupled_degrees(3, ell, degree)[::2]:
                sign = (-1) ** ((degree + ell - other) // 2)
                factor = sign * (2 * ell + 1) * (2 * other + 1) * symbol_3j(ell, other, degree, 0, 0) ** 2
                legendre[ell] += (
                    amplitude * factor * modes.means(ell)[:, : len(k)] @ (power * k**-n * mean[other])
                )
    return legendre
