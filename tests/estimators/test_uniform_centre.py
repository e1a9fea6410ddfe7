"""With `continuum=True`, the mean density of a periodic catalog adds no noise."""

import numpy as np
import pytest
from helpers import points

import sarafft as sf
from sarafft.vertices import uniform


@pytest.mark.parametrize("order", [3, 4])
def test_moving_all_points_changes_little(order):
    positions, edges = np.random.default_rng(0).random((12_000, 3)) * 100, np.linspace(2, 10, 5)
    moved = [sf.Catalog((positions + shift) % 100, boxsize=100) for shift in (0, [13.7, 41.3, 77.9])]
    first, second = (sf.npcf(catalog, order, edges, 2, continuum=True).values for catalog in moved)
    assert (abs(first - second) ** 2).sum() < 0.03 * (abs(first) ** 2 + abs(second) ** 2).sum()


@pytest.mark.parametrize(("dim", "order", "patches"), [(2, 3, None), (3, 3, 4), (2, 4, None), (3, 4, 4)])
def test_the_uniform_centre_equals_many_even_ones(dim, order, patches, monkeypatch):
    catalog, edges = points(1500, (40,) * dim, signed=False), np.array([1.5, 3, 4.5, 6]) * (dim - 1) / 2
    found = sf.npcf(catalog, order, edges, 2, patches=patches, continuum=True)
    monkeypatch.setattr(uniform, "LEAST_EVEN_CENTRES", 60_000)
    expected = sf.npcf(catalog, order, edges, 2, patches=patches)
    print(
        (abs(found.values - expected.values) ** 2).sum() / (abs(expected.values) ** 2).sum(),
        patches and np.mean(found.errors / expected.errors),
    )
    assert (abs(found.values - expected.values) ** 2).sum() < 0.03 * (abs(expected.values) ** 2).sum()
