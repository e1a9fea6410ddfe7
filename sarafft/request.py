"""The arguments of `npcf`, parsed."""

import dataclasses
import math
import os
from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from .basis import LOCAL_LOS, basis_for
from .errors import InputError, choice, integer, warn
from .execution.engines import ENGINES, first_engine
from .execution.resources import Execution, parse_bytes
from .inputs.assignment import parse_scheme
from .inputs.bins import Bins, Edges, default_range, spaced_edges
from .inputs.catalog import Catalog
from .inputs.dimensions import dimensions_of, warn_of_shape
from .inputs.field import Field
from .inputs.grid import Grid
from .inputs.scalars import parse_length, parse_number
from .inputs.shells import Shells, as_spheres, vertex_windows
from .inputs.skymap import SkyMap
from .inputs.space import Space
from .inputs.units import Unit, in_unit, looks_single, split_unit, unit_of
from .io.files import PathLike
from .results.settings import MAX_SLICES
from .runtime.tracing import jax_is_wide
from .statistic import Statistic

MAX_PATCHES = 4096
MAX_THREADS = 4096
MOST_DECADES = 270  # in a product of volumes. A float64 ends at 308.
Input = Field | Catalog | SkyMap
Data = Input | ArrayLike | Sequence[Input | ArrayLike]
Patches = int | str | ArrayLike | Field | SkyMap | tuple[str | ArrayLike, str | ArrayLike]
Randoms = Catalog | Sequence[Catalog | None]
AnInput = TypeVar("AnInput", bound=Input)


@dataclass(frozen=True, eq=False)
class Request:
    """Its fields are the arguments of `npcf`, each checked on its own. Its properties say what they come to."""

    data: Data
    order: int
    bins: ArrayLike | Shells
    ell_max: int = 0
    rmin: ArrayLike | None = None
    rmax: ArrayLike | None = None
    spacing: str | None = None
    parity: str = "even"
    normalize: bool = True
    equal_bins: bool = False
    connected: bool = False
    continuum: bool = False
    tolerance: float | None = None
    randoms: Randoms | None = None
    splits: ArrayLike | None = None
    smooth_randoms: bool = False
    random_sums: PathLike | None = None
    mesh: int | Sequence[int] | str | None = None
    scheme: str = "cic"
    line_of_sight: str | None = None
    mu_bins: int | None = None
    pi_max: float | None = None
    pi_bins: int | None = None
    patches: Patches | None = None
    engine: str = "auto"
    dtype: DTypeLike = "float64"
    memory: str | float | None = None
    threads: int | None = None
    executor: Executor | None = None
    checkpoint: PathLike | None = None
    progress: bool | None = None

    def __post_init__(self) -> None:
        vars(self).update(
            order=integer("order", self.order, 2, 6),
            ell_max=integer("ell_max", self.ell_max, 0),
            spacing=choice("spacing", self.spacing, (None, "lin", "log", "inv")),
            parity=choice("parity", self.parity, ("even", "all")),
            normalize=choice("normalize", self.normalize, (True, False)),
            equal_bins=choice("equal_bins", self.equal_bins, (True, False)),
            connected=choice("connected", self.connected, (True, False)),
            continuum=choice("continuum", self.continuum, (True, False)) or self.tolerance is not None,
            smooth_randoms=choice("smooth_randoms", self.smooth_randoms, (True, False)),
            scheme=parse_scheme(self.scheme),
            line_of_sight=choice("line_of_sight", self.line_of_sight, (None, "x", "y", "z", *LOCAL_LOS)),
            mu_bins=None if self.mu_bins is None else integer("mu_bins", self.mu_bins, 1, MAX_SLICES),
            pi_bins=None if self.pi_bins is None else integer("pi_bins", self.pi_bins, 1, MAX_SLICES),
            patches=_patches(self.patches),
            engine=choice("engine", self.engine, ENGINES),
            dtype=choice("dtype", _type_name(self.dtype), ("float64", "float32")),
            threads=None if self.threads is None else integer("threads", self.threads, 1, MAX_THREADS),
            progress=choice("progress", self.progress, (None, True, False)),
        )
        if self.tolerance is not None:
            vars(self)["tolerance"] = parse_number("tolerance", self.tolerance, "a share between 0 and 1")
        vars(self)["randoms"] = _as_randoms(self.randoms, self.order)
        if self.is_ranged and not isinstance(self.bins, int | np.integer):
            raise InputError(
                "rmin=, rmax= and spacing= go with a number of bins, and not with edges or Shells."
            )
        if self.chooses_mesh and self.tolerance is None:
            raise InputError("mesh='auto' needs tolerance=, such as 0.01, to tell which mesh is fine enough.")
        if self.executor is not None and not hasattr(self.executor, "submit"):
            raise InputError(
                f"executor must be a concurrent.futures executor or a Dask client, not {self.executor!r}."
            )

    # The data

    @cached_property
    def _typed(self) -> tuple[Input, ...]:
        return _as_inputs(self.data, self.order)

    @cached_property
    def unit(self) -> Unit | None:
        """The unit of the first input that has one, or else that of the bins. Every length is converted to it."""
        stated = (item.length_unit for item in (*self._typed, *self._given_randoms) if item is not None)
        if unit := next(filter(None, stated), None):
            return unit
        lengths = map(unit_of, (self.rmax, self.rmin, self.pi_max))
        if unit := _unit_of_bins(self.bins, self.order) or next(filter(None, lengths), None):
            warn(
                f"The bins have the unit {unit.name}, but the data have none, so their lengths are taken to be in "
                f"{unit.name} too. Give boxsize or the positions a unit."
            )
        return unit

    @cached_property
    def inputs(self) -> tuple[Input, ...]:
        """The input of each vertex, centre first. Vertices that were given the same object share it."""
        converted = {item: item.in_unit(self.unit) for item in self._typed}
        return tuple(converted[item] for item in self._typed)

    @property
    def _given_randoms(self) -> Sequence[Catalog | None]:
        return self.randoms if isinstance(self.randoms, Sequence) else [self.randoms] * self.order

    @cached_property
    def randoms_of(self) -> dict[Catalog, Catalog]:
        """The randoms of each catalog among the inputs, in the unit of the result."""
        converted = {randoms: randoms.in_unit(self.unit) for randoms in self._given_randoms if randoms}
        randoms_of: dict[Catalog, Catalog] = {}
        if not converted:
            return randoms_of
        for item, randoms in zip(self.inputs, self._given_randoms):
            if isinstance(item, Catalog):
                if (
                    randoms is None
                    or randoms_of.setdefault(item, converted[randoms]) is not converted[randoms]
                ):
                    raise InputError(
                        "In randoms=, each catalog needs randoms, and the same ones at each of its vertices."
                    )
            elif randoms and isinstance(self.randoms, Sequence):
                raise InputError(
                    "In a tuple of randoms, a field or a map takes None. Its footprint is its mask."
                )
        return randoms_of

    @property
    def random_catalogs(self) -> list[Catalog]:
        """The distinct ones. The first are the centre's, if it is a catalog."""
        return list(dict.fromkeys(self.randoms_of.values()))

    def inputs_of(self, kind: type[AnInput]) -> list[AnInput]:
        return [item for item in dict.fromkeys(self.inputs) if isinstance(item, kind)]

    @property
    def reference(self) -> Input:
        """The input whose geometry the others must fit: the first that has cells or pixels, if any has."""
        return next((item for item in self.inputs if not isinstance(item, Catalog)), self.inputs[0])

    @property
    def space(self) -> Space:
        return self.reference.space

    @property
    def traced(self) -> bool:
        return any(item.traced for item in self.inputs)

    @property
    def spins(self) -> tuple[int, ...]:
        return tuple(item.spin for item in self.inputs)

    @property
    def has_values(self) -> bool:
        """Whether points carry values, which are then averaged over the points themselves."""
        return any(catalog.values is not None for catalog in self.inputs_of(Catalog))

    @property
    def slices_a_field(self) -> bool:
        """Whether it asks for slices of μ or π on a field's mesh, which are summed lag by lag."""
        return bool(self.mu_bins or self.pi_bins) and isinstance(self.reference, Field)

    @property
    def chooses_mesh(self) -> bool:
        return isinstance(self.mesh, str) and self.mesh == "auto"

    @cached_property
    def grid(self) -> Grid | None:
        """The mesh that `mesh=` makes where all inputs are catalogs. Beside a field, they go on its mesh."""
        if self.mesh is None or self.chooses_mesh or not isinstance(self.reference, Catalog):
            return None
        catalogs = [*self.inputs_of(Catalog), *self.random_catalogs]
        return Grid.holding(self.space, [catalog.positions for catalog in catalogs], self.mesh, self.scheme)

    @property
    def lattice(self) -> Field | Grid | None:
        """The mesh on which the sums are made, if there is one."""
        return self.reference if isinstance(self.reference, Field) else self.grid

    # What is measured

    @cached_property
    def statistic(self) -> Statistic:
        family = self.space.dim, self.order, self.ell_max, self.parity, self.line_of_sight, self.spins
        basis = basis_for(*family, self.mu_bins or self.pi_bins, self.cylinder_height)
        bins: Bins = (
            as_spheres(self.bins, self.order, self.unit) if isinstance(self.bins, Shells) else self._edges()
        )
        sides = {(self.inputs[side], bins.window(side)) for side in range(1, self.order)}
        return Statistic(basis, bins, self.equal_bins, len(sides) == 1, self.continuum)

    @cached_property
    def cylinder_height(self) -> float | None:
        """The value of `pi_max` in the unit of the result."""
        if self.pi_max is None:
            return None
        return parse_number("pi_max", parse_length("pi_max", self.pi_max, self.unit), "a positive number")

    @property
    def is_ranged(self) -> bool:
        return any(given is not None for given in (self.rmin, self.rmax, self.spacing))

    def _spaced_edges(self) -> np.ndarray:
        """Make the edges of a number of bins from rmin, rmax and spacing. A mesh gives each end a default."""
        if self.lattice:
            low, high = default_range(self.lattice.boxsize, self.lattice.shape)
        elif self.rmin is None or self.rmax is None:
            raise InputError(
                "Without a mesh the bins have no natural range. Give rmin and rmax (--rmin, --rmax)."
            )
        if self.rmin is not None:
            low = parse_length("rmin", self.rmin, self.unit, as_typed=True)
        if self.rmax is not None:
            high = parse_length("rmax", self.rmax, self.unit, as_typed=True)
        return spaced_edges(low, high, integer("bins", self.bins, 1), self.spacing or "lin")

    def _edges(self) -> Edges:
        numbers, stated_unit = split_unit(self.bins, "the bins")
        if stated_unit and np.asarray(numbers).ndim == 0:
            raise InputError(
                f"bins must be a number of bins or a list of edges, not the one length {self.bins!s}."
            )
        converted, lattice = in_unit(self.bins, self.unit, "the bins"), self.lattice
        if self.is_ranged:
            converted, stated_unit = self._spaced_edges(), unit_of(self.rmin) or unit_of(self.rmax)
        if lattice is None:
            return Edges.parse(converted)
        edges = Edges.parse(converted, default_range(lattice.boxsize, lattice.shape))
        rough = (
            stated_unit or np.asarray(numbers).dtype == np.float32 or any(map(looks_single, lattice.boxsize))
        )
        return edges.on_lattice(np.divide(lattice.boxsize, lattice.shape).tolist()) if rough else edges

    def with_safe_lengths(self) -> "Request":
        """Return a request with the same values, whose products of volumes fit in a float.

        Exact sums take volumes in the data's own unit, and a 4PCF in centimetres multiplies four of about 1e76.
        Such catalogs are rescaled by a power of two, which changes no digit.
        """
        bins = self.statistic.bins
        decades = abs(math.log10(bins.rmax or 1)) * self.space.dim * self.order
        if self.lattice or not isinstance(bins, Edges) or decades < MOST_DECADES:
            return self
        factor = 2.0 ** -round(math.log2(bins.rmax))
        stretched = {
            catalog: catalog._stretched(factor, self.unit)
            for catalog in (*self.inputs_of(Catalog), *self.random_catalogs)
        }
        catalogs = [item for item in self.inputs if isinstance(item, Catalog)]
        return dataclasses.replace(
            self,
            data=tuple(stretched[catalog] for catalog in catalogs),
            randoms=tuple(stretched[self.randoms_of[catalog]] for catalog in catalogs)
            if self.randoms_of
            else None,
            bins=np.multiply(bins.edges, factor),
            rmin=None,
            rmax=None,
            spacing=None,
            pi_max=self.cylinder_height and self.cylinder_height * factor,
        )

    # How it is run

    @cached_property
    def execution(self) -> Execution:
        memory = None if self.memory is None else parse_bytes(self.memory)
        return Execution(memory, self.threads, self.executor, resumable=self.checkpoint is not None)

    @cached_property
    def engine_choice(self) -> tuple[str, bool]:
        """The engine to plan for first, and whether the run may move between that and an accelerator."""
        pool = self.execution.pool
        return first_engine(self.engine, self.traced, bool(pool and pool.jax_may_hang))

    @property
    def precision(self) -> str:
        """The type of float in use. That of a trace is the caller's to set."""
        return "float32" if self.traced and not jax_is_wide() else str(self.dtype)


def _as_inputs(data: Data, order: int) -> tuple[Input, ...]:
    several = isinstance(data, tuple) or (isinstance(data, list) and any(isinstance(x, Input) for x in data))
    items = tuple(data) if several else (data,) * order  # type: ignore[arg-type]
    if len(items) != order:
        raise InputError(f"Order {order} needs a tuple of {order} inputs, centre first, not of {len(items)}.")
    distinct = {id(item): item for item in items}
    typed = {key: as_input(item) for key, item in distinct.items()}
    return tuple(typed[id(item)] for item in items)


def as_input(item: Any) -> Input:
    if isinstance(item, Input):
        return item
    if isinstance(item, str | os.PathLike):
        raise InputError(
            f"data is the path {str(item)!r}. Open it with read_field, read_catalog or read_skymap."
        )
    field = Field(item)
    if not dimensions_of(item):
        warn_of_shape(field.shape, "The array")
    return field


def _as_randoms(randoms: object, order: int) -> Randoms | None:
    """Return one catalog for all vertices, or a tuple with at least one."""
    if isinstance(randoms, Catalog | None):
        return randoms
    each = tuple(randoms) if isinstance(randoms, tuple | list) else ()
    if len(each) == order and all(isinstance(entry, Catalog | None) for entry in each) and any(each):
        return each
    raise InputError(
        f"randoms must be a Catalog, or a tuple of {order} like data, not {type(randoms).__name__}."
    )


def _patches(patches: Patches | None) -> Patches | None:
    """Check a number of regions. Labels are checked beside the data."""
    has_entries = isinstance(patches, Sequence | Field | SkyMap) or bool(getattr(patches, "shape", None))
    return patches if patches is None or has_entries else integer("patches", patches, 2, MAX_PATCHES)


def _unit_of_bins(bins: object, order: int) -> Unit | None:
    if not isinstance(bins, Shells):
        return split_unit(bins, "the bins")[1]
    windows = filter(None, vertex_windows(bins, order))
    return next(filter(None, [bins.length_unit, *(window.length_unit for window in windows)]), None)


def _type_name(dtype: DTypeLike) -> object:
    try:
        return np.dtype(dtype).name
    except TypeError:
        return dtype
