"""The jax engine, compiled for an H100 that is not there. Nothing runs on it, so nothing here is a time on a GPU.

Needs: pip install "jax[cuda12]", best in an environment of its own. With a real GPU, `make test-gpu` times it.

python benchmarks/gpu.py [workload ...]
"""

import math
import os
import re
import sys
import time
from collections import Counter
from functools import cache, partial
from typing import NamedTuple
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
LAUNCHED = "custom-call", "copy", "sort", "dot", "scatter", "reduce", "transpose", "cholesky"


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


class Instruction(NamedTuple):
    size: int  # of its results, in bytes
    kind: str
    operands: list[str]
    text: str


def parsed(program):
    """The computations of a compiled program, each as its instructions by name; and the name of the outermost."""
    computations = {}
    for name, body in re.findall(
        r"^(?:ENTRY )?%([\w.\-]+) [^\n]*\{\n(.*?)^\}", program.as_text(), re.M | re.S
    ):
        computations[name] = {}
        for line in body.splitlines():
            result, types, kind, operands = re.search(
                r"%([\w.\-]+) = (.*?) ([a-z\-]+)\((.*?)\)", line
            ).groups()
            arrays = re.findall(r"\b(?:pred|[a-z]+(\d+))\[([\d,]*)\]", types)
            arrays = arrays[:1] if kind == "custom-call" else arrays  # the rest is a library's workspace
            size = sum(
                int(bits or 8) // 8 * math.prod(map(int, re.findall(r"\d+", shape))) for bits, shape in arrays
            )
            computations[name][result] = Instruction(size, kind, re.findall(r"%([\w.\-]+)", operands), line)
    return computations, re.search(r"^ENTRY %([\w.\-]+)", program.as_text(), re.M)[1]


def fused_bytes(fusion):
    """The bytes that a fused kernel reads and writes. Of an array that it only slices or updates, that part counts."""

    def read(name, size):
        total = 0
        for user_name, user in fusion.items():
            if name not in user.operands:
                continue
            if user.kind in ("bitcast", "real", "imag"):
                total += read(user_name, user.size) * size / user.size
            elif user.kind in ("slice", "dynamic-slice", "gather"):
                total += user.size
            elif (user.kind, user.operands[0]) != ("dynamic-update-slice", name):
                total += size
        return min(total, size)

    root = next(entry for entry in fusion.values() if entry.text.lstrip().startswith("ROOT"))
    written = fusion[root.operands[1]].size if root.kind == "dynamic-update-slice" else root.size
    return written + sum(
        read(name, entry.size) for name, entry in fusion.items() if entry.kind == "parameter"
    )


def work(program):
    """The launches and the bytes moved in one run of a compiled program, with a loop's body once for each trip.

    An FFT reads and writes its array once for each axis, and an inverse one once more to scale it.
    """
    computations, entry = parsed(program)

    def count(name):
        totals, instructions = np.zeros(2), computations[name]
        for size, kind, operands, text in instructions.values():
            called = re.findall(r"(?:body|condition|to_apply|calls)=%([\w.\-]+)", text)
            if kind == "while":
                totals += int(re.search(r'known_trip_count":\{"n":"(\d+)', text)[1]) * sum(map(count, called))
            elif kind == "call":
                totals += count(called[0])
            elif kind == "fusion":
                totals += 1, fused_bytes(computations[called[0]])
            elif kind == "fft":
                axes = re.search(r"fft_length=\{(.*?)\}", text)[1].count(",") + 1
                totals += 1, 2 * size * (axes + ("fft_type=IFFT" in text))
            elif kind in LAUNCHED:
                totals += 1, size + sum(instructions[operand].size for operand in operands)
        return totals

    return count(entry)


def fft_bytes(data, order, bins, ell_max):
    """The bytes that the whole-mesh FFTs of the coefficients must move, two to a complex transform."""
    count = bins if np.isscalar(bins) else len(bins) - 1
    harmonics = (ell_max + 1) ** 2 if data.ndim == 3 else 2 * ell_max + 1
    return count * harmonics * data.values.nbytes * 2 * data.ndim


def held_bytes(program):
    """Its scratch, and results that take the place of no argument."""
    sizes = program.memory_analysis()
    return sizes.temp_size_in_bytes + sizes.output_size_in_bytes - sizes.alias_size_in_bytes


def host_bytes(tree):
    return sum(leaf.nbytes for leaf in jax.tree.leaves(tree) if isinstance(leaf, np.ndarray))


def watch(arguments):
    """A first call, with every step that it takes also compiled for the GPU."""
    totals, programs = Counter(), {}

    def step(function, *given):
        if function not in programs:
            programs[function] = compile_for_gpu(function, *given)
        totals.update(dict(zip(("launches", "moved"), work(programs[function]))))
        totals["sent"] += host_bytes(given)
        live = sum(array.nbytes for array in jax.live_arrays())
        totals["peak"] = max(totals["peak"], live + held_bytes(programs[function]))
        # The two long steps need not run, since their results take the place of an argument.
        in_place = {"along_x": -1, "add_share": 1}.get(function.__name__)
        return function(*given) if in_place is None else given[in_place]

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
    header("", "Launches", "Bytes moved, over the FFTs'", "Peak on the device (GB)", "Sent, over the field")
    cases = {name: partial(workload, name) for name in names or WORKLOADS}
    if not names:
        field = sf.mock.lognormal_field(64).overdensity()
        cases["4PCF of 64³, 10 bins, ℓ ≤ 5"] = partial(dict, data=field, order=4, bins=10, ell_max=5)
    for name, make in cases.items():
        totals = watch(arguments := make())
        row(
            name,
            f"{totals['launches']:,.0f}",
            totals["moved"] / fft_bytes(**arguments),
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
        row(name, budget / 1e9, "H100", f"{work(program)[0]:,.0f}", held_bytes(program) / 1e9, seconds)
        with patch.object(resources, "find_accelerator", devices.Accelerator):
            start = time.perf_counter()
            program = jax.jit(jax.grad(partial(loss))).lower(field).compile()
            row(name, budget / 1e9, "CPU", "", held_bytes(program) / 1e9, time.perf_counter() - start)


if __name__ == "__main__":
    with patch.object(resources, "find_accelerator", lambda: devices.Accelerator("gpu", 1, 60e9)):
        if not sys.argv[1:]:
            gradients()
        calls(sys.argv[1:])
