"""Steps of a galaxy clustering analysis, from the catalog to the p-value."""

import re
import warnings

import numpy as np
import pytest
from helpers import sample

import sarafft as sf

K = np.geomspace(1e-3, 5, 50)


def outcome(job):
    """What a call returns, or None if it is refused; and the text of its warnings or of the refusal."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            value = job()
        except sf.InputError as refusal:
            return None, str(refusal)
    return value, " ".join(str(warning.message) for warning in caught)


def cube(count, seed):
    return sf.Catalog(np.random.default_rng(seed).uniform(0, 220, (count, 3)))


def odd_4pcf(points, edges, ell_max, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return sf.npcf(points, 4, edges, ell_max, parity="all", threads=1, **options).select(parity="odd")


def survey(kind, **options):
    return sf.read_catalog(sample(f"2dflens_{kind}.fits"), unit="Mpc/h", **options)


def test_poisson_box_fits_its_gaussian_covariance():
    # A user followed the manual's recipe for a periodic catalog, with 3e-4 points per unit volume and no clustering.
    results = [
        odd_4pcf(sf.mock.uniform_catalog(8100, 300, seed=seed), np.linspace(20, 76, 9), 2)
        for seed in range(3)
    ]

    def tests():
        covariance = sf.gaussian_covariance(results[0], (K, 0 * K), shot_noise=300**3 / 8100)
        return [sf.significance(result, covariance=covariance) for result in results]

    got, said = outcome(tests)
    assert "continuum" in said or np.mean([test.chi2 / test.dof for test in got]) == pytest.approx(
        1, abs=0.17
    )


def test_data_and_mocks_with_different_splits():
    # A user gave splits= for the mocks, as the manual advises, but not for the data. Both are pure noise.
    randoms = cube(10_000, 999)

    def measure(seed, **options):
        return odd_4pcf(cube(2000, seed), [8, 16, 24, 32, 40, 48], 2, randoms=randoms, **options)

    null, data = (
        sf.stack([measure(seed, splits=1) for seed in range(9)]),
        [measure(seed) for seed in range(30, 36)],
    )
    tests, said = outcome(lambda: [sf.significance(result, null) for result in data])
    assert re.search("split|subset", said + str(tests)) or np.mean([test.p for test in tests]) > 0.25


def test_prediction_from_a_table_that_ends_at_k_1():
    # A user passed a spectrum over CAMB's default range, 1e-4 to 1 h/Mpc, to predict ξ in bins of 4 Mpc/h.
    k = np.geomspace(1e-4, 100, 1201)
    power = 4e6 * k / (1 + (k / 0.02) ** 2) ** 1.55
    like = sf.npcf(sf.mock.uniform_catalog(200, 1000), 2, np.arange(20, 161, 4), threads=1)
    want = sf.predict(like, (k, power)).values * like.radii**2
    got, said = outcome(lambda: sf.predict(like, (k[:801], power[:801])))
    assert (
        re.search("table|spectrum", said)
        or abs(got.values * like.radii**2 - want).max() < 0.01 * abs(want).max()
    )


def test_covariance_of_a_catalog_without_its_shot_noise():
    # A user passed the halos' measured spectrum, from which the shot noise is already gone, and left shot_noise= out.
    halos = sf.read_catalog(sample("pinocchio_halos.txt"), columns=(5, 6, 7), boxsize=500)
    result, power = sf.npcf(halos, 3, [20, 35, 50, 65], 1, threads=1), sf.power_spectrum(halos, mesh=48)
    want = sf.gaussian_covariance(result, power, shot_noise=500**3 / len(halos))
    got, said = outcome(lambda: sf.gaussian_covariance(result, power))
    assert "shot" in said or np.diag(got) == pytest.approx(np.diag(want), rel=0.05)


def test_odd_selection_carries_the_caution_about_parity():
    # A user selected the odd multiplets first, and then asked for their significance.
    whole = sf.npcf(sf.mock.gaussian_field(12), 4, [1, 2, 3, 4], 1, parity="all", threads=1)
    odd = whole.select(parity="odd")
    assert "parity violation" in str(
        sf.significance(whole, covariance=np.eye(whole.values.size), parity="odd")
    )
    assert "parity violation" in str(sf.significance(odd, covariance=np.eye(odd.values.size)))


@pytest.mark.parametrize("slip", ["redshift cut", "weights"])
def test_randoms_with_another_radial_distribution(slip):
    # A user cut the galaxies in redshift but not the randoms, or gave the FKP weights to the galaxies alone.
    galaxies, randoms = survey("galaxies"), survey("randoms", weights=False if slip == "weights" else "wei")
    if slip == "redshift cut":
        galaxies = galaxies[np.linalg.norm(galaxies.positions, axis=1) > 1150]
    got, said = outcome(lambda: sf.npcf(galaxies, 2, [80, 100], randoms=randoms, threads=1))
    assert "random" in said or abs(got.values[0, 0]) < 0.01


def test_power_spectrum_beyond_the_mesh():
    # A user asked for a bin in k just past the Nyquist frequency of the mesh, 0.40.
    halos = sf.read_catalog(sample("pinocchio_halos.txt"), columns=(5, 6, 7), boxsize=500)
    want = sf.power_spectrum(halos, [0.4, 0.5], mesh=160)[1]
    got, said = outcome(lambda: sf.power_spectrum(halos, [0.4, 0.5], mesh=64))
    assert re.search("Nyquist|mesh", said) or got[1] == pytest.approx(want, rel=0.1)
