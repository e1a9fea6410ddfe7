"""Third-order structure functions of a velocity: beside their FFTs, and beside FluidSF if that is installed.

The FFTs are those of the expansion in monomials: 9 forward and 10 inverse ones of the whole mesh, on every core.
"""

import importlib.util
from functools import partial
from pathlib import Path

import numpy as np
import psutil
from common import header, isolated, once, peak_bytes, row, timed
from scipy import fft

import sarafft as sf


def velocity(side):
    return np.array(
        [sf.mock.lognormal_field(side, slope=-11 / 3, sigma=0.5, seed=k).values for k in range(3)]
    )


def transforms(values):
    for _ in range(9):
        modes = fft.rfftn(values, workers=-1)
    for _ in range(10):
        fft.irfftn(modes, values.shape, workers=-1)


def memory_beside(dtype):
    values = np.random.default_rng(0).standard_normal((3, 256, 256, 256), dtype)
    sf.structure_function(sf.VectorField(values[:, :16, :16, :16]), 2, 3)
    field = sf.VectorField(values)
    Path("/proc/self/clear_refs").write_text("5")  # resets the peak
    before = psutil.Process().memory_info().rss
    sf.structure_function(field, 20, 3)
    return (peak_bytes() - before) / values.nbytes


def beside_its_ffts():
    values = velocity(256)
    ours, ffts = timed(
        partial(sf.structure_function, sf.VectorField(values), 20, 3),
        partial(transforms, values[0]),
        repeats=3,
    )
    header("256³, p = 3, to 64 cells", "FFTs (s)", "ratio", "Memory over the field's, float64", "float32")
    row(ours, ffts, ours / ffts, *(isolated(memory_beside, dtype)[0] for dtype in (np.float64, np.float32)))


def beside_fluidsf(side=64):
    """It sums the lags along the three axes, out to half the box. Ours are all lags out to the same length."""
    import fluidsf

    values, cells = velocity(side), np.arange(side, dtype=float)
    theirs = partial(
        fluidsf.generate_structure_functions_3d,
        *values.transpose(0, 3, 2, 1),
        cells,
        cells,
        cells,
        sf_type=["LLL", "LTT"],
    )
    ours = partial(
        sf.structure_function, sf.VectorField(values), [1, 1.1, *range(2, side // 2 + 1)], 3, threads=1
    )
    result = ours()
    along_axes = theirs()
    nearest = np.mean([along_axes[f"SF_LLL_{axis}"][1] for axis in "xyz"])
    header(f"{side}³, one thread", "Lags", "Time (s)", "S_LLL at one cell")
    row("FluidSF", 3 * (len(along_axes["x-diffs"]) - 1), once(theirs), f"{nearest:.10g}")
    row("sarafft", int(result.counts.sum()) // 2, once(ours), f"{result.values[0, 0]:.10g}")


if __name__ == "__main__":
    beside_its_ffts()
    if importlib.util.find_spec("fluidsf"):
        beside_fluidsf()
