"""The reduced 3PCF and its errors."""

import dataclasses

import numpy as np
import pytest
from helpers import noise, normal, points, warning
from theory import bin_nodes, multipoles, smooth_field

import sarafft as sf


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("slopes", [(1.8,) * 3, (1.8, 1.2, 1.5)])
def test_a_hierarchical_3pcf_is_reduced_to_one(dim, slopes):
    field, fine = sf.Field(noise((8,) * dim), 70), np.linspace(0, 33, 34)
    radii, shares = bin_nodes(fine, dim)
    blank = sf.npcf(points(10, (70,) * dim, signed=False), 2, fine)
    functions = [lambda r, slope=slope: (1 + (r / 2) ** 2) ** (-slope / 2) for slope in slopes]
    xis = [dataclasses.replace(blank, values=(xi(radii) * shares).sum(1)[None] + 0j) for xi in functions]

    def zeta(r1, r2, cosine):
        a, b, c = (xi(r) for xi, r in zip(functions, (r1, r2, np.sqrt(r1**2 + r2**2 - 2 * r1 * r2 * cosine))))
        return a * b + a * c + b * c

    found = sf.npcf(field, 3, [2, 6, 10, 16], 4, continuum=True)
    found = dataclasses.replace(found, values=multipoles(zeta, found) + 0j)
    q = found.reduced(xis[0] if len(set(slopes)) == 1 else xis, np.linspace(0, np.pi, 19))
    assert abs(q - 1).max() < 0.02


def test_errors_of_q_carry_those_of_xi():
    """Each mock is one field times a number s, so Q goes as 1 / s, but ζ as s³."""
    values, scales = np.asarray(smooth_field((48, 48), shortest=20).values), 1 + 0.001 * normal(5)
    zeta = sf.stack(sf.npcf(sf.Field(s * values), 3, [1, 2, 4], 2) for s in scales)
    xi = sf.stack(sf.npcf(sf.Field(s * values), 2, [0.9, 1.2, 2, 4, 8]) for s in scales)
    q, theta = zeta.reduced(xi, [1.0, 2.0]), [1.0, 2.0]
    np.testing.assert_allclose(zeta.reduced_errors(xi, theta), abs(q) * scales.std(ddof=1), rtol=0.01)
    fixed = sf.npcf(sf.Field(values), 2, xi.edges)
    np.testing.assert_allclose(zeta.reduced_errors(fixed, theta), 3 * abs(q) * scales.std(ddof=1), rtol=0.01)


def test_a_short_xi_is_named():
    field = smooth_field((48, 48))
    with warning("constant from there to r1 . r2 = 6"):
        sf.npcf(field, 3, [1, 2, 4], 2).reduced(sf.npcf(field, 2, [0.9, 1.2, 2, 5]), 1.0)
