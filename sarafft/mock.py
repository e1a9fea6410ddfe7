"""Seeded random fields and catalogs in a periodic box, for trying things out and as null hypotheses."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .errors import InputError, integer
from .inputs.catalog import Catalog
from .inputs.field import Field
from .runtime.machine import usable_cores
from .surrogates import Surrogates

__all__ = ["gaussian_field", "lognormal_catalog", "lognormal_field", "surrogates", "uniform_catalog"]


def gaussian_field(
    shape: Any, boxsize: Any = None, *, slope: float = -2.0, sigma: float = 1.0, seed: Any = 0
) -> Field:
    """A field of zero mean and expected variance `sigma`², with power spectrum ∝ k^slope.

    `shape` is the number of cells along each axis, or along every side of a cube.
    """
    shape = [integer("shape", n, 2) for n in ([shape] * 3 if np.ndim(shape) == 0 else shape)]
    if not 0 <= sigma < np.inf or not np.isfinite(slope):
        raise InputError(f"sigma must be zero or more and slope finite, not {sigma!r} and {slope!r}.")
    noise = Field(np.random.default_rng(seed).standard_normal(shape), boxsize)
    frequencies = [np.fft.fftfreq(n, h / min(noise.cell_size)) for n, h in zip(shape, noise.cell_size)]
    frequencies[-1] = frequencies[-1][: shape[-1] // 2 + 1]
    squared = np.asarray(sum(k**2 for k in np.ix_(*frequencies)))
    amplitude = np.where(squared > 0, squared, 1) ** (slope / 4) * (squared > 0)
    variance = np.fft.irfftn(amplitude**2, shape, range(len(shape))).flat[0]
    values = np.fft.irfftn(np.fft.rfftn(noise.values) * amplitude, shape, range(len(shape)))
    return Field(values * (sigma / np.sqrt(variance)), boxsize)


def lognormal_field(
    shape: Any, boxsize: Any = None, *, slope: float = -2.0, sigma: float = 1.0, seed: Any = 0
) -> Field:
    """A density of mean 1 whose logarithm is a `gaussian_field`."""
    density = np.exp(gaussian_field(shape, boxsize, slope=slope, sigma=sigma, seed=seed).values)
    return Field(density / density.mean(), boxsize)


def lognormal_catalog(
    count: int, boxsize: Any = 1.0, *, shape: Any = 64, slope: float = -2.0, sigma: float = 1.0, seed: Any = 0
) -> Catalog:
    """`count` points drawn from the `lognormal_field` of the same arguments."""
    field = lognormal_field(shape, boxsize, slope=slope, sigma=sigma, seed=seed)
    random = np.random.default_rng(seed).spawn(1)[0]
    cells = random.choice(
        field.values.size, integer("count", count, 1), p=field.values.ravel() / field.values.sum()
    )
    corners = np.stack(np.unravel_index(cells, field.shape), 1)
    return Catalog((corners + random.random(corners.shape)) * field.cell_size, boxsize=boxsize)


def uniform_catalog(count: int, boxsize: Any = 1.0, *, seed: Any = 0) -> Catalog:
    """`count` independent points, in 3D unless `boxsize` has another number of sides."""
    dim = 3 if np.ndim(boxsize) == 0 else len(boxsize)
    positions = np.random.default_rng(seed).spawn(2)[1].random((integer("count", count, 1), dim))
    return Catalog(positions * boxsize, boxsize=boxsize)


def surrogates(
    field: Field | ArrayLike, count: int, *, histogram: bool = False, seed: int = 0
) -> Iterator[Field]:
    """`count` copies of a periodic field with its mean and every |δ_k|, but random phases. They come one at a time.

    The components of a vector or of a field with spin turn by one phase in each mode.

    Args:
        histogram: Give each the field's own values too, rearranged. Its spectrum is then only close.
    """
    count, source = integer("count", count, 1), Surrogates(field, histogram, seed)
    return (source.make(index, usable_cores()) for index in range(count))
