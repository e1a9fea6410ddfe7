"""Seeded random fields and catalogs in a periodic box, for trying things out and as null hypotheses."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import ArrayLike

from .errors import integer
from .inputs.catalog import Catalog
from .inputs.field import Field
from .inputs.scalars import parse_number, whole_numbers
from .inputs.skymap import SkyMap
from .runtime.machine import usable_cores
from .runtime.progress import counting
from .surrogates import Surrogates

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
    field: Field | SkyMap | ArrayLike, count: int, *, histogram: bool = False, seed: int = 0
) -> Iterator[Field | SkyMap]:
    """Make random copies of a field or a map, with its mean and its spectrum: the null hypothesis that it is Gaussian.

    A periodic field keeps every |δ_k|, and gets random phases. The components of a vector or of a field with spin
    turn by one phase in each mode. A field with a mask or open edges is first completed to a periodic one. A map
    keeps its power at each ℓ under its mask. Each copy has the data's geometry and mask.

    Args:
        histogram: Give each the field's own values too, rearranged. Its spectrum is then only close.

    Returns:
        An iterator over `count` fields or maps, which are made one at a time.

    Example:
        >>> field = sf.mock.lognormal_field(16).overdensity()
        >>> null = sf.stack(sf.npcf(copy, 3, 3) for copy in sf.mock.surrogates(field, 19))
        >>> null.stacked
        19
    """
    count, source = integer("count", count, 1), Surrogates(field, histogram, seed)
    return (source.make(index, usable_cores()) for index in counting("surrogates", count))
