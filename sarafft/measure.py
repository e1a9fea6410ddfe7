"""`npcf`, the one function that measures a correlation function."""

from __future__ import annotations

from collections.abc import Sequence
from concurrent.futures import Executor

from numpy.typing import ArrayLike, DTypeLike

from .inputs.shells import Shells
from .io.files import PathLike
from .lags import sliced_correlation
from .pipeline import planned
from .request import Data, Patches, Randoms, Request
from .results.result import Result
from .runtime.progress import showing
from .runtime.tracing import jax_defaults
from .tolerance.refine import refined


def npcf(
    data: Data,
    order: int,
    bins: ArrayLike | Shells,
    ell_max: int = 0,
    *,
    rmin: ArrayLike | None = None,
    rmax: ArrayLike | None = None,
    spacing: str | None = None,
    parity: str = "even",
    normalize: bool = True,
    equal_bins: bool = False,
    connected: bool = False,
    continuum: bool = False,
    tolerance: float | None = None,
    randoms: Randoms | None = None,
    splits: ArrayLike | None = None,
    smooth_randoms: bool = False,
    random_sums: PathLike | None = None,
    mesh: int | Sequence[int] | str | None = None,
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

    One of the N points is the centre, and the others end its N − 1 sides. The sides' lengths are binned, and
    the dependence on their directions is expanded in a basis whose labels are called multiplets.

    Args:
        data: A Field, Catalog, SkyMap or array (a periodic field of unit cells); or a tuple of
            `order` of them, centre first, to cross-correlate.
        order: The number of points, from 2 to 6.
        bins: Bin edges, a number of bins, or `Shells`.
        ell_max: The highest harmonic on each side: ℓ, or |m| in 2D.
        rmin, rmax: The range of a number of bins. On a mesh, the default is from one cell to a quarter of the
            shortest side.
        spacing: How those bins are spaced: "lin" (the default), "log", or "inv" for even steps in 1 / r.
        parity: "all" adds the parity-odd part, and gives complex values.
        normalize: False gives the raw sums over tuples.
        equal_bins: Add the tuples in which a bin repeats.
        connected: At order 4, subtract the products of 2-point functions.
        continuum: Remove what the mesh adds, to compare with theory: sum over true shells, divide out the
            assignment window, and let no point serve twice. The default equals direct counts on the lattice.
        tolerance: Use the coarsest mesh that changes no value by more than this share of the largest. It implies
            `continuum`. The result has that `mesh`, and its `estimated_error`.
        randoms: A survey's random Catalog; or a tuple like `data`, where each tracer has its own.
        splits: The number of subsets of the randoms, or a label for each random.
        smooth_randoms: From order 3 on, take the sums over a 3D survey's randoms from a mesh, in place of subsets.
            That is far quicker, and adds less noise.
        random_sums: A file that keeps the sums over the randoms alone, for the next mock.
        mesh: Grid a catalog on this many cells a side, and use FFTs. With `tolerance`, it may be "auto".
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

    Returns:
        A `Result`, whose `values` are [multiplet, bin tuple].

    Example:
        >>> field = sf.mock.lognormal_field(32).overdensity()
        >>> zeta = sf.npcf(field, order=3, bins=4, ell_max=2)
        >>> zeta.values.shape  # ℓ = 0, 1 and 2, for each of the 6 pairs of bins
        (3, 6)
    """
    return measure(Request(**locals()))


def measure(request: Request) -> Result:
    """Run a request: once, or on several meshes if it has a tolerance."""
    with showing(request.progress), jax_defaults(request.traced):
        if request.slices_a_field:
            return sliced_correlation(request)
        return refined(request) if request.tolerance else planned(request).result()
