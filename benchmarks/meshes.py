"""Workloads A to E beside sarabande. Needs: pip install sarabande "setuptools<80"

python benchmarks/meshes.py [workload ...]
"""

import contextlib
import io
import multiprocessing
import os
import subprocess
import sys
import tempfile
from pathlib import Path

from common import WORKLOADS, header, isolated, once, row, timed, workload

import sarafft as sf


def ours(name, engine):
    arguments = workload(name)
    return timed(lambda: sf.npcf(**arguments, engine=engine), repeats=3 if name == "C" else 9)


def theirs(name):
    import sarabande

    multiprocessing.set_start_method("fork", force=True)  # its workers need that
    order, shape, bins, rmax, ell_max = WORKLOADS[name]
    values, projected = workload(name)["data"].values, len(shape) == 2
    with tempfile.TemporaryDirectory() as folder, contextlib.redirect_stdout(io.StringIO()):
        job = sarabande.measure(
            nPCF=order,
            projected=projected,
            density_field_data=values,
            save_dir=folder + "/",
            save_name="benchmark",
            nbins=bins,
            physical_boxsize=shape[0],
            rmin=1,
            rmax=rmax,
            **{"m_max" if projected else "ell_max": ell_max},
        )
        # In memory, C would need more than 20 GB.
        return once(
            lambda: sarabande.calc_zeta(job, verbose_flag=False, store_in_memory=name != "C", max_workers=2)
        )


def start_up():
    """What a new process adds to workload B: the import, compiling or loading code, and planning."""
    script = (
        "import time; start = time.perf_counter(); import sarafft as sf; imported = time.perf_counter() - start\n"
        "from common import once, timed, workload\n"
        "arguments = workload('B'); call = lambda: sf.npcf(**arguments)\n"
        "print(imported + once(call) - timed(call))"
    )
    header("New process", "Added time (s)")
    with tempfile.TemporaryDirectory() as cache:
        options = {"cwd": Path(__file__).parent, "env": os.environ | {"NUMBA_CACHE_DIR": cache}}
        for case in ("first ever", "code cached"):
            row(case, float(subprocess.check_output([sys.executable, "-c", script], **options)))


if __name__ == "__main__":
    header(
        "", "sarabande (s)", "native (s)", "ratio", "jax (s)", "ratio", "peak GB: sarabande", "native", "jax"
    )
    for name in sys.argv[1:] or WORKLOADS:
        runs = [isolated(theirs, name), isolated(ours, name, "auto"), isolated(ours, name, "jax")]
        (peer, native, jax), peaks = zip(*runs)
        row(name, peer, native, peer / native, jax, peer / jax, *(peak / 1e9 for peak in peaks))
    start_up()
