"""The settings that a result keeps of its request."""

import dataclasses

from .inputs.bins import Edges
from .inputs.catalog import Catalog
from .inputs.field import Field
from .inputs.regions import Labelled
from .inputs.skymap import SkyMap
from .inputs.vectors import VectorField
from .request import Input, Request
from .results.settings import VALUED, Settings
from .vertices.vertex import Vertices


def settings_for(request: Request, vertices: Vertices) -> Settings:
    statistic, reference, inputs = request.statistic, request.reference, request.inputs
    bins = statistic.bins
    windows = [bins.window(vertex) for vertex in range(request.order)]
    origins = [item.provenance for item in dict.fromkeys([*inputs, *request.random_catalogs])]
    sampled = request.lattice or reference
    settings = Settings(
        order=request.order,
        dim=request.space.dim,
        ell_max=statistic.basis.ell_max,
        parity=request.parity,
        normalize=request.normalize,
        equal_bins=request.equal_bins,
        symmetric=statistic.symmetric,
        connected=request.connected,
        line_of_sight=request.line_of_sight,
        edges=bins.edges if isinstance(bins, Edges) else None,
        radii=tuple(bins.coordinates()["r"].tolist()),
        windows=tuple(repr(window) if window else None for window in windows) if any(windows) else None,
        inputs=tuple(map(_kind, inputs)),
        transforms=tuple(item.provenance.transforms for item in inputs),
        boxsize=None if isinstance(reference, SkyMap) else reference.boxsize,
        shape=None if isinstance(sampled, Catalog) else sampled.shape,
        periodic=isinstance(reference, SkyMap) or reference.periodic,
        curvature=request.space.curvature,
        scheme=request.scheme if request.mesh is not None else getattr(reference, "scheme", None),
        unit=request.unit.name if request.unit else None,
        cosmology=origins[0].cosmology,
        engine=request.chosen_engine,
        dtype=request.precision,
        patches=len(vertices.regions) if vertices.regions else None,
        patch_labels=vertices.regions.checksum if isinstance(vertices.regions, Labelled) else None,
        edge_corrected=vertices.has_edges and request.normalize,
        splits=vertices.subsets,
        continuum=request.continuum,
        tolerance=request.tolerance,
        spins=statistic.basis.spins,
        mu_bins=request.mu_bins,
        pi_max=request.cylinder_height,
        pi_bins=request.pi_bins,
        sources=tuple(dict.fromkeys((origin.path, origin.dataset) for origin in origins if origin.path)),
    )
    return dataclasses.replace(settings, crossed=len(set(inputs)) > 1 and not settings.is_cross)


def _kind(item: Input) -> str:
    if isinstance(item, Catalog):
        return "Catalog" if item.values is None else VALUED
    return next(kind.__name__ for kind in (VectorField, Field, SkyMap) if isinstance(item, kind))
