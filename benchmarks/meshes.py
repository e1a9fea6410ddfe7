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
from functools import partial
from pathlib import Path

import numpy as np
from common import WORKLOADS, header, isolated, once, row, timed, workload

import sarafft as sf


def ours(name):
    arguments = workload(name)
    return timed(lambda: sf.npcf(**arguments, engine="native"), repeats=3 if name == "C" else 9)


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


def command_line():
    command = "-m sarafft measure data/turbulence.athdf --order 3 --bins 10 --ell-max 5 -o {0}/z.h5"
    header("The README's command", "Time (s)")
    with tempfile.TemporaryDirectory() as folder:
        options = {"cwd": Path(__file__).parents[1], "env": os.environ | {"NUMBA_CACHE_DIR": folder}}

        def run(flags):
            subprocess.check_output([sys.executable, *(command + flags).format(folder).split()], **options)

        row("first ever", once(lambda: run(" --plot {0}/z.png")))
        row("later", timed(lambda: run(" --plot {0}/z.png"), repeats=3))
        row("later, without the plot", timed(lambda: run(""), repeats=3))


def awkward_sides():
    """The time for each cell, with 5 bins to 32 cells and ℓ ≤ 2."""
    header("Mesh", "Beside", "Time for each cell, over that")
    for sides in ((131, 128), (276, 256)):
        fields = [np.random.default_rng(0).standard_normal((side,) * 3) for side in sides]
        calls = [partial(sf.npcf, field, 3, np.linspace(1, 32, 6), 2) for field in fields]
        awkward, smooth = (timed(call, repeats=3) / field.size for call, field in zip(calls, fields))
        row(*(f"{side}³" for side in sides), awkward / smooth)


if __name__ == "__main__":
    header("", "sarabande (s)", "sarafft (s)", "ratio", "Peak of sarabande (GB)", "of sarafft")
    for name in sys.argv[1:] or WORKLOADS:
        (peer, own), peaks = zip(isolated(theirs, name), isolated(ours, name))
        row(name, peer, own, peer / own, *(peak / 1e9 for peak in peaks))
    awkward_sides()
    command_line()
