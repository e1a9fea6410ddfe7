"""`significance`: its numbers, what it says, and quick versions of the simulations in benchmarks/inference.py."""

import dataclasses

import numpy as np
import pytest
from helpers import noise, reference, refusing
from scipy import stats

import sarafft as sf

REFERENCE = reference("inference")


@pytest.fixture(scope="module")
def samples():
    like = sf.npcf(
        noise((8, 8, 8)),
        4,
        [1, 1.5, 2, 2.5, 3][: len(REFERENCE["bin_edges4"])],
        int(REFERENCE["ell_max4"]),
        parity="all",
    )
    phases = 1j ** (like.multiplets.sum(1, keepdims=True) % 2)
    return [
        dataclasses.replace(like, values=x.reshape(like.values.shape) * phases) for x in REFERENCE["samples"]
    ]


@pytest.mark.parametrize("name", ["covariance", "mocks", "both"])
def test_agreement_with_the_reference(samples, name):
    null = None if name == "covariance" else sf.stack(samples[1:])
    covariance = None if name == "mocks" else REFERENCE["covariance4_connected"]
    for parity, expected in zip(["all", "even", "odd"], REFERENCE[f"test_{name}"]):
        found = sf.significance(samples[0], null, covariance=covariance, parity=parity)
        assert np.allclose([found.chi2, found.dof, found.p], expected, rtol=1e-8, atol=0)


def against_surrogates(field, order, parity="all", histogram=False, seed=0):
    def measure(data):
        return sf.npcf(data, order, [1, 2, 3, 4], 1, parity="all", threads=1)

    null = sf.stack([measure(x) for x in sf.mock.surrogates(field, 19, histogram=histogram, seed=seed)])
    return sf.significance(measure(field), null, parity=parity)


@pytest.mark.slow
def test_p_is_uniform_for_gaussian_fields():
    p = [against_surrogates(sf.mock.gaussian_field((16, 16), seed=k), 3, seed=k).p for k in range(50)]
    assert stats.chisquare(np.histogram(p, np.linspace(0.025, 1.025, 6))[0]).pvalue > 0.01


def test_a_lognormal_field_is_not_gaussian():
    found = against_surrogates(sf.mock.lognormal_field(16).overdensity(), 3)
    assert found.p == 0.05
    assert "a Gaussian field with the data's power spectrum" in str(found) and "is rejected" in str(found)


def chiral(hand, seed):
    """Only from one corner do a tetrahedron's three sides fall in different bins, so nothing cancels its hand."""
    random, values = np.random.default_rng(seed), np.zeros((48, 48, 48))
    for corner in random.integers(48, size=(60, 3)):
        arms = np.roll([[1, 0, 0], [-2, 2, 0], [-1, 0, 3]], random.integers(3), axis=1) * hand()
        np.add.at(values, tuple(((corner + np.vstack([[0, 0, 0], arms])) % 48).T), 1)
    return sf.Field(values).overdensity()


def test_a_chiral_field_is_detected_but_gaussian_surrogates_do_not_prove_it():
    field = chiral(lambda: 1, 0)
    found = against_surrogates(field, 4, "odd")
    assert found.p == 0.05
    assert "does not show parity violation" in " ".join(str(found).split())

    random = np.random.default_rng(1)
    fields = [field, *(chiral(lambda: random.choice([-1, 1]), seed) for seed in range(1, 20))]
    data, *mocks = (sf.npcf(x, 4, [1, 2, 3, 4], 1, parity="all") for x in fields)
    assert sf.significance(data, sf.stack(mocks), parity="odd").p == 0.05
    assert sf.significance(mocks[0], sf.stack(mocks[1:]), parity="odd").p > 0.06


def test_a_complex_value_in_the_plane_is_two_entries():
    field = sf.mock.gaussian_field((16, 16))
    assert [against_surrogates(field, 3, parity).dof for parity in ("all", "even", "odd")] == [9, 6, 3]


def test_values_that_vanish_or_repeat_add_no_freedom():
    like = sf.npcf(noise((8, 8, 8)), 4, [1, 3], 1, equal_bins=True, parity="all", continuum=True)
    covariance = sf.gaussian_covariance(like, ([0.01, 10], [1, 1]))
    assert like.values.size == 5 and sf.significance(like, covariance=covariance).dof == 2


def test_a_prediction_is_a_null():
    result, power = sf.npcf(noise((12, 12, 12)), 2, [1, 2, 3]), ([0.1, 0.5, 2], [3, 2, 1])
    theory = sf.predict(result, power)
    chi2 = np.sum((result.values - theory.values) ** 2 / [1e-3, 2e-3])
    found = sf.significance(result, theory, covariance=np.diag([1e-3, 2e-3]))
    assert found.p == pytest.approx(np.exp(-chi2 / 2)) and "prediction" in str(found)


def test_refusals():
    def measure(seed, bins=(1, 2, 3), order=3, **options):
        return sf.npcf(noise((8, 8, 8), seed), order, bins, 2, **options)

    def mocks(**options):
        return sf.stack([measure(seed, **options) for seed in (1, 2, 3)])

    result, jackknife = measure(0), measure(0, patches=2)
    surrogates = sf.stack([sf.npcf(x, 2, [1, 2, 3]) for x in sf.mock.surrogates(noise((8, 8, 8)), 3)])
    cases = {
        "mocks or a covariance": (result, None, {}),
        "bins": (result, mocks(bins=[1, 2, 4]), {}),
        "normalize": (result, mocks(normalize=False), {}),
        "equal_bins": (result, mocks(equal_bins=True), {}),
        "patches": (result, jackknife, {}),
        "no parity-odd": (result, mocks(), {"parity": "odd"}),
        "do not scatter": (result, sf.stack([result, result]), {}),
        "order 2": (measure(0, order=2), surrogates, {}),
        "singular": (result, None, {"covariance": jackknife.covariance}),
        "whole result": (result, None, {"covariance": np.eye(2)}),
        "NaN": (dataclasses.replace(result, values=result.values * np.nan), mocks(), {}),
    }
    for cause, (data, null, options) in cases.items():
        with refusing(cause):
            sf.significance(data, null, **options)
