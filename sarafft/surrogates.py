"""Copies of a field with random phases: the null hypothesis that it is Gaussian."""

import math

import numpy as np

from .errors import InputError, choice, integer
from .execution.machine import check_memory, usable_cores
from .inputs.field import Field
from .inputs.fourier import periodic_values
from .request import as_input

MOST_ROUNDS = 100
STREAM = 0x5A77  # keeps the phases apart from the noise that the other mocks draw from the same seed


class Surrogates:
    """Each surrogate depends on the seed and its index alone, so any worker can make any of them."""

    def __init__(self, field: object, histogram: bool, seed: int) -> None:
        from scipy.fft import rfftn

        item = as_input(field)
        if not isinstance(item, Field):
            raise InputError(
                f"Surrogates are made of a periodic Field, not a {type(item).__name__}. For such data, measure mocks "
                "of your own."
            )
        self.histogram = choice("histogram", histogram, (True, False))
        self.seed = _entropy(seed)
        check_memory((80 if histogram else 48) * math.prod(item.shape), "A surrogate", "Use a smaller field.")
        values = periodic_values(item, "surrogates")
        modes = rfftn(values, workers=usable_cores())
        self.amplitudes, self.total = abs(modes), modes.flat[0]
        self.ordered = np.sort(values, axis=None) if histogram else None
        # Only its geometry is kept, so that neither its values nor its open file travel to a worker.
        self.like = item.with_values(np.empty((0,) * item.ndim), "surrogate" + "(histogram)" * self.histogram)
        self.shape = item.shape

    def make(self, index: int, threads: int) -> Field:
        from scipy.fft import set_workers

        random = np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=(STREAM, index)))
        with set_workers(threads):
            values = self._with_amplitudes(random.standard_normal(self.shape))
            if self.ordered is not None:
                values = self._with_histogram(values, self.ordered)
        return self.like.with_values(values)

    def _with_amplitudes(self, values: np.ndarray) -> np.ndarray:
        """The field's mean and |δ_k|, with the phases of these values."""
        from scipy.fft import irfftn, rfftn

        modes = rfftn(values)
        modes[modes == 0] = 1
        modes *= self.amplitudes / abs(modes)
        modes.flat[0] = self.total
        return irfftn(modes, self.shape, overwrite_x=True)

    def _with_histogram(self, values: np.ndarray, ordered: np.ndarray) -> np.ndarray:
        """The field's own values by rank, and its amplitudes, in turns (Schreiber & Schmitz 2000)."""
        ranked = _by_rank(values, ordered)
        for _ in range(MOST_ROUNDS - 1):
            previous, ranked = ranked, _by_rank(self._with_amplitudes(ranked), ordered)
            if np.array_equal(ranked, previous):
                break
        return ranked


def _by_rank(values: np.ndarray, ordered: np.ndarray) -> np.ndarray:
    ranked = np.empty(values.size)
    ranked[np.argsort(values, axis=None)] = ordered
    return ranked.reshape(values.shape)


def _entropy(seed: object) -> int | list[int]:
    """From whatever NumPy takes as a seed."""
    if isinstance(seed, np.random.Generator | np.random.SeedSequence | list | tuple | None):
        return np.random.default_rng(seed).integers(2**63, size=2).tolist()
    return integer("seed", seed, 0)
