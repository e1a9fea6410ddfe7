"""One catalog from those of several files."""

import dataclasses
from collections.abc import Sequence

import numpy as np

from ..errors import InputError, warn
from ..inputs.catalog import Catalog
from ..inputs.provenance import JoinedTables


def joined(catalogs: Sequence[Catalog], names: Sequence[object]) -> Catalog:
    """Put the points of several catalogs one after another, in the unit of the first that has one."""
    unit = next(filter(None, (catalog.length_unit for catalog in catalogs)), None)
    first, *others = catalogs = [catalog.in_unit(unit) for catalog in catalogs]
    for catalog, name in zip(others, names[1:]):
        kinds = [
            (each.space, each.provenance.cosmology, each.provenance.has_observer) for each in (first, catalog)
        ]
        frames = {first.provenance.frame, catalog.provenance.frame} - {None}
        if kinds[0] != kinds[1] or len(frames) > 1:
            raise InputError(
                f"{names[0]} and {name} cannot be joined, since their spaces or coordinates differ: {first} against "
                f"{catalog}. Pass columns= or boxsize=."
            )
    unweighted = ["weight = 1" in (catalog.provenance.columns or "") for catalog in catalogs]
    if len(set(unweighted)) > 1:
        warn(
            f"{names[unweighted.index(False)]} has a weight, but {names[unweighted.index(True)]} has none, so its "
            "points weigh 1. Name the column with weights=, or pass weights=False."
        )

    whole = Catalog(
        *(np.concatenate([getattr(c, name) for c in catalogs]) for name in ("positions", "weights"))
    )
    whole.space, whole.length_unit = first.space, unit
    whole.provenance = dataclasses.replace(
        first.provenance,
        further_files=tuple(file for catalog in others for file in catalog.provenance.files),
        table=JoinedTables(tuple(catalog.provenance.table for catalog in catalogs)),
    )
    values = [catalog.values for catalog in catalogs if catalog.values is not None]
    return whole.with_values(np.concatenate(values) if values else None, first.spin)
