"""The in-situ 3PCF beside PyHermes, projection included.

python benchmarks/in_situ.py [PYTHON]

PYTHON has pyhermes-cosmo installed; the default is this interpreter.
"""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from common import header, row, timed

import sarafft as sf

PEER = """
import time, numpy as np
from pyhermes.base.sfc_projection import SFCProjection
from pyhermes.theory.corr3pcf_multipole import Corr_3PCF_Multipole

def measure(level):
    projection = SFCProjection({"SFCProjection": {"box_size": 1000, "J": level, "threads": 2}})
    projection.particle_pos = np.load("points.npy")
    shell = lambda name: {"type": "shell", "mapping": {"R": name}}
    task = Corr_3PCF_Multipole({"Corr_3PCF_Multipole": {
        "binning_window12": shell("r12"), "binning_window13": shell("r13"), "random": "uniform",
        "sampling": {"r12": [40.0], "r13": [80.0]}, "l_max": 4, "summation_backend": "cpu", "threads": 2}})
    task.sfc_field = projection.run(save_result=False)
    task.sfc_field1 = task.sfc_field2 = task.sfc_field3 = task.sfc_field
    return np.ravel(task.run(save_result=False).zeta_l)

measure(4)  # compiles
start = time.perf_counter()
zeta = measure(7)
np.save("result.npy", [time.perf_counter() - start, *zeta])
"""

if __name__ == "__main__":
    catalog = sf.mock.lognormal_catalog(100_000, 1000)

    def ours(inner=40):
        return sf.npcf(catalog, 3, sf.Shells([inner, 80]), 4, mesh=128, scheme="db2", threads=2).legendre()[
            :, 0
        ]

    with tempfile.TemporaryDirectory() as folder:
        np.save(Path(folder) / "points.npy", catalog.positions)
        python = sys.argv[1] if len(sys.argv) > 1 else sys.executable
        subprocess.run([python, "-c", PEER], cwd=folder, check=True, stdout=subprocess.DEVNULL)
        peer, *zeta = np.load(Path(folder) / "result.npy").tolist()
    radii = iter(range(41, 80))  # with radii that it has not seen, sarafft makes its kernels again
    kept, new = timed(ours, lambda: ours(next(radii)), repeats=3)
    header("PyHermes (s)", "sarafft (s)", "ratio", "With new radii (s)", "ratio", "Difference")
    row(peer, kept, peer / kept, new, peer / new, float(abs(ours() - zeta).max() / abs(ours()).max()))
