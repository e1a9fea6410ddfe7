"""What many tests share."""

import itertools
import re
import warnings
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest
from scipy.special import eval_legendre

import sarafft as sf
from sarafft.pipeline import Measurement
from sarafft.request import Request

ROOT = Path(__file__).parents[1]
DATA = ROOT / "tests" / "data"
SHARED = ROOT.parent / "shared"


def reference(name):
    return np.load(DATA / f"{name}.npz")


def sample(name):
    if not (SHARED / "samples" / name).exists():
        pytest.skip("the shared samples are absent")
    return SHARED / "samples" / name


def difference(found, expected):
    found, expected = (np.asarray(x.values if isinstance(x, sf.Result) else x) for x in (found, expected))
    assert found.shape == expected.shape
    return abs(found - expected).max() / abs(expected).max()


def stored(values):
    """As ENCORE and sarabande keep them: the real part if even, the imaginary part if odd."""
    return values.real + values.imag


def noise(shape, seed=0):
    values = np.random.default_rng(seed).gamma(2, size=shape)
    return values - values.mean()


def points(count, box, seed=0, periodic=True, signed=True):
    random = np.random.default_rng(seed)
    weights = random.uniform(-0.5 if signed else 0.5, 1.5, count)
    return sf.Catalog(random.random((count, len(box))) * box, weights, boxsize=box if periodic else None)


def refused(pattern, function, *arguments, **options):
    with pytest.raises(sf.InputError, match=pattern):
        function(*arguments, **options)


def triangles(catalogs, edges, function):
    """Σ w w w function(u1, u2) over triples of distinct points, as [b1, b2], by plain loops."""
    centre, first, second = catalogs
    sums = np.zeros((len(edges) - 1,) * 2, complex)
    for position, weight in zip(centre.positions, centre.weights):
        sides = []
        for catalog in (first, second):
            d = catalog.positions - position
            d -= np.round(d / catalog.boxsize) * catalog.boxsize if catalog.periodic else 0
            r = np.linalg.norm(d, axis=1)
            near = np.flatnonzero((r >= edges[0]) & (r < edges[-1]) & (r > 0))
            sides.append([(j, np.digitize(r[j], edges) - 1, d[j] / r[j], catalog.weights[j]) for j in near])
        for (j, b1, u1, w1), (k, b2, u2, w2) in itertools.product(*sides):
            if first is not second or j != k:
                sums[b1, b2] += weight * w1 * w2 * function(u1, u2)
    return sums


def triangle_basis(ell):
    return lambda u, v: (-1) ** ell * np.sqrt(2 * ell + 1) / (4 * np.pi) * eval_legendre(ell, u @ v)


def _names(cause, message):
    """Whether a message names the cause outside the file's path, and does not call the file corrupt."""
    words = re.sub(r"(?<!\w)/\S+", "", str(message))
    return bool(re.search(cause, words, re.IGNORECASE)) and "corrupt" not in words


@contextmanager
def refusing(cause):
    with pytest.raises(sf.InputError) as caught:
        yield
    assert _names(cause, caught.value), caught.value


@contextmanager
def warning(cause):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        yield
    assert any(_names(cause, found.message) for found in caught), [str(found.message) for found in caught]


def normal(*shape, seed=0):
    return np.random.default_rng(seed).standard_normal(shape)


def xi(data, edges, **options):
    return sf.npcf(data, 2, edges, threads=1, **options).values[0]


def plain_xi(values, edges, mask=None, periodic=False):
    """The weighted mean of f(x) f(y) over the pairs of unit cells in each bin. `periodic` may be by axis."""
    weights = np.ones(values.size) if mask is None else np.ravel(mask).astype(float)
    cells, sides = np.indices(values.shape).reshape(values.ndim, -1).T, np.array(values.shape)
    steps = abs(cells[:, None] - cells)
    distance = np.linalg.norm(np.where(periodic, np.minimum(steps, sides - steps), steps), axis=-1)
    signal = np.where(weights > 0, values.ravel(), 0) * weights
    bins = [(low <= distance) & (distance < high) for low, high in itertools.pairwise(edges)]
    return np.array([(signal @ pairs @ signal) / (weights @ pairs @ weights) for pairs in bins])


def assert_close(got, expected, tolerance=1e-9):
    np.testing.assert_allclose(got, expected, rtol=0, atol=tolerance * abs(expected).max())


def planned(*arguments, **options):
    """The steps that npcf would run."""
    return Measurement(Request(*arguments, **options)).run.steps
