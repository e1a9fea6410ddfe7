"""Kernels in the least form that a device can finish for itself, since their tables are larger than the field."""

from typing import NamedTuple

from ...runtime.tracing import Array


class Recipe(NamedTuple):
    """K[harmonic, bin, *node] = radial[harmonic, bin, shell[*node]] × angular[harmonic, *node], in one octant."""

    angular: Array
    radial: Array  # its first axis has length 1 where all harmonics share it
    shell: Array
    to_cells: tuple[Array | None, ...]  # [harmonic, offset, node] on each axis whose nodes are not its cells


class Transforms(NamedTuple):
    """For kernels that are made in Fourier space, which have no shorter form."""

    values: Array  # [harmonic, bin, *mode] in one octant, without a factor of i for each odd axis
