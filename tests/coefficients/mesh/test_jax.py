"""The loops of the jax engine: planned as for a GPU, cut into slabs, and under a trace."""

import jax
import numpy as np
import pytest
from helpers import difference, noise, points, refused

import sarafft as sf
from sarafft.coefficients.mesh import jax_costs, search
from sarafft.execution import resources
from sarafft.runtime.devices import Accelerator

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
EDGES = [1, 1.5, 2.1, 2.9]
SHAPE = 13, 8, 7
CASES = {
    "order 5 in patches": lambda: (noise((21, 8)), 5, [1, 1.2, 1.5, 2.1, 2.9], 2, {"patches": 3}),
    "order 4 of few centres": lambda: (
        (noise(SHAPE) * (noise(SHAPE, 1) > 1), *[noise(SHAPE, 2)] * 3),
        4,
        EDGES,
        2,
        {},
    ),
    "coarse cells": lambda: (sf.Field(noise(SHAPE), (13, 8, 9)), 3, EDGES, 1, {"continuum": True}),
    "vector": lambda: (sf.VectorField(noise((3, *SHAPE))), 3, EDGES, 1, {}),
    "particles": lambda: ((points(40, SHAPE), *[sf.Field(noise(SHAPE))] * 2), 3, EDGES, 1, {"patches": 2}),
    "wavelet": lambda: (
        points(40, (12, 8)),
        3,
        sf.Shells([2, 3]),
        1,
        {"mesh": (12, 8), "scheme": "db2", "patches": 2},
    ),
}


@pytest.fixture
def in_thin_slabs(monkeypatch):
    monkeypatch.setattr(jax_costs, "SLAB_COUNTS", [5])
    monkeypatch.setattr(search, "_CHOICES", {})


@pytest.mark.parametrize("case", CASES)
def test_the_plan_for_a_gpu_gives_the_same_values(case, monkeypatch, in_thin_slabs):
    *arguments, options = CASES[case]()
    expected = sf.npcf(*arguments, **options, parity="all", engine="native")
    monkeypatch.setattr(resources, "find_accelerator", lambda: Accelerator("gpu"))
    found = sf.npcf(*arguments, **options, parity="all", engine="jax")
    assert found.settings.engine == "jax" and difference(found, expected) < 1e-12
    assert (found.errors is not None) == ("patches" in options)
    if "patches" in options:
        assert difference(found.errors, expected.errors) < 1e-11


def test_gradient_through_slabs_and_patches(in_thin_slabs):
    values, step = noise((43, 9)), 1e-5 * noise((43, 9), 1)

    def loss(x):
        return (sf.npcf(x, 3, EDGES, 2, patches=3).errors ** 2).sum()

    with jax.enable_x64(True):
        slope = float((jax.jit(jax.grad(loss))(values) * step).sum())
    assert slope == pytest.approx((loss(values + step) - loss(values - step)) / 2, 1e-6)


def test_a_small_bin_keeps_its_digits_beside_a_large_one():
    """The two share a complex transform."""
    values = sf.mock.gaussian_field((256, 256), slope=-3).values
    single, double = (
        sf.npcf(values, 2, [1, 1.2, 128], engine="jax", dtype=d) for d in ("float32", "float64")
    )
    assert abs(single.values / double.values - 1)[0, 0] < 1e-5


def lowered(function, *shape):
    return jax.jit(function).lower(jax.ShapeDtypeStruct(shape, "float32"))


@pytest.mark.parametrize("gradient", [False, True], ids=["value", "gradient"])
@pytest.mark.slow
def test_budget_holds_under_jit(gradient):
    """By XLA's own count."""

    def loss(x, memory="400MB"):
        return (sf.npcf(x, 3, np.linspace(1, 8, 6), 2, memory=memory).values ** 2).sum()

    program = lowered(jax.grad(loss) if gradient else loss, 128, 128, 128).compile()
    assert program.memory_analysis().temp_size_in_bytes < 400e6
    refused("at least", lowered, lambda x: loss(x, "40MB"), 128, 128, 128)


def test_traced_program_grows_with_neither_patches_nor_harmonics():
    def size(ell_max, patches):
        text = lowered(
            lambda x: sf.npcf(x, 3, [1, 2, 3], ell_max, patches=patches).values, 32, 32, 32
        ).as_text()
        return np.array([len(text), text.count("stablehlo.fft")])

    assert (size(6, 64) / size(1, 4) <= [3, 1]).all()


def jaxprs_in_params(params):
    return [getattr(own, "jaxpr", own) for own in params.values() if hasattr(own, "eqns")]


def test_traced_program_does_not_grow_with_the_cores():
    """A traced call uses one thread of the host: on a node of 32 cores it transforms no more than on one."""

    def transformed(jaxpr):
        own = sum(e.outvars[0].aval.size for e in jaxpr.eqns if e.primitive.name == "fft")
        inner = ((e.params.get("length", 1), j) for e in jaxpr.eqns for j in jaxprs_in_params(e.params))
        return own + sum(steps * transformed(j) for steps, j in inner)

    def program(threads):
        measure = jax.make_jaxpr(lambda x: sf.npcf(x, 4, [1, 8, 16, 24], 2, threads=threads).values)
        return measure(jax.ShapeDtypeStruct((64, 64, 64), "float32")).jaxpr

    assert transformed(program(32)) / transformed(program(1)) < 1.2


def test_traced_matrix_products_keep_full_precision():
    """A GPU rounds a default float32 product to 10 bits."""

    def products(x):
        result = sf.npcf(sf.Field(x, periodic=False), 3, [1, 2, 3], 1, patches=4)
        connected = sf.npcf(x, 4, [1, 2, 3, 4], 1, connected=True, continuum=True)
        return result.covariance, result.at_angles(np.array([0.3, 1.0])), connected.values

    program = jax.export.export(jax.jit(products), platforms=["cuda"])(
        jax.ShapeDtypeStruct((8, 8, 8), "float32")
    )
    found = [line for line in program.mlir_module().splitlines() if "stablehlo.dot_general" in line]
    assert found and all("HIGHEST" in line for line in found)


@pytest.mark.parametrize("order", [2, 3, 4])
def test_no_sum_in_float32_is_long(order, monkeypatch):
    """A GPU may add a product's terms one after another."""

    def sum_lengths(jaxpr):
        for equation in jaxpr.eqns:
            if equation.primitive.name == "dot_general":
                (summed, _), _ = equation.params["dimension_numbers"]
                yield np.prod([equation.invars[0].aval.shape[axis] for axis in summed])
            for inner in jaxprs_in_params(equation.params):
                yield from sum_lengths(inner)

    monkeypatch.setattr(resources, "find_accelerator", lambda: Accelerator("gpu", free=60e9))
    measure = jax.make_jaxpr(lambda x: sf.npcf(x, order, EDGES, 1).values)
    assert 1000 < max(sum_lengths(measure(jax.ShapeDtypeStruct((50, 51, 49), "float32")).jaxpr)) <= 2048
