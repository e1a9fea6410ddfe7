"""Tests that rearrange their samples, and so need no law for χ².

Under the null, every arrangement of the samples is as likely as the one that was observed. So p is the share of
all arrangements whose χ² is at least the data's, and is exact if the samples are independent. Here an arrangement
is a factor a_i for each sample y_i, and χ² = |Σ_i a_i y_i|².
"""

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .entries import whitened

MOST_ARRANGEMENTS = 10_000  # beyond which the data's is ranked among random ones
AT_ONCE = 500
TIE = 1e-9  # two χ² that are this close count as equal
# Successive members count as correlated if the correlation is both sure and large enough to matter.
SHUFFLES, CORRELATION_LEVEL, LEAST_CORRELATION = 3000, 0.004, 0.05
MOST_SUCCESSIVE = 200  # members of a run that are looked at


class Outcome(NamedTuple):
    chi2: float
    dof: int
    p: float
    least_p: float = 0.0  # that any data could have given


def sign_flips(members: np.ndarray) -> Outcome:
    """Test whether each of members[member, entry] is as likely as its negative.

    An arrangement is a sign s_i for each, with one of them fixed, and χ² = Σ_v (Σ_i s_i x_iv)² / Σ_i x_iv².
    Only the cross terms between members vary, as in Krolewski et al. (2024). A full covariance in place of the
    diagonal raises many false alarms for sparse points.
    """
    count = len(members)
    scaled, _ = whitened(members, np.square(members).sum(0))
    if 2 ** (count - 1) <= MOST_ARRANGEMENTS:
        flipped = np.arange(2 ** (count - 1))[:, None] >> np.arange(count) & 1
    else:
        flipped = np.random.default_rng(0).integers(2, size=(MOST_ARRANGEMENTS, count), dtype=np.int8)
        flipped[0] = 0
    return _ranked(_chi2_of_each(scaled, 1 - 2 * flipped), scaled.shape[1], 1 / len(flipped))


def exchanges(first: np.ndarray, second: np.ndarray, covariance: np.ndarray | None) -> Outcome:
    """Test whether two sets of samples [sample, entry], n and m of them, are drawn alike.

    An arrangement chooses n of all N. With D the sum of their differences from the mean of all, χ² = N / (n m) ·
    Dᵀ C⁻¹ D. C is the given covariance; or else that of all N, of which only the diagonal is used unless N − 1 is
    over twice the number of entries. All samples are treated alike, so p is exact however rough C is.
    """
    n, m = len(first), len(second)
    samples = np.vstack([first, second])
    differences = samples - samples.mean(0)
    if covariance is None and n + m - 1 > 2 * samples.shape[1]:
        covariance = differences.T @ differences / (n + m - 1)
    elif covariance is None:
        covariance = np.square(differences).sum(0) / (n + m - 1)
    scaled = whitened(differences, covariance)[0] * math.sqrt((n + m) / (n * m))
    if n == 1:
        return _ranked(np.square(scaled).sum(1), scaled.shape[1], 1 / (n + m))

    total = math.comb(n + m, n)
    if total <= MOST_ARRANGEMENTS:
        chosen = np.zeros((total, n + m), bool)
        np.put_along_axis(chosen, np.array(list(itertools.combinations(range(n + m), n))), True, 1)
    else:
        chosen = _with_shuffles(np.arange(n + m) < n, MOST_ARRANGEMENTS, np.random.default_rng(0))
    ties = 2 if n == m else 1  # sets of one size can swap, which leaves χ² as it is
    return _ranked(_chi2_of_each(scaled, chosen), scaled.shape[1], max(ties / total, 1 / len(chosen)))


def _with_shuffles(observed: np.ndarray, count: int, random: np.random.Generator) -> np.ndarray:
    """Return `count` rows: the observed one, and then random orders of it."""
    rows = np.tile(observed, (count, 1))
    random.permuted(rows[1:], axis=1, out=rows[1:])
    return rows


def _chi2_of_each(samples: np.ndarray, arrangements: np.ndarray) -> np.ndarray:
    """Return |Σ_i a_i y_i|², from samples[i, entry] and arrangements[arrangement, i]."""
    # These have the same products with each other, in no more columns than there are samples.
    compact = np.transpose(np.linalg.qr(samples.T, mode="r"))
    pieces = np.array_split(arrangements, 1 + len(arrangements) // AT_ONCE)
    return np.concatenate([np.square(piece.astype(float) @ compact).sum(1) for piece in pieces])


def _ranked(chi2: np.ndarray, dof: int, least_p: float) -> Outcome:
    """Rank the data's χ², which is the first, among all."""
    return Outcome(float(chi2[0]), dof, float(np.mean(chi2 >= chi2[0] * (1 - TIE))), least_p)


def successive_correlation(runs: Sequence[np.ndarray]) -> float | None:
    """Return the correlation between successive members of some runs [member, entry], if it is beyond chance.

    It is the mean product of neighbours, each less its run's mean and over its scatter. Shuffled runs show what
    chance gives.
    """
    random, sums, steps = np.random.default_rng(0), np.zeros(SHUFFLES), 0
    for members in (run[:MOST_SUCCESSIVE] for run in runs):
        differences = members - members.mean(0)
        if not differences.any():
            continue
        scaled, _ = whitened(differences, np.square(differences).mean(0))
        products = scaled @ scaled.T / scaled.shape[1]
        orders = _with_shuffles(np.arange(len(members)), SHUFFLES, random)
        sums += products[orders[:, :-1], orders[:, 1:]].sum(1)
        steps += len(members) - 1
    correlation = float(sums[0] - sums.mean()) / max(steps, 1)
    is_sure = np.mean(sums >= sums[0] - TIE) <= CORRELATION_LEVEL
    return correlation if is_sure and correlation > LEAST_CORRELATION else None
