"""npcf: request → vertices → jobs → sums → Result."""

import dataclasses
from collections.abc import Sequence
from concurrent.futures import Executor
from contextlib import AbstractContextManager, nullcontext

from numpy.typing import ArrayLike, DTypeLike

from . import combinations
from .estimators.connected import Disconnected
from .estimators.estimate import estimate, moments_for, terms_in
from .execution.checkpoint import sum_files
from .execution.run import Run
from .inputs.field import Field
from .inputs.shells import Shells
from .io.files import PathLike
from .job import OverBudget
from .progress import showing
from .record import settings_for
from .request import Data, Patches, Randoms, Request
from .result import Result, warn_of_rank
from .tracing import jax_defaults
from .vertices.make import make_vertices


def npcf(
    data: Data,
    order: int,
    bins: ArrayLike | Shells,
    ell_max: int = 0,
    *,
    parity: str = "even",
    normalize: bool = True,
    equal_bins: bool = False,
    connected: bool = False,
    continuum: bool = False,
    randoms: Randoms | None = None,
    splits: ArrayLike | None = None,
    random_sums: PathLike | None = None,
    mesh: int | Sequence[int] | None = None,
    scheme: str = "cic",
    line_of_sight: str | None = None,
    mu_bins: int | None = None,
    pi_max: float | None = None,
    pi_bins: int | None = None,
    patches: Patches | None = None,
    engine: str = "auto",
    dtype: DTypeLike = "float64",
    memory: str | float | None = None,
    threads: int | None = None,
    executor: Executor | None = None,
    checkpoint: PathLike | None = None,
    progress: bool | None = None,
) -> Result:
    """Measure an N-point correlation function.

    Args:
        data: A Field, Catalog, SkyMap or array (a periodic field of unit cells); or a tuple of
            `order` of them, centre first, to cross-correlate.
        order: The number of points, from 2 to 6.
        bins: Bin edges; or, on a mesh, a number of linear bins from one cell to a quarter of the
            shortest side; or `Shells`.
        ell_max: The highest harmonic on each side: ℓ, or |m| in 2D.
        parity: "all" adds the parity-odd part, and gives complex values.
        normalize: False gives the raw sums over tuples.
        equal_bins: Add the tuples in which a bin repeats.
        connected: At order 4, subtract the products of 2-point functions.
        continuum: Remove what the mesh adds, to compare with theory: sum over true shells, divide out the
            assignment window, and let no point serve twice. The default equals direct counts on the lattice.
        randoms: A survey's random Catalog; or a tuple like `data`, where each tracer has its own.
        splits: The number of subsets of the randoms, or a label for each random.
        random_sums: A file that keeps the sums over the randoms alone, for the next mock.
        mesh: Grid a catalog on this many cells a side, and use FFTs.
        scheme: How to grid: "ngp", "cic", "tsc", "pcs" or a wavelet such as "db2".
        line_of_sight: "x", "y" or "z", for anisotropic multipoles about that axis. For a survey around the
            origin, "endpoint" is the direction of the centre, and "midpoint" that of a pair's middle.
        mu_bins: At order 2, this many equal slices of |μ| in place of multipoles.
        pi_max, pi_bins: Or slices of π, the separation along the line of sight. `bins` are then edges in r_p.
        patches: Jackknife regions: their number, a label for each cell or centre, or the name of a catalog's
            column. With randoms, the labels may be theirs, or a tuple of the data's and theirs.
        engine: "native" (FFTW and Numba), "jax", or "direct" (explicit sums, to check small cases).
        dtype: "float32" is faster, and right to about 1e-4.
        memory: A budget such as "4GB". The default is most of what the process may use.
        threads: The default is every core that the process may use.
        executor: A `concurrent.futures` executor or a Dask client, to run the blocks.
        checkpoint: A file from which an interrupted run goes on.
        progress: Whether to show a bar. The default is on long work in a terminal or notebook.
    """
    request = Request(
        data,
        order,
        bins,
        ell_max,
        parity=parity,
        normalize=normalize,
        equal_bins=equal_bins,
        connected=connected,
        continuum=continuum,
        randoms=randoms,
        splits=splits,
        random_sums=random_sums,
        mesh=mesh,
        scheme=scheme,
        line_of_sight=line_of_sight,
        mu_bins=mu_bins,
        pi_max=pi_max,
        pi_bins=pi_bins,
        patches=patches,
        engine=engine,
        dtype=dtype,
        memory=memory,
        threads=threads,
        executor=executor,
        checkpoint=checkpoint,
        progress=progress,
    )
    return measure(request)


def measure(request: Request) -> Result:
    with showing(request.progress), jax_defaults(request.traced):
        return _planned(request).result()


def _planned(request: Request) -> "Measurement":
    try:
        _refuse_before_reading(request)
        return Measurement(request)
    except OverBudget:
        if request.engine != "auto" or request.chosen_engine != "jax" or request.traced:
            raise
    return _planned(dataclasses.replace(request, engine="native"))  # what a GPU cannot hold, the host may


class Measurement:
    """The pipeline. Making one checks and plans everything, and `result` does the work."""

    def __init__(self, request: Request) -> None:
        combinations.check(request)
        statistic, dtype = request.statistic, request.precision

        # Each input as sources that an engine can read, with its footprint.
        self.vertices = make_vertices(request)
        if self.vertices.has_edges:
            combinations.check_with_edges(request)
        self.settings = settings_for(request, self.vertices)

        # The raw sums that the estimator needs.
        curved = bool(request.space.curvature)
        self.disconnected = Disconnected(statistic, curved, request.normalize) if request.connected else None
        self.moments = moments_for(statistic, self.vertices, request.normalize, dtype, self.disconnected)
        terms = terms_in(self.moments)
        jobs = [term.job for term in terms]

        # Each of them in blocks that fit the budget, less those that a file holds already.
        restart, kept = sum_files(
            request.checkpoint, request.random_sums, self.settings, jobs, request.random_catalogs
        )
        files = [kept if kept and term.randoms_only else restart for term in terms]
        resources = request.execution.resources(request.chosen_engine, dtype, request.traced)
        self.run = Run(jobs, files, request.execution, resources)

    def result(self) -> Result:
        with self.run.sums() as sums, self._fft_threads():
            found = estimate(self.moments, sums, self.vertices.scales, self.disconnected)
        result = Result(
            found.values, self.settings, found.disconnected, found.deviations, pair_counts=found.pair_counts
        )
        warn_of_rank(result.settings)
        return result

    def _fft_threads(self) -> AbstractContextManager[None]:
        """For the self terms of gridded points. SciPy is slow to import, so other requests do without."""
        if not self.settings.continuum:
            return nullcontext()
        from scipy.fft import set_workers

        return set_workers(self.run.resources.threads)


def _refuse_before_reading(request: Request) -> None:
    """The pass that checks a large file's values can take minutes, so the rest is checked without it."""
    if isinstance(request.data, Field) and (unread := request.data.assumed_valid()) is not request.data:
        Measurement(dataclasses.replace(request, data=unread, checkpoint=None))
