"""The surrogates of one input: which method draws them, and how they get its geometry, mean and histogram."""

import math

import numpy as np

from ..arrays.lazy import each_axis
from ..errors import InputError, choice, integer, refuse_if
from ..inputs.catalog import Catalog
from ..inputs.faces import check_faces
from ..inputs.field import Field
from ..inputs.fourier import periodic_values
from ..inputs.skymap import SkyMap
from ..request import as_input
from ..runtime.machine import check_memory, usable_cores
from .completion import Completion
from .phases import RandomPhases, by_rank, warn_of_lost_spectrum
from .sky import SkyDraws

# These keep the random numbers apart from those that the other mocks draw from the same seed.
SURROGATE_STREAM, COMPLETION_STREAM = 0x5A77, 0x5A78


class Surrogates:
    """The source of an input's surrogates. Each depends on the seed and its index alone, so any worker can make
    any of them.
    """

    def __init__(self, data: object, histogram: bool, seed: int) -> None:
        from scipy.fft import set_workers

        item = as_input(data)
        if isinstance(item, Catalog):
            raise InputError(
                "Surrogates are made of a field or a map, not a Catalog. For points, measure mocks of your own."
            )
        self.histogram = choice("histogram", histogram, (True, False))
        self.seed = _entropy(seed)
        refuse_if(item.traced, "surrogates cannot be traced by JAX. Call it outside jit, grad and vmap.")
        refuse_if(
            self.histogram and item.spin, "histogram=True is not implemented for a vector field or for spin."
        )
        cell_bytes = 80 if histogram else 112 if item.spin else 48
        check_memory(cell_bytes * math.prod(item.shape), "A surrogate", "Use a smaller field.")

        self.method: RandomPhases | WithEdges
        with set_workers(usable_cores()):
            if isinstance(item, Field) and item.periodic is True and item.mask is None:
                self.method = RandomPhases(periodic_values(item, "surrogates"), self.histogram)
            else:
                item = item.with_held_mask()
                self.method = WithEdges(item, self.histogram, self._generator(COMPLETION_STREAM))
        # Only its geometry is kept, so that neither its values nor its open file travel to a worker.
        nothing = [np.empty((0,) * len(item.shape))] * len(item._components)
        self.like = item.with_values(nothing, "surrogate(histogram)" if self.histogram else "surrogate")
        if isinstance(self.like, Field):
            self.like._assumes_periodicity = False

    def _generator(self, *stream: int) -> np.random.Generator:
        return np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=stream))

    def make(self, index: int, threads: int) -> Field | SkyMap:
        from scipy.fft import set_workers

        with set_workers(threads):
            components = self.method.draw(self._generator(SURROGATE_STREAM, index))
            if index == 0 and self.histogram and isinstance(self.method, RandomPhases):
                self.method.check_spectrum(components[0])
        return self.like.with_values(components)


class WithEdges:
    """Draws surrogates of a field with a mask or open edges, or of a map. Only its cells of positive weight are known.

    With the histogram, the draws are those of the data's normal scores, and get the data's values by rank.
    """

    def __init__(self, item: Field | SkyMap, histogram: bool, random: np.random.Generator) -> None:
        refuse_if(
            item.spin,
            "Surrogates of a vector or of spin need a periodic field without a mask. With edges or on the sky they "
            "are not implemented, so measure mocks of your own.",
        )
        mask = np.ones(item.shape) if item._mask is None else np.asarray(item._mask, float)
        self.known = mask > 0
        values, weights = np.asarray(item.values, float)[self.known], mask[self.known]
        refuse_if(values.min() == values.max(), "These data are constant, so they have no surrogates.")
        self.weights = weights if weights.min() < weights.max() else None
        self.mean = np.average(values, weights=self.weights)
        self.ordered = np.sort(values) if histogram else None
        if histogram:
            values = _normal_scores(values)
        values = values - values.mean()

        self.draws: Completion | SkyDraws
        if isinstance(item, SkyMap):
            ring_pixels = item.in_order(np.arange(item.shape[0])).argsort()
            self.draws = SkyDraws(values, ring_pixels[self.known], item.shape[0])
        else:
            check_faces(item)
            self.draws = Completion(
                values, self.known, item.cell_size, each_axis(item.periodic, item.ndim), random
            )

    def draw(self, random: np.random.Generator) -> list[np.ndarray]:
        """Return the one component of a surrogate, which holds the mean in the masked cells."""
        values = self.draws.draw(random)
        if self.ordered is not None:
            values = by_rank(values, self.ordered)
        if self.ordered is None or self.weights is not None:  # or the mean is right already
            values += self.mean - np.average(values, weights=self.weights)
        surrogate = np.full(self.known.shape, self.mean)
        surrogate[self.known] = values
        return [surrogate]


def _normal_scores(values: np.ndarray) -> np.ndarray:
    """Return the normal quantile of (rank − ½) / n for each value. Equal values share their mean rank.

    Ties hide how the Gaussian field varies among them. Its 2PCF then falls by about the squared correlation between
    the scores with ties and without.
    """
    from scipy.special import ndtri

    _, level, counts = np.unique(values, return_inverse=True, return_counts=True)
    scores = ndtri((counts.cumsum() - counts / 2) / len(values))
    untied = ndtri((np.arange(len(values)) + 0.5) / len(values))
    lost = 1 - np.corrcoef(np.repeat(scores, counts), untied)[0, 1] ** 2
    warn_of_lost_spectrum(
        lost, "Many cells share one value, so mask those or test the data before they were clipped."
    )
    return scores[level]


def _entropy(seed: object) -> int | list[int]:
    """Turn whatever NumPy takes as a seed into numbers that can be used again for each surrogate."""
    if isinstance(seed, np.random.Generator | np.random.SeedSequence | list | tuple | None):
        return np.random.default_rng(seed).integers(2**63, size=2).tolist()
    return integer("seed", seed, 0)
