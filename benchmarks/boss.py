"""The 4PCF of a survey like BOSS CMASS North with smooth randoms: its time, its noise and its bias.

python benchmarks/boss.py speed [--encore PATH]   a sixteenth of the area, on one thread
python benchmarks/boss.py whole [--connected]     the whole survey, on every core
python benchmarks/boss.py noise                   the variance that each way of using the randoms adds
python benchmarks/boss.py bias                    the mean beside that of splits=1

ENCORE is its AVX build for the 4PCF, not periodic, with 10 bins and ℓ ≤ 5.
"""

import argparse
import os
import subprocess
import tempfile
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import psutil
from common import header, once, peak_bytes, row
from scipy.special import ndtr, ndtri

import sarafft as sf

GALAXIES, RATIO = 600_000, 48
EDGES = np.linspace(20, 160, 11)
ENCORE_SUBSETS = 32
SMALL_EDGES, SMALL_COUNT = 20 + 14 * np.arange(5), 2400


def like_boss(count, share, seed):
    """Uniform points on a share of 7,300 deg², at distances from a cut Gaussian."""
    random, side = np.random.default_rng(seed), share**0.5
    distance = 1420 + 150 * ndtri(random.uniform(ndtr(-270 / 150), ndtr(330 / 150), count))
    dec = np.degrees(np.arcsin(0.485 * side * random.uniform(-1, 1, count)))
    return sf.Catalog.from_sky(132 * side * random.random(count), dec, distance)


def encore_seconds(executable, data, randoms):
    """The time of one of its runs, on the data minus a subset of the randoms."""
    weights = np.append(data.weights, -randoms.weights * len(data) / len(randoms))
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "coupling_matrices").symlink_to(executable.parent / "coupling_matrices")
        np.savetxt(Path(folder, "points"), np.c_[np.vstack([data.positions, randoms.positions]), weights])
        flags = f"-in points -rescale 1 -rmin {EDGES[0]} -rmax {EDGES[-1]} -nside 24 -outstr run"
        options = {"cwd": folder, "env": os.environ | {"OMP_NUM_THREADS": "1"}, "capture_output": True}
        return once(lambda: subprocess.run([executable, *flags.split()], check=True, **options))


def compile_first():
    sf.npcf(
        like_boss(1000, 1 / 400, 0), 4, EDGES, 1, randoms=like_boss(48_000, 1 / 400, 1), smooth_randoms=True
    )


def speed(options):
    """The methods take turns, so that the machine's noise falls on all alike. Subsets are timed by one of them."""
    compile_first()
    data, randoms = (like_boss(n * GALAXIES // 16, 1 / 16, n) for n in (1, RATIO))
    call = partial(sf.npcf, data, 4, EDGES, 4, threads=1)
    methods = {
        "Smooth randoms": lambda: once(partial(call, randoms=randoms, smooth_randoms=True)),
        "48 subsets": lambda: RATIO * once(partial(call, randoms=randoms[: len(data)], splits=1)),
    }
    if options.encore:
        subset = randoms[: len(randoms) // ENCORE_SUBSETS]
        methods["ENCORE"] = lambda: ENCORE_SUBSETS * encore_seconds(options.encore, data, subset)
    rounds = np.array([[method() for method in methods.values()] for _ in range(2)])
    header("Method", "Time (s)", "Again", "ratio")
    for name, times in zip(methods, rounds.T):
        row(name, *map(float, times), float(times.sum() / rounds[:, 0].sum()))


def whole(options):
    compile_first()
    data, randoms = (like_boss(n * GALAXIES, 1, n) for n in (1, RATIO))
    Path("/proc/self/clear_refs").write_text("5")  # resets the peak, which making the catalogs has raised
    before = psutil.Process().memory_info().rss
    call = partial(
        sf.npcf, data, 4, EDGES, 4, randoms=randoms, smooth_randoms=True, connected=options.connected
    )
    seconds = once(call)
    header("Galaxies", "Randoms", "Time (s)", "Peak beside the catalogs (GB)")
    row(f"{len(data):,}", f"{len(randoms):,}", seconds, (peak_bytes() - before) / 1e9)


def small(count, seed, clustered=False):
    """Points in a footprint with a hole, a cut corner and a rising density. Clumps hold 3.5 of them on average."""
    random = np.random.default_rng(seed)
    positions = random.uniform(0, 220, (3 * count, 3))
    if clustered:
        positions = positions[random.integers(0, count // 2, len(positions))]
        positions = (positions + random.normal(0, 10, positions.shape)) % 220
    x, y, z = positions.T
    inside = (np.hypot(x - 80, y - 120) > 25) & (x + y + z < 500) & (random.random(len(z)) < 0.4 + z / 370)
    return sf.Catalog(positions[inside][:count])


def raw_4pcf(data, randoms, **options):
    return sf.npcf(data, 4, SMALL_EDGES, 1, randoms=randoms, normalize=False, **options).values


def noise(options):
    """The variance that the randoms add to the raw 4PCF of Poisson data, as a share of the data's own.

    Each data set is measured with two independent sets of randoms, whose difference shows their noise. The data's
    own variance is their number of quadruplets over (4π)³.
    """
    header("Randoms a galaxy", "Method", "Added variance")
    for ratio in (RATIO, 5):
        for name, way in ("Smooth", {"smooth_randoms": True}), ("Subsets", {"splits": ratio}):
            shares = []
            for seed in range(100, 100 + options.seeds):
                data = small(SMALL_COUNT, seed)
                variance = raw_4pcf(data, None)[0] / (4 * np.pi) ** 1.5
                first, second = (raw_4pcf(data, small(ratio * SMALL_COUNT, k * seed), **way) for k in (7, 11))
                shares.append((first - second) ** 2 / 2 / variance)
            row(ratio, name, float(np.mean(shares)))


def bias(options):
    runs = []
    for seed in range(100, 100 + options.seeds):
        data, randoms = small(SMALL_COUNT // 4, seed, True), small(RATIO * SMALL_COUNT // 4, 7 * seed)
        call = partial(sf.npcf, data, 4, SMALL_EDGES, 1, randoms=randoms)
        runs.append([call(smooth_randoms=True).values, call(splits=1).values])
    smooth, standard = np.swapaxes(runs, 0, 1)
    shifts = (smooth - standard) / standard.std(0, ddof=1)
    header("Seeds", "Largest mean shift (σ)", "Its standard error", "Mean over the values")
    errors = shifts.std(0, ddof=1) / len(runs) ** 0.5
    row(len(runs), float(abs(shifts.mean(0)).max()), float(errors.mean()), float(shifts.mean()))


if __name__ == "__main__":
    tasks = {task.__name__: task for task in (speed, whole, noise, bias)}
    parser = argparse.ArgumentParser()
    parser.add_argument("task", choices=tasks)
    parser.add_argument("--encore", type=lambda path: Path(path).resolve())
    parser.add_argument("--connected", action="store_true")
    parser.add_argument("--seeds", type=int, default=60)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")  # a narrow footprint has structure beyond ell_max
    tasks[arguments.task](arguments)
