"""N and R of points with values, from one search for neighbours."""

import numpy as np
import pytest
from helpers import difference, normal
from stored_runs import Counting

import sarafft as sf
from sarafft.coefficients.points import twins
from sarafft.coefficients.points.block import Cells

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
EDGES = [0.5, 2, 3, 4]


def valued(dim, spin=0, count=150, zeros=0):
    random = np.random.default_rng(dim)
    values = normal(count) + 1j * normal(count, seed=1) if spin else normal(count)
    values[:zeros] = 0
    weights = random.uniform(0.5, 2, count)
    return sf.Catalog(8 * random.random((count, dim)), weights, values=values, spin=spin)


@pytest.fixture
def searches(monkeypatch):
    """A list that gains an entry whenever points are sorted into cells."""
    calls, sort = [], Cells.of
    monkeypatch.setattr(Cells, "of", lambda *arguments: calls.append(1) or sort(*arguments))
    return calls


@pytest.mark.parametrize("dim, spin, order", [(3, 0, 2), (3, 0, 3), (2, 0, 3), (2, 2, 3)])
def test_one_search_gives_the_direct_sums(dim, spin, order, searches):
    arguments = valued(dim, spin), order, EDGES, order - 2
    assert difference(sf.npcf(*arguments), sf.npcf(*arguments, engine="direct")) < 1e-11
    assert len(searches) == 1


def test_a_value_of_zero_keeps_its_point_in_the_footprint():
    arguments = valued(3, zeros=20), 3, EDGES, 1
    assert difference(sf.npcf(*arguments), sf.npcf(*arguments, engine="direct")) < 1e-11


@pytest.mark.parametrize("apart_at_first", [False, True])
def test_twins_resume_from_a_checkpoint(apart_at_first, tmp_path, monkeypatch):
    arguments, options = (valued(2, 2), 3, EDGES, 1), {"patches": 3, "checkpoint": tmp_path / "c.h5"}
    with monkeypatch.context() as first_run, pytest.raises(KeyboardInterrupt):
        if apart_at_first:
            first_run.setattr(twins, "are_twins", lambda *_: False)
        sf.npcf(*arguments, executor=Counting(3), **options)
    resumed, expected = sf.npcf(*arguments, **options), sf.npcf(*arguments, patches=3, engine="direct")
    assert difference(resumed, expected) < 1e-11 and difference(resumed.errors, expected.errors) < 1e-10
