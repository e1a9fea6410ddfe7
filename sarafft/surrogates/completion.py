"""A field with a mask or open edges, completed to a periodic one (after Guinness 2019).

The spectrum of a cut-out is spoilt by its edges. So the field is padded, and two steps take turns: the spectrum S
is estimated from the whole padded field, and the missing cells are drawn from the Gaussian field of that spectrum,
given the known ones. Below, S∗v is IFFT(S FFT v), and M is 1 on the known cells and else 0.

The constants were chosen by the false-alarm rates that benchmarks/nulls.py measures.
"""

import math
from collections.abc import Sequence

import numpy as np

from ..errors import InputError, warn
from ..inputs.fourier import mode_copies, wavenumbers
from ..runtime.machine import check_memory
from ..runtime.progress import bar
from .phases import RandomPhases

PADDING = {2: 1.5, 3: 1.25, 4: 1.25}  # of an open axis, by dimension
LEAST_MEASURED_SHARE, LEAST_SHARE = 0.1, 0.05  # of the padded mesh, that is known
ROUNDS = 10  # over that share
SMOOTHING = 2  # modes: the σ over which a spectrum's anisotropy is averaged
MEAN_FREEDOM = 100  # times S at k = 0, since the known cells' mean says little about the whole field's
RESIDUAL, MOST_STEPS = 0.01, 200  # at which the conjugate gradients stop
LEAST_POWER = 1e-24  # of the greatest, so that a mode without power has a logarithm
LEAST_ANISOTROPY = 1e-6  # above the ripples of the smoothing
CELL_BYTES = 130


class Completion:
    """Draws surrogates of the known cells of a field, as those of its completion."""

    def __init__(
        self,
        values: np.ndarray,
        known: np.ndarray,
        cell: Sequence[float],
        periodic: Sequence[bool],
        random: np.random.Generator,
    ) -> None:
        """Complete a field. `values` lists its `known` cells, and has zero mean."""
        self.known = _padded(known, periodic)
        _check_share(float(self.known.mean()))
        data = np.zeros(self.known.shape)
        data[self.known] = values
        self.phases = RandomPhases([_completed(data, self.known, cell, random)])

    def draw(self, random: np.random.Generator) -> np.ndarray:
        """Return the known cells of one surrogate."""
        return self.phases.draw(random)[0][self.known]


def _padded(known: np.ndarray, periodic: Sequence[bool]) -> np.ndarray:
    """Crop each open axis to the known cells, and pad it to a length that is quick to transform."""
    from scipy.fft import next_fast_len

    widths = [(0, 0)] * known.ndim
    for axis in np.flatnonzero(np.logical_not(periodic)):
        others = tuple(other for other in range(known.ndim) if other != axis)
        planes = np.flatnonzero(known.any(others))
        known = known.take(range(planes[0], planes[-1] + 1), axis)
        length = known.shape[axis]
        widths[axis] = 0, next_fast_len(math.ceil(PADDING[known.ndim] * length), real=True) - length
    padded = np.pad(known, widths)
    check_memory(CELL_BYTES * padded.size, "Completing this field for its surrogates", "Use a smaller field.")
    return padded


def _check_share(share: float) -> None:
    problem = f"The mask keeps only {share:.1%} of the padded box that surrogates are drawn in"
    advice = "Cut out a part that is better covered."
    if share < LEAST_SHARE:
        raise InputError(f"{problem}, and they need {LEAST_SHARE:.0%}. {advice}")
    if share < LEAST_MEASURED_SHARE:
        warn(f"{problem}. Below {LEAST_MEASURED_SHARE:.0%}, their p is not calibrated. {advice}")


def _completed(
    data: np.ndarray, known: np.ndarray, cell: Sequence[float], random: np.random.Generator
) -> np.ndarray:
    """Return the field that equals `data` where it is known, and is a draw g + S∗u elsewhere.

    g has the spectrum S, and u solves M S∗u = M (data − g), so that the draw passes through the data.
    """
    share = float(known.mean())
    rounds = math.ceil(ROUNDS / share)
    estimator = SpectrumEstimator(known.shape, cell)
    field = data / math.sqrt(share)
    later_sum = np.zeros(())
    with bar("completing the field") as advance:
        for count in range(1, rounds + 1):
            spectrum = estimator.of(field)
            if count > rounds // 2:
                later_sum = later_sum + spectrum
            if count == rounds:
                spectrum = later_sum / (rounds - rounds // 2)
            spectrum.flat[0] *= MEAN_FREEDOM
            free = _filtered(np.sqrt(spectrum), random.standard_normal(known.shape))
            field = np.where(known, data, free + _interpolated(data - free, known, spectrum))
            advance(1 / rounds)
    return field


def _filtered(spectrum: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Return spectrum ∗ values."""
    from scipy.fft import irfftn, rfftn

    modes = rfftn(values)
    modes *= spectrum
    return irfftn(modes, values.shape, overwrite_x=True)


def _interpolated(values: np.ndarray, known: np.ndarray, spectrum: np.ndarray) -> np.ndarray:
    """Return S∗u for the u on the known cells with M S∗u = M values.

    Conjugate gradients find it. Their preconditioner, M (1/S)∗, would be the exact inverse without a mask.
    """
    inverse, enough = 1 / spectrum, RESIDUAL * np.count_nonzero(known)
    residual = known * values
    interpolated, direction, previous = np.zeros(values.shape), np.zeros(values.shape), np.inf
    for _ in range(MOST_STEPS):
        preconditioned = known * _filtered(inverse, residual)
        size = np.vdot(residual, preconditioned)
        if size < enough:
            break
        direction = preconditioned + size / previous * direction
        change = _filtered(spectrum, direction)
        change *= size / np.vdot(direction, change)
        interpolated += change
        residual -= known * change
        previous = size
    return interpolated


class SpectrumEstimator:
    """Estimates the smooth spectrum S of a periodic field, on the modes of a real FFT.

    S is the mean power in shells of |k|, times the smoothed ratio of each mode's power to that mean, which keeps
    any anisotropy.
    """

    def __init__(self, shape: tuple[int, ...], cell: Sequence[float]) -> None:
        k = np.sqrt(sum(np.square(line) for line in wavenumbers(shape, np.multiply(shape, cell).tolist())))
        self.copies = (mode_copies(shape) * (k > 0)).ravel()
        k.flat[0] = k[k > 0].min()  # so the mean goes with the first shell, in which it has no weight
        self.shells = np.unique(np.rint(k / k.min()).ravel(), return_inverse=True)[1]
        self.counts = np.bincount(self.shells, self.copies)
        self.log_k, self.log_mean_k = np.log(k), np.log(self._shell_means(k))
        # Without this factor, the few modes of the largest scales would fade from round to round.
        self.boost = (1 + 1 / self.counts)[self.shells].reshape(k.shape)
        # Smoothing over modes is a product in real space.
        self.taper = [np.exp(-2 * (np.pi * SMOOTHING * np.fft.fftfreq(n)) ** 2) for n in shape]

    def _shell_means(self, array: np.ndarray) -> np.ndarray:
        return np.bincount(self.shells, self.copies * array.ravel()) / self.counts

    def of(self, field: np.ndarray) -> np.ndarray:
        from scipy.fft import irfftn, rfftn

        power = self.boost * np.square(abs(rfftn(field))) / field.size
        means = self._shell_means(power)
        radial = np.exp(np.interp(self.log_k, self.log_mean_k, np.log(means.clip(LEAST_POWER * means.max()))))
        ratio = power / radial
        ratio.flat[0] = 1
        smoothed = rfftn(math.prod(np.ix_(*self.taper)) * irfftn(ratio, field.shape)).real
        return radial * smoothed.clip(LEAST_ANISOTROPY)
