"""Reading text beside numpy.loadtxt, and the cost of far outliers.

python benchmarks/inputs.py
"""

import tempfile
from functools import partial
from pathlib import Path

import numpy as np
from common import header, row, timed

import sarafft as sf

random = np.random.default_rng(0)
header("200,000 rows of text", "numpy.loadtxt (s)", "read_catalog (s)", "ratio")
with tempfile.TemporaryDirectory() as folder:
    path, points = Path(folder) / "halos.txt", 500 * random.random((200_000, 3))
    for named in (False, True):
        lines = (
            f"{x:.4f} {y:.4f} {z:.4f}" + f" halo{k}" * named for k, (x, y, z) in enumerate(points.tolist())
        )
        path.write_text("\n".join(["# x y z" + " name" * named, *lines]))
        plain, ours = timed(partial(np.loadtxt, path, usecols=(0, 1, 2)), partial(sf.read_catalog, path))
        row("with a column of names" if named else "numbers alone", plain, ours, ours / plain)

header("Far outliers among 40,000 points", "Without (s)", "With (s)", "ratio")
compact = 100 * random.random((40_000, 3))
for count in (200, 4000):
    scattered = np.concatenate([compact[count:], random.uniform(-1e5, 1e5, (count, 3))])
    calls = (
        partial(sf.npcf, sf.Catalog(x), 2, [1, 2, 3], normalize=False, threads=1)
        for x in (compact, scattered)
    )
    usual, slow = timed(*calls)
    row(f"{count:,}", usual, slow, slow / usual)
