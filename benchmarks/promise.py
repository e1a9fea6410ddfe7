"""The true error of `tolerance=` beside what was allowed, for seeded fields that are meant to deceive it.

python benchmarks/promise.py [number of fields in 2D]
"""

import sys
import warnings
from collections import defaultdict
from functools import partial
from pathlib import Path

import numpy as np
from common import header, row

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from hard_fields import KINDS, hard_field

import sarafft as sf
from sarafft.tolerance import refine

GEOMETRIES = {
    2: [
        ((384, 384), np.linspace(1, 81, 6)),
        ((300, 420), np.linspace(20, 120, 5)),
        ((400, 400), np.geomspace(8, 100, 5)),
    ],
    3: [((96, 96, 96), np.linspace(0, 32, 5)), ((80, 96, 72), np.linspace(6, 36, 4))],
}

if __name__ == "__main__":
    warnings.simplefilter("ignore")
    refine.TRIAL_SHARE, refine.TRIAL_NS, refine.PASS_NS = (
        0.7,
        0,
        0,
    )  # small meshes would not be worth coarsening
    count, shares = int(sys.argv[1]) if sys.argv[1:] else 600, defaultdict(list)
    for seed, dim in enumerate([2] * count + [3] * (count // 6)):
        random, kind = np.random.default_rng(seed), KINDS[seed % len(KINDS)]
        shape, edges = GEOMETRIES[dim][random.integers(len(GEOMETRIES[dim]))]
        order, boundary = int(random.integers(2, 5)), random.integers(4)
        mask = sf.mock.gaussian_field(shape, slope=-4).values > -0.8 if boundary == 0 else None
        field = sf.Field(hard_field(kind, shape, seed), periodic=bool(boundary != 1), mask=mask)
        measure = partial(sf.npcf, field, order, edges, 2)
        full = measure(continuum=True).values
        for tolerance in (3e-2, 1e-2, 1e-3):
            found = measure(tolerance=tolerance)
            error = abs(found.values - full).max() / abs(full).max()
            shares[kind].append(
                (found.mesh != shape, error / tolerance, error / (found.estimated_error or np.inf))
            )
    header("Field", "Calls", "On a coarser mesh", "Worst error over the tolerance", "over the estimate")
    for kind, found in shares.items():
        coarse, *worst = np.transpose(found)
        row(kind, len(coarse), int(coarse.sum()), *(float(own.max()) for own in worst))
