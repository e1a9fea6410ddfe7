import numpy as np
import pytest
from helpers import difference, noise, refused
from scipy.special import sph_harm_y

import sarafft as sf

MESHES = {
    "unequal cells": ((15, 22, 17), (7.5, 11, 34), [0.4, 0.9, 1.2, 1.6, 2.05, 2.2]),
    "2D": ((31, 64), None, [0, 1.2, 2, 2.5, 3.1, 4]),
    "4D": ((6, 7, 5, 8), None, [1, 1.2, 1.5, 1.8, 2.1]),
}


@pytest.mark.parametrize("order", [2, 3, 4, 5, 6])
@pytest.mark.parametrize("mesh", MESHES)
def test_engines_equal_direct_sums(mesh, order):
    shape, box, edges = MESHES[mesh]
    field = sf.Field(noise(shape), box)
    if mesh == "4D" and order == 6:
        return refused("4D", sf.npcf, field, order, edges)
    options = {"parity": "even" if mesh == "4D" else "all", "equal_bins": order < 5}
    expected = sf.npcf(field, order, edges, 2, engine="direct", **options)
    for engine in ("native", "jax"):
        assert difference(sf.npcf(field, order, edges, 2, engine=engine, **options), expected) < 1e-12
        if order < 5:
            single = sf.npcf(field, order, edges, 2, engine=engine, dtype="float32", **options)
            assert 0 < difference(single, expected) < 1e-4
    even = sf.npcf(field, order, edges, 2, equal_bins=order < 5)
    rows = [expected.multiplets.tolist().index(label) for label in even.multiplets.tolist()]
    assert even.values.dtype == float and difference(even, expected.values[rows].real) < 1e-12


@pytest.mark.parametrize(("order", "ell_max"), [(3, 0), (3, 12), (3, 20), (4, 10)])
def test_high_harmonics_stay_accurate(order, ell_max):
    arguments = noise((9, 8, 7)), order, [1, 1.5, 2.1, 2.5], ell_max
    assert difference(sf.npcf(*arguments), sf.npcf(*arguments, engine="direct")) < 1e-12


def test_rmax_of_half_the_box():
    arguments = noise((8, 8, 8)), 3, [1, 3, 4], 3
    assert difference(sf.npcf(*arguments), sf.npcf(*arguments, engine="direct")) < 1e-12


@pytest.mark.parametrize("shape", [(12, 12, 12), (20, 20)])
def test_shift_rotation_mirror_and_units(shape):
    values, edges = noise(shape), np.array([1, 2, 3, 5])

    def measure(values, box=shape[0]):
        return sf.npcf(sf.Field(values, box), 4, edges * (box / shape[0]), 2, parity="all").values

    expected = measure(values)
    assert abs(expected.imag).max() > 0.01 * abs(expected).max()
    for same in (np.roll(values, (3, 5), (0, 1)), np.rot90(values), np.rot90(values, 1, (-1, 0))):
        assert difference(measure(same), expected) < 1e-12
    assert difference(measure(values[::-1]), expected.conj()) < 1e-12
    for box in (1, 256, 3.086e24):
        assert difference(measure(values, box), expected) < 1e-12


@pytest.mark.parametrize("engine", ["native", "jax"])
@pytest.mark.parametrize("scale", [1e22, 1e-27])
def test_float32_is_scaled_first(scale, engine):
    arguments = scale * noise((31, 64)), 4, [1, 2, 3, 4], 2
    assert difference(sf.npcf(*arguments, dtype="float32", engine=engine), sf.npcf(*arguments)) < 1e-4


def test_two_point_function_of_a_plane_wave():
    wave = np.cos(2 * np.pi * np.arange(16) / 16)[:, None, None] * np.ones((16, 6, 6))
    expected = (2 * np.cos(2 * np.pi / 16) + 4) / 6 / 2  # over the six nearest cells
    assert sf.npcf(wave, 2, [1, 1.1]).values[0, 0] == pytest.approx(expected, 1e-13)


@pytest.mark.parametrize("shape", [(11, 8, 9), (19, 10)])
def test_coefficient_maps(shape):
    values, dim = noise(shape), len(shape)
    maps, expected = sf.coefficient_maps(values, [1, 2, 3], 2), 0
    for d in np.indices((7,) * dim).reshape(dim, -1).T - 3:
        if 2 <= (r := np.linalg.norm(d)) < 3:
            phi, shifted = np.arctan2(d[1], d[0]), np.roll(values, -d, range(dim))
            orders = np.array([-2, -1, 0, 1, 2])
            kernel = (
                sph_harm_y(2, orders, np.arccos(d[-1] / r), phi) if dim == 3 else np.exp(-1j * orders * phi)
            )
            expected = expected + np.multiply.outer(kernel, shifted)
    assert difference((maps[2] if dim == 3 else maps)[orders, 1], expected) < 1e-12
    refused("GB|TB", sf.coefficient_maps, np.broadcast_to(0.0, (128,) * 3), 20, 60)


def test_second_call_compiles_and_plans_nothing(monkeypatch, caplog):
    import jax
    import pyfftw

    for engine in ("native", "jax"):
        sf.npcf(noise((16, 16, 16)), 4, 3, 1, engine=engine)
    monkeypatch.setattr(pyfftw, "FFTW", None)
    with jax.log_compiles():
        for engine in ("native", "jax"):
            sf.npcf(noise((16, 16, 16), 1), 4, 3, 1, engine=engine, threads=None)
    assert "ompil" not in caplog.text and not jax.config.jax_enable_x64


@pytest.mark.parametrize("engine", ["native", "jax"])
def test_sparse_mesh(engine):
    values = noise((12, 11, 10)) * (np.random.default_rng(1).random((12, 11, 10)) < 0.2)
    options = {"order": 5, "bins": [1, 1.5, 2.1, 2.5, 3.1], "ell_max": 1, "normalize": False}
    cells = np.argwhere(values)
    expected = sf.npcf(sf.Catalog(cells, values[tuple(cells.T)], boxsize=values.shape), **options)
    assert difference(sf.npcf(values, engine=engine, **options), expected) < 1e-12
