"""Centres sorted by region into runs of one length, so that one loop of fixed shape sums every region."""

from typing import NamedTuple

import numpy as np

from ..runtime.tracing import Array

SEGMENTS_PER_REGION = 4  # the last of a region is padded, which so adds at most a quarter to the work


class Segments(NamedTuple):
    regions: Array  # [batch, segment]
    members: Array  # [batch, segment, k]: the index of a centre, or the number of centres in place of one


def steady_size(count: int) -> int:
    """Return the next of 4, 5, 6, 7, 8, 10, 12, 14, 16, …, so that a count that changes a little needs no
    compiling.
    """
    unit = 1 << max(count.bit_length() - 3, 0)
    return max(1, -(-count // unit) * unit)


def present_regions(labels: np.ndarray) -> np.ndarray:
    """Return the regions that each batch of labels[batch, centre] holds. Rows are padded with a region beyond
    them all.
    """
    present = [np.flatnonzero(np.bincount(batch + 1)[1:]) for batch in labels]
    regions = np.full((len(labels), max(1, *map(len, present))), np.iinfo(np.int32).max, np.int32)
    for row, of_batch in zip(regions, present):
        row[: len(of_batch)] = of_batch
    return regions


def segments_of(labels: np.ndarray) -> Segments:
    """Cut the centres into segments of one region each, from labels[batch, centre]. A centre with the label −1
    is left out.
    """
    present = present_regions(labels).shape[1]
    most = steady_size(int(np.count_nonzero(labels >= 0, 1).max()))
    length = most if present == 1 else -(-most // (SEGMENTS_PER_REGION * present))
    count = -(-most // length) + present - 1
    regions = np.zeros((len(labels), count), np.int32)
    members = np.full((len(labels), count, length), labels.shape[1], np.int32)
    for batch, batch_regions, batch_members in zip(labels, regions, members):
        sizes = np.bincount(batch + 1)[1:]
        order = np.argsort(batch, kind="stable")[len(batch) - sizes.sum() :]
        runs = -(-sizes // length)
        batch_regions[: runs.sum()] = np.repeat(np.arange(len(runs)), runs)
        padding = runs * length - sizes
        batch_members.reshape(-1)[np.arange(len(order)) + np.repeat(padding.cumsum() - padding, sizes)] = (
            order
        )
    return Segments(regions, members)
