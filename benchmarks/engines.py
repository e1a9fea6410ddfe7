"""Workloads A to E on the native engine and on jax, which takes JAX's default device.

python benchmarks/engines.py [workload ...]
"""

import sys
from functools import partial

import jax
from common import WORKLOADS, header, row, timed, workload

import sarafft as sf

if __name__ == "__main__":
    header("", "native (s)", f"jax on {jax.devices()[0].device_kind} (s)", "ratio", "Difference")
    for name in sys.argv[1:] or WORKLOADS:
        calls = [partial(sf.npcf, **workload(name), engine=engine) for engine in ("native", "jax")]
        # One after the other, since each would push the other's kernels out of the cache.
        native, on_device = (timed(call, repeats=3) for call in calls)
        expected, found = (call().values for call in calls)
        row(
            name,
            native,
            on_device,
            on_device / native,
            float(abs(found - expected).max() / abs(expected).max()),
        )
