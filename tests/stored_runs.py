"""The calls behind the stored checkpoints and random sums in tests/data, one for each kind of input.

The numbers come from integer arithmetic, so that every machine makes the same bits.
"""

from concurrent.futures import Future

import numpy as np

import sarafft as sf

EDGES = [1, 2, 3, 4]


def numbers(*shape, key=1):
    """Irregular multiples of 1/1024, from 0 to 1."""
    index = np.arange(1, np.prod(shape) + 1) + 7919 * key
    return (index**3 % 1_000_003 % 1024 / 1024).reshape(shape)


def field(*shape, key=1, **options):
    return sf.Field(numbers(*shape, key=key) - 0.5, **options)


def catalog(count, sides, key=1, **options):
    return sf.Catalog(
        numbers(count, len(sides), key=key) * sides, 0.5 + numbers(count, key=key + 9), **options
    )


def on_sky(count, key):
    return sf.Catalog.from_sky(*(16 * numbers(2, count, key=key)))


def box():
    return catalog(400, (64, 12, 12), boxsize=(64, 12, 12))


def survey(**options):
    return {"data": catalog(300, (48, 12)), "randoms": catalog(900, (48, 12), 2), **options}


def halos_in_a_field():
    matter = field(64, 12, 12)
    return box(), matter, matter


RUNS = {
    "field": lambda: {"data": sf.Field(numbers(64, 10, 10)).overdensity(), "patches": 3},
    "field_jax": lambda: {"data": field(64, 12), "engine": "jax", "dtype": "float32"},
    "field_4d": lambda: {"data": field(32, 8, 8, 8), "order": 2},
    "connected": lambda: {"data": field(64, 12), "order": 4, "connected": True, "parity": "all"},
    "line_of_sight": lambda: {"data": field(64, 10, 10), "line_of_sight": "y"},
    "cross": lambda: {"data": tuple(field(64, 12, key=key) for key in (1, 2, 3))},
    "masked": lambda: {"data": field(64, 12, mask=numbers(64, 12, key=2) < 0.9), "patches": 2},
    "open": lambda: {"data": field(64, 12, periodic=False), "order": 2},
    "shells": lambda: {"data": field(64, 12), "bins": sf.Shells([2, 4])},
    "wavelet": lambda: {
        "data": box().to_field((64, 12, 12), "haar").overdensity(),
        "bins": sf.Shells([2, 4]),
    },
    "catalog": lambda: {"data": box(), "equal_bins": True},
    "catalog_pairs": lambda: {"data": box(), "order": 2, "patches": 2},
    "gridded": lambda: {"data": box(), "mesh": (64, 12, 12), "scheme": "tsc"},
    "particles": lambda: {"data": halos_in_a_field()},
    "survey": lambda: survey(patches=2),
    "survey_pairs": lambda: survey(order=2),
    "survey_gridded": lambda: survey(mesh=64),
    "survey_gridded_pairs": lambda: survey(order=2, mesh=64, scheme="ngp", patches=2),
    "sky_survey": lambda: {"data": on_sky(300, 1), "randoms": on_sky(600, 2)},
    "curved": lambda: {"data": catalog(300, (16, 16), curvature=-1 / 256), "normalize": False},
    "sky_map": lambda: {
        "data": sf.SkyMap(numbers(768) - 0.5, mask=np.arange(768) < 600),
        "bins": [10, 25, 40, 55],
    },
}


def long_waves():
    """A field that `tolerance=` can sum on a much coarser mesh."""
    x, y = np.ix_(*[2 * np.pi * np.arange(1024) / 1024] * 2)
    return np.cos(3 * x + y) + np.cos(2 * y - x + 1) + np.cos(2 * x + 3 * y) + np.sin(5 * x)


def shear(*shape):
    return numbers(*shape) - 0.5 + 1j * (numbers(*shape, key=2) - 0.5)


def deep_survey(**options):
    """A survey in 3D, beside an observer at the origin."""
    return {"data": catalog(300, (24, 12, 12)), "randoms": catalog(900, (24, 12, 12), 2), **options}


def labelled_survey():
    inputs = deep_survey()
    labels = tuple((inputs[name].positions[:, 0] // 8).astype(int) for name in ("data", "randoms"))
    return inputs | {"patches": labels}


# The kinds of input that came with the second release. They are stored in the same format version.
LATER_RUNS = {
    "continuum": lambda: {"data": field(64, 10, 10), "continuum": True, "patches": 2},
    "continuum_gridded": lambda: {"data": box(), "mesh": (64, 12, 12), "continuum": True},
    "continuum_catalog": lambda: {"data": box(), "continuum": True},
    "tolerance": lambda: {"data": long_waves(), "bins": [0, 64, 128, 192], "tolerance": 1e-2},
    "vectors": lambda: {"data": sf.VectorField(numbers(3, 64, 10, 10) - 0.5), "parity": "all"},
    "spin_field": lambda: {"data": sf.Field(shear(64, 12), spin=2), "ell_max": 4, "parity": "all"},
    "spin_points": lambda: {"data": catalog(300, (48, 12), values=shear(300), spin=2), "ell_max": 4},
    "cell_labels": lambda: {"data": field(64, 12), "patches": (3 * numbers(64, 12, key=3)).astype(int)},
    "point_labels": labelled_survey,
    "midpoint": lambda: deep_survey(order=2, ell_max=2, line_of_sight="midpoint"),
    "endpoint": lambda: deep_survey(line_of_sight="endpoint"),
    "endpoint_gridded": lambda: deep_survey(order=2, ell_max=2, line_of_sight="endpoint", mesh=32),
    "mu_slices": lambda: deep_survey(order=2, ell_max=0, line_of_sight="midpoint", mu_bins=3),
    "pi_slices": lambda: deep_survey(order=2, ell_max=0, line_of_sight="endpoint", pi_max=3, pi_bins=3),
    "continuum_survey": lambda: deep_survey(mesh=32, continuum=True),
}
# Sums that the second release stored wrongly, so that they are made again.
CORRECTED_RUNS = {
    "spin_sky_map": lambda: {"data": sf.SkyMap(shear(768), spin=2), "order": 2, "bins": [10, 25, 40, 55]},
    "survey_ngp": lambda: {
        "data": catalog(300, (47.7, 11.3)),
        "randoms": catalog(900, (47.7, 11.3), 2),
        "order": 2,
        "mesh": 54,
        "scheme": "ngp",
    },
}
WITH_RANDOM_SUMS = [name for name, inputs in LATER_RUNS.items() if "randoms" in inputs()]
# Those of the third release. The bins are wide, so that the randoms go on a mesh.
THIRD_RUNS = {
    "smooth_randoms": lambda: {
        "data": catalog(300, (96, 48, 48)),
        "randoms": sf.Catalog(
            np.arange(1, 60_001)[:, None] * [40_503, 28_657, 17_711] % 2**16 / 2**16 * (96, 48, 48)
        ),
        "bins": [12, 24, 36],
        "smooth_randoms": True,
    },
}


def run(name, **options):
    defaults = {"order": 3, "bins": EDGES, "ell_max": 1, "threads": 1}
    return sf.npcf(**defaults | (RUNS | LATER_RUNS | CORRECTED_RUNS | THIRD_RUNS)[name]() | options)


class Counting:
    """An executor that runs each block at once, and is interrupted after `limit` of them."""

    def __init__(self, limit=np.inf):
        self.blocks, self.limit = 0, limit

    def submit(self, task):
        future = Future()
        if self.blocks < self.limit:
            self.blocks += 1
            future.set_result(task())
        else:
            future.set_exception(KeyboardInterrupt())
        return future
