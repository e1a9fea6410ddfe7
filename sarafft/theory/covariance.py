"""The covariance of a result for a Gaussian field, in the limit of a large volume V.

An N-point function is a mean over polygons, so its covariance is a mean over two polygons whose centres are s
apart. Call each of a polygon's N vertices a leg. By Wick's theorem, the mean of the product of the 2N legs is
the sum over all ways to pair them, of the product of the pairs' correlations:

    Cov(ζ_Λ, ζ_Λ') = (4π)^(N−1) / V ∫ d³s Σ_pairings Σ_m C_m^Λ C_m'^Λ' Π_pairs ⟨leg leg'⟩(s)

C is the coupling of a multiplet. A pair lies either inside one polygon, or across the two. Pairings with no
pair across make the product of the means, and are left out; those with one vanish, since the field's mean is
zero. For a connected 4PCF, so is every pairing with a
pair inside. Shot noise enters as a white part P_n of the spectrum.

Where only two legs pair across, as always at order 2, the integral over s is done in Fourier space, and order 2
has the Legendre norm in place of 4π. Throughout,
∫_k is ∫ k² dk / 2π², and J_ℓ^b(k) is the mean of j_ℓ(kr) over bin b.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence

import numpy as np

from ..errors import InputError, warn
from ..inputs.scalars import parse_number
from ..results.result import Result
from ..results.settings import Settings
from ..runtime.buffers import aligned_zeros
from ..runtime.machine import check_memory, usable_cores
from ..runtime.progress import bar
from ..runtime.threads import Team
from ..statistic import Statistic
from .arguments import Power, settings_of, table_of
from .legs import Legs, with_centre
from .modes import Spectrum
from .pairings import Polygons, cost, inner_pairs, whole_polygons

MAX_ELL = 20  # from order 3 on
MANY_SUBSETS = 30  # of the randoms, which then add under a tenth to the Poisson variance of ξ
NODE_MULTIPLE = 16  # two of the widest SIMD vectors
TABLE_BYTES = 5e8  # of the correlations across, for the distances that are taken at a time


def gaussian_covariance(
    like: Result, power: Power, *, shot_noise: float | None = None, volume: float | None = None
) -> np.ndarray:
    """Compute the covariance that a result would have for a Gaussian field of zero mean with this power spectrum.

    Args:
        like: A result in flat 3D space. Only its labels and settings are read.
        power: (k, P), with k in radians per unit of length; or a file with those two columns.
        shot_noise: V Σw² / (Σw)² for a catalog, or 0 if `power` holds it already. The default is none.
        volume: The default is the periodic box. With edges, pass the effective volume.

    Returns:
        The real matrix of `like.values.ravel()`. For an imaginary value, it is that of the imaginary part.

    Example:
        >>> field = sf.mock.gaussian_field(32)
        >>> xi = sf.npcf(field, 2, 4)
        >>> sf.gaussian_covariance(xi, sf.power_spectrum(field)).shape
        (4, 4)
    """
    settings = settings_of(like, "gaussian_covariance")
    statistic, volume = settings.statistic(), _volume(settings, volume)
    white = 0.0 if shot_noise is None else parse_number("shot_noise", shot_noise, "finite and not negative")
    spectrum = _spectrum(*table_of(power, settings), white, volume)
    _check_size(statistic)
    if shot_noise is None and ("Catalog" in settings.inputs or settings.scheme):
        warn(
            "This result is of a catalog, but the covariance has no shot noise. Pass shot_noise= (--shot-noise), which "
            "is V Σw² / (Σw)²; or pass 0 if the spectrum holds it already."
        )
    if "Catalog" in settings.inputs and (cause := _noise_of_estimator(settings)):
        warn(f"The Gaussian covariance does not fit this result, so a χ² with it is wrong: {cause}")

    legs = Legs(spectrum, statistic.bins)
    covariance = np.zeros(statistic.shape * 2)  # [multiplet, tuple, multiplet', tuple']
    if statistic.order == 2:
        _add_multipoles(covariance, statistic, legs)
    else:
        _add_polygons(covariance, statistic, legs, settings.connected)
    covariance /= volume
    if settings.selected:
        covariance = covariance[settings.rows][:, :, settings.rows]
    return covariance.reshape(math.prod(covariance.shape[:2]), -1)


def _noise_of_estimator(settings: Settings) -> str | None:
    """Say why a catalog's estimator has other noise than the field and its shot noise, and what to do; or None."""
    if settings.splits and settings.splits > 1 and (settings.order > 2 or settings.splits < MANY_SUBSETS):
        return "the subsets of the randoms add noise. Measure with splits=1 and many randoms, or use mocks."
    if settings.shape and not settings.continuum:
        return "gridding changes the shot noise. Measure with continuum=True."
    if settings.splits or settings.edge_corrected or settings.shape or settings.order == 2:
        return None
    if settings.order > 4 or settings.line_of_sight:
        return "the centres that stand for the mean density add noise, even with continuum=True. Use mocks."
    if not settings.continuum:
        return "the centres that stand for the mean density add noise. Measure with continuum=True."
    return None


def _volume(settings: Settings, given: float | None) -> float:
    """Return the volume that was given, or else that of the result's periodic box."""
    if given is not None:
        return parse_number("volume", given, "a positive number")
    if settings.edge_corrected or settings.periodic is not True or not settings.boxsize:
        raise InputError(
            "With a mask, open edges or randoms, gaussian_covariance needs the effective volume. Pass volume= "
            "(--volume)."
        )
    return math.prod(settings.boxsize)


def _spectrum(k: np.ndarray, values: np.ndarray, shot_noise: float, volume: float) -> Spectrum:
    """Split a table and its shot noise into a part that ends with the table, and a white part.

    Above the table the spectrum goes on as white noise, at its last value. Below, it is constant down to k =
    (6π² / V)^(1/3), the radius of the sphere that holds one mode.
    """
    total = values + shot_noise
    if total.max() <= 0:
        raise InputError("The power spectrum, with shot_noise, is nowhere positive. Is it a logarithm?")
    if total.min() < -1e-3 * total.max():
        warn(
            f"The power spectrum is negative at k = {k[total.argmin()]:.3g}. For a catalog, pass its shot_noise=."
        )
    lowest = min(k[0], (6 * math.pi**2 / volume) ** (1 / 3))
    return Spectrum(k, values - values[-1], lowest, total[-1])


def _check_size(statistic: Statistic) -> None:
    """Refuse a covariance that is beyond the limit in ℓ, or that the memory cannot hold."""
    if statistic.order > 2 and statistic.basis.ell_max > MAX_ELL:
        raise InputError(f"gaussian_covariance is not implemented beyond ell_max={MAX_ELL}. Lower it.")
    multiplets, tuples = statistic.shape
    blocks_in_flight = min(multiplets**2, 4 * usable_cores()) + 2
    needed = 8 * tuples**2 * (multiplets**2 + blocks_in_flight)
    if statistic.order > 2:
        needed += 2 * NODE_MULTIPLE * _bytes_at_each_distance(statistic)
    check_memory(
        needed, f"The covariance of {multiplets * tuples:,} values", "Use fewer bins or a lower ell_max."
    )


def _bytes_at_each_distance(statistic: Statistic) -> int:
    """Return the size of `Legs.across` for one s."""
    return 8 * (statistic.basis.ell_max + 1) ** 3 * (len(statistic.bins) + 1) ** 2


def _squared_power(legs: Legs) -> np.ndarray:
    """Return the weight of each node in 2 ∫_k (P + P_n)² f(k)."""
    return 2 * legs.modes.weights * (legs.modes.table + legs.spectrum.white) ** 2


def _white_tail(legs: Legs, ell: int) -> np.ndarray:
    """Return the part of 2 P_n² ∫_k J^b J^b' that lies beyond the last node, as [bin, bin'].

    The whole integral is known: it is 1 / V_b for equal bins, and else zero.
    """
    means = legs.modes.means(ell)
    return 2 * legs.spectrum.white**2 * (np.diag(1 / legs.volumes) - (means * legs.modes.weights) @ means.T)


def _add_multipoles(covariance: np.ndarray, statistic: Statistic, legs: Legs) -> None:
    """Add V times the covariance at order 2, which is 2 (2ℓ + 1) ∫_k (P + P_n)² J_ℓ^b J_ℓ^b'.

    The spectrum is isotropic, so different ℓ are uncorrelated. An odd multipole of one field is zero.
    """
    for row, (ell,) in enumerate(statistic.basis.multiplets):
        if ell % 2 == 0:
            means = legs.modes.means(ell)
            integrals = (means * _squared_power(legs)) @ means.T + _white_tail(legs, ell)
            integrals = integrals[statistic.tuples, statistic.tuples.T]
            covariance[row, :, row] = (2 * ell + 1) * (integrals + integrals.T) / 2


def _add_polygons(covariance: np.ndarray, statistic: Statistic, legs: Legs, connected: bool) -> None:
    """Add V times the covariance from order 3 on.

    The pairs inside each polygon are taken first. That leaves polygons with fewer legs, all of which pair
    across, so only those with equal numbers of legs meet.
    """
    order, whole = statistic.order, whole_polygons(statistic)
    inside = [legs.inside(ell) for ell in range(statistic.basis.ell_max + 1)]
    by_legs: dict[int, list[Polygons]] = {}
    # With one pair across the term vanishes, since the field's mean is zero.
    for pairs in range(1 if connected else order // 2):
        ways = itertools.product(whole, inner_pairs(range(order), pairs))
        reduced = (polygons.paired_inside(way, inside) for polygons, way in ways)
        by_legs[order - 2 * pairs] = [polygons for polygons in reduced if polygons]

    if two_legs := by_legs.pop(2, None):
        _add_two_legs(covariance, two_legs, legs)
    _add_many_legs(covariance, statistic, by_legs, legs)
    covariance *= (4 * np.pi) ** (order - 1)


def _add_two_legs(covariance: np.ndarray, groups: Sequence[Polygons], legs: Legs) -> None:
    """Add the terms in which two legs of each polygon pair across.

    Two legs measure ∫_k R(k) |δ_k|², for a response R that is a sum of products J_ℓ^a J_ℓ^b. So their
    covariance is 2 ∫_k (P + P_n)² R R'. The integral over s would give the same, but converges only as 1 / s.
    """
    # The spectrum is isotropic, so the two legs have one degree, and only the trace of the first turn counts.
    centre = len(legs.bins)
    # Each product is known by (ℓ, a, b). `amounts[multiplet, tuple, product]` says how much of it R holds.
    keys = [np.insert(np.sort(group.bins), 0, group.degrees[0], axis=1) for group in groups]
    functions, index = np.unique(np.concatenate(keys), axis=0, return_inverse=True)
    amounts = np.zeros((*covariance.shape[:2], len(functions)))
    for group, columns in zip(groups, index.reshape(len(groups), -1)):
        traces = np.trace(group.tensors[0])
        amounts[group.rows[:, None], np.arange(len(columns)), columns] += np.outer(traces, group.weights)

    means = [with_centre(legs.modes, ell) for ell in range(functions[:, 0].max() + 1)]
    responses = np.array([means[ell][a] * means[ell][b] for ell, a, b in functions])
    integrals = (responses * _squared_power(legs)) @ responses.T
    slow = np.flatnonzero(functions[:, 2] == centre)  # with only one J, the tail in k counts
    integrals[np.ix_(slow, slow)] += _white_tail(legs, 0)[np.ix_(functions[slow, 1], functions[slow, 1])]

    rows = np.flatnonzero(amounts.any((1, 2)))
    for row, other in itertools.combinations_with_replacement(rows, 2):
        block = amounts[row] @ integrals @ amounts[other].T / (1 + (row == other))
        _add_with_transpose(covariance, np.array([row]), np.array([other]), block[None, None])


def _add_many_legs(
    covariance: np.ndarray, statistic: Statistic, by_legs: dict[int, list[Polygons]], legs: Legs
) -> None:
    """Add the terms in which three or more legs pair across, as ∫ 4π s² ds over products of their correlations.

    `by_legs` lists the polygons by the number of legs that they have left. The distances are taken some at a
    time, to bound the table of correlations.
    """
    from .pairing_sums import paired_across  # Numba is slow to import

    ell_max = statistic.basis.ell_max
    couples = [
        (first, second)
        for groups in by_legs.values()
        for first, second in itertools.combinations_with_replacement(groups, 2)
        if first.kind == second.kind
    ]
    work = sum(itertools.starmap(cost, couples))
    with bar("covariance") as advance, Team(usable_cores()) as team:
        s, weights = legs.distances(ell_max, min(by_legs))
        at_once = NODE_MULTIPLE * max(
            1, int(TABLE_BYTES / _bytes_at_each_distance(statistic) / NODE_MULTIPLE)
        )
        for start in range(0, len(s), at_once):
            some = slice(start, start + at_once)
            across, shares = _padded(legs.across(range(ell_max + 1), s[some])), _padded(weights[some])
            blocks = team.map(lambda couple: paired_across(*couple, across, shares), couples)  # noqa: B023
            for (first, second), block in zip(couples, blocks):
                block /= 1 + (first is second)
                _add_with_transpose(covariance, first.rows, second.rows, block)
                advance(cost(first, second) / work * len(s[some]) / len(s))


def _padded(array: np.ndarray) -> np.ndarray:
    """Return the array with zeros after its last axis, up to a multiple of two SIMD vectors."""
    nodes = array.shape[-1]
    padded = aligned_zeros((*array.shape[:-1], nodes + -nodes % NODE_MULTIPLE), float)
    padded[..., :nodes] = array
    return padded


def _add_with_transpose(
    covariance: np.ndarray, rows: np.ndarray, columns: np.ndarray, block: np.ndarray
) -> None:
    """Add a block [row, column, tuple, tuple'] to the covariance, and its transpose on the other side of the
    diagonal.
    """
    if np.array_equal(rows, columns):  # in one sum, so that the matrix is symmetric to the last bit
        covariance[rows[:, None], :, columns] += block + block.transpose(1, 0, 3, 2)
        return
    covariance[rows[:, None], :, columns] += block
    covariance[columns[:, None], :, rows] += block.transpose(1, 0, 3, 2)
