"""How often each test without mocks gives p ≤ 0.05, by seeded simulation.

python benchmarks/nulls.py [surrogates] [parity] [runs] [jackknife] [--trials N] [--only WORD]

With 200 trials, a rate of 5% is good to ±1.5%. Data that break the null get a quarter of the trials.
"""

import argparse
import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
from common import header, row

import sarafft as sf
from sarafft.theory.arrangements import sign_flips
from sarafft.theory.entries import Entries

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from null_fields import EDGES, cut_out, gaussian, lognormal, sky, survey, tetrahedra, velocity

CUBE = (16, 16, 16)
npcf = partial(sf.npcf, threads=1)


def against_surrogates(make, histogram, seed):
    """The p of the 3PCF and of the connected 4PCF, among 19 surrogates."""
    data = make(seed)
    samples = [data, *sf.mock.surrogates(data, 19, histogram=histogram, seed=seed)]
    edges = [5, 11, 17, 23] if isinstance(data, sf.SkyMap) else [1, 3, 5, 7] if data.ndim == 2 else EDGES
    for order, ell_max in (3, 2), (4, 1):
        result, *null = (npcf(sample, order, edges, ell_max, connected=order == 4) for sample in samples)
        yield sf.significance(result, sf.stack(null)).p


def by_signs(make, order, seed):
    """The p of parity from 8 regions, from 64, and from a stack of 8 fields."""
    measure = partial(npcf, order=order, bins=EDGES, ell_max=1, parity="all")
    if make is survey:
        data, randoms = survey(seed)
        results = [
            measure(data, bins=[1, 3, 5, 7], randoms=randoms, splits=2, patches=count) for count in (8, 64)
        ]
    else:
        results = [measure(make(seed), patches=count) for count in (8, 64)]
        results.append(sf.stack(measure(make([seed, k])) for k in range(8)))
    # Not through `significance`, so that the rates show why it refuses the regions of a vector.
    return [sign_flips(Entries(result, "odd").of(result._as_members(), "")).p for result in results]


def two_runs(sigma, sizes, seed):
    first, second = (
        sf.stack(npcf(lognormal([seed, run, k], CUBE, width), 3, [1, 2, 3, 4, 5], 2) for k in range(size))
        for run, (width, size) in enumerate(zip((sigma, 0.5), sizes))
    )
    return [sf.significance(first, second).p]


def own_jackknife(slope, patches, seed):
    """The p of a 2PCF against its expected value, by the χ² law and by Hotelling's."""
    from scipy.special import chdtrc

    measure = partial(npcf, order=2, bins=np.arange(1, 12))
    result = measure(gaussian((128, 128), seed, slope), patches=patches)
    expected = measure(point_spread(slope))
    test = sf.significance(result, expected, covariance=result.covariance)
    return chdtrc(test.dof, test.chi2), test.p


def point_spread(slope):
    """A field of unit variance whose every mode has the mean power of this slope."""
    squared = np.add.outer(np.fft.fftfreq(128) ** 2, np.fft.rfftfreq(128) ** 2)
    values = np.fft.irfft2(np.where(squared, squared, 1) ** (slope / 4) * (squared > 0))
    return values / values.std()


def surrogate_rows():
    lognormal_image = partial(cut_out, sigma=1)
    for name, make, histogram in [
        ("Image, slope −2", cut_out, False),
        ("Image, slope −11/3", partial(cut_out, slope=-11 / 3), False),
        ("Image, stretched 3:1", partial(cut_out, stretch=3), False),
        ("Image with a beam and noise", partial(cut_out, beam=1.5), False),
        ("Masked periodic image", partial(cut_out, periodic=True), False),
        ("Cube, slope −11/3", partial(cut_out, shape=CUBE, slope=-11 / 3), False),
        ("Map", sky, False),
        ("Map with a beam and noise", partial(sky, beam=0.08), False),
        ("Lognormal image, with its histogram", lognormal_image, True),
        ("Lognormal cube, with its histogram", partial(cut_out, shape=CUBE, sigma=1), True),
        ("Lognormal map, with its histogram", partial(sky, sigma=0.5), True),
        ("False null: lognormal image", lognormal_image, False),
        ("False null: lognormal map", partial(sky, sigma=0.5), False),
    ]:
        yield name, partial(against_surrogates, make, histogram)


def parity_rows():
    for name, make, order in [
        ("Lognormal cube", lognormal, 4),
        ("Tetrahedra of both hands", tetrahedra, 4),
        ("A survey", survey, 4),
        ("2D lognormal, 3PCF", partial(lognormal, shape=(128, 128)), 3),
        ("2D lognormal, 4PCF", partial(lognormal, shape=(128, 128)), 4),
        ("2D Gaussian, slope −11/3, 3PCF", partial(gaussian, (128, 128), slope=-11 / 3), 3),
        ("Vectors, slope −11/3, 2PCF", partial(velocity, slope=-11 / 3), 2),
        ("Vectors, slope −11/3, 3PCF", partial(velocity, slope=-11 / 3), 3),
        ("False null: tetrahedra of one hand", partial(tetrahedra, right=1), 4),
    ]:
        yield name, partial(by_signs, make, order)


def run_rows():
    yield "Alike, 5 against 9", partial(two_runs, 0.5, (5, 9))
    for sizes in (5, 9), (30, 30):
        yield f"False null: σ of 0.6 and 0.5, {sizes[0]} against {sizes[1]}", partial(two_runs, 0.6, sizes)


def jackknife_rows():
    for slope in 0, -2:
        for patches in 16, 64:
            yield f"Slope {slope}, {patches} regions", partial(own_jackknife, slope, patches)


TABLES = {
    "surrogates": (surrogate_rows, "3PCF", "Connected 4PCF"),
    "parity": (parity_rows, "8 regions", "64 regions", "Stack of 8"),
    "runs": (run_rows, "3PCF"),
    "jackknife": (jackknife_rows, "χ² law", "Hotelling's"),
}


def listed(trial, seed):
    with warnings.catch_warnings(action="ignore"):  # small boxes have small regions
        return list(trial(seed))


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("tables", nargs="*", default=list(TABLES))
    parser.add_argument("--trials", type=int, default=200)
    parser.add_argument("--only", default="")
    options = parser.parse_args()
    with ProcessPoolExecutor() as pool:
        for rows, *columns in map(TABLES.get, options.tables):
            header("Data", "Trials", *columns)
            for name, trial in (entry for entry in rows() if options.only in entry[0]):
                trials = options.trials // (4 if name.startswith("False") else 1)
                p = np.array(list(pool.map(partial(listed, trial), range(trials))))
                row(name, trials, *(f"{rate:.1%}" for rate in (p <= 0.05).mean(0)))
