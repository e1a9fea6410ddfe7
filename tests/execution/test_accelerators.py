"""When a run takes an accelerator and when it leaves it. The CPU stands in for a GPU."""

import itertools
import pickle
from concurrent.futures import ThreadPoolExecutor

import jax
import numpy as np
import pytest
from helpers import difference, noise, points, refusing, warning

import sarafft as sf
from sarafft.arrays import on_device
from sarafft.coefficients.mesh.jax_block import JaxBlock
from sarafft.coefficients.mesh.native_block import NativeBlock
from sarafft.contraction import on_device as contraction
from sarafft.execution import resources, run
from sarafft.pipeline import Measurement
from sarafft.request import Request
from sarafft.runtime.devices import Accelerator

EDGES = [1, 2, 3, 4]
FULL = jax.errors.JaxRuntimeError("RESOURCE_EXHAUSTED: Out of memory while trying to allocate 8192 bytes.")


@pytest.fixture
def gpu(monkeypatch):
    monkeypatch.setattr(resources, "find_accelerator", lambda: Accelerator("gpu", free=60e9))


@pytest.fixture
def eager(gpu, monkeypatch):
    monkeypatch.setattr(run, "STARTING_SECONDS", 1e-12)


def fail(*_):
    raise FULL


def engine_for(*arguments, **options):
    return Measurement(Request(*arguments, normalize=False, threads=2, **options)).run.resources.engine


def test_the_cost_decides(gpu):
    assert engine_for(np.zeros((64,) * 3), 3, 10, 5) == "native"
    assert engine_for(np.broadcast_to(1.0, (256,) * 3), 3, 10, 5) == "jax"
    many, edges = points(200_000, (100,) * 3), np.linspace(1, 5, 11)
    assert [engine_for(many, order, edges, 5) for order in (3, 5)] == ["native", "jax"]
    assert engine_for(many[:100], 4, edges, 3) == "native"


def test_a_small_job_does_not_look_for_a_device(monkeypatch):
    monkeypatch.setattr(resources, "find_accelerator", None)
    assert sf.npcf(noise((12, 14)), 3, EDGES, 1).settings.engine == "native"


def test_smaller_blocks_fit_a_device_that_is_partly_taken(eager, monkeypatch):
    values, call, slabs = noise((48, 48, 48)), JaxBlock.__call__, []

    def within_limit(block, *arguments):
        slabs.append(block.tiling.planes * block.tiling.part_size * block.tiling.step)
        return call(block, *arguments) if len(slabs) > 1 else fail()

    monkeypatch.setattr(JaxBlock, "__call__", within_limit)
    result = sf.npcf(values, 3, np.linspace(1, 6, 7), 3)
    assert result.settings.engine == "jax" and slabs[1] < slabs[0]
    assert difference(result, sf.npcf(values, 3, np.linspace(1, 6, 7), 3, engine="native")) < 1e-12


def test_the_host_takes_over_and_keeps_the_finished_blocks(eager, monkeypatch, tmp_path):
    values, on_gpu, on_host = noise((128, 14)), [], []
    call, host_map = JaxBlock.__call__, NativeBlock.map

    def twice(block, *arguments):
        if len(on_gpu) == 2:
            raise FULL
        on_gpu.append(block.start)
        return call(block, *arguments)

    monkeypatch.setattr(JaxBlock, "__call__", twice)
    monkeypatch.setattr(NativeBlock, "map", lambda *given: on_host.append(given[0].start) or host_map(*given))
    with warning("native engine takes over"):
        result = sf.npcf(values, 3, EDGES, 1, checkpoint=tmp_path / "c.h5")
    assert len(on_gpu) == 2 and on_host and not set(on_gpu) & set(on_host)
    assert result.settings.engine == "native"
    assert difference(result, sf.npcf(values, 3, EDGES, 1, engine="direct")) < 1e-12


def test_a_full_device_is_refused_where_jax_was_asked_for(gpu, monkeypatch):
    monkeypatch.setattr(JaxBlock, "__call__", fail)
    with refusing("too little free memory"):
        sf.npcf(noise((12, 14)), 3, EDGES, 1, engine="jax")


def test_the_host_s_memory_does_not_cap_the_device_s(gpu, monkeypatch):
    monkeypatch.setattr(resources, "usable_memory", lambda: 1e9)
    monkeypatch.setattr(resources.CACHE, "_entries", {})
    (step,) = Measurement(
        Request(np.broadcast_to(1.0, (192,) * 3), 4, 10, 2, normalize=False, engine="jax")
    ).run.steps
    assert step.plan.memory > 1e9 > 16 * np.prod(step.plan.tiling.lengths)


def test_a_field_on_a_device_keeps_its_digits_when_pickled(monkeypatch):
    monkeypatch.setattr(on_device, "platform", lambda: "gpu")
    field = sf.Field(jax.numpy.exp(noise((16, 16)))).overdensity()
    assert abs(field.values.mean()) < 1e-14
    assert np.array_equal(pickle.loads(pickle.dumps(field)).values, field.values)


SURVEY = {"randoms": points(500, (9, 9, 9), 1, periodic=False, signed=False)}
CATALOGS = {
    "box in patches": (points(300, (9, 9, 9)), 4, {"patches": 3, "connected": True, "parity": "all"}),
    "plane": (points(90, (9, 9)), 4, {"executor": ThreadPoolExecutor(2)}),
    "survey": (points(200, (9, 9, 9), periodic=False, signed=False), 4, SURVEY | {"splits": 1}),
    "smooth": (points(200, (9, 9, 9), periodic=False, signed=False), 4, SURVEY | {"smooth_randoms": True}),
}


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    "case, accelerated", [*itertools.product(CATALOGS, [False]), ("box in patches", True)]
)
def test_a_catalog_contracted_by_jax_equals_the_native_one(case, accelerated, request):
    catalog, order, options = CATALOGS[case]
    arguments = catalog, order, np.linspace(1, 4, order), int("randoms" not in options)
    expected = sf.npcf(*arguments, **options, engine="native")
    if accelerated:
        request.getfixturevalue("gpu")
    result = sf.npcf(*arguments, **options, engine="jax")
    assert result.settings.engine == "jax" and difference(result, expected) < 1e-12
    if "patches" in options:
        assert difference(result.errors, expected.errors) < 1e-11


def test_a_catalog_goes_on_without_a_full_device(eager, monkeypatch):
    monkeypatch.setattr(contraction, "_contracted", fail)
    arguments = points(60, (9, 9, 9)), 4, EDGES, 1
    with warning("native engine takes over"):
        assert difference(sf.npcf(*arguments), sf.npcf(*arguments, engine="direct")) < 1e-12
