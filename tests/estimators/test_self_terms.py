"""Gridded catalogs with `continuum=True`, against exact sums over their points."""

import jax
import numpy as np
import pytest
from helpers import difference, normal, points, warning
from theory import EDGES, shell_mean, worst_multipole

import sarafft as sf


def clumps(count, members, width, side, seed=0):
    random = np.random.default_rng(seed)
    places = random.random((count, 1, 3)) * side + random.normal(0, width, (count, members, 3))
    return sf.Catalog(places.reshape(-1, 3) % side, boxsize=side)


@pytest.mark.filterwarnings("ignore:.*cloud")
@pytest.mark.parametrize(("order", "ell_max"), [(2, 0), (3, 3)])
def test_gridded_clumps_equal_the_sum_over_points(order, ell_max):
    catalog, edges = clumps(10, 400, 2.2, 36), 1.6 * np.arange(1, 6)
    exact = sf.npcf(catalog, order, edges, ell_max, continuum=True)
    assert difference(sf.npcf(catalog, order, edges, ell_max, mesh=36), exact) > 0.03
    for scheme in ("cic", "tsc", "pcs"):
        found = sf.npcf(catalog, order, edges, ell_max, mesh=36, scheme=scheme, continuum=True)
        assert worst_multipole(found, exact) < 0.02


def isolated_pairs(dim, spacing, longest, count=2):
    random = np.random.default_rng(0)
    first = spacing * np.indices((count,) * dim).reshape(dim, -1).T + random.random((count**dim, dim)) + 10
    steps = random.normal(size=first.shape)
    steps *= random.uniform(1, longest, (len(first), 1)) / np.linalg.norm(steps, axis=1, keepdims=True)
    weights = random.uniform(0.5, 1.5, 2 * len(first))
    return sf.Catalog(np.vstack([first, first + steps]) % (count * spacing), weights, boxsize=count * spacing)


@pytest.mark.filterwarnings("ignore:.*cloud")
@pytest.mark.parametrize("start", [0, 1.6])
@pytest.mark.parametrize("scheme", ["cic", "tsc", "pcs"])
def test_isolated_pairs_hold_no_triangle(scheme, start):
    catalog, edges = isolated_pairs(3, 20, 6), start + 1.6 * np.arange(5)
    options = {"mesh": 40, "scheme": scheme, "normalize": False}
    found, default = (sf.npcf(catalog, 3, edges, 2, continuum=on, **options).values for on in (True, False))
    assert abs(found).max() < 0.15 * abs(default).max()


@pytest.mark.filterwarnings("ignore:.*cloud")
@pytest.mark.parametrize(
    ("dim", "longest", "options"),
    [
        (2, 20, {"parity": "all", "ell_max": 3}),
        (2, 6, {"equal_bins": True, "mesh": (120, 160)}),
        (3, 6, {"line_of_sight": "y", "parity": "all", "ell_max": 1}),
    ],
)
def test_no_point_serves_twice_with_other_options(dim, longest, options):
    count, spacing = (2, 20) if dim == 3 else (4, 3 * longest + 12)
    catalog, edges = isolated_pairs(dim, spacing, longest, count), np.arange(0, longest + 1, 2)
    options = {"mesh": count * spacing, "normalize": False, **options}
    found, default = (sf.npcf(catalog, 3, edges, continuum=on, **options).values for on in (True, False))
    assert abs(found).max() < 0.02 * abs(default).max()


@pytest.mark.parametrize("scheme", ["ngp", "cic", "tsc", "pcs"])
def test_a_point_does_not_pair_with_itself(scheme):
    alone = sf.Catalog([[3.2, 4.9, 8.4]], [2.0], boxsize=32)
    found = sf.npcf(alone, 2, [0, 1, 3], mesh=32, scheme=scheme, normalize=False, continuum=True)
    assert abs(found.values).max() < 1e-9


def test_only_shared_points_are_taken_out_of_a_cross():
    pairs, edges = isolated_pairs(2, 30, 6, 4), [0, 2, 4, 6]
    first = sf.Catalog(pairs.positions[:16], 2 * pairs.weights[:16], boxsize=120)
    options = {"mesh": 120, "normalize": False, "continuum": True}
    scale = abs(sf.npcf(pairs, 2, edges, **options).values).max()
    for vertices in [(first, pairs, pairs), (pairs, first, pairs), (pairs, first, first)]:
        assert abs(sf.npcf(vertices, 3, edges, 2, **options).values).max() < 1e-3 * scale


@pytest.mark.parametrize("order", [2, 3])
def test_a_gridded_survey_equals_the_sum_over_points(order):
    random = np.random.default_rng(0)
    places = (random.random((60, 1, 2)) * 100 + random.normal(0, 2.2, (60, 60, 2))).reshape(-1, 2)
    data = sf.Catalog(places[((places > 0) & (places < 100)).all(1)])
    options = {
        "randoms": sf.Catalog(random.random((12_000, 2)) * 100),
        "bins": 1.6 * np.arange(1, 6),
        "ell_max": 2 * (order - 2),
    }
    found = sf.npcf(data, order, mesh=104, continuum=True, **options)
    assert difference(found, sf.npcf(data, order, **options)) < 0.02


@pytest.mark.parametrize("order", [2, 3])
@pytest.mark.slow
def test_gradients_by_the_points(order):
    catalog = points(30, (16, 16), signed=False)
    step = normal(30, 2)

    def measured(positions):
        moved = sf.Catalog(positions, catalog.weights, boxsize=16)
        return sf.npcf(moved, order, [0.5, 2, 4], order - 2, mesh=16, continuum=True).values.real.sum()

    with jax.enable_x64():
        slope = float((jax.jit(jax.grad(measured))(catalog.positions) * step).sum())
    above, below = (measured(catalog.positions + sign * 1e-7 * step) for sign in (1, -1))
    assert slope == pytest.approx((above - below) / 2e-7, rel=1e-5)


def test_particles_read_a_field_between_its_cells(side=32):
    k, tracers = 2 * np.pi / side * np.array([5, 4, 3]), points(50, (side,) * 3, signed=False)
    wave = sf.Field(np.cos(np.tensordot(k, np.indices((side,) * 3) + 0.5, 1)))
    at_tracers = np.average(np.cos(tracers.positions @ k), weights=tracers.weights)
    expected = at_tracers * shell_mean(0, np.linalg.norm(k), EDGES, 3)
    assert difference(sf.npcf((tracers, wave), 2, EDGES, continuum=True).values[0], expected) < 0.02


def test_a_field_of_points_is_taken_as_it_is():
    with warning("assignment window"):
        sf.npcf(points(50, (16, 16), signed=False).to_field(16).overdensity(), 2, [2, 4], continuum=True)


@pytest.mark.parametrize("order", [2, 3])
def test_poisson_points_give_zero_on_average(order):
    catalogs = (points(150, (32, 32), seed, signed=False) for seed in range(30))
    mean = sf.stack(
        sf.npcf(own, order, [0, 1.5, 3, 4.5], order - 2, mesh=32, continuum=True) for own in catalogs
    )
    assert (abs(mean.values) < 3.5 * mean.errors / np.sqrt(30)).all()
