"""A field's vertices on coarser meshes.

Reading a large file costs more than measuring a coarse mesh. So each array is read once, and that pass checks
its values, decimates it to the finest mesh that is likely to be needed, and keeps what `lost_power.py` asks
for. The coarser meshes come from that copy. A field with a mask has two arrays, the masked values and the mask,
and each is decimated by itself.
"""

import dataclasses
import math
from collections.abc import Sequence
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from ..arrays.lazy import Box, Values, as_lazy, box_shape, each_axis, overlap
from ..arrays.summary import Summary, summarize
from ..inputs.field import Field
from ..inputs.regions import Boxes, CellLabels, Regions
from ..job import Mesh, Source
from ..request import Request
from ..vertices.lattice import mesh_volumes
from ..vertices.vertex import Vertex, Vertices
from .decimate import Decimator, Line, Lines


def lines_of(field: Field) -> Lines:
    """Describe each axis of a field's own mesh."""
    wraps = each_axis(field.periodic, field.ndim)
    return tuple(Line(n, h, 0.0, periodic) for n, h, periodic in zip(field.shape, field.cell_size, wraps))


def cell_count(lines: Lines) -> int:
    return math.prod(line.size for line in lines)


def cell_volume(lines: Lines) -> float:
    return math.prod(line.cell for line in lines)


class CoarseCopy(NamedTuple):
    """All that one pass over an array leaves of it."""

    array: Values  # kept, so that its id stays its own
    summary: Summary
    lines: Lines
    values: np.ndarray  # decimated to those lines
    peak: tuple[int, ...]  # the cell of its largest value, in size
    samples: list[np.ndarray]  # some boxes of it, at full resolution


class Pyramid:
    """The coarse copies of a request's arrays, each on the mesh `finest`.

    `full` is the mesh of the arrays themselves, and `sampled` are the boxes that are kept at full resolution.
    To ask for a mesh that is finer than `finest` reads the array again.
    """

    def __init__(self, full: Lines, finest: Lines, sampled: Sequence[Box]) -> None:
        self.full, self.finest, self.sampled = full, finest, sampled
        self._copies: dict[int, CoarseCopy] = {}

    @property
    def nbytes(self) -> int:
        return sum(array.nbytes for copy in self._copies.values() for array in (copy.values, *copy.samples))

    def summarized(self, array: Values) -> Summary:
        """Return the moments of an array at full resolution, and make its coarse copy if there is none yet."""
        if id(array) not in self._copies or self._copies[id(array)].lines != self.finest:
            self._copies.pop(id(array), None)
            self._copies[id(array)] = self._read(array)
        return self._copies[id(array)].summary

    def _read(self, array: Values) -> CoarseCopy:
        """Make the one pass over an array."""
        decimator = Decimator(self.full, self.finest, as_lazy(array).axes[::-1])
        peak = 0.0, (0,) * len(self.full)
        samples = [np.zeros(box_shape(box)) for box in self.sampled]

        def visit(box: Box, piece: np.ndarray, largest: float) -> None:
            nonlocal peak
            decimator.add(box, piece)
            for sample_box, sample in zip(self.sampled, samples):
                in_sample, in_piece = overlap(sample_box, box)
                sample[in_sample] = piece[in_piece]
            if largest > peak[0]:
                place = np.unravel_index(abs(piece).argmax(), piece.shape)
                peak = largest, tuple(int(k) + span.start for k, span in zip(place, box))

        summary = summarize(array, visit=visit)
        return CoarseCopy(array, summary, self.finest, decimator.result(), peak[1], samples)

    def copy_of(self, array: Values) -> CoarseCopy:
        self.summarized(array)
        return self._copies[id(array)]

    def on(self, lines: Lines, array: Values) -> np.ndarray:
        """Return an array on the mesh with these lines."""
        if cell_count(lines) > cell_count(self.finest):
            self.finest = lines
        values = self.copy_of(array).values
        if lines == self.finest:
            return values
        decimator = Decimator(self.finest, lines, tuple(range(len(lines))))
        decimator.add(tuple(slice(0, n) for n in values.shape), values)
        return decimator.result()


def coarsened(request: Request, vertices: Vertices, pyramid: Pyramid, lines: Lines) -> Vertices:
    """Return the vertices on a coarser mesh, with the volumes of the bins and the jackknife's regions in its cells.

    Raw sums count the cells of the full mesh. So without `normalize` each vertex gets a scale: the full cells
    over the coarse ones, in the box for the centre and in a bin for a side.
    """
    shape, cell = tuple(line.size for line in lines), tuple(line.cell for line in lines)

    @cache
    def coarse(source: Source) -> Mesh:
        assert isinstance(source, Mesh)
        return dataclasses.replace(source.mapped(partial(pyramid.on, lines)), cell=cell)

    members = [vertex.transformed(coarse) for vertex in vertices.members]
    side = coarse(vertices.members[1].data)
    volumes = mesh_volumes(request.statistic, side)
    if not request.normalize:
        factors = [cell_volume(lines) / cell_volume(pyramid.full)]
        factors += [float(vertices.bin_volumes[0] / volumes[0])] * (request.order - 1)
        members = [_scaled(vertex, factor) for vertex, factor in zip(members, factors)]

    regions, sizes, uniform = vertices.regions, vertices.region_sizes, None
    if regions:
        regions = _coarse_regions(regions, pyramid.full, lines)
    if not vertices.has_edges:
        sizes = regions.cell_counts(shape) if regions else np.array([float(math.prod(shape))])
        uniform = Mesh(np.broadcast_to(1.0, shape), cell, side.periodic, side.scheme)
    return Vertices(volumes, regions, sizes, tuple(members), uniform=uniform)


def _scaled(vertex: Vertex, factor: float) -> Vertex:
    return dataclasses.replace(vertex, scale=vertex.scale * factor)


def _coarse_regions(regions: Regions, full: Sequence[Line], lines: Sequence[Line]) -> Regions:
    """Carry the jackknife's regions over to a coarser mesh. A coarse cell goes with the fine one at its centre."""
    if isinstance(regions, Boxes):
        low, high = (
            np.stack([line.index_of(fine.centres(x)) for fine, line, x in zip(full, lines, faces.T)], 1)
            for faces in (regions.low, regions.high)
        )
        return Boxes(low, high)
    assert isinstance(regions, CellLabels)
    places = [fine.index_of(line.centres(np.arange(line.size))) for fine, line in zip(full, lines)]
    nearest = [np.clip(np.rint(x), 0, fine.size - 1).astype(int) for x, fine in zip(places, full)]
    return CellLabels(regions.labels[np.ix_(*nearest)], len(regions), (0,) * len(lines))
