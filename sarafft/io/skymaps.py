"""read_skymap."""

import dataclasses
import os
from typing import Any

import numpy as np

from ..errors import InputError
from ..inputs.skymap import SkyMap, check_frames
from . import fits, numpy_files
from .files import Origin, locate
from .formats import naming, no_dataset
from .found import FoundMap


def read_skymap(path: Any, dataset: Any = None, *, mask: Any = None, nest: bool | None = None) -> SkyMap:
    """Open a HEALPix map, from a FITS table (a file or an HDU) or a .npy file.

    Args:
        dataset: The column's name or number. The default is the first.
        mask: A FITS file or a SkyMap; or an array or .npy file in this map's order.
        nest: Whether the order is NESTED, if the file does not say.
    """
    origin = locate(path)
    if isinstance(mask, str | os.PathLike) or hasattr(mask, "header"):
        plain = locate(mask).kind == "npy"  # it states no order, so it is in the map's
        mask = np.nan_to_num(read_skymap(mask).values) if plain else read_skymap(mask)
    with naming(origin.name):
        found = _find_map(origin, dataset)
        if origin.kind == "fits" and found.nest is None and nest is None:
            raise InputError("The header has no ORDERING. Pass nest=True for NESTED, or nest=False for RING.")
        if None not in (found.nest, nest) and found.nest != nest:
            raise InputError(f"nest={nest} contradicts the header's ORDERING. Leave it out.")
        check_frames(found.frame, mask.provenance.frame if isinstance(mask, SkyMap) else None)
        skymap = SkyMap(found.values, mask=mask, nest=bool(found.nest or nest))
    skymap.provenance = dataclasses.replace(origin.provenance(found.dataset), frame=found.frame)
    return skymap


def _find_map(origin: Origin, dataset: object) -> FoundMap:
    if origin.kind == "fits":
        with fits.open_fits(origin) as hdus:
            return fits.read_map(origin.name, hdus, dataset)
    if origin.kind != "npy":
        raise InputError(
            f"{origin.name} is of the kind {origin.kind}, but a HEALPix map must be FITS or .npy."
        )
    no_dataset(origin.name, dataset)
    return FoundMap(numpy_files.open_npy(origin.path))
