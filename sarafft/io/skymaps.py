"""read_skymap."""

import dataclasses
import os
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..arrays.foreign import without_sentinels
from ..errors import InputError
from ..inputs.skymap import SkyMap, check_frames
from ..inputs.spin import CONVENTION_ADVICE, from_convention, parse_convention
from .files import Origin
from .formats import find_map, locate, naming
from .parsed import ParsedMap

INTENSITY = ("I", "T", "TEMPERATURE")


def read_skymap(
    path: Any,
    dataset: Any = None,
    *,
    mask: Any = None,
    nest: bool | None = None,
    convention: str | None = None,
) -> SkyMap:
    """Open a HEALPix map, from a FITS table (a file or an HDU) or a .npy file.

    Args:
        dataset: The column's name or number. The default is the first. Two, of Q and U, give a map of spin 2.
        mask: A FITS file or a SkyMap; or an array or .npy file in this map's order.
        nest: Whether the order is NESTED, if the file does not say.
        convention: Of Q and U, if the file has no POLCCONV: "healpix", "iau" or "treecorr".
    """
    origin = locate(path)
    if isinstance(mask, str | os.PathLike) or hasattr(mask, "header"):
        plain = locate(mask).kind == "npy"  # it states no order, so it is in the map's
        mask = np.nan_to_num(read_skymap(mask).values) if plain else read_skymap(mask)
    with naming(origin.name):
        polarised = isinstance(dataset, tuple | list)
        if convention is not None and not polarised:
            raise InputError(
                "convention= is that of Q and U. Name both, as in dataset=('Q_STOKES', 'U_STOKES')."
            )
        found = (
            _polarisation(origin, dataset, parse_convention(convention))
            if polarised
            else find_map(origin, dataset)
        )
        if origin.kind == "fits" and found.nest is None and nest is None:
            raise InputError("The header has no ORDERING. Pass nest=True for NESTED, or nest=False for RING.")
        if None not in (found.nest, nest) and found.nest != nest:
            raise InputError(f"nest={nest} contradicts the header's ORDERING. Leave it out.")
        check_frames(found.frame, mask.provenance.frame if isinstance(mask, SkyMap) else None)
        skymap = SkyMap(found.values, mask=mask, nest=bool(found.nest or nest), spin=2 * polarised)
    skymap.provenance = dataclasses.replace(origin.provenance(found.dataset), frame=found.frame)
    return skymap


def _polarisation(origin: Origin, columns: Sequence[object], convention: str | None) -> ParsedMap:
    if len(columns) != 2 or origin.kind != "fits":
        raise InputError(
            f"A map with spin is two columns of a FITS table, Q and U, not {columns!r} of {origin.name}."
        )
    q, u = (find_map(origin, column) for column in columns)
    first, second = (str(own.dataset).upper().split("_")[0] for own in (q, u))
    if q.dataset == u.dataset or first in (*INTENSITY, "U") or second in (*INTENSITY, "Q"):
        raise InputError(f"The two columns must be Q and then U, not {q.dataset} and {u.dataset}.")
    stated = {"COSMO": "healpix", "IAU": "iau"}.get(q.convention or "")
    if stated and convention not in (None, stated):
        raise InputError(
            f"convention={convention!r} contradicts the header's POLCCONV, {q.convention}. Leave it out."
        )
    if not (chosen := stated or convention):
        raise InputError(f"The header has no POLCCONV that says how Q and U are defined. {CONVENTION_ADVICE}")
    values = without_sentinels(np.asarray(q.values)) + 1j * without_sentinels(np.asarray(u.values))
    return dataclasses.replace(
        q, values=from_convention(values, 2, chosen), dataset=f"{q.dataset},{u.dataset}"
    )
