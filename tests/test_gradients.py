import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import difference, noise, normal, points, refused

import sarafft as sf

EDGES = [1, 1.5, 2.1, 2.9]


@pytest.fixture(autouse=True)
def double_precision():
    with jax.enable_x64(True):
        yield


def check_gradient(loss, x):
    step = 1e-5 * np.random.default_rng(9).normal(size=x.shape)
    expected = (loss(x + step) - loss(x - step)) / 2  # on plain arrays, so by the native engine
    assert float((jax.jit(jax.grad(loss))(x) * step).sum()) == pytest.approx(float(expected), 1e-6)


@pytest.mark.parametrize("masked", [False, True])
@pytest.mark.parametrize("order", [2, 3, pytest.param(4, marks=pytest.mark.slow)])
def test_gradient_equals_finite_differences(order, masked):
    density = np.exp(0.3 * noise((9, 8) if masked and order == 4 else (9, 8, 7)))
    mask = noise(density.shape, 1) < 1 if masked else None

    def loss(values):
        field = sf.Field(values, mask=mask, periodic=not masked).overdensity()
        return (abs(sf.npcf(field, order, EDGES, 1, parity="all", connected=order == 4).values) ** 2).sum()

    check_gradient(loss, density)


def test_gradient_at_cells_of_zero_weight():
    values = noise((12, 11)) * (noise((12, 11), 1) > 1)
    check_gradient(lambda x: sf.npcf(x, 4, EDGES, 1, normalize=False).values.sum(), values)


@pytest.mark.slow
def test_forward_mode_and_second_derivatives():
    values = noise((7, 6, 6))

    def loss(x):
        return sf.npcf(x, 4, EDGES, 2, normalize=False).values.sum()

    # It is homogeneous of degree 4, so Euler's theorem gives the slope and curvature along x itself.
    along = jax.jit(lambda x: jax.jvp(jax.value_and_grad(loss), (x,), (x,)))
    (value, gradient), (slope, curvature) = along(values)
    assert difference([value, slope / 4], [loss(values)] * 2) < 1e-12
    assert difference(curvature, 3 * gradient) < 1e-12


@pytest.mark.parametrize(("order", "shape"), [(5, (6, 6, 6)), (6, (8, 7))])
@pytest.mark.slow
def test_gradient_at_high_orders(order, shape):
    edges = [1, 1.2, 1.5, 2.1, 2.3, 2.9]
    check_gradient(lambda x: (sf.npcf(x, order, edges, 1).values ** 2).sum(), noise(shape))


def test_gradient_of_the_in_situ_sum():
    catalog = points(30, (8, 8, 8), signed=False)

    def loss(weights):
        weighted = sf.Catalog(catalog.positions, weights, boxsize=8)
        return (sf.npcf(weighted, 3, sf.Shells([1.5, 3]), 1, mesh=6, scheme="db2").values ** 2).sum()

    check_gradient(loss, catalog.weights)


@pytest.mark.filterwarnings("ignore:One particle")
def test_gridding_is_differentiable():
    catalog = points(50, (8, 8, 8), signed=False)

    def loss(table):
        return (
            sf.npcf(sf.Catalog(table[:, :3], table[:, 3], boxsize=8), 3, [1, 2, 3], 1, mesh=8).values ** 2
        ).sum()

    check_gradient(loss, np.c_[catalog.positions, catalog.weights])


def test_result_passes_through_jit_and_vmap():
    batch = np.array([noise((10, 9), seed) for seed in range(3)])
    results = jax.jit(jax.vmap(lambda values: sf.npcf(values, 3, EDGES, 2, patches=4)))(batch)
    for name in ("values", "errors", "covariance"):
        expected = [getattr(sf.npcf(values, 3, EDGES, 2, patches=4), name) for values in batch]
        assert difference(getattr(results, name), expected) < 1e-12
    assert len(jax.tree.leaves(results)) == 2 and results.order == 3
    refused("batch", results.matrix, 1)


def test_single_precision_traces_and_constants_inside_jit():
    values = noise((10, 9))
    expected = sf.npcf(values, 3, EDGES, 2)
    with jax.enable_x64(False):
        traced = jax.jit(lambda x: sf.npcf(x, 3, EDGES, 2))(jnp.asarray(values))
        constant = jax.jit(lambda x: x * sf.npcf(values, 3, EDGES, 2, engine="jax").values)(1.0)
    assert (
        traced.dtype == "float32"
        and difference(traced, expected) < 1e-4
        and difference(constant, expected) < 1e-6
    )
    refused("engine='jax'", jax.jit(lambda x: sf.npcf(x, 3, EDGES, engine="native")), values)


@pytest.mark.slow
def test_32_and_64_bit_calls_take_turns(order=4):
    """A mask's own sums run in 64 bits in the middle of a 32-bit trace, with the same kernels."""
    values, edges = noise((13, 10)), [1, 1.6, 2.1, 2.8]

    def loss(x, **options):
        return sf.npcf(sf.Field(x, periodic=False), order, edges, 1, **options).values.sum()

    with jax.enable_x64(False):
        narrow = jax.jit(jax.grad(loss))(values.astype("float32"))
        assert loss(values, engine="jax", dtype="float32") == pytest.approx(loss(values), 1e-4)
    assert difference(narrow, jax.jit(jax.grad(loss))(values)) < 1e-4
    assert loss(values, engine="jax") == pytest.approx(loss(values), 1e-11)


@pytest.mark.slow
def test_wavelets_in_both_precisions_and_without_a_gradient_in_the_positions():
    positions = points(30, (8, 8), signed=False).positions

    def loss(x, **options):
        return sf.npcf(
            sf.Catalog(x, boxsize=8), 3, sf.Shells([1.5, 3]), 1, mesh=7, scheme="db2", **options
        ).values.sum()

    with jax.enable_x64(False):
        narrow = jax.jit(loss)
        assert float(narrow(positions.astype("float32"))) == pytest.approx(loss(positions), 1e-4)
    assert loss(positions, engine="jax") == pytest.approx(loss(positions), 1e-11)
    assert float(jax.jit(loss)(positions)) == pytest.approx(loss(positions), 1e-11)
    refused("not differentiable", jax.grad(loss), positions)


@pytest.mark.parametrize("transform", ["overdensity", "standardized_log"])
def test_bad_cells_matter_only_outside_the_mask(transform):
    density, mask = np.exp(0.3 * noise((9, 8))), noise((9, 8), 1) < 1

    @jax.jit
    @jax.value_and_grad
    def loss(x):
        return sf.npcf(getattr(sf.Field(x, mask=mask), transform)(), 2, EDGES).values.sum()

    for bad in (0, -1, np.nan, np.inf):
        assert difference(loss(np.where(mask, density, bad))[1], loss(density)[1]) == 0
    density[tuple(np.argwhere(mask)[0])] = np.nan
    assert np.isnan(loss(density)[0])


def test_gradient_of_an_overdensity_in_any_unit():
    density = np.exp(0.3 * noise((10, 9))).astype("float32")
    with jax.enable_x64(False):
        gradient = jax.jit(jax.grad(lambda x: sf.npcf(sf.Field(x).overdensity(), 3, EDGES, 1).values.sum()))
        for unit in (1e-27, 1e22):
            assert difference(gradient(density * unit) * unit, gradient(density)) < 1e-4


@pytest.mark.filterwarnings("ignore:xi covers")
def test_gradient_of_the_reduced_3pcf_passes_over_missing_triangles():
    def loss(x):
        return jnp.nansum(sf.npcf(x, 3, EDGES, 1).reduced(sf.npcf(x, 2, EDGES), [1.0, 3.0]))

    check_gradient(loss, sf.mock.gaussian_field((10, 9), slope=-4).values)


def test_traced_float32_with_large_values():
    """A field of size 2e12 is measured under jit: the 3PCF, which fits in float32, is finite and right."""
    values, arguments = 2e12 * normal(12, 14), (3, [1, 2, 3, 4], 2)
    with jax.enable_x64(False):
        traced = jax.jit(lambda x: sf.npcf(x, *arguments).values)(values.astype("float32"))
    assert difference(traced, sf.npcf(values, *arguments).values) < 1e-4


def test_debugging_settings_change_nothing():
    values, arguments = normal(12, 14), (3, [1, 2, 3, 4], 1)
    expected = sf.npcf(values, *arguments, patches=4)
    with jax.disable_jit(), jax.numpy_rank_promotion("raise"):
        assert difference(sf.npcf(values, *arguments, patches=4, engine="jax"), expected) < 1e-12
