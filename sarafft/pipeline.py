"""The pipeline, from a request through its vertices, jobs and sums to a `Result`; and the settings that it records."""

import dataclasses
from contextlib import AbstractContextManager, nullcontext

from . import combinations
from .estimators.connected import Disconnected
from .estimators.estimate import estimate, moments_for, terms_in
from .execution.checkpoint import SumFile, sum_files
from .execution.run import Run
from .inputs.bins import Edges
from .inputs.catalog import Catalog
from .inputs.field import Field
from .inputs.regions import Labelled
from .inputs.skymap import SkyMap
from .inputs.vectors import VectorField
from .request import Input, Request
from .results.result import Result
from .results.settings import VALUED, Settings
from .vertices.make import make_vertices
from .vertices.vertex import Vertices

Files = tuple[SumFile | None, SumFile | None]  # the checkpoint, and the sums over randoms


class Measurement:
    """One run of the pipeline. Making it checks and plans everything, and `result` does the work."""

    def __init__(
        self, request: Request, vertices: Vertices | None = None, files: Files | None = None
    ) -> None:
        """Plan a request. The meshes that `tolerance=` tries bring `vertices` of their own, and share their
        `files`.
        """
        if vertices is None:
            combinations.check(request)
        measured = request.with_safe_lengths()
        statistic, dtype = measured.statistic, request.precision

        # Each input as sources that an engine can read, with its footprint.
        self.vertices = vertices or make_vertices(measured)
        if self.vertices.has_edges:
            combinations.check_with_edges(request)
        else:
            combinations.check_ragged_shells(request)
        regions = self.vertices.regions
        self.settings = dataclasses.replace(
            settings_for(request, self.vertices.has_edges),
            patches=len(regions) if regions else None,
            patch_labels=regions.checksum if isinstance(regions, Labelled) else None,
            splits=self.vertices.subsets,
        )

        # The raw sums that the estimator needs.
        curved = bool(request.space.curvature)
        self.disconnected = Disconnected(statistic, curved, request.normalize) if request.connected else None
        self.moments = moments_for(statistic, self.vertices, request.normalize, dtype, self.disconnected)
        terms = terms_in(self.moments)
        jobs = [term.job for term in terms]

        # Each of them in blocks that fit the budget, less those that a file holds already.
        restart, kept = self.files = files or sum_files(
            request.checkpoint, request.random_sums, self.settings, jobs, request.random_catalogs
        )
        stores = [kept if kept and term.randoms_only else restart for term in terms]
        self.run = Run(jobs, stores, request.execution, dtype, *request.engine_choice)
        combinations.check_subsets(request, self.vertices.subsets, self.run.seconds)

    def result(self) -> Result:
        with self.run.sums() as sums, self._fft_threads():
            values, disconnected, deviations, pair_counts, footprint = estimate(
                self.moments, sums, self.vertices.scales, self.disconnected
            )
        settings = dataclasses.replace(self.settings, engine=self.run.resources.engine)
        return Result(
            values, settings, disconnected, deviations, pair_counts=pair_counts, _footprint=footprint
        )

    def _fft_threads(self) -> AbstractContextManager[None]:
        """Give SciPy's FFT the run's threads, for the self terms of gridded points. It is slow to import, so
        other requests do without.
        """
        if not self.settings.continuum:
            return nullcontext()
        from scipy.fft import set_workers

        return set_workers(self.run.resources.threads)


def planned(request: Request, vertices: Vertices | None = None, files: Files | None = None) -> Measurement:
    """Plan a request. A large file's values are read only once all else has been checked."""
    if vertices is None:
        _refuse_before_reading(request)
    return Measurement(request, vertices, files)


def _refuse_before_reading(request: Request) -> None:
    """Check all but a large file's values, since the pass over those can take minutes."""
    if isinstance(request.data, Field) and (unread := request.data.assumed_valid()) is not request.data:
        Measurement(dataclasses.replace(request, data=unread, checkpoint=None))


def settings_for(request: Request, has_edges: bool) -> Settings:
    """Record how a request is measured, but for its regions and its subsets of randoms."""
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
        engine=request.engine_choice[0],
        dtype=request.precision,
        edge_corrected=has_edges and request.normalize,
        smooth_randoms=request.smooth_randoms,
        continuum=request.continuum,
        tolerance=request.tolerance,
        spins=statistic.basis.spins,
        mu_bins=request.mu_bins,
        pi_max=request.cylinder_height,
        pi_bins=request.pi_bins,
        sources=tuple(dict.fromkeys(file for origin in origins for file in origin.files)),
    )
    return dataclasses.replace(settings, crossed=len(set(inputs)) > 1 and not settings.is_cross)


def _kind(item: Input) -> str:
    if isinstance(item, Catalog):
        return "Catalog" if item.values is None else VALUED
    return next(kind.__name__ for kind in (VectorField, Field, SkyMap) if isinstance(item, kind))
