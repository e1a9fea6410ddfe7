"""A HEALPix map."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ..arrays.foreign import as_array, is_sentinel
from ..errors import InputError, optional
from ..runtime.tracing import is_traced
from .sampled import Component, Sampled
from .space import SPHERE
from .spin import parse_spin, real_and_imaginary
from .units import DEGREES, Unit

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MAX_NSIDE = 8192


def healpix(pixels: int, nest: bool = False) -> Any:
    return optional("ducc0.healpix", "sphere").Healpix_Base(
        math.isqrt(pixels // 12), "NEST" if nest else "RING"
    )


def pixel_directions(pixels: int) -> np.ndarray:
    """Return the unit vector of each pixel, as [pixel, axis] in RING order."""
    return healpix(pixels).pix2vec(np.arange(pixels))


def pixel_size(pixels: int) -> float:
    """Return the side of a square of a pixel's area, in degrees."""
    return math.degrees(math.sqrt(4 * math.pi / pixels))


def is_healpix_shape(shape: tuple[int, ...]) -> bool:
    return len(shape) == 1 and 0 < shape[0] == 12 * math.isqrt(shape[0] // 12) ** 2


def _pixels(values: Any, name: str, blank: float) -> np.ndarray:
    array = as_array(values, name)
    if is_traced(array):
        raise InputError("A SkyMap is not supported under JAX transformations.")
    if (nside := math.isqrt(array.size // 12)) > MAX_NSIDE:
        raise InputError(f"nside {nside} is beyond the limit of {MAX_NSIDE}. Degrade the map.")
    array = np.array(array, float)
    array[is_sentinel(array)] = blank
    return array


class SkyMap(Sampled):
    """Values on the sphere. Separations are in degrees.

    Args:
        values: 12 nside² pixels. NaN and the HEALPix blank value are masked.
        mask: True for each pixel to keep, or a weight for each; in the map's order, unless it is a SkyMap.
        nest: Whether the pixels are in NESTED order rather than RING.
        spin: 2 for Q + iU or shear, with angles from south to east, as in HEALPix. The values are then complex.

    Example:
        >>> sf.SkyMap(np.random.default_rng(0).normal(size=12 * 16**2))
        SkyMap(nside 16, RING)
    """

    space, length_unit = SPHERE, DEGREES
    nside: int
    nest: bool

    def __init__(
        self, values: ArrayLike, *, mask: ArrayLike | SkyMap | None = None, nest: bool = False, spin: int = 0
    ) -> None:
        if spin := parse_spin(spin):
            parts = [SkyMap(part, mask=mask, nest=nest) for part in real_and_imaginary(values, spin)]
            self.nside, self.nest, self.spin = parts[0].nside, parts[0].nest, spin
            if abs(spin) >= 3 * self.nside:
                raise InputError(f"A map of nside {self.nside} is too coarse to hold spin {spin}.")
            self._components = tuple(Component(part._arrays[0], parts[0]._mask) for part in parts)
            return
        array = _pixels(values, "The map", np.nan)
        self.nside, self.nest = math.isqrt(array.size // 12), bool(nest)
        if not is_healpix_shape(array.shape) or (nest and self.nside.bit_count() != 1):
            rule = ", and nside a power of 2 in NESTED order" if nest else ""
            raise InputError(
                f"A map of shape {array.shape} is no HEALPix size: it must be flat, with 12 nside² pixels{rule}."
            )
        if isinstance(mask, SkyMap):
            mask = np.nan_to_num(mask.in_order(mask.values, self.nest))
        self._hold(array, None if mask is None else _pixels(mask, "The mask", 0))

    def in_unit(self, unit: Unit | None) -> SkyMap:
        return self

    def in_order(self, values: ArrayLike, nest: bool = False) -> np.ndarray:
        """Reorder an array from this map's order to RING, or to NESTED."""
        values = np.asarray(values, float)
        if nest == self.nest:
            return values
        base, index = healpix(len(values), nest=True), np.arange(len(values))
        return values[base.nest2ring(index) if nest else base.ring2nest(index)]

    def plot(self, *, ax: Axes | None = None) -> Figure:
        """Draw the map in Mollweide's projection, with east to the left, and return the Matplotlib figure.

        Masked pixels are grey. Of a map with spin it draws the magnitude.
        """
        from ..plot.picture import draw_sky

        return draw_sky(self, ax)

    def __repr__(self) -> str:
        notes = [f"nside {self.nside}", "NESTED" if self.nest else "RING"]
        if self.spin:
            notes.append(f"spin {self.spin}")
        if self._mask is not None:
            notes.append("masked")
        return f"SkyMap({', '.join(notes)})"


def check_frames(*frames: str | None) -> None:
    if len(stated := set(filter(None, frames))) > 1:
        raise InputError(
            f"The inputs are in {' and '.join(sorted(stated))} coordinates. Bring them into one frame, for "
            "example with healpy's Rotator or a SkyCoord's transform_to."
        )
