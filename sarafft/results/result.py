"""What a measurement returns."""

from __future__ import annotations

import dataclasses
import itertools
import math
import sys
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ..basis.triangles import at_opening_angles
from ..errors import InputError, optional, warn
from ..inputs.units import RADIANS, in_unit
from ..io.files import PathLike
from ..runtime.machine import check_memory
from ..runtime.tracing import Array, is_traced, jax_defaults, namespace
from . import derived, describe
from .bin_contents import bin_contents
from .pair_counts import PairCounts
from .reduced import Reduction
from .settings import Settings

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """A correlation function. Each of its `settings` is an attribute too, as in `result.ell_max`.

    Attributes:
        values: [multiplet, bin tuple].
        disconnected: With `connected=True`, the part that was subtracted from `values`.
        deviations: With error bars, [sample, multiplet, bin tuple], scaled so that the sum of their
            outer products is the covariance.
        pair_counts: For catalogs at order 2, the raw sums "DD", "DR", "RD" and "RR".

    Results with the same labels can be added, subtracted and divided, and any can be multiplied by a number.
    Errors from the same jackknife regions are combined region by region, and any others as if independent.

    Example:
        >>> zeta = sf.npcf(sf.mock.lognormal_field(32).overdensity(), order=3, bins=4, ell_max=2)
        >>> zeta.multiplets.ravel(), zeta.bin_tuples[0]
        (array([0, 1, 2]), array([0, 1]))
        >>> zeta.matrix(2).shape  # ℓ = 2, over the bins of both sides
        (4, 4)
    """

    __array_ufunc__ = None  # so that a NumPy number leaves the product to us

    values: Array
    settings: Settings
    disconnected: Array = None
    deviations: Array = None
    _pairs: np.ndarray | None = None  # `counts`, where `pair_counts` may not give them
    pair_counts: PairCounts | None = None
    # As [1 or multiplet, tuple], the weight of the polygons in the footprint, for `combine`.
    _footprint: np.ndarray | None = None
    # The members of a combination. Its `deviations` lack the differences between its parts.
    _members: np.ndarray | None = None

    def __post_init__(self) -> None:
        for array in (self.values, self.disconnected, self.deviations):
            if isinstance(array, np.ndarray):
                array.flags.writeable = False
        register_with_jax()

    def __getattr__(self, name: str) -> Any:
        if name in Settings.__dataclass_fields__:
            return getattr(self.settings, name)
        raise AttributeError(f"A Result has no attribute {name!r}.")

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *Settings.__dataclass_fields__]

    @property
    def multiplets(self) -> np.ndarray:
        """The label of each row."""
        return np.array(self.settings.labels)

    @property
    def bin_tuples(self) -> np.ndarray:
        """The bin of each side, for each column of the values."""
        return self.settings.statistic().tuples

    @property
    def edges(self) -> np.ndarray | None:
        """The edges of the bins. They are None for `Shells`."""
        return None if self.settings.edges is None else np.array(self.settings.edges)

    @property
    def radii(self) -> np.ndarray:
        """The middle of each bin, or the radius of each shell."""
        return np.array(self.settings.radii)

    @property
    def mean_radii(self) -> np.ndarray | None:
        """The mean separation in each bin of a mesh or a map, whatever its mask. None for exact sums over points."""
        return bin_contents(self.settings)[1]

    @property
    def counts(self) -> np.ndarray | None:
        """The cells or pixels in each bin; or, for a catalog's own pairs at order 2, their summed weight."""
        if (cells := bin_contents(self.settings)[0]) is not None:
            return cells
        if self.pair_counts is None or self._pairs is not None:
            return self._pairs
        return self.pair_counts["DD"].sum(0) if self.mu_bins or self.pi_bins else self.pair_counts["DD"][0]

    @property
    def errors(self) -> Array:
        """The standard deviation of each value. It is None without `patches` or `stack`."""
        return None if self.deviations is None else (abs(self.deviations) ** 2).sum(-3) ** 0.5

    @property
    def covariance(self) -> Array:
        """The covariance of `values.ravel()`, which is formed when it is asked for. It is None without `patches`
        or `stack`.
        """
        if self.deviations is None:
            return None
        flat = self.deviations.reshape(*self.deviations.shape[:-2], -1)
        check_memory(flat.shape[-1] ** 2 * flat.itemsize, "The covariance", "Use errors or deviations.")
        warn_of_rank(self.settings)
        with jax_defaults(is_traced(flat)):
            return flat.swapaxes(-1, -2) @ flat.conj()

    def _as_members(self) -> np.ndarray:
        """Return the results whose mean this is, as [member, multiplet, tuple]: those of a stack, or one for
        each region.
        """
        if self._members is not None:
            return self._members
        count = len(self.deviations)
        factor = math.sqrt(count - 1) if self.stacked else -math.sqrt(count * (count - 1))
        return np.asarray(self.values) + factor * np.asarray(self.deviations)

    def select(
        self,
        multiplets: ArrayLike | None = None,
        *,
        rmin: ArrayLike | None = None,
        rmax: ArrayLike | None = None,
        parity: str | None = None,
        bin_tuples: ArrayLike | None = None,
    ) -> Result:
        """Return a result with some multiplets, and the bins that lie wholly between rmin and rmax. It keeps
        their error bars.

        Args:
            multiplets: One label or several. They stay in the order in which they were measured.
            parity: "even" or "odd" keeps only that part.
            bin_tuples: True or False for each of this result's `bin_tuples`.
        """
        return derived.select(self, multiplets, rmin, rmax, parity, bin_tuples)

    def with_values(self, array: ArrayLike) -> Result:
        """Return a result with these labels and other values, shaped like `values` or flat. It has no errors."""
        return derived.with_values(self, array)

    def __add__(self, other: Result) -> Result:
        return derived.combined("sum", self, other) if isinstance(other, Result) else NotImplemented

    def __radd__(self, start: int) -> Result:
        """Let `sum` start from 0."""
        return self if _is_number(start) and start == 0 else NotImplemented

    def __sub__(self, other: Result) -> Result:
        return derived.combined("difference", self, other) if isinstance(other, Result) else NotImplemented

    def __mul__(self, factor: float) -> Result:
        return derived.scaled(self, factor) if _is_number(factor) else NotImplemented

    __rmul__ = __mul__

    def __neg__(self) -> Result:
        return self * -1

    def __truediv__(self, other: Result | float) -> Result:
        if isinstance(other, Result):
            return derived.combined("ratio", self, other)
        return self * (1 / other) if _is_number(other) else NotImplemented

    def matrix(self, multiplet: int | Sequence[int]) -> Array:
        """Return one multiplet over all bins, as [b1, b2, …]. Symmetries are filled in, and the rest is NaN."""
        return self._dense(self.values, multiplet)

    def _dense(self, values: Array, multiplet: int | Sequence[int]) -> Array:
        """Spread one multiplet of values[multiplet, tuple] over all bins.

        Where only rising tuples were measured, each other order of the sides is a sum over the measured rows.
        Those sums are listed after one NaN, and an index picks each entry from the list, which works under JAX
        too.
        """
        basis, tuples, xp = self.settings.basis, self.bin_tuples, namespace(values)
        if values.ndim != 2:
            raise InputError("This result is a batch from vmap. Call matrix() inside the mapped function.")
        label, conjugated = basis.listed_as(tuple(np.atleast_1d(multiplet).tolist()))
        if label not in self.settings.labels:
            raise derived.not_measured(self.settings, multiplet)
        if self.selected:  # the rows that were left out are NaN
            place = np.full(len(basis.multiplets), -1)
            place[self.settings.rows] = range(len(values))
            values = xp.concatenate([values, xp.full_like(values[:1], np.nan)])[place]
        shape = (len(self.radii),) * tuples.shape[1]
        check_memory(24 * math.prod(shape), "This matrix", "Use values and bin_tuples.")
        pieces, index = [xp.full(1, np.nan), values[basis.multiplets.index(label)]], np.zeros(shape, int)
        for sides in list(itertools.permutations(range(len(shape))))[1:] if self.symmetric else ():
            terms = basis.permuted(label, sides)
            if terms and self.derived == "ratio":  # a sign cancels, and a mixture of ratios means nothing
                terms = [terms[0]._replace(factor=1)] if len(terms) == 1 else None
            if terms is not None:
                piece = sum(
                    factor * (values[row].conj() if flip else values[row]) for row, factor, flip in terms
                )
                start = sum(map(len, pieces))
                index[tuple(tuples.T[list(sides)])] = start + np.arange(len(tuples))
                pieces.append(piece if self.parity == "all" else piece.real)
        index[tuple(tuples.T)] = 1 + np.arange(len(tuples))
        dense = xp.concatenate(pieces)[index]
        return dense.conj() if conjugated else dense

    def wp(self) -> Result:
        """Return the projected correlation function, 2 ∫ ξ(r_p, π) dπ up to pi_max, as a result with its error
        bars.
        """
        if not (self.pi_max and self.normalize) or self.projected or self.increments:
            raise InputError("wp() needs a normalised ξ(r_p, π), as measured with pi_max= and pi_bins=.")
        self._check_whole("wp()")

        def projected(array: Array) -> Array:
            return 2 * self.pi_max * array.mean(-2, keepdims=True)

        deviations = None if self.deviations is None else projected(self.deviations)
        settings = dataclasses.replace(self.settings, projected=True, selected=())
        return Result(projected(self.values), settings, None, deviations, self.counts)

    def _check_whole(self, method: str) -> None:
        """Refuse a selection or a ratio, for a method that adds up the multiplets."""
        if self.derived == "ratio":
            raise InputError(f"{method} of a ratio is not the ratio of the two. Call it on each of them.")
        if len(self.settings.labels) < len(self.settings.basis.multiplets):
            raise InputError(f"{method} sums over every multiplet, but this result is a selection of them.")

    def _check_triangles(self, method: str, *, adds_rows: bool = True) -> None:
        """Refuse all but an isotropic scalar 3PCF. A method that takes each row alone allows a selection of them."""
        if adds_rows or self.derived == "ratio":
            self._check_whole(method)
        if self.spins:
            raise InputError(f"{method} is not implemented for vectors or spin. Use values or matrix().")
        if self.order != 3 or self.line_of_sight is not None:
            raise InputError(f"{method} needs a 3-point function measured without a line of sight.")

    def legendre(self) -> Array:
        """Return the coefficients of the 3PCF in Legendre polynomials of the opening angle, shaped like `values`."""
        self._check_triangles("legendre()", adds_rows=False)
        if self.dim != 3:
            raise InputError(
                f"Legendre polynomials are the basis in 3D, but this result is {self.dim}D. Use at_angles()."
            )
        return self.values * ((-1) ** self.multiplets * np.sqrt(2 * self.multiplets + 1) / (4 * np.pi))

    def at_angles(self, theta: ArrayLike) -> Array:
        """Return the 3PCF as [angle, bin tuple], at angles in radians or with a unit. In 2D they run from side 2
        to side 1.
        """
        return self._at_angles(self.values, theta)

    def _at_angles(self, values: Array, theta: ArrayLike) -> Array:
        self._check_triangles("at_angles()")
        basis, angles = self.settings.basis, radians(theta).ravel()
        copies = np.array([[basis.copies(label)] for label in basis.multiplets])
        functions = at_opening_angles(basis, angles) * copies
        with jax_defaults(is_traced(values)):
            return ((functions.T + 0j) @ (values + 0j)).real.reshape(
                *values.shape[:-2], *radians(theta).shape, -1
            )

    def reduced(self, xi: Result | Sequence[Result], theta: ArrayLike) -> Array:
        """Return the reduced 3PCF, Q = ζ / (ξ1 ξ2 + ξ1 ξ3 + ξ2 ξ3), shaped like `at_angles(theta)`.

        The denominator is averaged over the bins and cut off at ell_max, as ζ is.

        Args:
            xi: A 2-point result in fine bins, from near 0 to r1 + r2. For a cross-correlation, three: of the
                centre with side 1, of the centre with side 2, and between the sides.
        """
        self._check_triangles("reduced()")
        return Reduction(self, xi, radians(theta)).values()

    def reduced_errors(self, xi: Result | Sequence[Result], theta: ArrayLike) -> Array | None:
        """Return the errors of Q. They include those of ξ, and their correlation, if it has the same patches or
        mocks.
        """
        self._check_triangles("reduced_errors()")
        return Reduction(self, xi, radians(theta)).errors()

    def plot(
        self,
        multiplets: ArrayLike | None = None,
        *,
        kind: str | None = None,
        compare: Result | Sequence[Result] | Mapping[str, Result] | Array = None,
        ax: Axes | None = None,
        label: str | None = None,
        power: float | None = None,
        scale: str | None = None,
        later_bins: int | Sequence[int] | None = None,
        theta: ArrayLike | None = None,
        xi: Result | Sequence[Result] | None = None,
    ) -> Figure:
        """Draw the result, and return the Matplotlib figure. docs/results.md shows each kind.

        Args:
            multiplets: The labels to show. The default is the lowest, and the one with the largest value.
            kind: "index" runs along the bin tuples (at order 2, along r), "multipoles" along the multiplets, and
                "map" over the first two radii. "significance" is each value over its error.
            compare: Other results or a prediction, perhaps by name. They are overlaid, with residuals below.
                An array like `values` will do too, such as `result.disconnected`.
            ax: Draw into these axes, without a title or residuals.
            label: This result's name in the legend.
            power: Multiply by each radius to this power. The default is 1 for "index" from order 3 on.
            scale: "linear", "log" or "symlog".
            later_bins: For a map from order 4 on, the bin of each side after the second.
            theta: Show the 3PCF against these opening angles instead, in radians.
            xi: A 2-point result, to show the reduced 3PCF against the angle.
        """
        from ..plot import Choices, plot

        return plot(self, Choices(multiplets, kind, power, scale, later_bins, theta, xi), compare, ax, label)

    def save(self, path: PathLike) -> None:
        """Write HDF5, which `load` reads; or a table, if the name ends in .csv.

        An earlier result of that name is replaced. No other file ever is.
        """
        from .storage import save

        save(self, path)

    def to_encore(self, path: PathLike) -> None:
        """Write the text table that ENCORE would."""
        from .encore import write_encore

        write_encore(self, path)

    def to_xarray(self) -> Any:
        """Return a DataArray over (multiplet, bin_tuple), with the labels, bins and radii as coordinates."""
        xarray, tuples = optional("xarray", "xarray"), self.bin_tuples
        coords: dict[str, Any] = {
            n: ("multiplet", x) for n, x in zip(self.settings.basis.label_names, self.multiplets.T)
        }
        coords |= {name: ("multiplet", column) for name, column in self.settings.row_coordinates().items()}
        for side, bins in enumerate(tuples.T, 1):
            coords |= {f"b{side}": ("bin_tuple", bins), f"r{side}": ("bin_tuple", self.radii[bins])}
            if self.unit:
                coords[f"r{side}"] += ({"units": self.unit},)
        for name, array in (("error", self.errors), ("disconnected", self.disconnected)):
            coords |= {} if array is None else {name: (("multiplet", "bin_tuple"), np.array(array))}
        attrs = {"order": self.order, "ell_max": self.ell_max, "settings": self.settings.to_json()}
        array = xarray.DataArray(np.array(self.values), coords, ("multiplet", "bin_tuple"), "zeta", attrs)
        for names in (self.settings.basis.label_names, [f"b{side}" for side in range(1, self.order)]):
            array = array.set_xindex(names)
        return array

    def __repr__(self) -> str:
        return describe.as_text(self)

    def _repr_html_(self) -> str:
        return describe.as_html(self)


def _is_number(value: object) -> bool:
    """Tell whether a value is one real number without a unit."""
    if is_traced(value):
        return np.ndim(value) == 0 and not np.iscomplexobj(value)  # type: ignore[arg-type]
    return isinstance(value, Real)


def radians(theta: object) -> np.ndarray:
    """Return angles in radians, or refuse those that look like degrees."""
    numbers = in_unit(theta, RADIANS, "theta")
    try:
        angles = np.asarray(numbers, float)
    except (TypeError, ValueError):
        angles = np.zeros(0)
    if not angles.size:
        raise InputError(f"theta must be one or more fixed angles in radians, not {theta!r}.")
    if not (abs(angles) <= 2 * np.pi * (1 + 1e-12)).all():
        raise InputError(f"theta is in radians, within ±2π, but it reaches {abs(angles).max():g}.")
    return angles


def warn_of_rank(settings: Settings) -> None:
    """Warn if a jackknife has too few regions for its covariance to be inverted."""
    size = len(settings.labels) * settings.statistic().tuple_count
    if settings.patches and settings.patches <= size:
        warn(
            f"The jackknife covariance of {size:,} values has a rank of at most {settings.patches - 1}, so it cannot "
            "be inverted. That does not affect the error bars. For a χ², use surrogates or mocks."
        )


def register_with_jax() -> None:
    """Make Result a pytree, without importing JAX for those who never use it."""
    if hasattr(sys.modules.get("jax"), "tree_util"):
        _register()


@cache
def _register() -> None:
    def build(settings: Settings, leaves: Any) -> Result:
        result = object.__new__(Result)  # leaves may be anything, and are not ours to freeze
        vars(result).update(zip(("settings", "values", "disconnected", "deviations"), (settings, *leaves)))
        return result

    flatten = lambda r: ((r.values, r.disconnected, r.deviations), r.settings)  # noqa: E731
    sys.modules["jax"].tree_util.register_pytree_node(Result, flatten, build)


register_with_jax()
