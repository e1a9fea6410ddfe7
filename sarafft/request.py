"""The arguments of `npcf`, parsed and checked."""

import os
import sys
from collections.abc import Mapping
from types import SimpleNamespace
from typing import Any

import numpy as np

from . import combinations
from .errors import InputError, choice, integer, warn
from .execution.engines import ENGINES, choose_engine
from .execution.resources import Execution, parse_bytes
from .inputs.arrays import is_traced
from .inputs.assignment import parse_scheme
from .inputs.bins import Bins, Edges, Shells, default_range
from .inputs.catalog import Catalog, Grid
from .inputs.dimensions import dimensions_of, warn_of_shape
from .inputs.field import Field
from .inputs.skymap import SkyMap
from .inputs.units import Unit, in_unit, looks_single, split_unit
from .settings import Settings

MAX_PATCHES = 4096
INPUT_TYPES = Field, Catalog, SkyMap


class Request:
    """`arguments` has an entry for each parameter of `npcf`."""

    def __init__(self, arguments: Mapping[str, Any]) -> None:
        self.given = given = SimpleNamespace(**arguments)
        self.execution = _execution(given)
        order = integer("order", given.order, 2, 6)
        data = _inputs(given.data, order)
        self.unit = _common_unit([*data, given.randoms], given.bins, order)
        converted = {item: _converted(item, self.unit) for item in data}
        self.data, self.randoms = (
            tuple(converted[item] for item in data),
            _converted(given.randoms, self.unit),
        )
        self.space = self.data[-1]._space
        self.traced = any(is_traced(array) for item in self.data for array in _arrays(item))
        combinations.check_inputs(self)
        parse_scheme(given.scheme)
        catalogs = [item for item in (*self.data, self.randoms) if isinstance(item, Catalog)]
        self.grid = None if given.mesh is None else Grid(catalogs, given.mesh, given.scheme)
        self.mesh = next((item for item in self.data if isinstance(item, Field)), self.grid)
        self.bins: Bins
        if isinstance(given.bins, Shells):
            self.bins = shells = given.bins._in_unit(self.unit) if self.unit else given.bins
            self.windows = shells._windows(order)
        else:
            self.bins = _edges(given.bins, self.unit, self.mesh)
            self.windows = (None,) * order
        self.sources = [
            item._source for item in dict.fromkeys([*self.data, self.randoms]) if item is not None
        ]
        self.settings = self._settings()
        self.basis = self.settings.basis
        combinations.check_options(self)

    def _settings(self) -> Settings:
        given, data, windows, sources = self.given, self.data, self.windows, self.sources
        ell_max, engine = integer("ell_max", given.ell_max, 0), choice("engine", given.engine, ENGINES)
        if ell_max and len(data) == 2 and given.line_of_sight is None:
            warn(
                f"ell_max={ell_max} has no effect at order 2 without line_of_sight=: the result is the monopole."
            )
        return Settings(
            order=len(data),
            dim=self.space.dim,
            ell_max=ell_max if len(data) > 2 or given.line_of_sight is not None else 0,
            parity=choice("parity", given.parity, ("even", "all")),
            normalize=choice("normalize", given.normalize, (True, False)),
            equal_bins=choice("equal_bins", given.equal_bins, (True, False)),
            symmetric=len(set(zip(data[1:], windows[1:]))) == 1,
            connected=choice("connected", given.connected, (True, False)),
            line_of_sight=choice("line_of_sight", given.line_of_sight, (None, "x", "y", "z")),
            edges=self.bins.edges if isinstance(self.bins, Edges) else None,
            radii=self.bins.radii,
            windows=tuple(repr(window) if window else None for window in windows) if any(windows) else None,
            inputs=tuple(next(t.__name__ for t in INPUT_TYPES if isinstance(item, t)) for item in data),
            transforms=tuple(tuple(item._source.get("transforms", ())) for item in data),
            boxsize=getattr(data[-1], "boxsize", None),
            shape=self.mesh.shape if self.mesh else getattr(data[0], "shape", None),
            periodic=getattr(data[-1], "periodic", True),
            curvature=self.space.curvature,
            scheme=getattr(self.grid or self.mesh, "scheme", None),
            unit=self.unit.name if self.unit else None,
            cosmology=sources[0].get("cosmology"),
            engine=choose_engine(engine, self.mesh is not None, self.traced, given.executor),
            dtype=_dtype(given.dtype, self.traced),
            patches=None if given.patches is None else integer("patches", given.patches, 2, MAX_PATCHES),
            sources=tuple((source["path"], source.get("dataset")) for source in sources if "path" in source),
        )


def _inputs(data: Any, order: int) -> tuple[Any, ...]:
    """One for each vertex, centre first. The same array gives the same Field."""
    if isinstance(data, str | os.PathLike):
        raise InputError(
            f"data is the path {str(data)!r}. Open it with read_field, read_catalog or read_skymap."
        )
    listed = isinstance(data, list) and any(isinstance(item, INPUT_TYPES) for item in data)
    items = tuple(data) if isinstance(data, tuple) or listed else (data,) * order
    if len(items) != order:
        raise InputError(f"Order {order} needs a tuple of {order} inputs, centre first, not of {len(items)}.")
    distinct = {id(item): item for item in items}
    for item in distinct.values():
        if hasattr(item, "shape") and not isinstance(item, INPUT_TYPES) and not dimensions_of(item):
            warn_of_shape(item.shape, "The array")
    typed = {key: item if isinstance(item, INPUT_TYPES) else Field(item) for key, item in distinct.items()}
    return tuple(typed[id(item)] for item in items)


def _common_unit(inputs: list[Any], bins: object, order: int) -> Unit | None:
    """That of the first input that has one. Every length is converted to it."""
    if unit := next((item._unit for item in inputs if isinstance(item, INPUT_TYPES) and item._unit), None):
        return unit
    if isinstance(bins, Shells):
        unit = next((part._unit for part in (bins, *bins._windows(order)) if part and part._unit), None)
    else:
        unit = split_unit(bins, "the bins")[1]
    if unit:
        warn(
            f"The bins have the unit {unit.name}, but the data have none, so their lengths are taken to be in "
            f"{unit.name} too. Give boxsize or the positions a unit."
        )
    return unit


def _converted(item: Any, unit: Unit | None) -> Any:
    return item._in_unit(unit) if unit and isinstance(item, INPUT_TYPES) else item


def _edges(bins: object, unit: Unit | None, mesh: Field | Grid | None) -> Edges:
    numbers, own_unit = split_unit(bins, "the bins")
    if own_unit and np.asarray(numbers).ndim == 0:
        raise InputError(f"bins must be a number of bins or a list of edges, not the one length {bins}.")
    edges = Edges.parse(in_unit(bins, unit, "the bins"), default_range(mesh) if mesh else None)
    if mesh and (own_unit or np.asarray(numbers).dtype == np.float32 or any(map(looks_single, mesh.boxsize))):
        return edges.on_lattice(np.divide(mesh.boxsize, mesh.shape).tolist())
    return edges


def _arrays(item: Any) -> tuple[Any, ...]:
    return (item.positions, item.weights) if isinstance(item, Catalog) else (item._array,)


def _dtype(dtype: Any, traced: bool) -> str:
    try:
        name = np.dtype(dtype).name
    except TypeError:
        name = dtype
    name = choice("dtype", name, ("float64", "float32"))
    # The precision of a trace is the caller's to set.
    return "float32" if traced and not sys.modules["jax"].config.jax_enable_x64 else name


def _execution(given: SimpleNamespace) -> Execution:
    if given.executor is not None and not hasattr(given.executor, "submit"):
        raise InputError(
            f"executor must be a concurrent.futures executor or a Dask client, not {given.executor!r}."
        )
    return Execution(
        memory=None if given.memory is None else parse_bytes(given.memory),
        threads=None if given.threads is None else integer("threads", given.threads, 1, 4096),
        executor=given.executor,
        resumable=given.checkpoint is not None,
    )
