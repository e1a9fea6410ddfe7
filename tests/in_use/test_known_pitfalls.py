"""Spectra, errors and files that users of similar programs have had trouble with."""

import re
import warnings
from contextlib import contextmanager
from itertools import pairwise

import ducc0
import h5py
import numpy as np
import pytest
import xarray as xr
from astropy.table import Table
from scipy.special import eval_legendre, j1, spherical_jn

import sarafft as sf

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

LITTLE_H = 0.6766  # of Planck18


@contextmanager
def right_or_told(cause):
    """The assertions inside hold, or else a warning or a refusal names the cause."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            yield
        except sf.InputError as error:
            assert re.search(cause, str(error), re.IGNORECASE), error
        except AssertionError:
            if not any(re.search(cause, str(warning.message), re.IGNORECASE) for warning in caught):
                raise


def npcf(*arguments, **options):
    return sf.npcf(*arguments, threads=1, **options)


# Tables of theory


def linear(k):
    """In (Mpc/h)³, for k in h/Mpc."""
    return 4e6 * k / (1 + (k / 0.02) ** 2) ** 1.7


def true_xi(edges):
    """The mean over each bin, for edges in Mpc/h."""
    k = np.arange(1, 300_000) * 2e-4
    within = (
        np.array([np.sum(linear(k) * k * r**2 * spherical_jn(1, k * r)) for r in edges])
        * 2e-4
        / (2 * np.pi**2)
    )
    return 3 * np.diff(within) / np.diff(np.power(edges, 3))


def measured(edges, unit=1):
    side = 10 * edges[-1] * unit
    return npcf(sf.Catalog(np.random.default_rng(0).random((50, 3)) * side, boxsize=side), 2, edges)


def test_spectrum_that_ends_where_camb_ends_by_default():
    """The table stops at k = 1 h/Mpc, and ξ is wanted from 1 to 8 Mpc/h: the cut must not ring in silence."""
    k, edges = np.geomspace(1e-4, 1, 300), [1.0, 2, 3, 5, 8]
    like = measured(edges)
    with right_or_told("table|k_?max"):
        np.testing.assert_allclose(sf.predict(like, (k, linear(k))).values[0], true_xi(edges), rtol=0.02)


# Power spectra and surrogates


def test_power_of_initial_conditions():
    """Particles start on a lattice, which has no shot noise. One wave displaces them, and its power is positive."""
    side, k = 100, 2 * np.pi / 100
    positions = (np.indices((16, 16, 16)).reshape(3, -1).T + 0.5) * side / 16
    positions[:, 0] += 0.05 / k * np.sin(k * positions[:, 0])
    with right_or_told("shot.noise"):
        _, power = sf.power_spectrum(sf.Catalog(positions, boxsize=side), [0.9 * k, 1.1 * k], mesh=32)
        assert power[0] == pytest.approx(side**3 * j1(0.05) ** 2 / 3, rel=0.1)  # two of the bin's six modes


def test_surrogates_of_a_thresholded_image():
    """An image of two phases is tested with histogram=True, whose surrogates are meant to keep its 2PCF."""
    smooth = np.asarray(sf.mock.gaussian_field((48, 48), slope=-2.5, seed=1).values)
    image = (smooth > smooth.std()) - np.mean(smooth > smooth.std())
    with right_or_told("spectrum|2PCF|converge"):
        found = [
            npcf(surrogate, 2, [1, 3, 6]).values for surrogate in sf.mock.surrogates(image, 5, histogram=True)
        ]
        np.testing.assert_allclose(np.mean(found, 0), npcf(image, 2, [1, 3, 6]).values, rtol=0.1)


# Sky maps


def test_sky_map_with_a_beam_of_two_pixels():
    """A noiseless map has a beam two pixels wide. Beyond the beam, ξ is the Legendre sum of the map's own spectrum."""
    top, edges, rng, offsets = 47, np.array([12.0, 16, 20]), np.random.default_rng(0), []
    m, ell = np.triu_indices(top + 1)
    degrees, cosines = np.arange(1, top + 1)[:, None], np.cos(np.radians(edges))
    rings = (
        np.diff(eval_legendre(degrees + 1, cosines) - eval_legendre(degrees - 1, cosines))
        / (2 * degrees + 1)
        / np.diff(cosines)
    )
    grid = ducc0.healpix.Healpix_Base(16, "RING").sht_info()
    for _ in range(16):
        alm = (
            (rng.normal(size=len(m)) + 1j * (m > 0) * rng.normal(size=len(m)))
            * (ell > 0)
            * np.exp(-ell * (ell + 1) * 0.0543**2 / 2)
        )
        values = ducc0.sht.synthesis(alm=alm[None], spin=0, lmax=top, **grid)[0]
        expected = np.bincount(ell, (1 + (m > 0)) * abs(alm) ** 2)[1:] @ rings / (4 * np.pi)
        offsets.append((npcf(sf.SkyMap(values), 2, edges).values[0] - expected) / values.var())
    np.testing.assert_allclose(np.mean(offsets, 0), 0, atol=0.002)  # sums over pairs of pixels meet this


# Error bars and tests


def test_labels_of_data_and_randoms_numbered_apart():
    """The data's regions are numbered from 1, and the same regions of the randoms from 0."""
    data, randoms = (
        sf.mock.lognormal_catalog(3000, 300).positions,
        np.random.default_rng(0).random((12_000, 3)) * 300,
    )
    own, theirs = ((points // 100) @ [1, 3, 9] for points in (data, randoms))
    arguments, options = (sf.Catalog(data), 2, [5, 10, 20]), {"randoms": sf.Catalog(randoms), "splits": 1}
    expected = npcf(*arguments, patches=(own, theirs), **options).errors
    with right_or_told("label"):
        np.testing.assert_allclose(
            npcf(*arguments, patches=(own + 1, theirs), **options).errors, expected, rtol=0.1
        )


def test_signal_around_randoms_subtracted_in_the_same_regions():
    """The mean value around random points is taken from that around lenses. Both have the same regions, and
    share their scatter.
    """
    rng = np.random.default_rng(0)
    sources, lenses, randoms = (rng.random((count, 2)) * 100 for count in (2000, 800, 1600))
    values, edges = np.sin(sources[:, 0] / 16) + 0.1 * rng.normal(size=2000), [1, 3, 6]

    def labels(points):
        return (points // 25) @ [1, 4]

    def without_each_region(centres):
        distances = np.linalg.norm(centres[:, None] - sources, axis=-1)
        near, kept = (
            np.array([(low <= distances) & (distances < high) for low, high in pairwise(edges)]),
            labels(centres),
        )
        return np.array(
            [(near @ values)[:, kept != k].sum(1) / near[:, kept != k].sum((1, 2)) for k in range(16)]
        )

    expected = np.sqrt(15 * np.var(without_each_region(lenses) - without_each_region(randoms), 0))
    field = sf.Catalog(sources, values=values)
    first, second = (
        npcf((sf.Catalog(centres), field), 2, edges, patches=labels(centres)) for centres in (lenses, randoms)
    )
    with right_or_told("independent"):
        np.testing.assert_allclose((first - second).errors[0], expected, rtol=0.2)


# Files


def test_array_of_whole_numbers_as_weights():
    """Weights for close pairs, 1 or 2, are passed as an array. They are no numbers of columns to multiply."""
    rng = np.random.default_rng(0)
    table, weights = Table(rng.uniform(0.5, 1.5, (30, 3)), names=("x", "y", "z")), rng.integers(1, 3, 30)
    with right_or_told("weights"):
        np.testing.assert_array_equal(sf.read_catalog(table, weights=weights).weights, weights)


def test_positions_in_one_column_of_another_name(tmp_path):
    """Abacus keeps its halos' positions in x_L2com, three numbers to a row, and the user names that column."""
    halos = np.zeros(20, [("id", "i8"), ("x_L2com", "f4", 3), ("v_L2com", "f4", 3)])
    halos["x_L2com"] = np.random.default_rng(0).random((20, 3)) * 32
    with h5py.File(tmp_path / "halos.h5", "w") as file:
        file["halos"] = halos
    np.testing.assert_array_equal(
        sf.read_catalog(tmp_path / "halos.h5", columns="x_L2com", boxsize=32).positions, halos["x_L2com"]
    )


def test_box_in_the_header_of_a_rockstar_list(tmp_path):
    """The user says that the halos are periodic, and the header states their box."""
    header = "ID DescID Mvir Rvir X Y Z\na = 1.000000\nBox size: 80.000000 Mpc/h\n"
    header += "Units: Positions in Mpc / h (comoving)"
    np.savetxt(
        tmp_path / "out_0.list", np.random.default_rng(0).random((30, 7)) * 80, header=header, comments="#"
    )
    catalog = sf.read_catalog(tmp_path / "out_0.list", periodic=True)
    assert (tuple(catalog.boxsize), catalog.unit) == ((80, 80, 80), "Mpc/h")


def test_velocity_of_a_two_dimensional_run():
    """The two components of a flow in a plane are named, as three are for a cube. They are a field of spin 1."""
    vx, vy = np.random.default_rng(0).standard_normal((2, 12, 10))
    run = xr.Dataset(
        {"u": (("y", "x"), vx.T), "v": (("y", "x"), vy.T)}, {"x": np.arange(12.0), "y": np.arange(10.0)}
    )
    found, expected = sf.read_field(run, ("u", "v")), sf.Field(vx + 1j * vy, spin=1)
    np.testing.assert_allclose(
        npcf(found, 2, [1, 2, 4]).values, npcf(expected, 2, [1, 2, 4]).values, atol=1e-12
    )
