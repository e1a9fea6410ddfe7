"""The jax engine, compiled for an H100 that is not there. Nothing runs on it, so nothing here is a time on a GPU.

Needs: pip install "jax[cuda12]", best in an environment of its own. With a real GPU, `make test-gpu` times it.

python benchmarks/gpu.py [workload ...]
"""

import os
import re
import sys
import time
from collections import Counter
from functools import cache, partial
from unittest.mock import patch

os.environ["JAX_PLATFORMS"] = "cpu"  # which runs the calls, planned as for the GPU

import jax
import numpy as np
from common import WORKLOADS, header, row, workload
from jax.experimental import topologies

import sarafft as sf
from sarafft.coefficients.mesh import jax_block, jax_sums
from sarafft.execution import resources
from sarafft.runtime import devices
from sarafft.runtime.cache import CACHE

H100 = {
    "threads_per_block_limit": 1024,
    "threads_per_warp": 32,
    "threads_per_core_limit": 2048,
    "shared_memory_per_block": 48 * 1024,
    "shared_memory_per_block_optin": 227 * 1024,
    "shared_memory_per_core": 228 * 1024,
    "core_count": 132,
    "fpus_per_core": 128,
    "block_dim_limit_x": 2**31 - 1,
    "block_dim_limit_y": 2**16 - 1,
    "block_dim_limit_z": 2**16 - 1,
    "memory_bandwidth": 3350 * 10**9,
    "l2_cache_size": 50 * 2**20,
    "clock_rate_ghz": 1.98,
    "device_memory_size": 80 * 10**9,
    "registers_per_core_limit": 2**16,
    "registers_per_block_limit": 2**16,
}
STEPS = {jax_block: ("spectra_of", "kernel_table"), jax_sums: ("weights_of", "convolve_share", "add_share")}
LAUNCHED = r" (fusion|custom-call|fft|copy|sort|dot|scatter|reduce|transpose|cholesky)\("


@cache
def on_gpu():
    jax.devices()  # which finds the plugin
    fields = " ".join(f"{name}: {value}" for name, value in H100.items())
    description = (
        f"gpu_device_info {{ {fields} cuda_compute_capability {{ major: 9 }} }} platform_name: 'CUDA' "
        "dnn_version_info { major: 9 } runtime_version { major: 12 minor: 8 }"
    )
    topology = topologies.get_topology_desc("h100", "cuda", target_config=description, topology="1x1x1")
    return jax.sharding.SingleDeviceSharding(topology.devices[0])


def compile_for_gpu(function, *arguments):
    def described(leaf):
        if not isinstance(leaf, jax.Array | np.ndarray | jax.ShapeDtypeStruct):
            return leaf
        return jax.ShapeDtypeStruct(leaf.shape, leaf.dtype, sharding=on_gpu())

    return function.lower(*jax.tree.map(described, arguments)).compile()


def launches(program):
    """Kernels and library calls in one run of a compiled program, with the body of a loop once for each trip."""
    text = program.as_text()
    bodies = dict(re.findall(r"^(?:ENTRY )?%([\w.\-]+) [^\n]*\{\n(.*?)^\}", text, re.M | re.S))

    def count(name):
        total = 0
        for line in bodies[name].splitlines():
            if " while(" in line:
                trips = int(re.search(r'known_trip_count":\{"n":"(\d+)', line)[1])
                total += trips * sum(map(count, re.findall(r"(?:body|condition)=%([\w.\-]+)", line)))
            elif " call(" in line:
                total += count(re.search(r"to_apply=%([\w.\-]+)", line)[1])
            else:
                total += bool(re.search(LAUNCHED, line))
        return total

    return count(re.search(r"^ENTRY %([\w.\-]+)", text, re.M)[1])


def held_bytes(program):
    """Its scratch, and results that take the place of no argument."""
    found = program.memory_analysis()
    return found.temp_size_in_bytes + found.output_size_in_bytes - found.alias_size_in_bytes


def host_bytes(tree):
    return sum(leaf.nbytes for leaf in jax.tree.leaves(tree) if isinstance(leaf, np.ndarray))


def watch(arguments):
    """A first call, with every step that it takes also compiled for the GPU."""
    totals, programs = Counter(), {}

    def step(function, *given):
        if function not in programs:
            programs[function] = compile_for_gpu(function, *given)
        totals["launches"] += launches(programs[function])
        totals["sent"] += host_bytes(given)
        live = sum(array.nbytes for array in jax.live_arrays())
        totals["peak"] = max(totals["peak"], live + held_bytes(programs[function]))
        return function(*given)

    def put(tree, device):
        totals["sent"] += host_bytes(tree)
        return device_put(tree, device)

    device_put = jax.device_put
    CACHE.clear()
    steps = [
        patch.multiple(module, **{n: partial(step, getattr(module, n)) for n in STEPS[module]})
        for module in STEPS
    ]
    with steps[0], steps[1], patch.object(jax, "device_put", put):
        sf.npcf(**arguments, engine="jax", memory="12GB")
    return totals


def calls(names):
    header("", "Launches", "Peak on the device (GB)", "Sent, over the field")
    cases = {name: partial(workload, name) for name in names or WORKLOADS}
    if not names:
        field = sf.mock.lognormal_field(64).overdensity()
        cases["4PCF of 64³, 10 bins, ℓ ≤ 5"] = partial(dict, data=field, order=4, bins=10, ell_max=5)
    for name, make in cases.items():
        totals = watch(arguments := make())
        row(
            name,
            f"{totals['launches']:,}",
            totals["peak"] / 1e9,
            totals["sent"] / arguments["data"].values.nbytes,
        )


def gradients():
    header(
        "Gradient in float32", "Budget (GB)", "Compiled for", "Launches", "XLA's memory (GB)", "Compiling (s)"
    )
    for order, side, ell_max, budget in ((3, 256, 5, 8e9), (3, 256, 5, 3e9), (4, 128, 2, 2e9)):

        def loss(values, order=order, ell_max=ell_max, budget=budget):
            return (sf.npcf(values, order, 10, ell_max, memory=budget).values ** 2).sum()

        name, field = f"{order}PCF of {side}³, ℓ ≤ {ell_max}", jax.ShapeDtypeStruct((side,) * 3, "float32")
        start = time.perf_counter()
        program = compile_for_gpu(jax.jit(jax.grad(loss)), field)
        seconds = time.perf_counter() - start
        row(name, budget / 1e9, "H100", f"{launches(program):,}", held_bytes(program) / 1e9, seconds)
        with patch.object(resources, "find_accelerator", devices.Accelerator):
            start = time.perf_counter()
            program = jax.jit(jax.grad(partial(loss))).lower(field).compile()
            row(name, budget / 1e9, "CPU", "", held_bytes(program) / 1e9, time.perf_counter() - start)


if __name__ == "__main__":
    with patch.object(resources, "find_accelerator", lambda: devices.Accelerator("gpu", 1, 60e9)):
        gradients()
        calls(sys.argv[1:])
