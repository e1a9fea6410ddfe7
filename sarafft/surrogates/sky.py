"""Surrogates of a sky map: Gaussian maps that have the data's power at each ℓ, once both are under its mask."""

import numpy as np

from ..coefficients.sphere.transform import SphereTransform

CORRECTIONS = 5


class SkyDraws:
    """Draws surrogates of the known pixels of a map.

    The power c_ℓ of a map is the mean |a_ℓm|² of its known pixels, less their mean, for 1 ≤ ℓ < 3 nside. A mask mixes
    the degrees, so a draw is corrected several times, by the root of the data's c_ℓ over its own.
    """

    def __init__(self, values: np.ndarray, pixels: np.ndarray, count: int) -> None:
        """Analyse the `values` at some `pixels` of a map of `count`, in RING order."""
        self.pixels, self.count = pixels, count
        self.power = self._masked_power(values)

    def _masked_power(self, values: np.ndarray) -> np.ndarray:
        sky = np.zeros(self.count)
        sky[self.pixels] = (values - values.mean()) * (4 * np.pi / self.count)
        transform = _analysed(sky)
        return _power(transform.alm[0], transform.degrees)

    def draw(self, random: np.random.Generator) -> np.ndarray:
        """Return the known pixels of one surrogate."""
        transform = _analysed(random.standard_normal(self.count))  # white noise has Gaussian a_ℓm
        alm, degrees = transform.alm, transform.degrees
        power = _power(alm[0], degrees) * (len(self.pixels) / self.count)
        for correction in range(CORRECTIONS + 1):
            factors = np.sqrt(self.power[1:] / power[1:])
            alm *= np.append(0, factors)[degrees]
            values = transform.sht.synthesis(alm=alm, spin=0, **transform.grid)[0, self.pixels]
            if correction < CORRECTIONS:
                power = self._masked_power(values)
        return values


def _analysed(sky: np.ndarray) -> SphereTransform:
    """Transform a map on as many threads as the other surrogates' FFTs have."""
    from scipy.fft import get_workers

    return SphereTransform(sky, get_workers())


def _power(alm: np.ndarray, degrees: np.ndarray) -> np.ndarray:
    """Return the mean |a_ℓm|² for each ℓ. The list begins with m = 0, and each later entry stands for −m too."""
    copies = 1 + (np.arange(len(alm)) > degrees.max())
    power = np.bincount(degrees, copies * np.square(abs(alm))) / np.bincount(degrees, copies)
    return power.clip(1e-30 * power.max())  # so that a degree without power can be divided by
