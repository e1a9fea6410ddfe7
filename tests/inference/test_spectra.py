"""`power_spectrum` and `mock.surrogates`."""

import warnings

import numpy as np
import pytest
from helpers import difference, noise, normal, points, refusing, warning

import sarafft as sf


@pytest.mark.parametrize("shape", [(9, 12), (8, 6, 7), (4, 5, 6, 4)])
def test_the_spectrum_is_the_mean_over_all_modes(shape):
    box, values, edges = np.linspace(3, 5, len(shape)), noise(shape) + 3, [0, 1.7, 2.2, 2.2001, 4, 9]
    k = np.sqrt(
        sum(x**2 for x in np.ix_(*(2 * np.pi * np.fft.fftfreq(n, s / n) for n, s in zip(shape, box))))
    )
    power = box.prod() * abs(np.fft.fftn(values) / values.size) ** 2
    counts, *sums = (np.histogram(k[k > 0], edges, weights=x[k > 0])[0] for x in (k * 0 + 1, k, power))
    with warnings.catch_warnings(action="ignore"):  # the last bin may be beyond the Nyquist frequency
        spectrum = sf.power_spectrum(sf.Field(values, box), edges)
    for found, total in zip(spectrum, sums):
        assert difference(found, total[counts > 0] / counts[counts > 0]) < 1e-12


def test_default_bins_reach_nyquist_and_find_a_wave():
    wave = np.cos(2 * np.pi * 3 * np.arange(16) / 16)[:, None] * np.ones(16)
    k, power = sf.power_spectrum(sf.Field(wave, 2 * np.pi))
    assert np.array_equal(k.round(), range(1, 9))
    assert np.array_equal(power > 1e-20, k.round() == 3)


def test_a_catalog_has_the_spectrum_of_its_points_without_shot_noise():
    catalog = sf.mock.lognormal_catalog(2000, 10.0, shape=16)
    catalog = sf.Catalog(catalog.positions, np.linspace(0.5, 1.5, 2000), boxsize=10)
    modes = 2 * np.pi / 10 * (np.indices((7, 7, 7)).reshape(3, -1).T - 3)
    shares = catalog.weights / catalog.weights.sum()
    power = 1000 * (abs(np.exp(1j * modes @ catalog.positions.T) @ shares) ** 2 - shares @ shares)
    k, edges = np.linalg.norm(modes, axis=1), [0.3, 1, 1.5, 2]
    expected = np.histogram(k, edges, weights=power)[0] / np.histogram(k, edges)[0]
    assert difference(sf.power_spectrum(catalog, edges, mesh=64)[1], expected) < 1e-3

    uniform = sf.power_spectrum(sf.mock.uniform_catalog(20_000, 1.0), [30, 100], mesh=32)[1]
    assert abs(uniform) < 0.03 / 20_000


def binned(shape, box, power_of):
    """The mean of power_of(k[axis, …]) over the modes of each default bin of a cube."""
    k = np.array(np.meshgrid(*(np.fft.fftfreq(n, 1 / n) for n in shape), indexing="ij"))
    length, edges = np.linalg.norm(k, axis=0), np.arange(shape[0] // 2 + 1) + 0.5
    return (
        np.histogram(length, edges, weights=power_of(2 * np.pi / box * k))[0] / np.histogram(length, edges)[0]
    )


@pytest.mark.parametrize("shape", [(8, 8, 8), (9, 9, 9), (12, 12)])
def test_the_parts_of_a_vectors_spectrum(shape):
    v = normal(len(shape), *shape)
    field = sf.VectorField(v, 3) if len(shape) == 3 else sf.Field(v[0] + 1j * v[1], 3, spin=1)
    modes = np.fft.fftn(v, axes=range(1, v.ndim), norm="forward") * 3 ** (len(shape) / 2)
    whole = binned(shape, 3, lambda k: (abs(modes) ** 2).sum(0))
    along = binned(shape, 3, lambda k: abs((k * modes).sum(0)) ** 2 / (k**2).sum(0).clip(1e-9))
    for part, expected in (None, whole), ("compressive", along), ("solenoidal", whole - along):
        for same in field, field.conj():
            assert difference(sf.power_spectrum(same, part=part)[1], expected) < 1e-12


def test_every_default_bin_of_a_catalog_and_of_cross_spectra():
    clustered = sf.mock.lognormal_catalog(1500, 10.0, shape=24, slope=-1, sigma=1.5)
    first, second = clustered[:1000], clustered[600:]
    field = sf.Field(noise((13, 13, 13)), 10.0)

    def modes(catalog, k):
        return np.exp(-1j * np.tensordot(catalog.positions, k, 1)).mean(0)

    def cross(a, b):
        return binned((13, 13, 13), 10, lambda k: 1000 * (modes(a, k) * modes(b, k).conj()).real)

    for data, options, expected in [
        (first, {}, cross(first, first) - 1),
        ((first, first[:]), {}, cross(first, first) - 1),
        (first, {"shot_noise": False}, cross(first, first)),
        ((first, second), {}, cross(first, second) - 1000 * 400 / (1000 * 900)),
        ((first, clustered[1000:]), {}, cross(first, clustered[1000:])),
    ]:
        assert np.allclose(sf.power_spectrum(data, mesh=13, **options)[1], expected, rtol=0.02, atol=0)

    cells = sf.Catalog(
        (np.indices(field.shape).reshape(3, -1).T + 0.5) / 1.3, field.values.ravel() + 100, boxsize=10
    )
    assert difference(100 * sf.power_spectrum((field, cells))[1][:3], sf.power_spectrum(field)[1][:3]) < 0.01
    assert (
        difference(
            sf.power_spectrum((field, sf.Field(-2 * field.values, 10)))[1], -2 * sf.power_spectrum(field)[1]
        )
        < 1e-12
    )


@pytest.mark.parametrize("shape", [(9, 12), (8, 6, 7), (4, 5, 6, 4)])
def test_a_surrogate_keeps_the_mean_and_every_amplitude(shape):
    field = sf.Field(noise(shape) + 2, 7.0)
    first, second = sf.mock.surrogates(field, 2, seed=3)
    assert difference(abs(np.fft.fftn(first.values)), abs(np.fft.fftn(field.values))) < 1e-12
    assert first.values.mean() == pytest.approx(2) and first.boxsize == field.boxsize
    assert difference(first.values, second.values) > 0.1
    assert np.array_equal(next(sf.mock.surrogates(field, 5, seed=3)).values, first.values)


def test_the_first_surrogate_is_not_the_mock_of_the_same_seed():
    field = sf.mock.gaussian_field(16, slope=0, seed=0)
    assert abs(np.mean(next(sf.mock.surrogates(field, 1, seed=0)).values * field.values)) < 0.06


def test_a_surrogate_may_keep_the_histogram():
    field = sf.mock.lognormal_field(24)
    (surrogate,) = sf.mock.surrogates(field, 1, histogram=True)
    assert np.array_equal(np.sort(surrogate.values, None), np.sort(field.values, None))
    assert np.allclose(sf.power_spectrum(surrogate)[1], sf.power_spectrum(field)[1], rtol=0.05, atol=0)


def test_the_spectrum_refuses_edges():
    values = noise((8, 8))
    for data in (
        sf.Field(values, periodic=(True, False)),
        sf.Field(values, mask=values > 0),
        sf.Field(np.where(values > 0, values, np.nan)),
        points(9, (1, 1), periodic=False),
        sf.SkyMap(noise(48)),
    ):
        with refusing("periodic|mask"):
            sf.power_spectrum(data)


def test_bad_arguments_of_the_spectrum():
    with warning("Nyquist"):
        sf.power_spectrum(noise((8, 8)), [1, 3, 4])
    for cause, data in [
        ("mesh", points(9, (1, 1))),
        ("one box", (noise((8, 8)), noise((8, 9)))),
        ("vector with a scalar", (noise((8, 8)), sf.Field(noise((8, 8)) + 1j, spin=1))),
        ("spin 2", sf.Field(noise((8, 8)) + 1j, spin=2)),
    ]:
        with refusing(cause):
            sf.power_spectrum(data)
    with refusing("vector"):
        sf.power_spectrum(noise((8, 8)), part="solenoidal")
    for cause, options in ("mesh", {"mesh": 8}), ("edges", {"bins": 4}), ("No mode", {"bins": [50, 60]}):
        with refusing(cause):
            sf.power_spectrum(noise((8, 8)), **options)
