"""Peak memory under a budget, and the time per cell of large cubes. Writes 0.5 GB to a temporary folder."""

import tempfile
from pathlib import Path

import h5py
import numpy as np
from common import header, isolated, once, row, timed

import sarafft as sf

# order, side, rmax in cells, budget in GB
CASES = [(3, 512, 16, 1), (4, 256, 120, 1)]


def write_cube(path, side):
    random = np.random.default_rng(0)
    with h5py.File(path, "w") as file:
        dataset = file.create_dataset("rho", (side,) * 3, "f4")
        for plane in range(side):
            dataset[plane] = np.exp(random.standard_normal((side, side), np.float32))


def measure(path, order, rmax, budget, clock=once):
    bins = np.linspace(1, rmax, 6)
    return clock(lambda: sf.npcf(sf.read_field(path).overdensity(), order, bins, 2, memory=f"{budget}GB"))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "cube.h5"
        write_cube(path, 16)
        isolated(measure, path, 4, 6, 1)  # compiles
        baseline = {order: isolated(measure, path, order, 6, 1)[1] for order in (3, 4)}
        header(
            "Order", "Mesh", "rmax", "Budget (GB)", "Peak above a tiny mesh (GB)", "Time (s)", "ns per cell"
        )
        for order, side, rmax, budget, *clock in [*CASES, (3, 128, 32, 8, timed)]:
            write_cube(path, side)
            seconds, peak = isolated(measure, path, order, rmax, budget, *clock)
            row(
                order,
                f"{side}³",
                rmax,
                budget,
                (peak - baseline[order]) / 1e9,
                seconds,
                1e9 * seconds / side**3,
            )
