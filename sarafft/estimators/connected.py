"""The disconnected 4PCF: products of two 2-point functions, over the three ways to pair four points."""

import dataclasses
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..basis.harmonics import solid_angle
from ..basis.multiplets import Basis, bin_tuples
from ..inputs.arrays import namespace
from ..settings import Settings
from .moments import Estimator, Moment

PAIRINGS = ((1, 2, 3), (2, 1, 3), (3, 1, 2))  # the side that goes with the centre, then the other two


def _pair_bases(settings: Settings) -> tuple[Basis, Basis]:
    """Real harmonics of the directions. Curved space has no common axes for them, so it takes invariants."""
    basis = settings.basis
    if settings.curvature:
        return Basis(basis.dim, 2, 0), dataclasses.replace(basis, order=3)
    return Basis(basis.dim, 2, basis.ell_max, coupled=False), Basis(
        basis.dim, 3, basis.ell_max, coupled=False
    )


def pair_moments(estimator: Estimator) -> list[Moment]:
    """ξ between the centre and a side, then between two sides, for each pairing that differs."""
    (one, two), moments = _pair_bases(estimator.settings), []
    for lone, *others in PAIRINGS[:1] if estimator.settings.symmetric else PAIRINGS:
        moments += [estimator.moment(one, [lone]), estimator.moment(two, others, mean_centre=True)]
    return moments


def _in_harmonics(settings: Settings, one: Any, two: Any) -> tuple[Any, Any]:
    """[sample, harmonic, bin] and [sample, harmonic, harmonic, bin pair]."""
    basis = _pair_bases(settings)[1]
    count = len(basis.harmonics)
    if not basis.coupled:
        return one, two.reshape(len(two), count, count, -1)
    monopole = math.sqrt(solid_angle(basis.dim)) ** (1 if settings.normalize else -1)
    functions = np.zeros((len(basis.multiplets), count, count), complex)
    for row, label in enumerate(basis.multiplets):
        functions[row][np.ix_(*basis.spans(label))] = basis.copies(label) * basis.tensor(label).conj()
    return one * monopole * np.eye(count, 1), np.einsum("lbc,slp->sbcp", functions, two).real


def disconnected(settings: Settings, values: Sequence[Any]) -> Any:
    """[sample, multiplet, tuple], from the finished `pair_moments`."""
    xp, basis, bins = namespace(*values), settings.basis, len(settings.radii)
    triples, pairs = (bin_tuples(bins, sides, settings.equal_bins, settings.symmetric) for sides in (3, 2))
    column = np.zeros((bins, bins), int)
    column[tuple(pairs.T)] = range(len(pairs))
    factors = [_in_harmonics(settings, one, two) for one, two in zip(values[::2], values[1::2])]
    rows: list[Any] = [0] * len(basis.multiplets)
    for sides, (one, two) in zip(np.array(PAIRINGS) - 1, factors * 3 if settings.symmetric else factors):
        lone, first, second = triples.T[sides]
        for row, label in enumerate(basis.multiplets):
            a, b, c = (slice(basis.spans(label)[side].start, basis.spans(label)[side].stop) for side in sides)
            coupled = xp.einsum("abc,sbcp->sap", basis.tensor(label).transpose(sides), two[:, b, c])
            rows[row] += (one[:, a][..., lone] * coupled[..., column[first, second]]).sum(1)
    products = xp.stack(rows, 1)
    return products + 0j if basis.parity == "all" else products.real
