"""The delete-one jackknife: its samples and their scatter."""

import numpy as np

from ..runtime.tracing import Array, namespace


def samples(by_region: Array) -> Array:
    """The sum over all regions, and then, if there are several, the sums without each."""
    whole = by_region.sum(0, keepdims=True)
    if len(by_region) == 1:
        return whole
    return namespace(by_region).concatenate([whole, whole - by_region])


def scaled_to_whole(volumes: np.ndarray, sums: Array) -> Array:
    """Samples of a raw sum, each as an estimate of the sum over all the regions."""
    return sums * (volumes.sum() / samples(volumes))[:, None, None]


def deviations(without_each: Array) -> Array | None:
    """d_k = √((K − 1) / K) (ζ_k − mean ζ), for K regions. Their outer products sum to the covariance."""
    if not (regions := len(without_each)):
        return None
    return (without_each - without_each.mean(0)) * ((regions - 1) / regions) ** 0.5
