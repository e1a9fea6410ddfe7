import json
import multiprocessing
import os
import pickle
import re
import subprocess
import sys
import threading
import time
from concurrent.futures import Future, ProcessPoolExecutor, ThreadPoolExecutor

import h5py
import numpy as np
import pytest
from helpers import DATA, difference, noise, planned, points, refused

import sarafft as sf
from sarafft.coefficients.mesh.plan import MeshPlan
from sarafft.coefficients.mesh.search import candidates
from sarafft.contraction.sums import BlockSum
from sarafft.execution import resources
from sarafft.runtime import machine
from sarafft.statistic import Statistic

ARGUMENTS = 3, [1, 2, 3, 4], 2


def least_budget(*arguments, **options):
    with pytest.raises(sf.InputError, match="memory") as refusal:
        sf.npcf(*arguments, memory="1kB", **options)
    return re.search(r"at least ([\d.]+ \w+)", str(refusal.value))[1]


@pytest.mark.parametrize("engine", ["native", pytest.param("jax", marks=pytest.mark.slow)])
@pytest.mark.parametrize("case", ["periodic", "open", "particles", "2D"])
def test_every_kind_of_tiling_gives_the_same_sums(case, engine, monkeypatch):
    shape = (45, 53) if case == "2D" else (27, 37, 22)
    data = sf.Field(noise(shape), periodic=case != "open")
    if case == "particles":
        data = (points(200, shape), *[points(300, shape, 1).to_field(shape, "tsc")] * 2)
    options = {"normalize": False, "patches": 3, "engine": engine, "threads": 3}
    chosen = planned(data, 3, [1, 2, 3.5], 1, **options)[0].plan
    expected, tilings = sum(chosen.task(k)(1) for k in range(chosen.blocks)), list(candidates(chosen.costs))
    tilings = [tiling for tiling in tilings if chosen.costs.blocks(tiling) < 40]
    for index in np.random.default_rng(0).choice(len(tilings), 12 if engine == "native" else 3):
        monkeypatch.setattr("sarafft.coefficients.mesh.plan.best_tiling", lambda *_, own=tilings[index]: own)
        plan = MeshPlan(chosen.job, chosen.resources)
        assert difference(sum(plan.task(k, portable=True)(3) for k in range(plan.blocks)), expected) < 1e-12


@pytest.mark.parametrize("engine", ["native", "jax"])
@pytest.mark.parametrize(("order", "rmax"), [(2, 4), (3, 16), (4, 16), (5, 5)])
@pytest.mark.slow
def test_the_least_budget_works(order, rmax, engine):
    arguments = noise((32, 32, 32)), order, np.linspace(1, rmax, 5), 1
    found = sf.npcf(*arguments, engine=engine, memory=least_budget(*arguments, engine=engine))
    assert difference(found, sf.npcf(*arguments, threads=1)) < 1e-12


def test_catalog_blocks_threads_and_executors():
    catalog = sf.mock.lognormal_catalog(5000, 40, shape=8, sigma=2)
    for order in (2, 4):
        arguments = catalog, order, [1, 2, 3, 4], 1
        expected = sf.npcf(*arguments, threads=1)
        with ThreadPoolExecutor(3) as pool:
            for options in ({"memory": least_budget(*arguments)}, {"threads": 5}, {"executor": pool}):
                assert difference(sf.npcf(*arguments, **options), expected) < 1e-12


def test_impossible_requests_are_refused(monkeypatch):
    monkeypatch.setattr(Statistic, "tuples", property(lambda _: pytest.fail("listed before the refusal")))
    refused(r"[GTP]B of memory for a result", sf.npcf, noise((256, 256)), 6, np.arange(1, 128), 5)
    refused("memory must be", sf.npcf, noise((9, 9)), *ARGUMENTS, memory="lots")
    assert [resources.parse_bytes(x) for x in ("4GB", "1.5 GiB", "300m", 2e9)] == [4e9, 1.5 * 2**30, 3e8, 2e9]


def test_container_and_job_limits(tmp_path, monkeypatch):
    (tmp_path / "job" / "step").mkdir(parents=True)
    (tmp_path / "list").write_text("0::/job/step\n")
    for name, text in {
        "memory.max": "9000000000",
        "cpu.max": "100000 100000",
        "step/memory.max": "max",
    }.items():
        (tmp_path / "job" / name).write_text(text)
    monkeypatch.setattr(machine, "CGROUP_ROOT", tmp_path)
    monkeypatch.setattr(machine, "CGROUP_LIST", tmp_path / "list")
    assert machine.usable_cores() == 1 and machine.usable_memory() < 9e9
    monkeypatch.setenv("SLURM_MEM_PER_NODE", "1")
    assert machine.usable_memory() == 0


class Pickling:
    """An executor that runs each task from its pickle, and notes the size."""

    def __init__(self):
        self.sizes = []

    def submit(self, task):
        data, future = pickle.dumps(task), Future()
        self.sizes.append(len(data))
        future.set_result(pickle.loads(data)())
        return future


@pytest.mark.parametrize("store", ["memory", "gzip", "dataset", "memmap", "athena"])
def test_workers_get_tiles_or_paths(store, tmp_path):
    density, path = np.exp(noise((64, 24, 24)) / 2), tmp_path / "cube.h5"
    with h5py.File(path, "w") as file:
        file.create_dataset("rho", data=density, chunks=(9, 7, 24), compression="gzip")
    np.save(tmp_path / "cube.npy", density)
    with h5py.File(path) as file:
        field = {
            "memory": lambda: sf.Field(density),
            "gzip": lambda: sf.read_field(path),
            "dataset": lambda: sf.Field(file["rho"]),
            "memmap": lambda: sf.Field(np.load(tmp_path / "cube.npy", mmap_mode="r")),
            "athena": lambda: sf.read_field(
                DATA / "athena_turbulence_24x16x32_ghosts.athdf", boxsize=(24, 16, 32)
            ),
        }[store]()
        plain, executor = sf.Field(np.array(field.values[:], float)), Pickling()
        for transform in ("overdensity", "standardized_log"):
            found = sf.npcf(getattr(field, transform)(), *ARGUMENTS, executor=executor)
            assert difference(found, sf.npcf(getattr(plain, transform)(), *ARGUMENTS)) < 1e-12
        assert difference(field.project("y").values, plain.values.sum(1)) < 1e-14
    assert len(executor.sizes) > 2 and max(executor.sizes) < (
        density.nbytes / 2 if store == "memory" else 1e4
    )


def test_a_large_array_is_never_read_whole():
    class Recording:
        shape, dtype, largest = (160, 96, 96), np.dtype("f4"), 0
        values = np.exp(noise(shape) / 2).astype(dtype)

        def __getitem__(self, box):
            self.largest = max(self.largest, self.values[box].size)
            return self.values[box]

    array = Recording()
    found = sf.npcf(sf.Field(array).overdensity(), *ARGUMENTS, memory="40MB", threads=2)
    assert array.largest < array.values.size / 10
    assert difference(found, sf.npcf(sf.Field(array.values).overdensity(), *ARGUMENTS)) < 1e-12


@pytest.mark.filterwarnings("ignore:os.fork", "ignore:JAX hangs")
@pytest.mark.parametrize("method", ["spawn", "fork"])
@pytest.mark.slow
def test_worker_processes_after_jax_has_started(method):
    values = noise((24, 12, 12))
    expected = sf.npcf(values, *ARGUMENTS, engine="jax")
    with ProcessPoolExecutor(1, multiprocessing.get_context(method)) as pool:
        assert (
            difference(pool.submit(sf.npcf, values, *ARGUMENTS, engine="jax").result(120), expected) < 1e-12
        )
        assert difference(sf.npcf(values, *ARGUMENTS, engine="jax", executor=pool), expected) < 1e-12


@pytest.mark.slow
def test_dask_cluster_survives_a_killed_worker(tmp_path):
    import distributed

    from sarafft.cli import main

    np.save(path := tmp_path / "cube.npy", noise((256, 32, 32)))
    expected, killed = sf.npcf(sf.read_field(path), *ARGUMENTS), threading.Event()
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with distributed.LocalCluster(**options) as cluster, distributed.Client(cluster) as client:
        victim, submit, futures = next(iter(client.run(os.getpid).values())), client.submit, []

        def submit_then_kill(*arguments, **options):
            futures.append(submit(*arguments, **options))
            if len(futures) == 8:  # some blocks are done and others under way
                distributed.wait(futures[0])
                os.kill(victim, 9)
                killed.set()
            return futures[-1]

        client.submit = submit_then_kill
        assert difference(sf.npcf(sf.read_field(path), *ARGUMENTS, executor=client), expected) < 1e-12
        assert killed.is_set()
        flags = (
            f"--order 3 --edges 1,2,3,4 --ell-max 2 --transform none --scheduler {cluster.scheduler_address}"
        )
        assert main(["measure", str(path), "-o", str(tmp_path / "out.h5"), *flags.split()]) == 0
    assert difference(sf.load(tmp_path / "out.h5"), expected) < 1e-12


def test_killed_run_resumes_from_its_checkpoint(tmp_path, monkeypatch):
    values, path = noise((160, 16, 16)), tmp_path / "restart.h5"
    np.save(tmp_path / "cube.npy", values)
    script = f"""
import time, numpy as np, sarafft as sf
from sarafft.contraction.sums import BlockSum
run = BlockSum.__call__
BlockSum.__call__ = lambda *arguments: time.sleep(0.5) or run(*arguments)
sf.npcf(np.load("cube.npy"), *{ARGUMENTS}, checkpoint="restart.h5")
"""
    with subprocess.Popen([sys.executable, "-c", script], cwd=tmp_path) as process:
        while not path.exists() and process.poll() is None:
            time.sleep(0.05)
        process.kill()
    with h5py.File(path) as file:
        (job,) = file["jobs"].values()
        done, layout = job.attrs["done"], json.loads(job.attrs["layout"])
    expected, starts, run = sf.npcf(values, *ARGUMENTS), [], BlockSum.__call__
    monkeypatch.setattr(
        BlockSum, "__call__", lambda task, *rest: starts.append(task.block.start) or run(task, *rest)
    )
    assert difference(sf.npcf(values, *ARGUMENTS, checkpoint=path, threads=1, memory="1GB"), expected) < 1e-12
    assert done > 0 and done + len(starts) == np.ceil(np.divide(values.shape, layout["centres"])).prod()
    before, changed = path.read_bytes(), values.copy()
    changed[77, 3, 4] += 1e-9
    refused("other data or settings", sf.npcf, changed, *ARGUMENTS, checkpoint=path)
    refused("other data or settings", sf.npcf, values, 3, [1, 2, 3, 4], 1, checkpoint=path)
    refused("not an HDF5", sf.npcf, values, *ARGUMENTS, checkpoint=tmp_path / "cube.npy")
    assert path.read_bytes() == before


def test_a_huge_file_is_planned_or_refused_unread(tmp_path, capsys):
    from sarafft.cli import main

    with h5py.File(path := tmp_path / "huge.h5", "w") as file:
        file.create_dataset("rho", (4096,) * 3, "f4", chunks=(64, 64, 64))
    refused("at least .* GB", sf.npcf, sf.read_field(path), 4, 10, 5, memory="1GB")
    flags = "--order 3 --bins 5 --rmax 32 --memory 2GB --dry-run"
    assert main(["measure", str(path), *flags.split()]) == 0
    assert "of a budget of 2 GB" in capsys.readouterr().out
