"""Catalogs beside masked fields and sky maps, thin shells with edges, and a line of sight with edges."""

import numpy as np
import pytest
from helpers import assert_close, difference, normal, points, refusing, warning, xi
from scipy.special import eval_legendre, j0

import sarafft as sf
from sarafft.inputs.skymap import healpix, pixel_directions

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
SHAPE, EDGES = (14, 11), [1, 2, 3.5]
KEEP = normal(*SHAPE, seed=3) < 0.8


def counts(catalog):
    return np.histogramdd(catalog.positions, [np.arange(n + 1) for n in SHAPE], weights=catalog.weights)[0]


def pair_sums(first, second):
    cells = np.indices(SHAPE).reshape(2, -1).T
    index = np.digitize(np.linalg.norm(cells[:, None] - cells, axis=2), EDGES)
    return np.array([first.ravel() @ (index == b) @ second.ravel() for b in (1, 2)])


@pytest.mark.parametrize("footprint", ["raw", "the field's", "randoms"])
def test_catalog_beside_a_masked_image_equals_plain_counts(footprint):
    values, halos, randoms = (
        normal(*SHAPE),
        points(90, SHAPE, 0, False, False),
        points(900, SHAPE, 1, False, False),
    )
    data, signal = (halos, sf.Field(values, periodic=False, mask=KEEP)), values * KEEP
    if footprint == "raw":
        return assert_close(xi(data, EDGES, normalize=False), pair_sums(counts(halos), signal))
    n, cover = (
        (counts(halos), counts(randoms)) if footprint == "randoms" else (counts(halos) * KEEP, 1.0 * KEEP)
    )
    cover *= n.sum() / cover.sum()
    found = xi(data, EDGES, randoms=randoms if footprint == "randoms" else None)
    assert_close(found, pair_sums(n - cover, signal) / pair_sums(cover, KEEP))


@pytest.mark.parametrize("scheme", ["cic", "tsc", "pcs"])
def test_a_uniform_catalog_has_no_overdensity_at_the_edges(scheme):
    fine = (np.indices(np.multiply(SHAPE, 20)).reshape(2, -1).T + 0.5) / 20
    image = sf.Field(1 + normal(*SHAPE) ** 2, periodic=(True, False), mask=KEEP)
    assert abs(xi((image, sf.Catalog(fine)), EDGES, mesh=SHAPE, scheme=scheme)).max() < 1e-4


def test_points_outside_the_field():
    image, halos = sf.Field(normal(*SHAPE), periodic=False), points(90, SHAPE, 0, False, False)
    wider = sf.Catalog(np.r_[halos.positions, [[-3, 2]]], np.r_[halos.weights, 5])
    with warning("1 of 91 points lie outside"):
        assert_close(xi((wider, image), EDGES), xi((halos, image), EDGES))
    with refusing("outside"):
        xi((wider, image), EDGES, normalize=False)


@pytest.mark.parametrize("nest", [False, True])
def test_catalog_beside_a_sky_map_is_its_map_of_counts(nest):
    directions, random = pixel_directions(768), np.random.default_rng(0)
    chosen, keep = random.integers(768, size=500), directions[:, 2] < 0.6
    x, y, z = directions[chosen].T
    galaxies = sf.Catalog.from_sky(np.degrees(np.arctan2(y, x)), np.degrees(np.arcsin(z)))
    order = healpix(768, True).nest2ring(np.arange(768)) if nest else np.arange(768)
    skymap = sf.SkyMap(directions[order, 0], mask=keep[order], nest=nest)
    density = sf.SkyMap(np.bincount(chosen, minlength=768), mask=keep).overdensity()
    found, expected = (
        sf.npcf((centre, skymap, skymap), 3, [10, 25, 40], 1) for centre in (galaxies, density)
    )
    assert difference(found, expected) < 1e-12


@pytest.mark.parametrize("periodic", [True, False])
def test_shells_under_a_mask_recover_a_plane_wave(periodic):
    """For cos(kx + φ), averaged over its phase, ξ(r) = J0(kr) / 2 if the mask favours no direction."""
    x, y = np.indices((48, 48)) - 23.5
    k, radii, mask = 2 * np.pi / 12, np.array([2.0, 4.0, 6.0]), np.hypot(x, y) < 20
    fields = [sf.Field(np.cos(k * x + phase), periodic=periodic, mask=mask) for phase in (0, np.pi / 2)]
    assert_close(np.mean([xi(field, sf.Shells(radii)) for field in fields], 0), j0(k * radii) / 2, 0.01)


def test_shells_beyond_the_footprint_are_nan():
    mask = np.pad(np.ones((6, 6)), (0, 42))
    found = xi(sf.Field(normal(48, 48), mask=mask), sf.Shells([2, 12, 20]))
    assert np.isnan(found).tolist() == [False, True, True]


@pytest.mark.parametrize("order", [2, 3])
def test_shells_in_a_survey_recover_the_periodic_result(order):
    catalog = sf.mock.lognormal_catalog(20_000, (32, 32), shape=(16, 16), slope=-1)
    randoms, shells = sf.mock.uniform_catalog(400_000, (32, 32), seed=5), sf.Shells([2, 3], sf.Gaussian(0.5))
    found, expected = (
        sf.npcf(catalog, order, shells, order - 2, randoms=r, mesh=64) for r in (randoms, None)
    )
    assert difference(found, expected) < 0.1


def test_line_of_sight_with_edges_solves_for_the_multipoles():
    """The mask's own multipoles would otherwise leak into those of the field."""
    values, keep = normal(7, 6, 8), normal(7, 6, 8, seed=1) < 0.5
    cells = np.indices(values.shape).reshape(3, -1).T
    steps = cells - cells[:, None]
    r = np.linalg.norm(steps, axis=2)
    ring, degrees = (r >= 2) & (r < 3.5), [0, 2, 4]
    legendre = [eval_legendre(ell, steps[..., 1][ring] / r[ring]) for ell in degrees]
    n, window = ([np.outer(x, x)[ring] @ own for own in legendre] for x in (values * keep, keep))
    mu, weights = np.polynomial.legendre.leggauss(8)
    nodes = np.array([eval_legendre(ell, mu) for ell in degrees])
    matrix = nodes * (np.multiply(window, [1, 5, 9]) @ nodes) * weights / 2 @ nodes.T
    found = sf.npcf(sf.Field(values, periodic=False, mask=keep), 2, [2, 3.5], 2, line_of_sight="y")
    assert_close(found.values[:, 0], np.linalg.solve(matrix, n)[:2])


@pytest.mark.parametrize("order", [2, 3])
def test_line_of_sight_with_a_full_mask_is_near_the_periodic_result(order):
    values = sf.mock.lognormal_field((24, 24, 24), (24, 24, 12), slope=-3).overdensity().values
    fields = sf.Field(values), sf.Field(values, mask=np.ones(values.shape))
    expected, found = (
        sf.npcf(field, order, [3, 6, 9], 1 + (order == 2), line_of_sight="z") for field in fields
    )
    assert difference(found, expected) < 0.05
