"""Catalogs beside ENCORE, threads, gridding and scaling.

python benchmarks/catalogs.py [--encore3 PATH] [--encore4 PATH] [--encore5 PATH]

ENCORE fixes its settings when compiled, so each order has its own executable: AVX, periodic, even parity,
10 bins, and the ell_max below. Each runs in its own folder, beside its coupling tables.
"""

import argparse
import os
import subprocess
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
from common import header, once, row, timed

import sarafft as sf

BINS = np.linspace(10, 150, 11)
CASES = {3: (5, 100_000), 4: (5, 40_000), 5: (3, 10_000)}  # ell_max and points, by order


def encore(executable, catalog, order):
    """Its wall time, and its table of raw sums."""
    with tempfile.TemporaryDirectory() as folder:
        folder = Path(folder)
        (folder / "coupling_matrices").symlink_to(executable.parent / "coupling_matrices")
        np.savetxt(folder / "points", np.c_[catalog.positions, catalog.weights])
        flags = f"-in points -box 1000 -rescale 1 -rmin {BINS[0]} -rmax {BINS[-1]} -nside 20 -outstr run"
        options = {"cwd": folder, "env": os.environ | {"OMP_NUM_THREADS": "1"}, "capture_output": True}
        seconds = once(lambda: subprocess.run([executable, *flags.split()], check=True, **options))
        table = np.loadtxt(folder / f"output/run_{order}pcf.txt", skiprows=5 + order)
        return seconds, table[:, 2 * order - 5 :]


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    for order in CASES:
        parser.add_argument(f"--encore{order}", type=lambda path: Path(path).resolve())
    paths = vars(parser.parse_args())
    header(
        "Order",
        "Points",
        "ENCORE (s)",
        "1 thread (s)",
        "ratio",
        "2 threads (s)",
        "speed-up",
        "Difference",
        "float32: ratio",
    )
    for order, (ell_max, count) in CASES.items():
        catalog = sf.mock.uniform_catalog(count, 1000)
        call = partial(sf.npcf, catalog, order, BINS, ell_max, normalize=False)
        ours = partial(call, threads=1), partial(call, threads=2), partial(call, threads=1, dtype="float32")
        values, _, _ = (way().values for way in ours)  # which also warms each up
        rounds = []
        for _ in range(3):  # the programs take turns, so that the machine's noise falls on both alike
            executable = paths[f"encore{order}"]
            seconds, table = encore(executable, catalog, order) if executable else (np.nan, values * np.nan)
            rounds.append([seconds, *map(once, ours)])
        peer, one, two, single = np.median(rounds, 0).tolist()
        difference = float(abs(table - values).max() / abs(table).max())
        row(order, f"{count:,}", peer, one, peer / one, two, one / two, difference, peer / single)

    header("Task", "Points", "Time (s)", "Million points per second")
    for count in (100_000, 1_000_000):
        catalog = sf.mock.uniform_catalog(count, 1000 * (count / 1e5) ** (1 / 3))
        seconds = timed(partial(sf.npcf, catalog, 3, BINS, 5, normalize=False), repeats=1)
        row("3PCF at one density", f"{count:,}", seconds, count / seconds / 1e6)
    for count, side in ((1_000_000, 128), (10_000_000, 128), (10_000_000, 256)):
        seconds = timed(partial(sf.mock.uniform_catalog(count, 1000).to_field, side), repeats=3)
        row(f"CIC on {side}³", f"{count:,}", seconds, count / seconds / 1e6)
