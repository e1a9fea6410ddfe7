"""Surrogates of a periodic field: every mode keeps its amplitude, and gets a random phase."""

from collections.abc import Sequence

import numpy as np

from ..errors import warn

MOST_ROUNDS = 100
MOST_LOST = 0.05  # of the 2PCF, by a surrogate with the field's histogram


class RandomPhases:
    """The modes of a periodic field, from which surrogates are drawn.

    The components of a mode keep their relative phases, and with them its divergence and its helicity.
    """

    def __init__(self, components: Sequence[np.ndarray], histogram: bool = False) -> None:
        from scipy.fft import rfftn

        self.shape = components[0].shape
        self.modes = [rfftn(values) for values in components]
        self.totals = [modes.flat[0] for modes in self.modes]
        if len(components) == 1:
            self.modes = [abs(self.modes[0])]
        self.ordered = np.sort(components[0], axis=None) if histogram else None

    def draw(self, random: np.random.Generator) -> list[np.ndarray]:
        """Return the components of one surrogate."""
        components = self._with_phases(random.standard_normal(self.shape))
        return components if self.ordered is None else [self._with_histogram(components[0], self.ordered)]

    def _with_phases(self, values: np.ndarray) -> list[np.ndarray]:
        """Return each component with its own mean and |δ_k|, turned by the phases of these values."""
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
        """Impose the field's own values by rank, and its amplitudes, in turns (Schreiber & Schmitz 2000)."""
        ranked = by_rank(values, ordered)
        for _ in range(MOST_ROUNDS - 1):
            previous, ranked = ranked, by_rank(self._with_phases(ranked)[0], ordered)
            if np.array_equal(ranked, previous):
                break
        return ranked

    def check_spectrum(self, surrogate: np.ndarray) -> None:
        """Warn if imposing the histogram has changed the 2PCF at some lag, by a share of its largest value."""
        from scipy.fft import irfftn, rfftn

        wanted = self.modes[0] ** 2
        wanted.flat[0] = 0
        excess = abs(rfftn(surrogate)) ** 2 - wanted
        excess.flat[0] = 0
        xi = irfftn(wanted, self.shape).ravel()
        change = abs(irfftn(excess, self.shape)).max()
        largest = max(abs(xi[1:]).max(), 0.2 * xi[0])  # white noise has no 2PCF to lose
        warn_of_lost_spectrum(
            change / largest if largest else 0, "Test a less skewed quantity, such as standardized_log()."
        )


def warn_of_lost_spectrum(share: float, advice: str) -> None:
    if share > MOST_LOST:
        warn(
            f"With histogram=True the surrogates have lost the field's spectrum: their 2PCF is off by {share:.0%}. "
            f"That alone can give a small p. {advice}"
        )


def by_rank(values: np.ndarray, ordered: np.ndarray) -> np.ndarray:
    """Replace each value by the one of the same rank in `ordered`."""
    ranked = np.empty(values.size)
    ranked[np.argsort(values, axis=None)] = ordered
    return ranked.reshape(values.shape)
