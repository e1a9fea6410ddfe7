"""Split randoms beside the standard estimator, and pair counts beside Corrfunc. Needs: pip install Corrfunc"""

from functools import partial

import numpy as np
from common import header, row, timed
from Corrfunc.theory import DD

import sarafft as sf

BINS = np.linspace(10, 150, 11)

if __name__ == "__main__":
    header("Data", "Randoms", "Data neighbours of a point", "Standard (s)", "Split (s)", "ratio")
    for side in (300, 1000):  # the saving is in pairs, so it needs many neighbours
        data, randoms = (
            sf.Catalog(sf.mock.uniform_catalog(n, side, seed=n).positions) for n in (8_000, 400_000)
        )
        call = partial(sf.npcf, data, 2, BINS, randoms=randoms)
        split, standard = timed(call, partial(call, splits=1), repeats=1)
        neighbours = sf.npcf(data, 2, BINS, normalize=False).values.sum() / len(data)
        row(f"{len(data):,}", f"{len(randoms):,}", neighbours, standard, split, standard / split)

    positions = sf.mock.uniform_catalog(300_000, 1000).positions
    weights = np.random.default_rng(0).random(len(positions))
    x, y, z = np.ascontiguousarray(positions.T)
    header("Weights", "Threads", "Corrfunc (s)", "sarafft (s)", "ratio", "Difference")
    for own_weights, threads in ((None, 1), (weights, 1), (weights, 2)):
        weighted = own_weights is not None
        ours = partial(sf.npcf, sf.Catalog(positions, own_weights), 2, BINS, normalize=False, threads=threads)
        kind = "pair_product" if weighted else None
        theirs = partial(DD, 1, threads, BINS, x, y, z, own_weights, periodic=False, weight_type=kind)
        (peer, own), counts = timed(theirs, ours, repeats=2), theirs()
        expected = counts["npairs"] * (counts["weightavg"] if weighted else 1)
        row(
            "yes" if weighted else "no",
            threads,
            peer,
            own,
            peer / own,
            float(abs(expected / ours().values[0] - 1).max()),
        )
