"""npcf: arguments → the raw sums they need → blocks of centres → sums → normalisation → Result."""

import inspect
from typing import Any

from .errors import choice
from .estimators.statistic import Statistic
from .execution.checkpoint import sum_files
from .execution.run import Run
from .inputs.arrays import jax_defaults
from .inputs.field import Field
from .progress import showing
from .request import Request
from .result import Result


def npcf(
    data: Any,
    order: int,
    bins: Any,
    ell_max: int = 0,
    *,
    parity: str = "even",
    normalize: bool = True,
    equal_bins: bool = False,
    connected: bool = False,
    randoms: Any = None,
    splits: Any = None,
    random_sums: Any = None,
    mesh: Any = None,
    scheme: str = "cic",
    line_of_sight: str | None = None,
    patches: int | None = None,
    engine: str = "auto",
    dtype: Any = "float64",
    memory: Any = None,
    threads: int | None = None,
    executor: Any = None,
    checkpoint: Any = None,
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
        randoms: A survey's random Catalog.
        splits: The number of subsets of the randoms, or a label for each random.
        random_sums: A file that keeps the sums over the randoms alone, for the next mock.
        mesh: Grid a catalog on this many cells a side, and use FFTs.
        scheme: How to grid: "ngp", "cic", "tsc", "pcs" or a wavelet such as "db2".
        line_of_sight: "x", "y" or "z", for anisotropic multipoles about that axis.
        patches: The number of jackknife regions.
        engine: "native" (FFTW and Numba), "jax", or "direct" (explicit sums, to check small cases).
        dtype: "float32" is faster, and right to about 1e-4.
        memory: A budget such as "4GB". The default is most of what the process may use.
        threads: The default is every core that the process may use.
        executor: A `concurrent.futures` executor or a Dask client, to run the blocks.
        checkpoint: A file from which an interrupted run goes on.
        progress: Whether to show a bar. The default is on long work in a terminal or notebook.
    """
    arguments = dict(locals())
    with showing(choice("progress", progress, (None, True, False))):
        _refuse_before_reading(arguments)
        request = Request(arguments)  # parsed and checked
        with jax_defaults(request.traced):
            statistic = Statistic(request)  # which raw sums it takes
            run = _plan(request, statistic)  # each of them in blocks that fit the budget
            with run.sums() as sums:  # each block's coefficients, contracted
                return statistic.result(sums)  # normalised


def request_for(*arguments: Any, **options: Any) -> Request:
    """What `npcf` would be asked."""
    bound = inspect.signature(npcf).bind(*arguments, **options)
    bound.apply_defaults()
    return Request(bound.arguments)


def dry_run(*arguments: Any, **options: Any) -> Run:
    """What `npcf` would run."""
    request = request_for(*arguments, **options)
    return _plan(request, Statistic(request))


def _refuse_before_reading(arguments: dict[str, Any]) -> None:
    """The pass that checks a large file's values can take minutes, so the rest is checked without it."""
    data = arguments["data"]
    if isinstance(data, Field) and (unread := data._assumed_valid()) is not data:
        dry_run(**arguments | {"data": unread, "checkpoint": None})


def _plan(request: Request, statistic: Statistic) -> Run:
    jobs, settings, given = [term.job for term in statistic.terms], statistic.settings, request.given
    restart, kept = sum_files(given.checkpoint, given.random_sums, settings, jobs, request.randoms)
    files = [kept if kept and term.randoms_only else restart for term in statistic.terms]
    resources = request.execution.resources(settings.engine, settings.dtype, request.traced)
    return Run(jobs, files, request.execution, resources)
