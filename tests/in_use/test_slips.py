"""Each kind of slip is noticed, and ordinary use is not warned of."""

import warnings
from contextlib import contextmanager

import astropy.units as u
import ducc0
import h5py
import numpy as np
import pytest
from astropy.io import fits
from helpers import difference, refused

import sarafft as sf
from sarafft.cli import main

K = np.geomspace(1e-4, 50, 300)
POWER = 4e6 * K / (1 + (K / 0.02) ** 2) ** 1.7


@contextmanager
def silence():
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        yield


def normal(*shape, seed=0):
    return np.random.default_rng(seed).normal(size=shape)


def smooth(*shape, seed=0):
    return np.asarray(sf.mock.gaussian_field(shape, slope=-len(shape) - 1, seed=seed).values)


@pytest.mark.parametrize("factor", [1e6, 1e-6, -1 / 2.725])
def test_blanks_of_a_map_in_another_unit(factor):
    values = normal(768)
    blanks = np.where(np.arange(768) % 7, values, -1.6375e30)
    with pytest.warns(UserWarning, match="another unit"):
        skymap = sf.SkyMap(blanks * factor)
    assert np.array_equal(skymap.mask, np.arange(768) % 7 > 0)


def test_huge_values_that_are_no_blanks():
    masses = sf.Catalog(normal(5, 2), np.full(5, 2e33), boxsize=100).to_field(16, "ngp")
    with silence():
        assert masses.mask is None and sf.Field(1e30 * np.exp(5 * normal(32, 32))).mask is None


def test_polarisation_with_power_to_two_nside():
    m, ell = np.triu_indices(48)
    alm = (normal(2, len(m)) + 1j * (m > 0) * normal(2, len(m), seed=1)) * (ell > 1) * (ell <= 32)
    grid = ducc0.healpix.Healpix_Base(16, "RING").sht_info()
    q, v = ducc0.sht.synthesis(alm=alm, spin=2, lmax=47, **grid)
    pair = sf.SkyMap(q + 1j * v, spin=2), sf.SkyMap(q - 1j * v, spin=-2)
    assert (
        difference(*(sf.npcf(pair, 2, [0, 6, 12, 18], engine=engine) for engine in ("native", "direct")))
        < 0.03
    )


def test_ragged_shells_are_warned_of_only_when_they_matter():
    field = sf.mock.gaussian_field(48)
    with pytest.warns(UserWarning, match="ragged.*continuum"):
        sf.npcf(sf.Field(field.values, (48, 48, 60)), 2, [2, 4], 2, line_of_sight="z")
    with silence():
        sf.npcf(field, 2, [2, 4], 2, line_of_sight="z")
        sf.npcf(field, 2, [10.5, 23.5], 4, line_of_sight="z")
        sf.npcf(field, 2, [2, 4], 4, line_of_sight="z", continuum=True)


@pytest.mark.parametrize("unit", [3e24, 1e-30])
def test_high_orders_in_any_unit(unit):
    data, randoms = (np.random.default_rng(seed).random((300, 3)) for seed in (0, 1))

    def zeta(unit):
        edges = np.linspace(0.1, 0.3, 5) * unit
        return sf.npcf(sf.Catalog(data * unit), 5, edges, randoms=sf.Catalog(randoms * unit))

    scaled = zeta(unit)
    assert difference(scaled, zeta(1)) < 1e-9 and scaled.edges[-1] == 0.3 * unit


@pytest.mark.parametrize(
    "header", ["k [kpc^-1]  P [kpc^3]", "k (1/kpc)  P(k) (kpc)^3", "k in 1/kpc", "k_kpc P", "k P[kpc3]"]
)
def test_units_in_the_header_of_a_spectrum(tmp_path, header):
    like = sf.npcf(sf.Field(normal(12, 12, 12), 180 * u.Mpc), 2, [14, 30, 60])
    np.savetxt(tmp_path / "power.txt", np.c_[K / 1e3, POWER * 1e9], header=header)
    with silence():
        assert difference(sf.predict(like, tmp_path / "power.txt"), sf.predict(like, (K, POWER))) < 1e-6


def test_gaussian_covariance_of_catalogs():
    halos, edges = sf.mock.uniform_catalog(500, 200), [20, 35, 50]
    options = {"power": (K, POWER), "shot_noise": 200**3 / 500}
    with silence():
        sf.gaussian_covariance(sf.npcf(halos, 2, edges), **options)
        sf.gaussian_covariance(sf.npcf(halos, 3, edges, continuum=True), **options)
    survey = sf.npcf(
        sf.Catalog(halos.positions),
        3,
        edges,
        randoms=sf.Catalog(sf.mock.uniform_catalog(1500, 200, seed=1).positions),
    )
    with pytest.warns(UserWarning, match="randoms add noise"):
        sf.gaussian_covariance(survey, volume=200**3, **options)


def test_shared_regions_are_subtracted_region_by_region(tmp_path):
    values = smooth(64, 64)
    first, second = (sf.npcf(factor * values, 2, [1, 3, 5], patches=9) for factor in (2, 1))
    (first - second - second).save(tmp_path / "rest.h5")
    assert difference(sf.load(tmp_path / "rest.h5").errors, 2 * second.errors) < 1e-12
    assert (first / second).errors.max() < 1e-12


def test_results_that_do_not_belong_together():
    fields = [sf.mock.lognormal_field((32, 32), seed=seed) for seed in range(20)]
    results = [sf.npcf(field.overdensity(), 3, 3) for field in fields]
    with pytest.warns(UserWarning, match="transforms.*differ"):
        results[0] - sf.npcf(fields[0].standardized_log(), 3, 3)
    with pytest.warns(UserWarning, match="one of the mocks"):
        sf.significance(results[3], sf.stack(results))
    with silence():
        sf.significance(results[0], sf.stack(results[1:]))
        sf.stack([sf.stack(results[:10]), sf.stack(results[10:])])


def test_the_rank_of_a_jackknife_matters_only_for_its_covariance():
    with silence():
        result = sf.npcf(normal(64, 64), 3, [1, 2, 3, 4, 5], 1, patches=4)
    with pytest.warns(UserWarning, match="rank"):
        assert result.covariance.shape == (12, 12)


def test_assumed_periodicity_is_checked_against_the_faces():
    cube = smooth(32, 32, 32)
    cut_out = cube[:20] - cube[:20].mean()
    with pytest.warns(UserWarning, match="do not join along x\\."):
        sf.npcf(cut_out, 2, [1, 3])
    with pytest.warns(UserWarning, match="repeats the first along x and y and z"):
        sf.power_spectrum(np.pad(cube, (0, 1), "wrap"))
    with pytest.warns(UserWarning, match="faces join"):
        sf.npcf(sf.read_field(fits.PrimaryHDU(cube)), 2, [1, 3])
    with silence():
        sf.npcf(sf.Field(cut_out, periodic=True), 2, [1, 3])
        sf.npcf(sf.read_field(fits.PrimaryHDU(cut_out)), 2, [1, 3])
        sf.npcf(sf.read_field(fits.PrimaryHDU(normal(32, 32))), 2, [1, 3])
        for seed in range(30):
            sf.power_spectrum(smooth(32, 32, seed=seed))
            sf.power_spectrum(sf.mock.lognormal_field(12, sigma=2, seed=seed).values)


def on_sky(count, seed, near=1000, weighted=False):
    ra, dec, distance = np.random.default_rng(seed).uniform(
        [[0], [-10], [near]], [[40], [10], [1500]], (3, count)
    )
    return sf.Catalog.from_sky(ra, dec, distance, (distance / 1000) ** 3 if weighted else None)


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        ({"near": 1100}, {}, "same cuts"),
        ({"weighted": True}, {}, "radial weights"),
        ({}, {"line_of_sight": "z"}, "fixed axis"),
    ],
)
def test_slips_of_a_survey(data, options, message):
    with pytest.warns(UserWarning, match=message):
        sf.npcf(on_sky(5000, 0, **data), 2, [10, 20], randoms=on_sky(10_000, 1), **options)
    with silence():
        sf.npcf(on_sky(5000, 0, **data), 2, [10, 20], randoms=on_sky(10_000, 1, **data))


@pytest.mark.parametrize("east_is_left", [True, False])
def test_stokes_planes_of_a_sky_image(east_is_left):
    """The polarisation runs around the middle pixel, so it is tangential: its angle from x is φ + 90°."""
    y, x = np.indices((21, 21)) - 10.0
    from_north = np.arctan2(-x, y) + np.pi / 2  # towards east, which is −x
    planes = np.stack([np.ones_like(x), np.cos(2 * from_north), np.sin(2 * from_north)])
    cards = {"CTYPE1": "RA---TAN", "CTYPE2": "DEC--TAN", "CTYPE3": "STOKES", "CRPIX1": 11, "CRPIX2": 11}
    cards |= {"CDELT1": -0.01 if east_is_left else 0.01, "CDELT2": 0.01}
    with silence():
        field = sf.read_field(
            fits.PrimaryHDU(planes if east_is_left else planes[..., ::-1], fits.Header(cards)), ("Q", "U")
        )
    centre = sf.Catalog([[0.105, 0.105]])
    raw = sf.npcf((centre, field), 2, [0.025, 0.085], normalize=False, parity="all")
    assert field.spin == 2 and raw.values[0, 0] == pytest.approx(-raw.counts[0])


def test_axes_of_an_enzo_dump(tmp_path):
    with h5py.File(tmp_path / "DD0001.cpu0000", "w") as file:
        file["Grid00000001/Density"] = stored = normal(8, 6, 4)
    assert np.array_equal(sf.read_field(tmp_path / "DD0001.cpu0000", "Density").values, stored.T)


def test_calls_of_the_first_release(tmp_path):
    with h5py.File(tmp_path / "four.h5", "w") as file:
        file["v"] = stored = normal(3, 8, 8, 8)
    field = sf.read_field(tmp_path / "four.h5", "v")
    with pytest.warns(UserWarning, match="4D scalar"):
        assert difference(field.project("x").values, stored.sum(0)) < 1e-14
        assert np.array_equal(field.slice("x", 1).values, stored[1])
    refused("scalar", sf.VectorField(stored).project, "x")
    with pytest.warns(UserWarning, match="weight_star.*taken as the weight"):
        catalog = sf.read_catalog({"x": [1.0, 2], "y": [3.0, 5], "weight_star": [0.5, 2]})
    assert catalog.weights.tolist() == [0.5, 2]


def test_a_prediction_replaces_an_earlier_prediction(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    like = sf.npcf(sf.mock.uniform_catalog(200, 100), 2, [10, 20, 30])
    like.save("xi.h5")
    np.savetxt("power.txt", np.c_[K, POWER])
    for b1 in "12":
        assert main(["predict", "xi.h5", "--power", "power.txt", "--b1", b1, "-o", "model.csv"]) == 0
    saved = np.genfromtxt("model.csv", delimiter=",", names=True)["value"]
    assert difference(saved, sf.predict(like, (K, POWER), b1=2).values[0]) < 1e-15
