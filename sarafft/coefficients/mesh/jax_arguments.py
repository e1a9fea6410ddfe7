"""What the compiled steps of a block are given beside its tile, as NumPy arrays."""

from collections.abc import Sequence
from dataclasses import dataclass

import jax
import numpy as np

from ...contraction.jax import Contractor, contractor
from ...contraction.segments import present_regions, segments_of, steady_size
from ...contraction.tables import tables_for
from ...job import Part
from ...runtime.tracing import Array, Tree
from .block import MeshBlock
from .interpolation import Interpolation
from .jax_convolve import Kernels
from .jax_program import Program
from .jax_sums import Clouds, Common, SortedCentres, in_steps
from .tile import Particles

SPARSE_SHARE = 0.4  # of the centres. If fewer have weight, they are gathered before the contraction.
PAIR_BALANCE = 0.75  # a sum over n cells grows as √n for noise, and as n for a smooth field


@dataclass(frozen=True, eq=False)
class Arguments:
    block: MeshBlock
    program: Program

    # What a part needs

    @property
    def width(self) -> int:
        """The harmonics of the widest part. Every part repeats its own up to that, so that one program serves all."""
        return max(len(part.harmonics) for part in self.block.parts)

    @property
    def invariants(self) -> int:
        """The invariants of the part that has the most, up to which every other is padded."""
        return max(len(part.invariants) for part in self.block.parts)

    def kernels(self, part: Part) -> Kernels:
        kernels, harmonics = self.block.setup.kernels, np.resize(part.harmonics, self.width).tolist()
        odd = np.array([kernels.harmonics.is_odd(harmonic) for harmonic in harmonics])
        return self._narrowed(Kernels(kernels.recipe(harmonics), odd, kernels.cell_counts() ** PAIR_BALANCE))

    def contractor(self, part: Part) -> Contractor:
        statistic, invariants = self.block.rows.statistic, self.invariants
        rows = self.block.rows.of_legs(part, self.width)
        return self._narrowed(
            contractor(tables_for(statistic.basis), statistic.leg_tuples, part, rows, invariants)
        )

    # What all parts share

    def _narrowed(self, tree: Tree) -> Tree:
        """Return copies, in the block's precision. JAX remembers how it narrowed an array, so none may be used
        again.
        """
        return jax.tree.map(
            lambda leaf: leaf.astype(self.block.setup.dtype if leaf.dtype.kind == "f" else leaf.dtype), tree
        )

    def _los_vectors(self) -> list[np.ndarray]:
        """Return where the observer sees the centres, scaled to be near 1, so that float32 holds their squares."""
        if not self.program.los_degrees:
            return []
        lines = self.block.los_lines(self.block.start, self.program.centres)
        return [line / max(abs(other).max() for other in lines) for line in lines]

    def common(self) -> Common:
        return self._narrowed(Common(self._mixture(), self.block.filters, tuple(self._los_vectors()[1:])))

    def _mixture(self) -> tuple[np.ndarray, np.ndarray] | None:
        if not (sources := [modes for modes in self.block.setup.sources if modes]):
            return None
        terms = [modes.terms(self.block.parts[0].harmonics, self.program.bins) for modes in sources]
        starts = np.cumsum([0, *(modes.components for modes in sources)]) * self.program.bins * self.width
        longest = max(index.shape[1] for index, _ in terms)
        paddings = [[(0, 0), (0, longest - index.shape[1])] for index, _ in terms]
        index = [np.pad(rows, padding) + start for (rows, _), padding, start in zip(terms, paddings, starts)]
        factors = [np.pad(shares, padding) for (_, shares), padding in zip(terms, paddings)]
        return np.concatenate(index), np.concatenate(factors)

    def cells(self, weights: Sequence[Array]) -> SortedCentres:
        """Arrange the centres' arrays: all but the weights, which are arranged where they lie."""
        program, regions, members = self.program, None, None
        padding = [(0, most - n) for most, n in zip(program.centres, self.block.size)]
        if (labels := self._labels(weights)) is not None:
            labels = in_steps(program, np.pad(labels, padding, constant_values=-1), -1)
            steps, flat = labels.shape[:3], labels.reshape(np.prod(labels.shape[:3]), -1)
            segments = segments_of(flat) if self.block.filters is None else (present_regions(flat), flat)
            regions, members = (table.reshape(*steps, *table.shape[1:]) for table in segments)
        x = (
            in_steps(program, self._los_vectors()[0].astype(self.block.setup.dtype))
            if program.los_degrees
            else None
        )
        return SortedCentres(None, x, regions, members)

    def _labels(self, weights: Sequence[Array]) -> np.ndarray | None:
        """Return the region of each centre, or −1 where it can be passed over. None if all are summed together."""
        labels = (
            self.block.regions.of_cells(self.block.start, self.block.size).astype(np.int16)
            if self.block.regions
            else None
        )
        if self.block.filters is not None or not all(
            isinstance(component, np.ndarray) for component in weights
        ):
            return labels
        occupied = np.logical_or.reduce([component != 0 for component in weights])
        if np.count_nonzero(occupied) >= SPARSE_SHARE * occupied.size:
            return labels
        return np.where(occupied, np.int16(0) if labels is None else labels, np.int16(-1))

    def particles(self, particles: Particles) -> tuple[SortedCentres, list[Clouds]]:
        """Arrange particles for the device, padded with particles of no weight."""
        padding = (0, steady_size(len(particles.weights)) - len(particles.weights))
        coordinates, lengths = np.pad(particles.coordinates, [padding, (0, 0)]), self.program.lengths
        clouds = []
        for scheme in particles.schemes:
            reader = Interpolation(coordinates, scheme, lengths)
            cells = np.array([indices.T % n for indices, n in zip(reader.cells, lengths)], np.int32)
            clouds.append(Clouds(cells, np.swapaxes(reader.shares, 1, 2)))
        regions = members = None
        if particles.regions is not None:
            labels = np.pad(particles.regions, padding, constant_values=-1)
            (regions,), (members,) = segments_of(labels[None])
        return self._narrowed(
            (SortedCentres(np.pad(particles.weights, padding), None, regions, members), clouds)
        )
