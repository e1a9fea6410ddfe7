"""The choice of a device, and the plan for it. JAX runs on the CPU, and only its answers about devices are changed."""

import textwrap

import pytest

import sarafft as sf

PRELUDE = """
import os, sys, threading, warnings
import numpy as np
import sarafft as sf

rng = np.random.default_rng(0)
ARGUMENTS = 3, [1, 2, 3, 4], 1

def assert_right(got, values, tolerance=1e-4):
    expected = sf.npcf(values, *ARGUMENTS, engine="direct").values
    assert abs(np.asarray(got) - expected).max() < tolerance * abs(expected).max()

def pretend(platform, **stats):
    '''An accelerator's plugin is installed, and JAX names it as the default backend.'''
    import jax

    os.makedirs("jax_plugins", exist_ok=True)
    backend = jax.default_backend
    jax.default_backend = lambda: backend() and platform
    if stats:
        jax.Device.memory_stats = lambda device: stats
"""


def test_auto_survives_an_accelerator_that_cannot_start(run, tmp_path):
    """A plugin is installed, but its device is busy: engine="auto" measures on the CPU."""
    (tmp_path / "jax_plugins").mkdir()
    (tmp_path / "jax_plugins" / "busy.py").write_text(
        textwrap.dedent("""
            def initialize():
                from jax.extend.backend import register_backend_factory

                def start():
                    raise RuntimeError("the device is in use by another process")

                register_backend_factory("busy", start, priority=400, fail_quietly=False)  # as plugins do
        """)
    )
    script = """
        values = rng.standard_normal((12, 14))
        assert_right(sf.npcf(values, *ARGUMENTS).values, values)
    """
    run(script, JAX_PLATFORMS="")


@pytest.mark.parametrize("platform", ["tpu", "METAL"])
def test_auto_avoids_a_device_without_float64_ffts(run, platform):
    """A TPU has no complex128 and Metal has no FFT: a default call, in float64, is not sent there."""
    run(f"""
        pretend({platform!r})
        assert sf.npcf(rng.standard_normal((12, 14)), *ARGUMENTS).settings.engine == "native"
    """)


@pytest.mark.parametrize(
    "in_use, call",
    [
        (999e6, "measure(values)"),
        (0, "jax.eval_shape(lambda x: measure(x).values, values)"),
        (0, "measure(values, executor=ThreadPoolExecutor(1))"),
    ],
    ids=["held by other arrays", "traced", "with an executor"],
)
def test_budget_counts_the_free_memory_of_the_device(run, in_use, call):
    """The GPU has 1 MB free, less than the smallest tile: the call is refused, not started."""
    run(f"""
        from concurrent.futures import ThreadPoolExecutor
        import jax

        pretend("gpu", bytes_limit=int({in_use} + 1e6), bytes_in_use=int({in_use}))
        values = rng.standard_normal((64, 64, 64))
        measure = lambda x, **options: sf.npcf(x, 2, [1, 32], engine="jax", threads=1, **options)
        try:
            {call}
        except sf.InputError as error:
            assert "memory" in str(error)
        else:
            sys.exit("not refused")
    """)


def test_traced_program_does_not_grow_with_the_cores():
    """A traced call uses one thread of the host: on a node of 32 cores it transforms no more than on one."""
    import jax
    from jax.extend.core import jaxprs_in_params

    def transformed(jaxpr):
        own = sum(e.outvars[0].aval.size for e in jaxpr.eqns if e.primitive.name == "fft")
        inner = ((e.params.get("length", 1), j) for e in jaxpr.eqns for j in jaxprs_in_params(e.params))
        return own + sum(steps * transformed(j) for steps, j in inner)

    def program(threads):
        measure = jax.make_jaxpr(lambda x: sf.npcf(x, 4, [1, 8, 16, 24], 2, threads=threads).values)
        return measure(jax.ShapeDtypeStruct((64, 64, 64), "float32")).jaxpr

    assert transformed(program(32)) / transformed(program(1)) < 1.2
