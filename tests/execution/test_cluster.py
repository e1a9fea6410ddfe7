"""Dask. The workers are threads here, so that their allocations can be traced."""

import threading
import tracemalloc
from contextlib import contextmanager

import dask
import pytest
from distributed import Client, LocalCluster
from helpers import difference, normal

import sarafft as sf
from sarafft.contraction.sums import BlockSum
from sarafft.execution.cluster import Cluster
from sarafft.runtime.cache import CACHE

ARGUMENTS = 3, [1, 2, 3, 4], 1
POLICING = {f"distributed.worker.memory.{key}": False for key in ("target", "spill", "pause")}


@contextmanager
def cluster(workers=1, threads=1, **options):
    options |= {"processes": False, "protocol": "tcp://", "host": "127.0.0.1", "dashboard_address": None}
    with (
        dask.config.set(POLICING),
        LocalCluster(n_workers=workers, threads_per_worker=threads, **options) as local,
        Client(local) as client,
    ):
        yield client


def peak_of(call):
    sf.npcf(normal(20, 20, 20), 4, [1, 3, 5, 7], 2)  # compiles
    CACHE.trim(0)
    tracemalloc.start()
    try:
        call()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def test_workers_that_arrive_late_keep_their_limit():
    field = sf.Field(normal(32, 96, 96))

    def measure():
        threading.Timer(0.5, client.cluster.scale, [1]).start()
        sf.npcf(field, 4, [1, 3, 5, 7], 2, executor=client, memory="12GB")

    with cluster(0, 4, memory_limit=40e6) as client:
        assert peak_of(measure) < 40e6


def test_a_call_inside_a_task_keeps_its_workers_limit():
    with cluster(1, 4, memory_limit=30e6) as client, pytest.raises(sf.InputError, match="budget is 3.75 MB"):
        client.submit(sf.npcf, normal(32, 32, 32), 4, [1, 6, 12, 16], 2).result()


def test_every_worker_counts_tiles_are_scattered_and_buffers_freed(monkeypatch):
    values = normal(512, 32)
    with cluster(7) as client:
        scatter, sent = client.scatter, []
        monkeypatch.setattr(
            client, "scatter", lambda *data, **options: sent.append(1) or scatter(*data, **options)
        )
        assert len(Cluster.of(client).workers()) == 7
        found = sf.npcf(values, *ARGUMENTS, executor=client.get_executor())
    assert len(sent) >= 28 and CACHE.nbytes == 0
    assert difference(found, sf.npcf(values, *ARGUMENTS)) < 1e-12


def test_a_failed_block_is_tried_again(monkeypatch):
    values, run, failures = normal(64, 16), BlockSum.__call__, [OSError("stale handle")] * 2
    expected = sf.npcf(values, *ARGUMENTS)

    def flaky(*arguments):
        if failures:
            raise failures.pop()
        return run(*arguments)

    monkeypatch.setattr(BlockSum, "__call__", flaky)
    with cluster() as client:
        assert difference(sf.npcf(values, *ARGUMENTS, executor=client), expected) < 1e-12
