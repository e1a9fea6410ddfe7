"""The delete-one jackknife: its samples and their scatter.

A polygon belongs to the region of its centre, wherever its sides end. So the sums of the regions add up to the
whole, and one run gives every sample: leaving out a region is a subtraction.
"""

import numpy as np

from ..runtime.tracing import Array, namespace


def samples(by_region: Array) -> Array:
    """Turn sums [region, …] into samples [sample, …]: the sum over all regions, and then the sums without each.

    A single region gives only the first.
    """
    whole = by_region.sum(0, keepdims=True)
    if len(by_region) == 1:
        return whole
    return namespace(by_region).concatenate([whole, whole - by_region])


def scaled_to_whole(volumes: np.ndarray, sums: Array) -> Array:
    """Scale each sample of a raw sum by the whole volume over its own, so that it estimates the sum over all
    regions.
    """
    return sums * (volumes.sum() / samples(volumes))[:, None, None]


def deviations(without_each: Array) -> Array | None:
    """Return d_k = √((K − 1) / K) (ζ_k − mean ζ), from the values ζ_k without each of K regions; or None for K = 0.

    The jackknife covariance is Σ_k d_k d_k†. It is kept in this form, since the matrix itself may be huge.
    """
    if not (regions := len(without_each)):
        return None
    return (without_each - without_each.mean(0)) * ((regions - 1) / regions) ** 0.5
