"""Every input, order and option: it agrees with `direct` or is refused by name, as docs/choosing.md shows."""

import itertools

import numpy as np
import pytest
from helpers import ROOT, difference, noise, planned, points

import sarafft as sf
from sarafft.direct import plan as direct_plan
from sarafft.inputs.skymap import healpix
from sarafft.vertices import uniform

EDGES = np.array([0.9, 1.2, 1.5, 2.1, 2.3, 2.9])
CUT = {"periodic": False, "signed": False}


def on_sky(count, seed):
    return sf.Catalog.from_sky(*points(count, (7, 7), seed).positions.T)


def bent(count, seed):
    return sf.Catalog(points(count, (7, 7), seed).positions, curvature=-0.01)


def skymap():
    x, y, z = healpix(768).pix2vec(np.arange(768)).T
    return sf.SkyMap(1 + 0.3 * x + 0.2 * y * z)


INPUTS = {
    "2D field": lambda: {"data": sf.Field(noise((7, 6)))},
    "3D field": lambda: {"data": sf.Field(noise((6, 6, 6)), (6, 6, 12))},
    "4D field": lambda: {"data": sf.Field(noise((6, 6, 3, 3)), (6, 6, 6, 6))},
    "masked or open 2D field": lambda: {
        "data": sf.Field(noise((9, 8)), periodic=False, mask=noise((9, 8), 1) < 2)
    },
    "masked or open 3D field": lambda: {
        "data": sf.Field(
            noise((6, 6, 4)), (6, 6, 8), periodic=(True, True, False), mask=noise((6, 6, 4), 1) < 3
        )
    },
    "periodic catalog": lambda: {"data": points(40, (6, 6, 6), signed=False)},
    "catalog with `mesh`": lambda: {"data": points(40, (6, 6, 6), signed=False), "mesh": (6, 6, 3)},
    "particles and fields": lambda: {
        "data": sf.Field(noise((6, 6, 3)), 6),
        "centre": points(20, (6, 6, 6), signed=False),
    },
    "catalog and masked field": lambda: {
        "data": sf.Field(noise((7, 6)), mask=noise((7, 6), 1) < 3),
        "centre": points(20, (7, 6), signed=False),
    },
    "3D survey": lambda: {"data": points(25, (4, 4, 4), **CUT), "randoms": points(50, (4, 4, 4), 1, **CUT)},
    "survey with `mesh`": lambda: {
        "data": points(40, (6, 6, 6), signed=False),
        "randoms": points(80, (6, 6, 6), 1, signed=False),
        "mesh": (6, 6, 3),
    },
    "2D survey": lambda: {"data": points(30, (7, 7), **CUT), "randoms": points(60, (7, 7), 1, **CUT)},
    "sky survey": lambda: {"data": on_sky(30, 0), "randoms": on_sky(60, 1)},
    "curved survey": lambda: {"data": bent(30, 0), "randoms": bent(60, 1)},
    "sky map": lambda: {"data": skymap(), "bins": 15 * np.arange(1, 7)},
}
OPTIONS = {
    "default": {},
    "parity": {"parity": "all"},
    "normalize": {"normalize": False},
    "equal_bins": {"equal_bins": True},
    "connected": {"connected": True},
    "line_of_sight": {"line_of_sight": "x"},
    "patches": {"patches": 3},
    "Shells": {"bins": sf.Shells([0.5, 1, 1.5, 2, 2.5])},
    "jax": {"engine": "jax"},
    "continuum": {"continuum": True},
}
SLOW = "4D field", "masked or open 3D field", "survey with `mesh`", "particles and fields", "curved survey"
JAX_ORDERS = {
    "2D field": [2, 6],
    "3D field": [4, 5],
    "4D field": [4],
    "masked or open 2D field": [4],
    "particles and fields": [2, 4],
    "periodic catalog": [5],
    "sky survey": [4],
}


def around_one_pixel(pixel=300):
    """Few tuples, in rings whose areas equal their counts of pixels, so that ragged edges matter little."""
    vectors, count = healpix(768).pix2vec(np.arange(768)), np.arange(2, 100)
    angles = np.degrees(np.arccos(np.sort(vectors @ vectors[pixel])[::-1].clip(-1, 1)))
    caps, edges = np.degrees(np.arccos(1 - count / 384)), [5]
    for cap in caps[(angles[count - 1] < caps) & (caps < angles[count])]:
        edges += [cap] * bool(cap > edges[-1] + 4)
    edges[0] = np.degrees(np.arccos(1 - 1 / 384))
    return {"centre": sf.SkyMap(1.0 * (np.arange(768) == pixel)), "bins": edges}


def works(inputs, order, name, jax_orders):
    """Compiling is slow, so JAX runs only at `jax_orders`, and at the others it is only planned."""
    options = {"bins": EDGES, "ell_max": 1, **inputs, **OPTIONS[name]}
    if (sky := isinstance(options["data"], sf.SkyMap)) and order > 4 and name != "Shells":
        options |= around_one_pixel()
    if name != "Shells":
        options["bins"] = options["bins"][: 3 if name == "equal_bins" else max(order, 3)]
    data = options["data"]
    edged = "randoms" in options or getattr(data, "mask", None) is not None
    if edged and data.space.dim == 3 and (order > 4 or name == "connected"):
        options["ell_max"] = 0  # the edge correction still measures ℓ = 1
    if centre := options.pop("centre", None):
        options["data"] = (centre, *[options["data"]] * (order - 1))
    try:
        if name == "jax" and order not in jax_orders:
            return bool(planned(order=order, **options))
        found = sf.npcf(order=order, **options)
    except sf.InputError as error:
        assert name in str(error) or f"order={order}" in str(error)
        return False
    options["engine"] = "direct"
    expected = sf.npcf(order=order, **options)
    usable = np.isfinite(expected.values)
    assert np.array_equal(usable, np.isfinite(found.values)) and usable.any()
    if sky:  # at nside 8, these rings are two pixels wide
        scale = abs(expected.values + (expected.disconnected if name == "connected" else 0)).max()
        assert abs(found.values - expected.values).max() < 0.05 * scale
    else:
        assert difference(found.values[usable], expected.values[usable]) < 1e-10
    return True


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    "kind", [pytest.param(kind, marks=[pytest.mark.slow] * (kind in SLOW)) for kind in INPUTS]
)
def test_combinations(kind, monkeypatch):
    monkeypatch.setattr(uniform, "LEAST_EVEN_CENTRES", 64)
    monkeypatch.setattr(direct_plan, "MOST_OPERATIONS", np.inf)
    inputs, cells = INPUTS[kind](), []
    for name in OPTIONS:
        orders = [order for order in range(2, 7) if works(inputs, order, name, JAX_ORDERS.get(kind, [3]))]
        assert all(b - a == 1 for a, b in itertools.pairwise(orders))
        cells.append("–".join(map(str, dict.fromkeys(orders[:1] + orders[-1:]))) or "no")
    assert f"| {kind} | {' | '.join(cells)} |" in (ROOT / "docs" / "choosing.md").read_text()
