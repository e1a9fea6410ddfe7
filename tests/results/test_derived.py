"""Selections and arithmetic, against measurements that are made afresh and against many samples."""

from functools import partial

import numpy as np
import pytest
from helpers import DATA, difference, noise, points, refused

import sarafft as sf

EDGES = [1, 2, 3, 4, 5]
SPECTRUM = np.geomspace(1e-3, 10, 50), 1 / (1 + np.geomspace(1e-3, 10, 50) ** 4)


def measure(seed, order=4, edges=EDGES, shape=(12, 11, 10), **options):
    return sf.npcf(noise(shape, seed), order, edges, 1, **{"parity": "all"} | options)


@pytest.mark.parametrize("shape", [(12, 11, 10), (14, 13)])
def test_a_selection_equals_a_smaller_measurement(shape, tmp_path):
    options = {"shape": shape, "patches": 3, "connected": True}
    whole, expected = measure(0, **options), measure(0, edges=EDGES[1:], parity="even", **options)
    whole.select(rmin=1.5, rmax=5, parity="even").save(tmp_path / "even.h5")
    found = sf.load(tmp_path / "even.h5")
    assert np.array_equal(found.multiplets, expected.multiplets) and np.array_equal(
        found.edges, expected.edges
    )
    for name in ("values", "covariance", "disconnected"):
        assert difference(getattr(found, name), getattr(expected, name)) < 1e-12

    odd, label = whole.select(parity="odd"), tuple(whole.multiplets[-1])
    assert not odd.values.real.any() and np.sum(odd.values.imag**2) == pytest.approx(
        np.sum(whole.values.imag**2)
    )
    one = whole.select(label)
    assert np.array_equal(one.matrix(label)[0, 1, 2:], whole.matrix(label)[0, 1, 2:])
    assert one.to_xarray().shape == one.errors.shape == (1, 4)
    refused("not measured", one.matrix, whole.multiplets[0])


def test_a_selection_keeps_counts_and_predictions_in_step():
    xi = sf.npcf(points(300, (12, 12, 12), signed=False), 2, EDGES, 4, line_of_sight="z")
    cut = xi.select([4, 2], rmax=3.5)
    assert cut.multiplets.tolist() == [[2], [4]] and np.array_equal(cut.counts, xi.counts[:2])
    assert np.array_equal(cut.pair_counts["DD"], xi.pair_counts["DD"][1:, :2])
    assert difference(sf.predict(cut, SPECTRUM, f=0.5), sf.predict(xi, SPECTRUM, f=0.5).values[1:, :2]) < 1e-3
    whole = sf.gaussian_covariance(xi, SPECTRUM).reshape(3, 4, 3, 4)[1:, :2, 1:, :2]
    assert difference(sf.gaussian_covariance(cut, SPECTRUM), whole.reshape(4, 4)) < 1e-3


@pytest.mark.parametrize("shape", [(12, 11, 10), (14, 13)])
def test_a_selection_is_tested_for_significance(shape):
    data, *mocks = (measure(seed, shape=shape) for seed in range(12))
    null, odd = sf.stack(mocks), data.select(parity="odd")
    expected = sf.significance(data, null, parity="odd")
    for own in (null, null.select(parity="odd")):
        found = sf.significance(odd, own)
        assert (found.chi2, found.dof, found.p) == pytest.approx((expected.chi2, expected.dof, expected.p))
    assert sf.significance(data.select(data.multiplets[0], rmax=4), null).dof == 1


def test_errors_follow_as_for_independent_results(tmp_path):
    """Every mock of one set, with every mock of the other, makes the exact variance of a difference."""
    first, second = ([measure(seed + start, 3, parity="even") for seed in range(6)] for start in (0, 10))
    a, b = sf.stack(first), sf.stack(second)
    pairs = np.array([(x.values - 2 * y.values).ravel() for x in first for y in second])
    (a - np.float64(2) * b).save(tmp_path / "d.h5")
    found = sf.load(tmp_path / "d.h5")
    assert difference(found.values.ravel(), pairs.mean(0)) < 1e-13 and "independent" in repr(found)
    assert difference(found.covariance, np.cov(pairs.T, bias=True) * 6 / 5) < 1e-12
    assert difference((a + first[0]).errors, a.errors) == difference((-a / 4).errors, a.errors / 4) == 0
    ratio = a / b
    assert (
        difference(ratio.errors, abs(ratio.values) * np.hypot(a.errors / a.values, b.errors / b.values))
        < 1e-12
    )


@pytest.mark.filterwarnings("ignore:invalid value")
def test_a_ratio_of_odd_values_has_no_sign_to_flip():
    a, b = measure(0), measure(1)
    found, expected = (a / b).matrix((1, 1, 1)), a.matrix((1, 1, 1)) / b.matrix((1, 1, 1))
    assert np.allclose(found, expected, equal_nan=True)


def test_refusals():
    a, flat = measure(0, 3), measure(0, 3, shape=(14, 13))
    for cause, other in {
        "the bins": measure(1, 3, [1, 2, 3, 4, 4.5]),
        "the multiplets": a.select(0),
        "dim": flat,
        "normalize": measure(1, 3, normalize=False),
        "ratio": a / a,
    }.items():
        refused(cause, a.__sub__, other)
    for operation in (lambda: a + 1, lambda: a * a, lambda: np.ones(2) * a, lambda: a * 1j):
        with pytest.raises(TypeError):
            operation()
    refused("wholly between", a.select, rmin=3.5)
    refused("not measured", a.select, 7)
    refused("labels such as", a.select, "monopole")
    refused("parity-odd", a.select, parity="odd")
    refused("selection", a.select(1).at_angles, 1.0)
    refused("ratio", (a / a).legendre)
    refused("ratio", sf.significance, a / a, covariance=np.eye(12))


def test_stored_selection_of_a_difference():
    """With every setting that format version 2 adds for such results."""
    stored = sf.load(DATA / "derived_v2.h5")
    assert (stored.derived, stored.odd_only, stored.selected) == ("difference", True, ((1, -1),))
    expected = [measure(seed, 3, shape=(14, 13), patches=2) for seed in (0, 1)]
    assert difference(stored, 1j * (expected[0].values - expected[1].values).imag[1:]) < 1e-12


def test_a_number_of_bins_takes_a_range():
    import astropy.units as u

    field = sf.Field(noise((40, 40)), 20 * u.kpc)
    edges = lambda data, **options: sf.npcf(data, 2, 3, **options).edges  # noqa: E731
    assert np.allclose(edges(field, rmax=8000 * u.pc), [0.5, 3, 5.5, 8])
    assert np.allclose(edges(field, rmin=1, rmax=8, spacing="log"), [1, 2, 4, 8])
    assert np.allclose(edges(points(50, (20, 20)), rmin=2, rmax=8, spacing="inv"), [2, 8 / 3, 4, 8])
    refused("natural range", partial(edges, points(50, (20, 20)), rmax=8))
    refused("number of bins", sf.npcf, field, 2, [1, 2], rmax=3)
    refused("below rmax", partial(edges, field, rmin=9, rmax=8))


def test_a_ratio_of_odd_parts_in_2d_stays_real():
    a, b = (measure(seed, 3, shape=(14, 13)).select(parity="odd") for seed in (0, 1))
    ratio, expected = a / b, a.values.imag / b.values.imag
    assert difference(ratio.select(rmin=1), expected) < 1e-14
    assert (
        difference(ratio.plot(kind="index").axes[1].lines[0].get_ydata().astype(float), expected[0]) < 1e-14
    )


def test_arithmetic_is_not_mistaken_for_a_measurement():
    a, b, c = (measure(seed, 2, parity="even", edges=[2, 4]) for seed in range(3))
    assert difference(sum([a, b, c]), a.values + b.values + c.values) == 0
    refused("the bins", a.__sub__, measure(0, 2, sf.Shells([2, 4]), parity="even"))
    refused("a difference", sf.gaussian_covariance, a - b, SPECTRUM)
    refused("a multiple", sf.predict, 3 * a, SPECTRUM)
    refused("arithmetic", sf.significance, 2 * a, sf.stack([b, c]))
