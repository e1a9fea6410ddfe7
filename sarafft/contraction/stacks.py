"""The dot products of `Chains`, as a few stacks of matrix products."""

from collections.abc import Iterable, Sequence
from functools import lru_cache
from itertools import combinations
from typing import NamedTuple

import numpy as np

from .tables import TILE, Chains

PRODUCT_TERMS = 2  # terms of a coupling that take as long as one product of two rows


class Matrix(NamedTuple):
    """Every left factor times every right one. A factor is `size` rows from the one that is listed."""

    size: int
    lefts: tuple[int, ...]
    rights: tuple[int, ...]
    terms: int  # of the longest coupling among its left rows. Every row of a stack is padded to its longest.


class Stack(NamedTuple):
    """Layer k multiplies the rows left[k, i] by right[k, j]. A matrix has a layer for each row of its factors."""

    left: np.ndarray
    right: np.ndarray


def _matrices(tables: Chains) -> list[Matrix]:
    partners: dict[tuple[int, int], set[int]] = {}
    for right, size, lefts in zip(
        tables.right_start.tolist(), tables.size.tolist(), tables.left_start.tolist()
    ):
        partners.setdefault((right, size), set()).update(lefts)
    lengths = np.diff(tables.left[-1].start)

    def longest(size: int, lefts: Iterable[int]) -> int:
        return max(int(lengths[left : left + size].max()) for left in lefts)

    sharing: dict[tuple[int, tuple[int, ...]], list[int]] = {}
    for (right, size), rows in partners.items():
        octave = {left: longest(size, [left]).bit_length() for left in sorted(rows)}
        for level in set(octave.values()):
            sharing.setdefault((size, tuple(left for left in octave if octave[left] == level)), []).append(
                right
            )
    return [
        Matrix(size, lefts, tuple(rights), longest(size, lefts)) for (size, lefts), rights in sharing.items()
    ]


def _padded_shape(group: Sequence[Matrix]) -> tuple[int, int]:
    return max(len(matrix.lefts) for matrix in group), max(len(matrix.rights) for matrix in group)


def _work(group: Sequence[Matrix]) -> int:
    width, height = _padded_shape(group)
    return (
        sum(matrix.size for matrix in group)
        * width
        * (max(matrix.terms for matrix in group) + PRODUCT_TERMS * height)
    )


def _grouped(matrices: list[Matrix], waste: float) -> list[list[Matrix]]:
    """Join the two groups that gain the least padding by it, until the whole would have too much."""
    groups = [[matrix] for matrix in matrices]
    spare = (waste - 1) * sum(map(_work, groups))
    while len(groups) > 1:
        padding, i, j = min(
            (_work(a + b) - _work(a) - _work(b), i, j)
            for (i, a), (j, b) in combinations(enumerate(groups), 2)
        )
        if (spare := spare - padding) < 0:
            break
        groups[i] += groups.pop(j)
    return groups


@lru_cache(maxsize=16)
def stacks_of(tables: Chains, waste: float) -> tuple[list[Stack], np.ndarray]:
    """Group the matrix products into stacks.

    Matrices share a stack while padding them to one shape leaves the work within `waste` times the least.

    With the stacks come the terms [m, invariant] of each invariant among all their entries (k, i, j), or −1.
    """
    stacks, terms, entries = [], {}, 0
    for group in _grouped(_matrices(tables), waste):
        width, height = _padded_shape(group)
        left, right = [], []
        for size, lefts, rights, _ in group:
            for i, j in np.ndindex(len(lefts), len(rights)):
                terms[size, lefts[i], rights[j]] = entries + i * height + j + width * height * np.arange(size)
            entries += size * width * height
            left.append(np.add.outer(range(size), np.resize(lefts, width)))
            right.append(np.add.outer(range(size), np.resize(rights, height)))
        stacks.append(Stack(np.concatenate(left), np.concatenate(right)))

    index = np.full((tables.size.max(), len(tables)), -1)
    invariants = zip(tables.size.repeat(TILE), tables.left_start.ravel(), tables.right_start.repeat(TILE))
    for column, invariant in zip(index.T, invariants):
        column[: invariant[0]] = terms[invariant]
    return stacks, index
