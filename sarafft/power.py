"""The power spectrum of a periodic field or catalog."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from .errors import InputError, counted, warn
from .inputs.catalog import Catalog
from .inputs.field import Field
from .inputs.fourier import mode_copies, periodic_values, wavenumbers
from .inputs.skymap import SkyMap
from .inputs.units import in_unit, unit_of
from .request import as_input
from .runtime.machine import check_memory, usable_cores
from .vertices.lattice import total_weight

ON_EDGE = 1e-12  # a mode this close below an edge, relatively, lies on it
SLAB_MODES = 2**16  # that are binned at a time
LOWEST_MODES = 5  # along each axis, which show whether points have shot noise


def power_spectrum(
    data: Field | Catalog | ArrayLike,
    bins: ArrayLike | None = None,
    *,
    mesh: int | Sequence[int] | None = None,
) -> tuple[np.ndarray, np.ndarray]:
    """Measure the power spectrum of a periodic field or catalog.

    A field is taken as given. A catalog's P is that of its overdensity, without shot noise or the mesh's window.

    Args:
        data: A periodic Field or Catalog, or an array.
        bins: Edges in k. The default bins are centred on the multiples of 2π / the longest side, up to Nyquist.
        mesh: For a catalog, the cells along every side, or along each.

    Returns:
        The arrays (k, P): the mean |k| of each bin's modes, in radians per unit of length, and their mean
        power. A bin without modes is left out.

    Example:
        >>> k, power = sf.power_spectrum(sf.mock.gaussian_field(32, boxsize=100))
        >>> k.shape
        (16,)
    """
    from scipy.fft import rfftn

    item = as_input(data)
    field, shot_noise = _on_mesh(item, mesh)
    edges = _default_edges(field) if bins is None else _parsed_edges(bins, field)
    cells = math.prod(field.shape)
    check_memory(24 * cells, "The power spectrum of this mesh", "Use fewer cells.")
    modes = rfftn(periodic_values(field, "power_spectrum")[0], workers=usable_cores())

    first, *others = wavenumbers(field.shape, field.boxsize)
    volume = math.prod(field.boxsize)
    copies = mode_copies(field.shape)
    sums = np.zeros((3, len(edges) + 1))  # of 1, k and P, with a bin below and a bin above
    planes = max(1, max(SLAB_MODES, len(edges)) // modes[0].size)
    for start in range(0, len(modes), planes):
        components = [first[start : start + planes], *others]
        k = np.sqrt(sum(np.square(component) for component in components))
        power = volume * np.square(abs(modes[start : start + planes]) / cells)
        if isinstance(item, Catalog):
            power = _without_clouds(power, components, field.cell_size, shot_noise)
        multiplicity = copies * (k > 0)
        places = np.searchsorted(edges, k.ravel() * (1 + ON_EDGE), "right")
        sums += [np.bincount(places, (multiplicity * x).ravel(), len(edges) + 1) for x in (1, k, power)]

    counts, k, power = sums[:, 1:-1]
    if not (filled := counts > 0).any():
        raise InputError(
            f"No mode lies between k = {edges[0]:g} and {edges[-1]:g}. This mesh has them from "
            f"{2 * math.pi / max(field.boxsize):.3g} to about {math.pi / max(field.cell_size):.3g}."
        )
    counts, k, power = counts[filled], k[filled] / counts[filled], power[filled] / counts[filled]
    if isinstance(item, Catalog):
        lowest = volume * np.square(abs(modes[(slice(LOWEST_MODES),) * field.ndim]) / cells).ravel()[1:]
        _check_shot_noise(lowest, power[counts > 400], shot_noise)
        _check_resolved(k if bins is not None else k[:-1], field)
    return k, power


def _check_shot_noise(lowest_modes: np.ndarray, binned: np.ndarray, shot_noise: float) -> None:
    """Warn of points that have far less power than a Poisson sample, whose modes have a median of 0.69 times its
    noise.
    """
    quiet_modes = len(lowest_modes) > 20 and np.median(lowest_modes) < 0.1 * shot_noise
    if quiet_modes or (binned < -0.75 * shot_noise).any():
        warn(
            f"These points lie more evenly than random ones, as on a lattice or in a glass, so they lack the shot "
            f"noise of {shot_noise:.4g} that was subtracted. Add it back, or pass the overdensity of to_field()."
        )


def _check_resolved(k: np.ndarray, field: Field) -> None:
    nyquist = math.pi / max(field.cell_size)
    if beyond := int(np.count_nonzero(k > nyquist)):
        warn(
            f"The mesh's Nyquist frequency is {nyquist:.3g}, and the power is aliased in the {counted(beyond, 'bin')} "
            "beyond it. Use a finer mesh."
        )


def _on_mesh(item: Field | Catalog | SkyMap, mesh: int | Sequence[int] | None) -> tuple[Field, float]:
    """Return the field to transform, and its shot noise."""
    if item.spin:
        raise InputError(
            "power_spectrum is not implemented for a vector field or for spin. Pass a component."
        )
    if isinstance(item, Field):
        if mesh is not None:
            raise InputError("mesh= is for a catalog. A field has its own cells.")
        return item, 0.0
    if isinstance(item, SkyMap) or not item.boxsize or item.traced:
        raise InputError(
            "power_spectrum needs a periodic box, outside JAX traces. It is not implemented for open edges or the "
            "sphere. For a periodic catalog, give boxsize."
        )
    if mesh is None:
        raise InputError("A catalog's power spectrum needs mesh= (--mesh), the number of cells a side.")
    return item.to_field(mesh, "cic").overdensity(), shot_noise_of(item)


def shot_noise_of(catalog: Catalog) -> float:
    """Return the shot noise of a periodic catalog, V Σw² / (Σw)²."""
    total = total_weight(catalog.weights, "the catalog")
    return math.prod(catalog.boxsize or ()) * float(np.square(catalog.weights / total).sum())


def _without_clouds(
    power: np.ndarray, components: Sequence[np.ndarray], cell_size: Sequence[float], shot_noise: float
) -> np.ndarray:
    """Subtract the aliased shot noise of CIC (Jing 2005), and divide by its window."""
    halves = [k * h / 2 for k, h in zip(components, cell_size)]
    noise = shot_noise * math.prod(1 - 2 / 3 * np.sin(x) ** 2 for x in halves)
    return (power - noise) / math.prod(np.sinc(x / np.pi) ** 4 for x in halves)


def _default_edges(field: Field) -> np.ndarray:
    fundamental, nyquist = 2 * math.pi / max(field.boxsize), math.pi / max(field.cell_size)
    return fundamental * (np.arange(math.floor(nyquist / fundamental + 1e-6) + 1) + 0.5)


def _parsed_edges(bins: ArrayLike, field: Field) -> np.ndarray:
    if unit_of(bins):
        with np.errstate(divide="ignore"):
            bins = 1 / np.asarray(in_unit(1 / bins, field.length_unit, "1 / bins"))  # type: ignore[operator]
    try:
        edges = np.asarray(bins, float)
    except (TypeError, ValueError):
        edges = np.zeros(0)
    if edges.ndim != 1 or len(edges) < 2 or not edges[0] >= 0 or not (np.diff(edges) > 0).all():
        raise InputError(f"bins must be two or more rising edges in k, from 0 or above, not {bins!r:.80}.")
    return edges
