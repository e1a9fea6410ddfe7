"""`gaussian_covariance` and `predict`, against another program, closed forms and simulated fields."""

import dataclasses

import astropy.units as u
import numpy as np
import pytest
from helpers import difference, noise, points, reference, refusing, warning
from scipy.special import erf

import sarafft as sf

REFERENCE = reference("inference")
POWER = REFERENCE["k"], REFERENCE["power"]
SURVEY = {"shot_noise": float(REFERENCE["shot_noise"]), "volume": float(REFERENCE["volume"])}
CASES = {
    "2": {"line_of_sight": "z"},
    "3": {"equal_bins": True},
    "3_axis": {"line_of_sight": "z", "parity": "all"},
    "4": {"parity": "all"},
    "5": {"parity": "all"},
    "6": {"parity": "all"},
}


def like(order, edges, ell_max=0, **options):
    """Only its labels matter."""
    catalog = points(5, [3 * edges[-1]] * 3, signed=False)
    raw = sf.npcf(catalog, order, edges, ell_max, normalize=False, engine="direct", **options)
    return dataclasses.replace(raw, settings=dataclasses.replace(raw.settings, normalize=True))


def case(name, **options):
    edges, ell_max = REFERENCE[f"bin_edges{name}"], int(REFERENCE[f"ell_max{name}"])
    result = like(int(name[0]), edges, ell_max, **CASES[name], **options)
    assert np.array_equal(result.multiplets, REFERENCE[f"multiplets{name}"].reshape(result.multiplets.shape))
    assert np.array_equal(result.bin_tuples, REFERENCE[f"bins{name}"].reshape(result.bin_tuples.shape))
    return result


def disagreement(found, expected):
    errors = np.sqrt(np.maximum(np.diag(expected), 1e-12 * expected.max()))
    return abs((found - expected) / np.outer(errors, errors)).max()


@pytest.mark.parametrize("name", CASES)
def test_covariance_agrees_with_the_reference(name):
    found = sf.gaussian_covariance(case(name), POWER, **SURVEY)
    assert disagreement(found, REFERENCE[f"covariance{name}"]) < 1e-3


def test_connected_noiseless_and_short_covariances_agree_with_the_reference():
    short = REFERENCE["k_short"], REFERENCE["power_short"]
    found = {
        "4_connected": sf.gaussian_covariance(case("4", connected=True), POWER, **SURVEY),
        "3_noiseless": sf.gaussian_covariance(case("3"), POWER, volume=SURVEY["volume"]),
        "3_short": sf.gaussian_covariance(case("3"), short, **SURVEY),
    }
    for name, matrix in found.items():
        assert disagreement(matrix, REFERENCE[f"covariance{name}"]) < 1e-3


def test_predictions_agree_with_the_reference(tmp_path):
    for name, parameters in ("2", ("b1", "f")), ("3", ("b1", "b2", "bs")):
        found = sf.predict(case(name), POWER, **{key: float(REFERENCE[key]) for key in parameters})
        assert difference(found, REFERENCE[f"predict{name}"]) < 1e-3
        assert found.errors is None
        found.save(tmp_path / "theory.h5")
        assert "tree-level" in str(sf.load(tmp_path / "theory.h5"))


def test_a_gaussian_spectrum_predicts_a_gaussian():
    """P = exp(−k²) has ξ = exp(−r² / 4) / (4π)^(3/2), whose integral over a ball is known."""
    k, edges = np.geomspace(1e-4, 8, 600), np.array([0, 1, 2.5, 4])
    within = erf(edges / 2) - edges * np.exp(-(edges**2) / 4) / np.sqrt(np.pi)
    expected = np.diff(within) / np.diff(4 / 3 * np.pi * edges**3)
    assert difference(sf.predict(like(2, edges), (k, np.exp(-(k**2))), b1=2).values[0], 4 * expected) < 1e-6


@pytest.mark.parametrize("edges", [[1, 2, 3, 4], np.geomspace(0.2, 4, 5)])
def test_white_noise_counts_polygons(edges):
    """Var ξ = 2 P² / (V V_b), however P is split between the table and the shot noise."""
    volumes, flat = np.diff(4 / 3 * np.pi * np.power(edges, 3)), ([0.1, 10], [2.0, 2.0])
    found = sf.gaussian_covariance(like(2, edges), flat, shot_noise=1, volume=1e4)
    assert disagreement(found, np.diag(2 * 3**2 / (1e4 * volumes))) < 1e-6


@pytest.mark.slow
def test_the_variance_is_that_of_simulated_fields():
    """benchmarks/inference.py has the full simulation. Here the mean ratio is good to about 6%."""
    k = np.geomspace(1e-3, 6, 300)
    squared = sum(np.square(2 * np.pi * f) for f in np.ix_(*[np.fft.fftfreq(24)] * 3))
    fields = [np.fft.ifftn(np.fft.fftn(noise) * np.exp(-squared / 2)).real for noise in whites(250, 24)]
    for order, options in (3, {}), (4, {"parity": "all", "connected": True}):
        mocks = sf.stack(
            [sf.npcf(x, order, [1, 2.3, 3.6, 4.9], 1, continuum=True, **options) for x in fields]
        )
        variances = np.diag(sf.gaussian_covariance(mocks, (k, np.exp(-(k**2)))))
        ratios = mocks.errors**2 / variances.reshape(mocks.values.shape)
        assert abs(np.mean(ratios[1:]) - 1) < 0.2  # monopoles feel the box's lack of k = 0


def whites(count, side):
    values = np.random.default_rng(0).standard_normal((count, side, side, side))
    return values - values.mean((1, 2, 3), keepdims=True)


def test_lengths_may_be_in_any_unit():
    edges, (k, power) = np.array([20.0, 40, 60]), POWER
    expected = sf.gaussian_covariance(like(3, edges, 1), POWER, shot_noise=100)
    found = sf.gaussian_covariance(like(3, 1e3 * edges, 1), (k / 1e3, power * 1e9), shot_noise=1e11)
    assert disagreement(found, expected) < 1e-6

    in_kpc = sf.npcf(sf.Field(noise((8, 8, 8)), 160_000 * u.kpc), 2, 1e3 * edges)
    assert (
        difference(sf.predict(in_kpc, (k / u.Mpc, power * u.Mpc**3)), sf.predict(like(2, edges), POWER))
        < 1e-6
    )


def test_tables_of_camb_and_class(tmp_path):
    result, (k, power) = like(2, [20, 40, 60]), POWER
    headers = {
        "camb.dat": "            k/h               P",
        "class.dat": "Matter power spectrum P(k) at redshift z=0\nfor k=1e-05 to 1 h/Mpc,\n1:k (h/Mpc)  2:P (Mpc/h)^3",
    }
    for name, header in headers.items():
        np.savetxt(tmp_path / name, np.transpose(POWER), header=header)
    for table in (*(tmp_path / name for name in headers), (k, [0.0], power[None]), np.transpose(POWER)):
        assert difference(sf.predict(result, table), sf.predict(result, POWER)) < 1e-12
    with refusing("Mpc/h"):
        sf.predict(sf.npcf(sf.Field(noise((8, 8, 8)), 160 * u.Mpc), 2, [20, 40]), tmp_path / "camb.dat")
    with warning("misses the scales"):
        sf.predict(like(2, [2e-5, 4e-5]), POWER)


@pytest.mark.parametrize("function", [sf.predict, sf.gaussian_covariance])
def test_what_neither_covers_is_refused(function):
    cube, edges = noise((8, 8, 8)), [1, 2, 3]
    uncovered = {
        "2D": sf.npcf(cube[0] - cube[0].mean(), 2, edges),
        "Shells": sf.npcf(cube, 2, sf.Shells([2])),
        "cross": sf.npcf((cube, cube[::-1]), 2, edges),
        "raw": sf.npcf(cube, 2, edges, normalize=False),
        "Result": cube,
    }
    for cause, result in uncovered.items():
        with refusing(cause):
            function(result, POWER)
    k, power = POWER
    tables = {"rise": (k[::-1], power), "NaN": (k, power * np.nan), "length": (k, power[1:]), "pair": power}
    for cause, table in tables.items():
        with refusing(cause):
            function(like(2, edges), table)


def test_other_refusals():
    with refusing("volume"):
        sf.gaussian_covariance(sf.npcf(sf.Field(noise((8, 8, 8)), periodic=False), 2, [1, 2]), POWER)
    with refusing("shot_noise"):
        sf.gaussian_covariance(case("3"), POWER, shot_noise=-1)
    huge = dataclasses.replace(
        case("5").settings, edges=tuple(range(1, 40)), radii=tuple(range(38)), ell_max=4
    )
    with refusing("memory"):
        sf.gaussian_covariance(dataclasses.replace(case("5"), settings=huge), POWER)
    for name, options in ("3", {"f": 0.5}), ("3_axis", {}), ("4", {}):
        with refusing("not implemented"):
            sf.predict(case(name), POWER, **options)
