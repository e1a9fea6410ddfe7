"""What `tolerance=` gains, and how close it keeps. With a path, on a 1024³ file, which is made there if absent.

python benchmarks/tolerance.py [turbulence_1024.h5]
"""

import sys
from functools import partial
from pathlib import Path

import h5py
import numpy as np
import scipy.fft
from common import header, isolated, once, row, timed

import sarafft as sf


def in_memory():
    header(
        "256³, 8 bins of 8 cells, ℓ ≤ 4",
        "Tolerance",
        "Mesh",
        "Estimated",
        "True error",
        "Time (s)",
        "Exact (s)",
        "ratio",
    )
    for name, slope, sigma, tolerances in (
        ("Slope −11/3, σ = 1", -11 / 3, 1, (1e-2, 1e-3)),
        ("Slope −2.5, σ = 1", -2.5, 1, (1e-2,)),
        ("White noise", 0, 0.5, (1e-3,)),
    ):
        field = sf.mock.lognormal_field(256, slope=slope, sigma=sigma).overdensity()
        measure = partial(sf.npcf, field, 3, np.linspace(1, 65, 9), 4)
        exact, full = timed(measure, repeats=1), measure(continuum=True).values
        for tolerance in tolerances:
            found = measure(tolerance=tolerance)
            seconds = min(
                once(partial(measure, tolerance=tolerance)) for _ in range(1 + 2 * (found.mesh[0] < 256))
            )
            error = float(abs(found.values - full).max() / abs(full).max())
            row(
                name,
                tolerance,
                f"{found.mesh[0]}³",
                found.estimated_error,
                error,
                seconds,
                exact,
                exact / seconds,
            )


def write_turbulence(path, side=1024):
    """A lognormal density of slope −11/3 and σ = 1, in float32. It takes 13 GB of memory."""
    random, k = np.random.default_rng(0), np.fft.fftfreq(side).astype("float32")
    across = k[:, None] ** 2 + k[: side // 2 + 1] ** 2
    spectrum = np.empty((side, *across.shape), "complex64")
    for plane, along in zip(spectrum, k):
        noise = random.standard_normal((*across.shape, 2), "float32").view("complex64")[..., 0]
        plane[:] = noise * np.where(across + along**2 > 0, across + along**2, np.inf) ** np.float32(-11 / 12)
    spectrum = scipy.fft.ifft(spectrum, axis=0, overwrite_x=True, workers=-1)
    to_cells = partial(scipy.fft.irfft2, workers=-1)
    scatter = np.sqrt(np.mean([np.mean(to_cells(plane).astype(float) ** 2) for plane in spectrum[::32]]))
    with h5py.File(path, "w-") as file:
        dataset = file.create_dataset("rho", (side,) * 3, "float32")
        for x, plane in enumerate(spectrum):
            dataset[x] = np.exp(to_cells(plane) / np.float32(scatter))


def plain_pass(path):
    with h5py.File(path) as file:
        return sum(file["rho"][x : x + 4].sum(dtype=float) for x in range(0, len(file["rho"]), 4))


def of_file(path, order, bins, ell_max, tolerance):
    found = []
    seconds = once(
        lambda: found.append(
            sf.npcf(sf.read_field(path).overdensity(), order, bins, ell_max, tolerance=tolerance)
        )
    )
    return seconds, found[0].mesh[0], found[0].estimated_error


def from_a_file(path):
    if not Path(path).exists():
        isolated(write_turbulence, path)
    reading = timed(partial(plain_pass, path), repeats=1)
    header(
        "Order",
        "Bins",
        "ℓmax",
        "Tolerance",
        "Mesh",
        "Estimated",
        "Time (s)",
        "over a plain pass",
        "Peak (GB)",
    )
    for case in ((3, 10, 5, 1e-3), (4, 10, 2, 1e-3), (5, 6, 2, 1e-2)):
        (seconds, side, error), peak = isolated(of_file, path, *case)
        row(*case, f"{side}³", error, seconds, seconds / reading, peak / 1e9)


if __name__ == "__main__":
    from_a_file(sys.argv[1]) if sys.argv[1:] else in_memory()
