"""The power spectrum of a periodic field or catalog, or the cross-spectrum of two.

A mode's power is V Re(δ_k conj δ′_k), with δ_k the mean of the field times e^(−ik·x), summed over the components of
a vector. A catalog's δ_k comes from a mesh, which adds images of the modes beyond its Nyquist frequency. A second
mesh, half a cell along the diagonal, cancels the strongest images (interlacing; Sefusatti et al. 2016). What the
others add to the shot noise is known (Jing 2005).
"""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from .errors import InputError, choice, counted, refuse_if, warn
from .inputs.catalog import Catalog
from .inputs.field import Field, flipped, opposed
from .inputs.fourier import mode_copies, periodic_values, wavenumbers
from .inputs.grid import Grid
from .inputs.scalars import same_lengths, whole_numbers
from .inputs.skymap import SkyMap
from .inputs.space import Space
from .inputs.units import Unit, in_unit, unit_of
from .request import as_input
from .runtime.machine import check_memory, usable_cores
from .vertices.lattice import total_weight

ON_EDGE = 1e-12  # a mode this close below an edge, relatively, lies on it
SLAB_MODES = 2**16  # that are binned at a time
LOWEST_MODES = 5  # along each axis, which show whether points have shot noise
SCHEME, CLOUD_WIDTH = "tsc", 3  # in cells, which is also the power of sinc in its window
IMAGES = np.arange(-4, 5)  # that are summed along each axis, which leaves out under 1e-5

Boxed = Field | Catalog


def power_spectrum(
    data: Boxed | ArrayLike | tuple[Boxed | ArrayLike, ...],
    bins: ArrayLike | None = None,
    *,
    mesh: int | Sequence[int] | None = None,
    part: str | None = None,
    shot_noise: bool = True,
) -> tuple[np.ndarray, np.ndarray]:
    """Measure the power spectrum of a periodic field or catalog.

    A field is taken as given, and a vector's P is the sum over its components. A catalog's P is that of its
    overdensity, without shot noise or the mesh's window.

    Args:
        data: A periodic Field, VectorField or Catalog, or an array. A tuple of two gives the real part of their
            cross-spectrum, in which only the points that two catalogs share have shot noise.
        bins: Edges in k. The default bins are centred on the multiples of 2π / the longest side, up to Nyquist.
        mesh: For a catalog, the cells along every side, or along each. Beside a field, it is that field's.
        part: For a vector, "compressive" keeps the part of each mode along k, and "solenoidal" the rest.
        shot_noise: False subtracts none, for particles that began on a lattice or in a glass.

    Returns:
        The arrays (k, P): the mean |k| of each bin's modes, in radians per unit of length, and their mean
        power. A bin without modes is left out.

    Example:
        >>> k, power = sf.power_spectrum(sf.mock.gaussian_field(32, boxsize=100))
        >>> k.shape
        (16,)
    """
    part = choice("part", part, (None, "compressive", "solenoidal"))
    items = _parsed_inputs(data, part)
    first, last = items[0], items[-1]
    grid = _common_grid(items, mesh)
    nyquist = math.pi / grid.cell.max()
    edges = _default_edges(grid) if bins is None else _parsed_edges(bins, first.length_unit)
    meshes = sum(len(item._components) if isinstance(item, Field) else 1 for item in items)
    check_memory(
        16 * (meshes + 1) * math.prod(grid.shape), "The power spectrum of this mesh", "Use fewer cells."
    )
    modes = [
        _field_modes(item, items) if isinstance(item, Field) else _point_modes(item, grid) for item in items
    ]
    noise = shared_shot_noise(first, last) if choice("shot_noise", shot_noise, (True, False)) else 0.0

    along_x, *others = wavenumbers(grid.shape, grid.boxsize)
    volume, copies = math.prod(grid.boxsize), mode_copies(grid.shape)
    sums = np.zeros((3, len(edges) + 1))  # of 1, k and P, with a bin below and a bin above
    planes = max(1, max(SLAB_MODES, len(edges)) // modes[0][0][0].size)
    for start in range(0, len(along_x), planes):
        slab = slice(start, start + planes)
        vector = [along_x[slab], *others]
        k = np.sqrt(sum(np.square(component) for component in vector))
        a, b = ([component[slab] for component in of_item] for of_item in (modes[0], modes[-1]))
        power = _dot(a, b)
        if part:
            compressive = _along_k(a, b, vector, grid.cell) / np.where(k, k, 1) ** 2
            power = compressive if part == "compressive" else power - compressive
        power = volume * power - (noise and noise * _aliased_noise(vector, grid.cell))
        multiplicity = copies * (k > 0)
        places = np.searchsorted(edges, k.ravel() * (1 + ON_EDGE), "right")
        sums += [np.bincount(places, (multiplicity * x).ravel(), len(edges) + 1) for x in (1, k, power)]

    counts, k, power = sums[:, 1:-1]
    if not (filled := counts > 0).any():
        raise InputError(
            f"No mode lies between k = {edges[0]:g} and {edges[-1]:g}. This mesh has them from "
            f"{2 * math.pi / max(grid.boxsize):.3g} to about {nyquist:.3g}."
        )
    counts, k, power = counts[filled], k[filled] / counts[filled], power[filled] / counts[filled]
    if noise and len(items) == 1:
        lowest = volume * np.square(abs(modes[0][0][(slice(LOWEST_MODES),) * len(grid.shape)])).ravel()[1:]
        _check_shot_noise(lowest, power[counts > 400], noise)
    if bins is not None:
        empty_beyond = np.count_nonzero(~filled & (edges[:-1] > nyquist))
        _check_resolved(int(np.count_nonzero(k > nyquist * (1 + ON_EDGE)) + empty_beyond), nyquist)
    return k, power


def _parsed_inputs(data: object, part: str | None) -> list[Boxed]:
    """Return the one or two distinct inputs, in one unit of length."""
    given = data if isinstance(data, tuple) else (data, data)
    refuse_if(len(given) != 2, f"A cross-spectrum needs a tuple of two inputs, not of {len(given)}.")
    items: list[Boxed] = []
    for item in map(as_input, given[:1] if given[0] is given[1] else given):
        if isinstance(item, SkyMap) or not item.boxsize or item.traced:
            raise InputError(
                "power_spectrum needs a periodic box, outside JAX traces. It is not implemented for open edges or the "
                "sphere. For a periodic catalog, give boxsize."
            )
        refuse_if(
            isinstance(item, Catalog) and item.values is not None,
            "power_spectrum is not implemented for a catalog with values=.",
        )
        refuse_if(
            abs(item.spin) > 1, f"power_spectrum is not implemented for spin {item.spin}. Pass a component."
        )
        refuse_if(part and not item.spin, f"part={part!r} is for a vector field.")
        items.append(item.in_unit(items[0].length_unit) if items else item)
    refuse_if(
        bool(items[0].spin) != bool(items[-1].spin),
        "The cross-spectrum of a vector with a scalar is not implemented.",
    )
    return items


def _common_grid(items: list[Boxed], mesh: int | Sequence[int] | None) -> Grid:
    """Return the mesh of the fields, or else the one that `mesh` asks for."""
    box = items[0].boxsize or ()
    fields = [item for item in items if isinstance(item, Field)]
    refuse_if(
        mesh is not None and len(fields) == len(items), "mesh= is for a catalog. A field has its own cells."
    )
    refuse_if(
        mesh is None and not fields,
        "A catalog's power spectrum needs mesh= (--mesh), the number of cells a side.",
    )
    shapes = {field.shape for field in fields}
    if mesh is not None:
        shapes.add(tuple(whole_numbers("The mesh size", mesh, 2, len(box))))
    refuse_if(
        len(shapes) > 1 or not same_lengths(box, items[-1].boxsize),
        f"A cross-spectrum needs one box and one mesh, but the inputs are {items[0]} and {items[-1]}.",
    )
    return Grid.holding(Space(len(box), box), [], shapes.pop(), SCHEME)


def _transformed(values: np.ndarray) -> np.ndarray:
    from scipy.fft import rfftn

    return rfftn(values, norm="forward", workers=usable_cores())


def _field_modes(field: Field, items: list[Boxed]) -> list[np.ndarray]:
    """Return δ_k of each component. A vector's axes are made to rise, and a scalar's to run like the first field's."""
    first = next(item for item in items if isinstance(item, Field))
    axes = opposed(first.axes, field.axes)
    if field.spin:
        axes = [k for k, axis in enumerate(field.axes) if axis.backwards]
    components = periodic_values(field.conj() if field.spin < 0 else field, "power_spectrum")
    return [_transformed(np.asarray(flipped(values, axes))) for values in components]


def _point_modes(catalog: Catalog, grid: Grid) -> list[np.ndarray]:
    """Return δ_k of a catalog: the mean of two interlaced meshes, over the window of their clouds."""
    weights = catalog.weights * (math.prod(grid.shape) / total_weight(catalog.weights, "the catalog"))
    halves = [k * h / 2 for k, h in zip(wavenumbers(grid.shape, grid.boxsize), grid.cell)]
    shifted = dataclasses.replace(grid, origin=grid.origin - grid.cell / 2)
    modes = _transformed(shifted.assign(catalog.positions, weights))
    for half in halves:
        modes *= np.exp(1j * half)
    modes += _transformed(grid.assign(catalog.positions, weights))
    for half in halves:
        modes /= np.sinc(half / np.pi) ** CLOUD_WIDTH
    modes /= 2
    return [modes]


def _dot(first: Sequence[np.ndarray], second: Sequence[np.ndarray]) -> np.ndarray:
    return np.asarray(sum((a * b.conj()).real for a, b in zip(first, second)))


def _along_k(
    first: list[np.ndarray], second: list[np.ndarray], vector: list[np.ndarray], cell: np.ndarray
) -> np.ndarray:
    """Return Re (k·a) conj(k·b). At the Nyquist frequency a component of k has no sign, so both are averaged."""
    signed = [np.where(abs(k) * h < np.pi * (1 - ON_EDGE), k, 0) for k, h in zip(vector, cell)]

    def factors(modes: list[np.ndarray]) -> list[np.ndarray]:
        unsigned = [(k - known) * component for k, known, component in zip(vector, signed, modes)]
        return [np.asarray(sum(k * component for k, component in zip(signed, modes))), *unsigned]

    return _dot(factors(first), factors(second))


def _aliased_noise(vector: Sequence[np.ndarray], cell: np.ndarray) -> np.ndarray:
    """Return the shot noise of `_point_modes` over the true one: the sum of the squared window over the images whose
    indices have an even sum, over its own.
    """
    every, alternating = np.ones(()), np.ones(())
    for k, h in zip(vector, cell):
        turns = k[..., None] * h / (2 * np.pi)
        shares = (np.sinc(turns + IMAGES) / np.sinc(turns)) ** (2 * CLOUD_WIDTH)
        every, alternating = every * shares.sum(-1), alternating * (shares @ (-1.0) ** IMAGES)
    return (every + alternating) / 2


def shared_shot_noise(first: object, second: object) -> float:
    """Return V Σ w w′ / (Σw Σw′) over the points that two periodic catalogs share. A field has none."""
    if not (isinstance(first, Catalog) and isinstance(second, Catalog)):
        return 0.0
    volume = math.prod(first.boxsize or ())
    shares = [catalog.weights / total_weight(catalog.weights, "the catalog") for catalog in (first, second)]
    if first is second:
        return volume * float(shares[0] @ shares[0])
    places = np.unique(np.vstack([first.positions, second.positions]), axis=0, return_inverse=True)[1].ravel()
    halves = np.split(places, [len(first)])
    a, b = (np.bincount(half, weights, len(places)) for half, weights in zip(halves, shares))
    # Where several points of a catalog coincide, each is still paired with itself alone.
    repeats = np.max([np.bincount(half, minlength=len(places)) for half in halves], 0).clip(1)
    return volume * float((a * b / repeats).sum())


def _check_shot_noise(lowest_modes: np.ndarray, binned: np.ndarray, shot_noise: float) -> None:
    """Warn of points that have far less power than a Poisson sample, whose modes have a median of 0.69 times its
    noise.
    """
    quiet_modes = len(lowest_modes) > 20 and np.median(lowest_modes) < 0.1 * shot_noise
    if quiet_modes or (binned < -0.75 * shot_noise).any():
        warn(
            f"These points lie more evenly than random ones, as on a lattice or in a glass, so they lack the shot "
            f"noise of {shot_noise:.4g} that was subtracted. Pass shot_noise=False (--no-shot-noise)."
        )


def _check_resolved(beyond: int, nyquist: float) -> None:
    if beyond:
        warn(
            f"The mesh's Nyquist frequency is {nyquist:.3g}, and modes are missing or aliased in the "
            f"{counted(beyond, 'bin')} beyond it. Use lower bins, or a finer mesh."
        )


def _default_edges(grid: Grid) -> np.ndarray:
    fundamental, nyquist = 2 * math.pi / max(grid.boxsize), math.pi / grid.cell.max()
    return fundamental * (np.arange(math.floor(nyquist / fundamental + 1e-6) + 1) + 0.5)


def _parsed_edges(bins: ArrayLike, unit: Unit | None) -> np.ndarray:
    if unit_of(bins):
        with np.errstate(divide="ignore"):
            bins = 1 / np.asarray(in_unit(1 / bins, unit, "1 / bins"))  # type: ignore[operator]
    try:
        edges = np.asarray(bins, float)
    except (TypeError, ValueError):
        edges = np.zeros(0)
    if edges.ndim != 1 or len(edges) < 2 or not edges[0] >= 0 or not (np.diff(edges) > 0).all():
        raise InputError(f"bins must be two or more rising edges in k, from 0 or above, not {bins!r:.80}.")
    return edges
