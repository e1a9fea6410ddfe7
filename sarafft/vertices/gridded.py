"""Vertices on a mesh or a map: fields, sky maps, and the catalogs that are gridded or stand beside them.

A field's signal is its values times its mask, and its footprint is the mask. A gridded catalog's signal is its
overdensity. If any vertex has edges, all get a footprint, which is 1 everywhere for those that had none.
"""

import dataclasses
import math
from collections.abc import Callable
from functools import partial

import numpy as np

from ..arrays.lazy import components_of
from ..errors import InputError, warn
from ..inputs.bins import Edges
from ..inputs.catalog import Catalog
from ..inputs.field import AXIS_NAMES, Field, flipped
from ..inputs.skymap import SkyMap, pixel_size
from ..job import Mesh, Pixels, Points, PointSet, Source
from ..request import Input, Request
from ..runtime.tracing import Array, namespace
from .clouds import PARTICLE_SCHEME
from .lattice import CatalogMesh, FieldMesh, Lattice, MapPixels, as_points, mesh_volumes, total_weight
from .regions import mesh_regions, pixel_regions
from .survey import footprints_of
from .vertex import Vertex, Vertices

NOISY_SHARE = 0.3  # of a map's variance
RING_OVERLAP = 0.1  # pixels: ∫ K_b K_(b+1) for rings that are cut off at the band limit, measured at nside 64


def gridded_vertices(request: Request) -> Vertices:
    """Make the vertices of a request in which something lies on cells or pixels."""
    made: dict[Input, Vertex] = {field: _of_field(request, field) for field in request.inputs_of(Field)}
    made |= {skymap: _of_map(request, skymap) for skymap in request.inputs_of(SkyMap)}
    is_open = getattr(request.reference, "periodic", True) is not True
    has_edges = is_open or request.randoms is not None or any(vertex.footprints for vertex in made.values())
    made |= _of_catalogs(request, list(made.values()), has_edges)
    made = {item: _near_unit_size(_oriented(request, item, vertex)) for item, vertex in made.items()}

    side, centre = made[request.inputs[1]].data, made[request.inputs[0]]
    assert not isinstance(side, Points)
    uniform = _uniform_like(side)
    masks = [_array(footprint) for footprint in centre.footprints]
    mask = sum(masks[1:], masks[0]) if masks else None
    if isinstance(side, Pixels):
        cut = pixel_regions(request, len(side.array), mask)
        bin_volumes = _ring_volumes(request, side)
    else:
        cut = mesh_regions(request, side.shape, mask, tuple(reversed_axes(request, request.reference)))
        bin_volumes = mesh_volumes(request.statistic, side)

    if not has_edges:
        members = tuple(made[item] for item in request.inputs)
        return Vertices(bin_volumes, *cut, members, uniform=uniform)
    subsets = max(len(vertex.signals) for vertex in made.values())
    members = tuple(_with_footprints(made[item], uniform, subsets) for item in request.inputs)
    return Vertices(bin_volumes, *cut, members, subsets=subsets if request.randoms else None)


def _uniform_like(side: Mesh | Pixels) -> Mesh | Pixels:
    """Return a source that is 1 on every cell or pixel, and takes no memory."""
    ones = np.broadcast_to(1.0, side.array.shape)
    return Mesh(ones, side.cell, side.periodic, side.scheme) if isinstance(side, Mesh) else Pixels(ones)


def _array(source: Source) -> Array:
    assert not isinstance(source, Points)
    return source.array


def _masked(signal: Source, mask: Source | None) -> Vertex:
    return Vertex((signal,)) if mask is None else Vertex((signal,), (mask,), (1.0,))


def _with_footprints(vertex: Vertex, uniform: Source, subsets: int) -> Vertex:
    """Give a vertex a footprint for each subset of the randoms. One without a mask fills the box, and one
    without subsets is repeated.
    """
    repeats = subsets // len(vertex.signals)
    footprints, weights = vertex.footprints or (uniform,), vertex.weights or (1.0,)
    return Vertex(vertex.signals * repeats, footprints * repeats, weights * repeats, vertex.scale)


def _of_field(request: Request, field: Field) -> Vertex:
    values, mask = field.masked_values(request.normalize)
    geometry = field.cell_size, field.periodic, field.scheme
    return _masked(Mesh(values, *geometry), None if mask is None else Mesh(mask, *geometry))


def _of_map(request: Request, skymap: SkyMap) -> Vertex:
    """Make a map's vertex, in RING order. With spin, its signal is complex."""
    values, mask = skymap.masked_values(request.normalize)
    real, *imaginary = map(skymap.in_order, components_of(values))
    signal = real + 1j * imaginary[0] if imaginary else real
    return _masked(Pixels(signal), None if mask is None else Pixels(skymap.in_order(mask)))


def _of_catalogs(request: Request, others: list[Vertex], has_edges: bool) -> dict[Input, Vertex]:
    """Make the vertex of each catalog. `others` are those of the fields or maps beside them.

    Catalogs alone go on the mesh of `mesh=`. Beside a field or a map they go on its cells; but as the centre in
    a periodic field, a catalog stays as points.
    """
    catalogs, reference = request.inputs_of(Catalog), request.reference
    if not catalogs:
        return {}
    if isinstance(reference, Catalog):
        assert request.grid
        mesh = CatalogMesh(request.grid, tuple(np.divide(request.grid.boxsize, request.grid.shape).tolist()))
        return {catalog: _gridded(request, catalog, mesh) for catalog in catalogs}

    lattice: FieldMesh | MapPixels = MapPixels(reference.shape)
    if isinstance(reference, Field):
        if request.mesh is None and not has_edges:
            return {catalogs[0]: _as_centres(request, catalogs[0], reference)}
        if request.mesh is not None:
            scheme = request.scheme
        elif request.continuum:
            scheme = PARTICLE_SCHEME
        else:  # a particle reads a plain field at its own cell, which is the same as to be gridded by "ngp"
            scheme = reference.scheme or "ngp"
        lattice = FieldMesh(reference.shape, reference.cell_size, reference.periodic, scheme)
    for catalog in catalogs:
        _check_inside(request, catalog, lattice)
    if request.randoms_of:
        return {
            catalog: footprint.vertex(catalog)
            for catalog, footprint in footprints_of(request, lattice).items()
        }
    vertices: dict[Input, Vertex] = {}
    for catalog in catalogs:
        if catalog.periodic or not request.normalize:
            vertices[catalog] = _gridded(request, catalog, lattice)
        else:
            vertices[catalog] = _in_footprint_of(others[0], catalog, lattice)
    return vertices


def _as_centres(request: Request, catalog: Catalog, field: Field) -> Vertex:
    """Keep the points as centres between the cells. When normalising, they have a mean density of 1 to a cell."""
    factor = 1.0
    if request.normalize:
        factor = math.prod(field.shape) / total_weight(catalog.weights, "the catalog")
    return Vertex((as_points(catalog, factor),))


def _gridded(request: Request, catalog: Catalog, lattice: Lattice) -> Vertex:
    """Grid a catalog that fills the lattice: as n / n̄ − 1 when normalising, and else as the summed weights."""
    values = lattice.assign(catalog.positions, catalog.weights)
    factor = 1.0
    if request.normalize:
        factor = values.size / total_weight(catalog.weights, "the catalog")
        values *= factor
        values -= 1
    return Vertex((lattice.source(values, as_points(catalog, factor)),))


def _in_footprint_of(field: Vertex, catalog: Catalog, lattice: FieldMesh | MapPixels) -> Vertex:
    """Grid a catalog that has neither a box nor randoms as m (n / n̄ − 1), for the mask m of the field beside it.

    That is right whether or not the points reach beyond the mask.
    """
    warn(
        "The catalog has no randoms, so it is taken to cover all that the field or map beside it does. If its "
        "footprint is another, pass randoms=."
    )
    mask = _array(field.footprints[0]) if field.footprints else np.ones(lattice.shape)
    weights = catalog.weights * lattice.read(mask, catalog.positions)
    expected = lattice.expected(mask)
    density = total_weight(weights, "the points within the footprint") / expected.sum()
    signal = lattice.assign(catalog.positions, weights) / density - expected
    points = Points((PointSet(catalog.positions, weights, 1 / density),), catalog.space)
    return _masked(lattice.source(signal, points), lattice.source(expected) if field.footprints else None)


def _check_inside(request: Request, catalog: Catalog, lattice: FieldMesh | MapPixels) -> None:
    """Warn of points outside the field's box, or refuse them where leaving them out would change a raw sum."""
    if catalog.traced:
        return
    outside = np.count_nonzero(~lattice.holds(catalog.positions) & (catalog.weights != 0))
    if not outside:
        return
    message = (
        f"{outside:,} of {len(catalog):,} points lie outside the field, whose box runs from 0 to its sides."
    )
    if not request.normalize or outside == np.count_nonzero(catalog.weights):
        raise InputError(f"{message} Pairs with them are not implemented: move or cut the catalog.")
    warn(f"{message} They are left out.")


def reversed_axes(request: Request, item: Input) -> list[int]:
    """List the axes of an input to reverse, so that all fields run one way, and rise if a mirror would change
    the result.

    An input that does not know its direction is stored like the first that does. Points go by the cells.
    """
    fields, axes = request.inputs_of(Field), []
    for axis in range(fields[0].ndim if fields else 0):
        known = [field.axes[axis].backwards for field in fields if field.axes[axis].backwards is not None]
        stated = item.axes[axis].backwards if isinstance(item, Field) else None
        backwards = any(known[:1]) if stated is None else stated
        if backwards and (request.parity == "all" or any(request.spins) or not all(known)):
            if item.spin and stated is None:
                raise InputError(
                    f"The {AXIS_NAMES[axis]} coordinate of one field falls along its array, and the field with a "
                    "direction beside it has no coordinates to say which way its components point. Pass both as plain "
                    "arrays, or both with coordinates."
                )
            axes.append(axis)
    return axes


def _oriented(request: Request, item: Input, vertex: Vertex) -> Vertex:
    """Mirror a vertex along the axes that `reversed_axes` names."""
    if not (axes := reversed_axes(request, item)):
        return vertex

    def mirrored(source: Source) -> Source:
        if isinstance(source, Points):
            ((positions, weights, factor),), box = source.sets, np.array(request.inputs_of(Field)[0].boxsize)
            positions = np.where(
                np.isin(range(len(box)), axes), (box * (1 - 1e-10) - positions) % box, positions
            )
            return Points((PointSet(positions, weights, factor),), source.space)
        assert isinstance(source, Mesh)
        mapping = source.in_cells and partial(_in_mirrored_cells, source.in_cells, source.shape, axes)
        return dataclasses.replace(source.mapped(partial(flipped, axes=axes)), in_cells=mapping)

    return vertex.transformed(mirrored)


def _in_mirrored_cells(
    in_cells: Callable[[Array], Array], shape: tuple[int, ...], axes: list[int], positions: Array
) -> Array:
    mirrored = np.isin(range(len(shape)), axes)
    return mirrored * shape + (1 - 2 * mirrored) * in_cells(positions)


def _near_unit_size(vertex: Vertex) -> Vertex:
    """Divide a traced mesh by its largest value, so that float32 holds its products. The vertex remembers that
    scale.
    """
    mesh = vertex.data
    if not (isinstance(mesh, Mesh) and mesh.traced):
        return vertex
    from jax import lax

    xp = namespace(*mesh.components)
    largest = lax.stop_gradient(
        xp.stack([abs(xp.asarray(component, float)).max() for component in mesh.components]).max()
    )
    scale = largest + (largest == 0)
    if points := mesh.points:
        sets = tuple(point_set._replace(factor=point_set.factor / scale) for point_set in points.sets)
        mesh = dataclasses.replace(mesh, points=Points(sets, points.space))
    return dataclasses.replace(
        vertex, signals=(mesh.mapped(lambda component: xp.asarray(component, float) / scale),), scale=scale
    )


def _ring_volumes(request: Request, side: Pixels) -> np.ndarray:
    """Return the area of each ring in pixels, and warn if the map's noise can enter through two sides at once."""
    bins, values = request.statistic.bins, side.array
    assert isinstance(bins, Edges)
    serves_twice = len(set(request.inputs[1:])) < request.order - 1 and request.engine != "direct"
    # This is an upper bound, since neighbours in a ring differ by the signal too.
    noise = np.square(abs(np.diff(values))).sum() / 2
    if serves_twice and noise > NOISY_SHARE * np.square(abs(values - values.mean())).sum():
        overlap = RING_OVERLAP * pixel_size(len(values)) / min(np.diff(bins.edges))
        warn(
            "The map is noisy from pixel to pixel. Rings are blurred over a pixel, so above order 2 one pixel can "
            f"pair with itself on two sides: adjacent bins share about {overlap:.0%} of the noise term of equal "
            "bins. Use wider bins, leave out adjacent ones, or cross maps whose noise is independent."
        )
    return bins.ring_areas(len(values))
