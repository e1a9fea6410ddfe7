"""What `tolerance=` gains, and how close it keeps. With a folder, on 1024³ files of 4 GB, which are made there
if absent.

python benchmarks/tolerance.py [FOLDER [FILE…]]
"""

import sys
from functools import partial
from pathlib import Path

import h5py
import numpy as np
import scipy.fft
from common import header, isolated, once, row, timed

import sarafft as sf

SIDE, BLOCK = 1024, 64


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


def log_density(modes, seed):
    """Yield the planes of a Gaussian field of slope −11/3 and σ = 1, with so many modes a side. It may take 9 GB."""
    random, k = np.random.default_rng(seed), np.fft.fftfreq(modes).astype("float32")
    across = k[:, None] ** 2 + k[: modes // 2 + 1] ** 2
    spectrum = scipy.fft.rfftn(
        random.standard_normal((modes,) * 3, "float32" if modes == SIDE else float), workers=-1
    )
    for plane, along in zip(spectrum, k):
        plane *= np.where(across + along**2 > 0, across + along**2, np.inf) ** np.float32(-11 / 12)

    def padded(array):
        return array if modes == SIDE else np.insert(array, [modes // 2] * (SIDE - modes), 0, axis=0)

    spectrum = scipy.fft.ifft(padded(spectrum), axis=0, overwrite_x=True, workers=-1)

    def to_cells(plane):
        return scipy.fft.irfft2(padded(plane).astype("complex64"), (SIDE, SIDE), workers=-1)

    scatter = np.sqrt(np.mean([np.mean(to_cells(plane).astype(float) ** 2) for plane in spectrum[::32]]))
    yield from (to_cells(plane) / np.float32(scatter) for plane in spectrum)


def write_lognormal(modes, seed, path):
    with h5py.File(path, "w-") as file:
        dataset = file.create_dataset("rho", (SIDE,) * 3, "float32")
        for x, plane in enumerate(log_density(modes, seed)):
            dataset[x] = np.exp(plane)


def slabs_of_turbulence(path):
    with h5py.File(path.with_name("turbulence.h5")) as file:
        yield from (file["rho"][x : x + BLOCK] for x in range(0, SIDE, BLOCK))


def write_compressed(path):
    with h5py.File(path, "w-") as file:
        dataset = file.create_dataset(
            "rho", (SIDE,) * 3, "float32", chunks=(BLOCK,) * 3, compression="lzf", shuffle=True
        )
        for index, slab in enumerate(slabs_of_turbulence(path)):
            dataset[BLOCK * index : BLOCK * (index + 1)] = slab


def write_athena(path):
    count = SIDE // BLOCK
    places = np.indices((count,) * 3).reshape(3, -1).T[:, ::-1]
    with h5py.File(path, "w-") as file:
        file.attrs.update({f"RootGridX{axis}": [0.0, 1, 1] for axis in (1, 2, 3)})
        file.attrs.update(RootGridSize=[SIDE] * 3, MeshBlockSize=[BLOCK] * 3, Coordinates="cartesian")
        file.attrs.update(VariableNames=["rho"], DatasetNames=["prim"], NumVariables=[1])
        file["Levels"], file["LogicalLocations"] = 0 * places[:, 0], places
        for axis in range(3):
            file[f"x{axis + 1}f"] = (BLOCK * places[:, [axis]] + np.arange(BLOCK + 1)) / SIDE
        dataset = file.create_dataset("prim", (1, count**3, BLOCK, BLOCK, BLOCK), "float32")
        for index, slab in enumerate(slabs_of_turbulence(path)):
            blocks = slab.reshape(BLOCK, count, BLOCK, count, BLOCK).transpose(1, 3, 0, 2, 4)
            dataset[0, index * count**2 : (index + 1) * count**2] = blocks.reshape(-1, BLOCK, BLOCK, BLOCK)


FILES = {
    "turbulence.h5": partial(write_lognormal, SIDE, 0),
    **{f"resampled_{seed}.h5": partial(write_lognormal, 256, seed) for seed in (31, 32, 33)},
    "turbulence.athdf": write_athena,
    "compressed.h5": write_compressed,
}


def plain_pass(path):
    """Sum the file on one thread, in the pieces in which it is stored."""
    with h5py.File(path) as file:
        if "prim" in file:
            return sum(
                file["prim"][0, k : k + 16].sum(dtype=float) for k in range(0, file["prim"].shape[1], 16)
            )
        dataset = file["rho"]
        boxes = dataset.iter_chunks() if dataset.chunks else (slice(x, x + 4) for x in range(0, SIDE, 4))
        return sum(dataset[box].sum(dtype=float) for box in boxes)


def of_file(path, transform, order, bins, ell_max, tolerance):
    results = []
    measure = partial(sf.npcf, order=order, bins=bins, ell_max=ell_max, tolerance=tolerance)
    seconds = once(lambda: results.append(measure(getattr(sf.read_field(path), transform)())))
    return seconds, results[0].mesh[0], results[0].estimated_error


def from_files(folder, *names):
    header(
        "File",
        "Transform",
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
    for name in names or FILES:
        if not (path := Path(folder, name)).exists():
            isolated(FILES[name], path)
        reading = timed(partial(plain_pass, path), repeats=1)
        cases = [("overdensity", 3, 10, 5, 1e-3)]
        if name == "turbulence.h5":
            cases += [("standardized_log", 3, 10, 5, 1e-3), ("overdensity", 4, 10, 2, 1e-3)]
        for case in cases:
            (seconds, side, error), peak = isolated(of_file, path, *case)
            row(name, *case, f"{side}³", error, seconds, seconds / reading, peak / 1e9)


if __name__ == "__main__":
    from_files(*sys.argv[1:]) if sys.argv[1:] else in_memory()
