"""Copies of a field with random phases: the null hypothesis that it is Gaussian."""

import math

import numpy as np

from .errors import InputError, choice, integer
from .inputs.field import Field
from .inputs.fourier import periodic_values
from .request import as_input
from .runtime.machine import check_memory, usable_cores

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
        if self.histogram and item.spin:
            raise InputError("histogram=True is not implemented for a vector field or for spin.")
        cell_bytes = 80 if histogram else 112 if item.spin else 48
        check_memory(cell_bytes * math.prod(item.shape), "A surrogate", "Use a smaller field.")
        components = periodic_values(item, "surrogates")
        # The components of a mode keep their relative phases, and with them its divergence and its helicity.
        self.modes = [rfftn(values, workers=usable_cores()) for values in components]
        self.totals = [modes.flat[0] for modes in self.modes]
        if not item.spin:
            self.modes = [abs(self.modes[0])]
        self.ordered = np.sort(components[0], axis=None) if histogram else None
        # Only its geometry is kept, so that neither its values nor its open file travel to a worker.
        nothing = [np.empty((0,) * item.ndim)] * len(components)
        self.like = item.with_values(nothing, "surrogate" + "(histogram)" * self.histogram)
        self.shape = item.shape

    def make(self, index: int, threads: int) -> Field:
        from scipy.fft import set_workers

        random = np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=(STREAM, index)))
        with set_workers(threads):
            components = self._with_phases(random.standard_normal(self.shape))
            if self.ordered is not None:
                components = [self._with_histogram(components[0], self.ordered)]
        return self.like.with_values(components)

    def _with_phases(self, values: np.ndarray) -> list[np.ndarray]:
        """Each component with its own mean and |δ_k|, turned by the phases of these values."""
        from scipy.fft import irfftn, rfftn

        phases = rfftn(values)
        phases[phases == 0] = 1
        phases /= abs(phases)
        components = []
        for modes, total in zip(self.modes, self.totals):
            turned = modes * phases
            turned.flat[0] = total
            components.append(irfftn(turned, self.shape, overwrite_x=True))
        return components

    def _with_histogram(self, values: np.ndarray, ordered: np.ndarray) -> np.ndarray:
        """The field's own values by rank, and its amplitudes, in turns (Schreiber & Schmitz 2000)."""
        ranked = _by_rank(values, ordered)
        for _ in range(MOST_ROUNDS - 1):
            previous, ranked = ranked, _by_rank(self._with_phases(ranked)[0], ordered)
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
