"""The calls behind tests/data/checkpoints_v1, one for each kind of input.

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


def run(name, **options):
    return sf.npcf(**{"order": 3, "bins": EDGES, "ell_max": 1, "threads": 1} | RUNS[name]() | options)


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
