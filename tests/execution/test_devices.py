"""The choice of a device, and the plan for it. JAX runs on the CPU, and only its answers about devices are changed."""

import textwrap

import pytest

pytestmark = pytest.mark.slow  # each starts JAX in a new process
PRELUDE = """
import os, sys, threading, warnings
import numpy as np
import sarafft as sf
import sarafft.execution.run

sarafft.execution.run.STARTING_SECONDS = 1e-12  # so that even a small job is worth every device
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


def test_forked_pool_on_a_gpu_node_does_not_hang(run):
    """engine="auto" starts JAX to look for a GPU, and then the pool forks: the call still returns."""
    run("""
        import multiprocessing
        from concurrent.futures import ProcessPoolExecutor

        def give_up():
            print("the workers hang", file=sys.stderr, flush=True)
            for child in multiprocessing.active_children():
                child.kill()
            os._exit(1)

        values = rng.standard_normal((32, 32))
        sf.npcf(values, *ARGUMENTS, engine="native")  # compiles
        pretend("gpu")
        timer = threading.Timer(30, give_up)
        timer.daemon = True
        timer.start()
        with ProcessPoolExecutor(1, multiprocessing.get_context("fork")) as pool:
            result = sf.npcf(values, *ARGUMENTS, executor=pool, threads=1)
        timer.cancel()
        assert_right(result.values, values)
    """)


def test_default_device_given_as_a_platform_name(run):
    """On a GPU node, under jax.default_device("cpu"): nothing is put on the GPU."""
    script = """
        import jax

        pretend("gpu")
        cpu, gpu = jax.devices()
        jax.devices = lambda backend=None: [cpu if backend == "cpu" else gpu]
        jax.local_devices = lambda process_index=None, backend=None: jax.devices(backend)
        with jax.default_device("cpu"):
            sf.npcf(rng.standard_normal((12, 14)), *ARGUMENTS)
        assert not any(gpu in array.devices() for array in jax.live_arrays()), "the GPU was used"
    """
    run(script, JAX_NUM_CPU_DEVICES="2")


def test_checkpoint_resumes_on_a_gpu_node(run):
    """The same call, with engine="auto", restarts on a node that has a GPU: its checkpoint is accepted."""
    call = """
        values = rng.standard_normal((32, 14))
        assert_right(sf.npcf(values, *ARGUMENTS, checkpoint="restart.h5").values, values, 1e-9)
    """
    run(call)
    run("        pretend('gpu')" + call)


def test_arrays_left_on_the_gpu_are_within_the_budget(run):
    """A 4PCF runs on a GPU with memory="150MB": no more than that stays on the device after the call."""
    done = run("""
        import jax

        pretend("gpu")
        sf.npcf(rng.standard_normal((40, 40, 40)), 4, np.linspace(1, 6, 6), 2, memory="150MB", threads=1)
        print(sum(array.nbytes for array in jax.live_arrays()))
    """)
    assert int(done.stdout) / 150e6 < 1


def test_particles_of_a_new_snapshot_need_no_compiling(run):
    """Eight catalogs of nearly one size serve as centres: at most two after the first compile anything."""
    done = run("""
        import jax

        compiled, field = set(), sf.Field(rng.standard_normal((16, 16)))
        note = lambda event, *_, **__: "backend_compile" in event and compiled.add(count)
        jax.monitoring.register_event_duration_secs_listener(note)
        for count in range(5000, 5800, 100):
            halos = sf.Catalog(rng.random((count, 2)) * 16, boxsize=16)
            sf.npcf((halos, field, field), *ARGUMENTS, engine="jax", threads=1)
        print(len(compiled))
    """)
    assert int(done.stdout) <= 3


def test_each_device_holds_one_block_at_a_time(run):
    """The first of two devices is slower. A block may fill 70% of a device, so none is given two at once."""
    script = """
        import contextlib, time
        from sarafft.coefficients.mesh.jax_block import JaxBlock

        @contextlib.contextmanager
        def watched(block, *arguments):
            with original(block, *arguments) as (queue, buffers):
                busy.append(queue.device)
                loads.append(busy.count(queue.device))
                time.sleep(0.3 * (queue.device.id == 0))
                yield queue, buffers
                used.update(buffers.slab[0].devices())
                busy.remove(queue.device)

        busy, loads, used, original, JaxBlock.open = [], [], set(), JaxBlock.open, watched
        values = rng.standard_normal((256, 16))
        assert_right(sf.npcf(values, *ARGUMENTS, engine="jax", threads=1, checkpoint="restart.h5").values, values)
        assert len(loads) > 2 and max(loads) == 1 and len(used) == 2, (loads, used)
    """
    run(script, JAX_NUM_CPU_DEVICES="2")


def test_each_worker_process_keeps_to_a_device_of_its_own(run):
    script = """
        import multiprocessing, time
        from concurrent.futures import ProcessPoolExecutor

        open("probe.py", "w").write(
            "import os, time, sarafft.runtime.devices\\n"
            "def own(_): return time.sleep(0.5) or (os.getpid(), sarafft.runtime.devices.own_devices()[0].id)"
        )
        import probe

        with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
            found = set()
            while len(dict(found)) < 2:
                found |= set(pool.map(probe.own, range(4)))
        assert sorted(device for _, device in found) == [0, 1], found
    """
    run(script, JAX_NUM_CPU_DEVICES="2")


def test_little_is_sent_to_the_gpu(run):
    """A NumPy array crosses to the device each time that it is used. An array that is there already stays."""
    done = run("""
        import functools
        import jax
        from sarafft.arrays.on_device import OnDevice

        def counting(function):
            def counted(*arguments, **options):
                leaves = jax.tree.leaves((arguments, options))
                sent.extend(leaf.nbytes for leaf in leaves if isinstance(leaf, np.ndarray))
                return function(*arguments, **options)

            return functools.update_wrapper(counted, function, updated=())

        def measure(data, *arguments, **options):
            sent.clear()
            found = sf.npcf(sf.Field(data).overdensity(), *arguments, threads=16, **options)
            print(sum(sent) / values.nbytes)
            return found.values

        pretend("gpu")
        sent, jit, values = [], jax.jit, rng.random((64, 48, 48), "float32").astype(float)
        on_device = jax.numpy.asarray(values)
        jax.jit = lambda *arguments, **options: counting(jit(*arguments, **options))
        jax.device_put = counting(jax.device_put)
        measure(values, 4, [1, 4, 8, 12], 2, patches=64)
        expected = measure(values, 3, [1, 2, 3], 3)
        read, OnDevice.read = OnDevice.read, None
        assert np.allclose(measure(on_device, 3, [1, 2, 3], 3), expected, 1e-9, 0)
        OnDevice.read = read
        assert (sf.Field(on_device).values == values).all()
        on_host = sf.npcf(sf.Field(on_device).overdensity(), 3, [1, 2, 3], 3, engine="native")
        assert np.allclose(on_host.values, expected, 1e-9, 0)
    """)
    with_patches, plain, resident = map(float, done.stdout.split())
    assert with_patches < 3 and plain < 1.2 and resident < 0.05


def test_auto_falls_back_to_the_host_when_the_device_is_full(run):
    run("""
        pretend("gpu", bytes_limit=10**6, bytes_in_use=0)
        assert sf.npcf(rng.standard_normal((12, 14)), *ARGUMENTS).settings.engine == "native"
    """)


def test_snapshots_sharded_over_devices(run):
    """Each of two devices holds one field of a batch, or half of one field."""
    script = """
        import jax

        mesh = jax.make_mesh((2,), ("d",), (jax.sharding.AxisType.Explicit,))
        batch = rng.standard_normal((2, 12, 14)).astype("float32")
        measure = lambda x: sf.npcf(x, *ARGUMENTS).values
        mapped = lambda f: jax.shard_map(jax.vmap(f), mesh=mesh, in_specs=jax.P("d"), out_specs=jax.P("d"))
        masked = lambda x: sf.npcf(sf.Field(x, periodic=False), *ARGUMENTS).values
        quartic = jax.value_and_grad(lambda x: sf.npcf(x, 4, [1, 2, 3, 4], 1).values.sum())
        with jax.set_mesh(mesh):
            on_mesh = lambda f, x: jax.device_get(jax.jit(f)(jax.device_put(x, jax.P("d"))))
            each, batched = on_mesh(mapped(measure), batch), on_mesh(jax.vmap(masked), batch)
            split, (total, gradient) = on_mesh(measure, batch[0]), on_mesh(mapped(quartic), batch)
        assert_right(split, batch[0])
        for k, values in enumerate(batch):
            assert_right(each[k], values)
            assert_right(batched[k], sf.Field(values, periodic=False))
            assert np.isclose((gradient[k] * values).sum(), 4 * total[k], 1e-3)  # by Euler's theorem
    """
    run(script, JAX_NUM_CPU_DEVICES="2")


def test_devices_are_taken_as_they_are_needed(run):
    """Of four GPUs, a small job takes one, a large one several, and an MPI rank only its own."""
    script = """
        import jax
        from sarafft.pipeline import Measurement
        from sarafft.request import Request

        def used(data, **options):
            run = Measurement(Request(data, 3, 10, 5, engine="jax", normalize=False, **options)).run
            return [device.id for device in run.resources.devices]

        pretend("gpu", bytes_limit=60e9)
        sarafft.execution.run.STARTING_SECONDS = 0.05
        small, large = rng.standard_normal((64, 64)), np.broadcast_to(np.float32(1), (128,) * 3)
        assert used(small) == [0] and len(used(large)) > 1
        assert used(jax.device_put(small, jax.devices()[2])) == [2]
        os.environ.update(SLURM_LOCALID="0", SLURM_STEP_TASKS_PER_NODE="1(x12)")
        assert len(used(large)) > 1
        os.environ.update(SLURM_STEP_TASKS_PER_NODE="4(x12)")
        assert used(large) == [0]
        os.environ.update(OMPI_COMM_WORLD_LOCAL_RANK="1", OMPI_COMM_WORLD_LOCAL_SIZE="2")
        assert used(large) == [1]
    """
    run(script, JAX_NUM_CPU_DEVICES="4")


def test_auto_where_cuda_is_asked_for_but_absent(run, tmp_path):
    (tmp_path / "jax_plugins").mkdir()
    script = """
        values = rng.standard_normal((12, 14))
        assert_right(sf.npcf(values, *ARGUMENTS).values, values)
    """
    assert "cannot start" in run(script, JAX_PLATFORMS="cuda").stderr
