import ducc0
import numpy as np
import pytest
from helpers import difference, refused
from numpy.polynomial import legendre

import sarafft as sf

EDGES = np.array([6, 14, 22, 30.0])


def directions(nside, order="RING"):
    return ducc0.healpix.Healpix_Base(nside, order).pix2vec(np.arange(12 * nside**2))


def smooth(vectors):
    random = np.random.default_rng(1)
    waves = sum(np.cos(vectors @ random.normal(0, 2, 3) + random.normal()) for _ in range(12))
    return waves**2 - np.mean(waves**2)


@pytest.mark.parametrize("order", [2, 3, 4, 5])
def test_band_limited_map_agrees_with_sums_over_pixels(order):
    vectors, edges = directions(32), np.linspace(6, 38, 5)
    values, (x, y, z) = smooth(vectors), vectors.T
    pixels = sf.Catalog.from_sky(np.degrees(np.arctan2(y, x)), np.degrees(np.arcsin(z)), weights=values)
    found, expected = (
        sf.npcf(d, order, edges, 2, parity="all", normalize=False) for d in (sf.SkyMap(values), pixels)
    )
    assert difference(found, expected) < 0.02
    for row in range(1, len(found.values)):  # each weaker multiplet too, so that no sign hides
        assert difference(found.values[row], expected.values[row]) < 0.15


def test_gaussian_map_follows_its_spectrum():
    top, random = 24, np.random.default_rng(0)
    ell = np.concatenate([np.arange(m, top + 1) for m in range(top + 1)])
    positive = np.arange(len(ell)) > top
    alm = (
        (random.normal(size=len(ell)) + 1j * random.normal(size=len(ell)) * positive) / (1 + ell) * (ell > 0)
    )
    values = ducc0.sht.synthesis(
        alm=alm[None], spin=0, lmax=top, **ducc0.healpix.Healpix_Base(32, "RING").sht_info()
    )
    series = np.bincount(ell, (1 + positive) * abs(alm) ** 2) / (4 * np.pi)
    mu = np.cos(np.radians(EDGES))
    expected = np.diff(legendre.legval(mu, legendre.legint(series))) / np.diff(mu)
    assert difference(sf.npcf(sf.SkyMap(values[0]), 2, EDGES).values[0], expected) < 1e-3


def test_nested_order_blanks_masks_and_patches():
    ring, nested = directions(16), directions(16, "NEST")
    expected = sf.npcf(sf.SkyMap(smooth(ring), mask=ring[:, 0] < 0.5), 3, EDGES, 2)
    blanked = np.where(nested[:, 0] < 0.5, smooth(nested), np.float32(-1.6375e30))
    with pytest.warns(UserWarning, match="become the mask"):
        found = sf.npcf(sf.SkyMap(blanked, nest=True), 3, EDGES, 2, patches=6)
    assert difference(found, expected) < 1e-10 and (found.errors > 0).all()
    with pytest.warns(UserWarning, match="mean"):
        constant = sf.npcf(sf.SkyMap(np.full(len(ring), 2.0), mask=ring[:, 0] < 0.5), 3, EDGES, 2)
    assert difference(constant.at_angles([0.3, 2]), np.full((2, 3), 8)) < 1e-10


def test_refusals():
    skymap = sf.SkyMap(smooth(directions(8)))
    refused("HEALPix size", sf.SkyMap, np.ones(100))
    refused("power of 2", sf.SkyMap, np.ones(108), nest=True)
    refused("declination", sf.Catalog.from_sky, [1], [91])
    refused("pixel size", sf.npcf, skymap, 2, [1, 2, 30])
    refused("180", sf.npcf, skymap, 2, [10, 181])
    refused("line_of_sight", sf.npcf, skymap, 2, EDGES, line_of_sight="z")


@pytest.mark.parametrize("normalize", [True, False])
def test_disconnected_part_does_not_depend_on_the_pole(normalize):
    vectors, options = directions(32), {"connected": True, "normalize": normalize, "parity": "all"}
    skymap = sf.SkyMap(np.cos(5 * np.arccos(vectors[:, 2]))).subtract_mean()
    turned = sf.SkyMap(np.cos(5 * np.arccos(vectors[:, 0]))).subtract_mean()
    found, expected = (sf.npcf(data, 4, EDGES, 2, **options) for data in (turned, skymap))
    assert difference(found.disconnected, expected.disconnected) < 0.02


@pytest.mark.parametrize("normalize", [True, False])
def test_gaussian_maps_have_no_connected_part(normalize):
    random, results = np.random.default_rng(0), []
    ell = np.concatenate([np.arange(m, 31) for m in range(31)])
    for _ in range(12):
        alm = (random.normal(size=len(ell)) + 1j * random.normal(size=len(ell))) * np.exp(-((ell / 15) ** 2))
        alm[:31] = np.sqrt(2) * alm[:31].real
        geometry = ducc0.healpix.Healpix_Base(16, "RING").sht_info()
        skymap = sf.SkyMap(ducc0.sht.synthesis(alm=alm[None], spin=0, lmax=30, **geometry)[0]).subtract_mean()
        results.append(sf.npcf(skymap, 4, [4, 7, 10, 13], 2, connected=True, normalize=normalize))
    mean = sf.stack(results)
    assert (abs(mean.values) < 0.15 * abs(mean.disconnected) + mean.errors).all()
    assert (abs(mean.disconnected) > 3 * mean.errors).sum() >= 3
