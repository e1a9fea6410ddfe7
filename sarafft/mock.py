"""Seeded random fields and catalogs in a periodic box, for trying things out and as null hypotheses."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import ArrayLike

from .errors import InputError, choice, integer, warn
from .inputs.catalog import Catalog
from .inputs.field import Field
from .inputs.fourier import periodic_values
from .inputs.scalars import parse_number, whole_numbers
from .request import as_input
from .runtime.machine import check_memory, usable_cores

__all__ = ["gaussian_field", "lognormal_catalog", "lognormal_field", "surrogates", "uniform_catalog"]


Shape = int | Sequence[int]
Seed = int | Sequence[int] | np.random.SeedSequence | np.random.Generator | None


def gaussian_field(
    shape: Shape, boxsize: ArrayLike | None = None, *, slope: float = -2.0, sigma: float = 1.0, seed: Seed = 0
) -> Field:
    """Draw a Gaussian field of zero mean and expected variance `sigma`², with a power spectrum ∝ k^slope.

    `shape` is the number of cells along each axis, or along every side of a cube.

    Returns:
        A periodic `Field`.

    Example:
        >>> sf.mock.gaussian_field((64, 32), slope=-3, seed=1)
        Field(64 × 32 cells, box 64 × 32, periodic)
    """
    shape = whole_numbers("shape", shape, 2, 3)
    sigma = parse_number("sigma", sigma, "finite and not negative", flags=True)
    slope = parse_number("slope", slope, flags=True)
    noise = Field(np.random.default_rng(seed).standard_normal(shape), boxsize)
    frequencies = [np.fft.fftfreq(n, h / min(noise.cell_size)) for n, h in zip(shape, noise.cell_size)]
    frequencies[-1] = frequencies[-1][: shape[-1] // 2 + 1]
    squared = np.asarray(sum(k**2 for k in np.ix_(*frequencies)))
    amplitude = np.where(squared > 0, squared, 1) ** (slope / 4) * (squared > 0)
    variance = np.fft.irfftn(amplitude**2, shape, range(len(shape))).flat[0]
    values = np.fft.irfftn(np.fft.rfftn(noise.values) * amplitude, shape, range(len(shape)))
    return Field(values * (sigma / np.sqrt(variance)), boxsize, periodic=True)


def lognormal_field(
    shape: Shape, boxsize: ArrayLike | None = None, *, slope: float = -2.0, sigma: float = 1.0, seed: Seed = 0
) -> Field:
    """Draw a density of mean 1, whose logarithm is a `gaussian_field` of the same arguments.

    Returns:
        A periodic `Field`. Take its `overdensity()` before you correlate it.

    Example:
        >>> sf.mock.lognormal_field(16, boxsize=100).overdensity()
        Field(16 × 16 × 16 cells, box 100 × 100 × 100, periodic)
    """
    density = np.exp(gaussian_field(shape, boxsize, slope=slope, sigma=sigma, seed=seed).values)
    return Field(density / density.mean(), boxsize, periodic=True)


def lognormal_catalog(
    count: int,
    boxsize: ArrayLike = 1.0,
    *,
    shape: Shape = 64,
    slope: float = -2.0,
    sigma: float = 1.0,
    seed: Seed = 0,
) -> Catalog:
    """Draw `count` clustered points from the `lognormal_field` of the same arguments.

    Returns:
        A periodic `Catalog`.

    Example:
        >>> sf.mock.lognormal_catalog(1000, boxsize=100)
        Catalog(1,000 points in a periodic box of 100 × 100 × 100)
    """
    field = lognormal_field(shape, boxsize, slope=slope, sigma=sigma, seed=seed)
    random = np.random.default_rng(seed).spawn(1)[0]
    cells = random.choice(
        field.values.size, integer("count", count, 1), p=field.values.ravel() / field.values.sum()
    )
    corners = np.stack(np.unravel_index(cells, field.shape), 1)
    return Catalog((corners + random.random(corners.shape)) * field.cell_size, boxsize=boxsize)


def uniform_catalog(count: int, boxsize: ArrayLike = 1.0, *, seed: Seed = 0) -> Catalog:
    """Draw `count` independent points, in 3D unless `boxsize` has another number of sides.

    Returns:
        A periodic `Catalog`.

    Example:
        >>> sf.mock.uniform_catalog(1000, boxsize=(2, 1))
        Catalog(1,000 points in a periodic box of 2 × 1)
    """
    dim = 3 if np.ndim(boxsize) == 0 else np.shape(boxsize)[0]
    positions = np.random.default_rng(seed).spawn(2)[1].random((integer("count", count, 1), dim))
    return Catalog(np.multiply(positions, boxsize), boxsize=boxsize)


def surrogates(
    field: Field | ArrayLike, count: int, *, histogram: bool = False, seed: int = 0
) -> Iterator[Field]:
    """Make copies of a periodic field with its mean and every |δ_k|, but random phases: the null hypothesis that
    it is Gaussian.

    The components of a vector or of a field with spin turn by one phase in each mode.

    Args:
        histogram: Give each the field's own values too, rearranged. Its spectrum is then only close.

    Returns:
        An iterator over `count` fields, which are made one at a time.

    Example:
        >>> field = sf.mock.lognormal_field(16).overdensity()
        >>> null = sf.stack(sf.npcf(copy, 3, 3) for copy in sf.mock.surrogates(field, 19))
        >>> null.stacked
        19
    """
    count, source = integer("count", count, 1), Surrogates(field, histogram, seed)
    return (source.make(index, usable_cores()) for index in range(count))


MOST_ROUNDS = 100
MOST_LOST = 0.05  # of the 2PCF, by a surrogate with the field's histogram
STREAM = 0x5A77  # keeps the phases apart from the noise that the other mocks draw from the same seed


class Surrogates:
    """The source of a field's surrogates. Each depends on the seed and its index alone, so any worker can make
    any of them.
    """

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
        self.like = item.with_values(nothing, "surrogate(histogram)" if self.histogram else "surrogate")
        self.like._assumes_periodicity = False
        self.shape = item.shape

    def make(self, index: int, threads: int) -> Field:
        from scipy.fft import set_workers

        random = np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=(STREAM, index)))
        with set_workers(threads):
            components = self._with_phases(random.standard_normal(self.shape))
            if self.ordered is not None:
                components = [self._with_histogram(components[0], self.ordered)]
                if index == 0:
                    self._check_spectrum(components[0])
        return self.like.with_values(components)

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
        ranked = _by_rank(values, ordered)
        for _ in range(MOST_ROUNDS - 1):
            previous, ranked = ranked, _by_rank(self._with_phases(ranked)[0], ordered)
            if np.array_equal(ranked, previous):
                break
        return ranked

    def _check_spectrum(self, surrogate: np.ndarray) -> None:
        """Warn if imposing the histogram has changed the 2PCF at some lag, by a share of its largest value."""
        from scipy.fft import irfftn, rfftn

        wanted = self.modes[0] ** 2
        wanted.flat[0] = 0
        excess = abs(rfftn(surrogate)) ** 2 - wanted
        excess.flat[0] = 0
        xi = irfftn(wanted, self.shape).ravel()
        change = abs(irfftn(excess, self.shape)).max()
        largest = max(abs(xi[1:]).max(), 0.2 * xi[0])  # white noise has no 2PCF to lose
        if change > MOST_LOST * largest:
            warn(
                f"With histogram=True the surrogates have lost the field's spectrum: their 2PCF is off by "
                f"{change / largest:.0%}. That alone can give a small p. Test a less skewed quantity, such as "
                "standardized_log()."
            )


def _by_rank(values: np.ndarray, ordered: np.ndarray) -> np.ndarray:
    """Replace each value by the one of the same rank in `ordered`."""
    ranked = np.empty(values.size)
    ranked[np.argsort(values, axis=None)] = ordered
    return ranked.reshape(values.shape)


def _entropy(seed: object) -> int | list[int]:
    """Turn whatever NumPy takes as a seed into numbers that can be used again for each surrogate."""
    if isinstance(seed, np.random.Generator | np.random.SeedSequence | list | tuple | None):
        return np.random.default_rng(seed).integers(2**63, size=2).tolist()
    return integer("seed", seed, 0)
