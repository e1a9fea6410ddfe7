"""What only real GPUs can show. `make test-gpu` runs these, each in a process of its own."""

import importlib.util
import shutil

import pytest

pytestmark = pytest.mark.skipif(
    not (shutil.which("nvidia-smi") and importlib.util.find_spec("jax_plugins")), reason="there is no GPU"
)
ON_GPU = {"JAX_PLATFORMS": "", "JAX_DISABLE_MOST_OPTIMIZATIONS": "0", "timeout": 900}
PRELUDE = """
import os, subprocess, sys
import numpy as np
import sarafft as sf
import sarafft.execution.run

sarafft.execution.run.STARTING_SECONDS = 1e-12  # so that even a small job is worth every device
density = sf.mock.lognormal_field(128).values

def checked(data, order=3, **options):
    edges = np.linspace(1, 16, 6)
    result, expected = sf.npcf(data, order, edges, 2, **options), sf.npcf(data, order, edges, 2, engine="native")
    assert abs(result.values - expected.values).max() < 1e-10 * abs(expected.values).max()
    return result.settings.engine
"""


def test_every_device_takes_blocks(run):
    script = """
        import jax

        assert checked(sf.Field(density).overdensity(), checkpoint="blocks.h5") == "jax"
        assert all(device.memory_stats()["peak_bytes_in_use"] for device in jax.local_devices())
    """
    run(script, **ON_GPU)


def test_a_card_that_another_process_has_filled(run):
    script = """
        fill = "import jax; [jax.device_put(0.0, d) for d in jax.local_devices()]; print(flush=True); input()"
        share = {"XLA_PYTHON_CLIENT_MEM_FRACTION": "0.95", "XLA_PYTHON_CLIENT_PREALLOCATE": "true"}
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        with subprocess.Popen([sys.executable, "-c", fill], env=os.environ | share, **pipes) as other:
            other.stdout.readline()
            checked(sf.Field(density).overdensity())
            other.communicate(b"\\n")
    """
    run(script, **ON_GPU)


def test_an_array_that_is_on_the_device_already(run):
    script = """
        import jax

        device = jax.local_devices()[-1]
        array = jax.device_put(density.astype("float32"), device)
        field = sf.Field(array).overdensity()
        assert device.memory_stats()["peak_bytes_in_use"] < 4 * array.nbytes
        assert checked(field) == "jax"
    """
    run(script, **ON_GPU)


def test_a_catalog(run):
    run('assert checked(sf.mock.uniform_catalog(20_000, 100), 4) == "jax"', **ON_GPU)
