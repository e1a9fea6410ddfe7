import itertools

import numpy as np
import pytest
from helpers import difference, noise, points

import sarafft as sf
from sarafft.basis.wavelets import triple_overlaps


def significance(results):
    mean = sf.stack(results)
    return abs(mean.values) / mean.errors * np.sqrt(len(results))


@pytest.mark.parametrize("box", [(10, 10, 10), (20, 30)])
@pytest.mark.parametrize("order", [2, 3, 4])
def test_poisson_catalog_is_consistent_with_zero(order, box):
    catalogs = [sf.mock.uniform_catalog(2000, box, seed=seed) for seed in range(16)]
    assert (
        significance(
            [sf.npcf(c, order, [0.3, 0.7, 1, 1.3], 1, equal_bins=order == 3) for c in catalogs]
        ).max()
        < 4.5
    )


def test_catalog_is_its_overdensity_whatever_its_weights_and_units():
    catalog, edges = sf.mock.lognormal_catalog(3000, 16, shape=8), np.array([1, 2, 3, 4])
    expected = sf.npcf(catalog, 4, edges, 1, connected=True)
    scaled = sf.Catalog(catalog.positions * 1e20, catalog.weights * 1e-30, boxsize=16e20)
    assert difference(sf.npcf(scaled, 4, edges * 1e20, 1, connected=True), expected) < 1e-11


@pytest.mark.filterwarnings("ignore:One particle")
@pytest.mark.parametrize("order", [2, 3, 4])
@pytest.mark.slow
def test_gridded_results_converge_to_exact_ones(order):
    catalog, edges = sf.mock.lognormal_catalog(20_000, (16, 16), shape=(8, 8), sigma=1.2), [1, 1.7, 2.4, 3.1]
    exact = sf.npcf(catalog, order, edges, 2, connected=order == 4)
    coarse, fine = (
        difference(sf.npcf(catalog, order, edges, 2, connected=order == 4, mesh=n), exact) for n in (24, 256)
    )
    assert fine < 0.02 and coarse > 3 * fine


@pytest.mark.parametrize("shape", [(16, 16, 16), (48, 48)])
def test_gaussian_field_has_no_connected_part(shape):
    fields = [sf.mock.gaussian_field(shape, slope=-1.5, seed=seed) for seed in range(40)]
    full, connected = (
        significance([sf.npcf(f, 4, [1, 2, 3, 4], 1, connected=c) for f in fields]) for c in (False, True)
    )
    assert connected.max() < 4 and full.max() > 10


@pytest.mark.parametrize("order", [2, 3, 4, 5])
def test_cross_correlations_equal_direct_sums(order):
    data = tuple(sf.Field(noise((9, 8, 7), seed)) for seed in range(order))
    arguments, options = (data, order, [1, 1.2, 1.5, 1.8, 2.1], 1), {"parity": "all", "connected": order == 4}
    expected = sf.npcf(*arguments, engine="direct", **options)
    assert expected.bin_tuples.tolist() == [list(row) for row in itertools.permutations(range(4), order - 1)]
    for engine in ("native", "jax"):
        assert difference(sf.npcf(*arguments, engine=engine, **options), expected) < 1e-12


@pytest.mark.parametrize(
    ("order", "shape"), [(3, (9, 9)), (4, (9, 9)), (4, (7, 7, 7)), (5, (7, 7, 7)), (6, (7, 7, 7))]
)
def test_matrix_fills_in_what_every_order_of_the_sides_gives(order, shape):
    field, edges = sf.Field(noise(shape)), [1, 1.2, 1.5, 2.1, 2.3, 2.9][:order]
    options = {"ell_max": 1 + (order < 6), "parity": "all", "connected": order == 4}
    auto = sf.npcf(field, order, edges, **options)
    cross = sf.npcf((field, *(sf.Field(field.values) for _ in range(order - 1))), order, edges, **options)
    for row in range(0, len(auto.values), 3):
        matrix = auto.matrix(auto.multiplets[row])
        assert (
            abs(matrix[tuple(cross.bin_tuples.T)] - cross.values[row]).max() < 1e-12 * abs(cross.values).max()
        )
        assert np.isnan(matrix[(0,) * (order - 1)])


def test_known_quadrupole():
    from scipy.special import spherical_jn

    k, radii = 2 * np.pi * 2 / 16, np.array([1.5, 3, 5])
    wave = np.cos(k * np.arange(16))[None, :, None] * np.ones((16, 16, 16))
    for axis, legendre in (("y", 1), ("z", -0.5)):
        quadrupole = sf.npcf(wave, 2, sf.Shells(radii), 2, line_of_sight=axis).matrix(2)
        assert difference(quadrupole, -5 / 2 * legendre * spherical_jn(2, k * radii)) < 1e-12


@pytest.mark.parametrize("shape", [(6, 5, 4), (9, 8), (4, 3, 2, 3)])
@pytest.mark.parametrize("scheme", ["tsc", "db2"])
def test_shells_and_particle_centres_equal_direct_sums(shape, scheme):
    catalog = points(30, (4,) * len(shape), signed=False)
    field = catalog.to_field(shape, scheme)
    for order, centre in ((2, field), (3, field), (3, catalog), (4, catalog)):
        data, shells = (
            (centre, *[field] * (order - 1)),
            sf.Shells([0.7, 1.2, 1.9], (None, *[sf.Gaussian(0.3)] * (order - 1))),
        )
        if order == 4 and len(shape) == 4:
            continue
        options = {"normalize": False, "parity": "all" if len(shape) < 4 else "even"}
        expected = sf.npcf(data, order, shells, 2, engine="direct", **options)
        for engine in ("native", "jax") if len(shape) == 3 else ("native",):
            assert difference(sf.npcf(data, order, shells, 2, engine=engine, **options), expected) < 1e-12


@pytest.mark.parametrize("scheme", ["haar", "db2", "db3"])
@pytest.mark.parametrize("shape", [(11, 10), (9, 3)])
def test_sum_over_the_grid_equals_the_sum_over_triple_overlaps(scheme, shape):
    centre, side = (points(30, (4, 4), seed).to_field(shape, scheme) for seed in (0, 1))
    shells, overlaps = sf.Shells([0.7, 1.6]), triple_overlaps(scheme)
    shifts = np.arange(len(overlaps)) - len(overlaps) // 2
    maps = sf.coefficient_maps(side, shells, 2)[:3]
    moved = np.array([[np.roll(maps, (-i, -j), (2, 3)) for j in shifts] for i in shifts])
    factors = overlaps, overlaps, centre.values, moved[:, :, :, 0], moved[:, :, :, 1].conj()
    expected = np.einsum("ik,jl,xy,ijmxy,klmxy->m", *factors, optimize=True)[:, None] / (2 * np.pi)
    for engine, threads in (("native", 1), ("native", 3), ("jax", 2)):
        options = {"normalize": False, "parity": "all", "engine": engine, "threads": threads}
        assert difference(sf.npcf((centre, side, side), 3, shells, 2, **options), expected) < 1e-12


@pytest.mark.parametrize("engine", ["native", "jax"])
@pytest.mark.slow
def test_sum_over_the_grid_by_region_in_blocks_and_in_single_precision(engine, tmp_path):
    field = points(60, (4, 4, 4), signed=False).to_field((18, 4, 5), "db2").overdensity()
    arguments = field, 3, sf.Shells([0.7, 1.6]), 1
    expected = sf.npcf(*arguments, patches=4, engine="direct")
    found = sf.npcf(*arguments, patches=4, engine=engine, checkpoint=tmp_path / "blocks.h5")
    assert difference(found, expected) < 1e-12 and difference(found.covariance, expected.covariance) < 1e-10
    assert difference(sf.npcf(*arguments, engine=engine, dtype="float32"), expected) < 1e-4


@pytest.mark.parametrize("dim", [2, 3])
def test_multipoles_rebuild_triangles_sampled_at_random(dim):
    random = np.random.default_rng(0)
    modes = np.array([[1, 0, 1], [0, 2, -1], [1, 2, 0], [2, 1, 1], [1, 1, 0]])[:, :dim] * 2 * np.pi / 16
    density = lambda x: np.cos(x @ modes.T + [0.3, 1, 2, 0, 0.5]).sum(-1)  # noqa: E731
    field = density(np.moveaxis(np.indices((16,) * dim), 0, -1))
    result = sf.npcf(field, 3, sf.Shells([2, 3.5]), 14, parity="all")
    x, u, v = random.uniform(0, 16, (400_000, dim)), *random.normal(size=(2, 400_000, dim))
    u /= np.linalg.norm(u, axis=1, keepdims=True)
    v = v - u * (u * v).sum(1, keepdims=True) if dim == 3 else u[:, ::-1] * [-1, 1]
    v /= np.linalg.norm(v, axis=1, keepdims=True)
    for theta in (0.2, 1.3, 2.8):
        products = (
            density(x) * density(x + 2 * (np.cos(theta) * u + np.sin(theta) * v)) * density(x + 3.5 * u)
        )
        assert abs(result.at_angles(theta)[0] - products.mean()) < 4 * products.std() / np.sqrt(len(x))
    assert abs(result.at_angles([0.2, 1.3, 2.8])).max() > 0.1


@pytest.mark.parametrize("order", [2, 3])
def test_odd_multiplets_about_a_line_of_sight_equal_direct_sums(order):
    data = [sf.Field(noise((6, 7, 8), seed)) for seed in range(order)]
    arguments, options = (data, order, [1, 2, 3], 2), {"parity": "all", "line_of_sight": "y"}
    found, expected = (sf.npcf(*arguments, engine=engine, **options) for engine in ("native", "direct"))
    assert difference(found, expected) < 1e-12 and abs(expected.values).min() > 0


@pytest.mark.parametrize("ell_max", [20, 60])
def test_shells_of_a_plane_wave_at_high_degree(ell_max):
    from scipy.special import jv

    k, radii = 2 * np.pi * np.array([25, 12]) / 64, np.array([20, 31])
    wave = np.exp(1j * np.moveaxis(np.indices((64, 64)), 0, -1) @ k)
    maps = sf.coefficient_maps(wave.real, sf.Shells(radii), ell_max)
    amplitude = (
        1j**ell_max * jv(ell_max, np.hypot(*k) * radii) * np.exp(-1j * ell_max * np.arctan2(k[1], k[0]))
    )
    assert difference(maps[ell_max], amplitude[:, None, None] * wave.real) < 1e-11
