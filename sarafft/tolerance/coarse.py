"""A field's vertices on coarser meshes.

Reading a large file costs more than measuring a coarse mesh. So each array is read once, and that pass checks
its values, decimates it to the finest mesh that is likely to be needed, and keeps what `lost_power.py` asks
for. The coarser meshes come from that copy. A field with a mask has two arrays, the masked values and the mask,
and each is decimated by itself.
"""

import dataclasses
import math
from collections.abc import Iterator, Sequence
from functools import cache, partial, reduce
from typing import NamedTuple

import numpy as np

from ..arrays.deferred import Deferred
from ..arrays.lazy import Box, Values, as_lazy, box_shape, each_axis, overlap
from ..arrays.summary import Summary, Tally, by_slabs, summary_of
from ..inputs.field import Field
from ..inputs.regions import Boxes, CellLabels, Regions
from ..job import Mesh, Source
from ..request import Request
from ..vertices.lattice import mesh_volumes
from ..vertices.vertex import Vertex, Vertices
from .decimate import Decimator, Line, Lines, Share, decimated_constant

# The filter runs in float32 where a piece has that type, and its rounding stays under 1e-5 of the scatter.
MOST_MEAN = 50  # over the scatter
SINGLE_SIZES = 1e-28, 1e30  # of the scatter


def lines_of(field: Field) -> Lines:
    """Describe each axis of a field's own mesh."""
    wraps = each_axis(field.periodic, field.ndim)
    return tuple(Line(n, h, 0.0, periodic) for n, h, periodic in zip(field.shape, field.cell_size, wraps))


def cell_count(lines: Lines) -> int:
    return math.prod(line.size for line in lines)


def cell_volume(lines: Lines) -> float:
    return math.prod(line.cell for line in lines)


class Extreme(NamedTuple):
    value: float
    cell: tuple[int, ...] = ()

    @classmethod
    def at(cls, index: np.intp, box: Box, piece: np.ndarray) -> "Extreme":
        place = np.unravel_index(index, piece.shape)
        return cls(float(piece[place]), tuple(int(k) + span.start for k, span in zip(place, box)))


class CoarseCopy(NamedTuple):
    """All that one pass over an array leaves of it."""

    array: Values  # kept, so that its id stays its own
    summary: Summary
    lines: Lines
    values: np.ndarray  # decimated to those lines
    extremes: tuple[Extreme, Extreme]  # its least and its greatest value
    samples: list[np.ndarray]  # some boxes of it, at full resolution
    is_single: bool  # the values are stored in float32

    @property
    def peak(self) -> tuple[int, ...]:
        """The cell of its largest value, in size."""
        return self.extremes[self.summary.greatest > -self.summary.least].cell


class Pyramid:
    """The coarse copies of a request's arrays, each on the mesh `finest`.

    `full` is the mesh of the arrays themselves, and `sampled` are the boxes that are kept at full resolution.
    To ask for a mesh that is finer than `finest` reads the array again.
    """

    def __init__(self, full: Lines, finest: Lines, sampled: Sequence[Box], request: Request) -> None:
        self.full, self.finest, self.sampled, self.threads = full, finest, sampled, request.threads
        # A checkpoint knows the coarse values to 1e-12, and another CPU would round float32 in another way.
        self.allows_single = request.checkpoint is None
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
        """Make the copy of an array. The filter is linear, so a shift and a scale that are deferred can follow it."""
        if not isinstance(array, Deferred):
            return self._in_one_pass(array)
        source = self._read(array.source.array)
        array.source.accept(source.summary)
        shift, scale = array.terms
        if array.source.array is not source.array:  # it had blank values, which are now NaN
            return self._in_one_pass(array)
        first, *others = decimated_constant(self.full, self.finest)
        values, across = source.values, shift * reduce(np.multiply, others)
        for plane, factor in zip(values, first):
            plane[:] = (plane - factor * across[0]) / scale
        for sample in source.samples:
            sample[:] = (sample - shift) / scale
        return source._replace(array=array, summary=array.summary())

    def _in_one_pass(self, array: Values) -> CoarseCopy:
        from .tallies import quick_tally  # Numba is slow to import

        lazy = as_lazy(array)
        decimator = Decimator(self.full, self.finest, lazy.axes[::-1])
        samples = [np.zeros(box_shape(box)) for box in self.sampled]

        def of_slab(slab: Box) -> tuple[Share, list[Tally], list[Extreme]]:
            tallies: list[Tally] = []
            extremes = [Extreme(math.inf), Extreme(-math.inf)]
            wanted = [
                entry for entry in zip(self.sampled, samples) if all(box_shape(overlap(entry[0], slab)[0]))
            ]

            def pieces() -> Iterator[tuple[Box, np.ndarray]]:
                for box in lazy.pieces(slab):
                    piece = lazy.read(box)
                    tallies.append(part := quick_tally(box, piece))
                    if part.blanks or part.infinite:  # the array is then masked and read again, or refused
                        continue
                    if part.least < extremes[0].value:
                        extremes[0] = Extreme.at(piece.argmin(), box, piece)
                    if part.greatest > extremes[1].value:
                        extremes[1] = Extreme.at(piece.argmax(), box, piece)
                    for sample_box, sample in wanted:
                        in_sample, in_piece = overlap(sample_box, box)
                        sample[in_sample] = piece[in_piece]
                    yield box, np.asarray(piece, self._precision(piece, part))

            return decimator.share_of(slab, pieces()), tallies, extremes

        all_tallies, lows, highs = [], [], []
        for share, tallies, (low, high) in by_slabs([lazy], of_slab, self.threads):
            decimator.merge(share)
            all_tallies += tallies
            lows.append(low)
            highs.append(high)
        return CoarseCopy(
            array,
            summary_of(all_tallies),
            self.finest,
            decimator.result(),
            (min(lows), max(highs)),
            samples,
            lazy.dtype.name == "float32",
        )

    def _precision(self, piece: np.ndarray, part: Tally) -> type:
        scatter = math.sqrt(part.square / part.weight)
        suits_single = abs(part.mean) < MOST_MEAN * scatter and SINGLE_SIZES[0] < scatter < SINGLE_SIZES[1]
        return np.float32 if self.allows_single and piece.dtype.name == "float32" and suits_single else float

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
        slabs = by_slabs(
            [as_lazy(values)], lambda slab: decimator.share_of(slab, [(slab, values[slab])]), self.threads
        )
        for share in slabs:
            decimator.merge(share)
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
