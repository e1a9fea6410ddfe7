"""Which bin tuples a footprint holds at all.

ζ = N / R has no meaning where the footprint holds no polygon with those bins, so that R is truly zero. But an
FFT leaves rounding there, and a band-limited transform leaves ringing. A ratio of two such sums is a plausible
number that means nothing. So a tuple counts as covered only if its R stands above the noise of the method that
summed it, and the others become NaN.
"""

import math
from collections.abc import Sequence

import numpy as np

from ..arrays.lazy import as_lazy
from ..inputs.bins import Edges
from ..inputs.skymap import healpix
from ..job import Job, Mesh, Pixels

ROUNDING = {"float64": 1e-10, "float32": 1e-5}  # of a sum of the footprint, with a wide margin
RINGING = 5e-3  # of a kernel that is made in Fourier space
CONTINUUM_RINGING = 2e-2  # of the interpolant, beside a bin's edge
MOST_CENTRES = 2**13  # whose neighbours on the sphere are counted
ENOUGH_CENTRES = 64  # a tuple that this many of them hold stands well above the ringing


def covered_tuples(job: Job, monopole: np.ndarray, bin_volumes: np.ndarray, dtype: str) -> np.ndarray:
    """Return flags [sample, tuple] for the tuples that the footprint holds.

    `monopole[sample, tuple]` is Σ_x w(x) Π_i n_bi(x) for a job over the footprint, where n_b(x) is the
    footprint's weight in bin b around the centre x. Divided by the bins' volumes, it is the total weight of the
    centres times the share of each bin that is filled. That must exceed a floor: rounding for points, rounding
    or ringing for a mesh, and for a map also a check against exact counts.
    """
    coverage = monopole / bin_volumes[job.statistic.tuples].prod(1)
    floor = ROUNDING[dtype] * max(coverage.max(), 0)
    if isinstance(job.centre, Mesh):
        noise = ROUNDING[dtype] if isinstance(job.bins, Edges) else RINGING
        noise = CONTINUUM_RINGING if job.statistic.continuum else noise
        floor = max(floor, noise * _noise_scale([job.centre, *job.others]))
    if isinstance(job.centre, Pixels):
        return (coverage > floor) & _held_on_sphere(job, monopole)
    return coverage > floor


def _noise_scale(footprints: Sequence[Mesh]) -> float:
    """Return what an error of 1 in one side's kernel would add to the coverage.

    That is the centres' total weight, times that side's typical weight, times the others' mean weights near a
    centre.
    """
    sizes = {mesh: _sizes(mesh) for mesh in dict.fromkeys(footprints)}
    (total, _, _), (_, typical, _), *others = (sizes[mesh] for mesh in footprints)
    return total * typical * math.prod(nearby for _, _, nearby in others)


def _sizes(mesh: Mesh) -> tuple[float, float, float]:
    """Return a footprint's total weight Σw, that of a typical kept cell, Σw² / Σw, and the mean weight beside a
    kept cell.
    """
    array = as_lazy(mesh.array)
    if isinstance(mesh.array, np.ndarray) and not any(
        mesh.array.strides
    ):  # the uniform footprint, a broadcast 1
        return float(array.size), 1.0, 1.0
    total = squares = adjacent = 0.0
    for box in array.pieces():
        weights = abs(np.asarray(array.read(box), float)).ravel()
        total += weights.sum()
        squares += np.square(weights).sum()
        adjacent += (weights[1:] * weights[:-1]).sum()
    return total, squares / total, max(adjacent / total, total / array.size)


def _held_on_sphere(job: Job, monopole: np.ndarray) -> np.ndarray:
    """Return flags [sample, tuple] for the tuples that the masks of this job hold, and that their transforms
    measure.

    Pixels are counted exactly around centres drawn at random, until each tuple has been met often enough. A
    tuple passes if many centres hold it, or if the transforms' `monopole` is within a factor of two of the
    exact count.
    """
    assert isinstance(job.centre, Pixels)
    weights = job.centre.array
    kept = np.flatnonzero(weights)
    centres = np.random.default_rng(0).choice(kept, min(len(kept), MOST_CENTRES), replace=False)
    counters = [_RingCounter(side, job.edges.lowered) for side in job.sides]
    exact, holders = np.zeros((2, *monopole.shape))
    done = 0
    while done < len(centres) and holders.min() < ENOUGH_CENTRES:
        some = centres[done : done + ENOUGH_CENTRES]
        counts = [np.array([counter.around(pixel) for pixel in some]) for counter in counters]
        sides = (counts[slot][:, bins] for slot, bins in zip(job.slots, job.statistic.tuples.T))
        terms = weights[some, None] * math.prod(sides)  # [centre, tuple]
        member = np.ones((len(monopole), len(some)))  # sample 1 + k leaves out region k
        if job.regions:
            labels = job.regions.label(healpix(len(weights)).pix2vec(some))
            member[1 + labels, range(len(some))] = 0
        exact += member @ terms
        holders += member @ (terms > 0)
        done += len(some)
    exact *= len(kept) / done
    measured = (exact / 2 < monopole) & (monopole < 2 * exact)
    return measured | (holders >= ENOUGH_CENTRES)


class _RingCounter:
    """The exact weight of a mask in each ring around a pixel.

    A disc is a few stretches of pixels in RING order, so its weight follows from running sums.
    """

    def __init__(self, mask: Pixels, edges: np.ndarray) -> None:
        self.base, self.radii = healpix(len(mask.array)), np.radians(edges)
        self.running = np.append(0, np.cumsum(mask.array))
        self.rounding = 1e-14 * self.running[-1]

    def around(self, pixel: int) -> np.ndarray:
        """Return the mask's weight in each bin around this pixel."""
        angles = self.base.pix2ang(np.array([pixel]))[0]
        discs = [self.base.query_disc(angles, max(radius, 1e-7)) for radius in self.radii]
        within = [(self.running[disc[:, 1]] - self.running[disc[:, 0]]).sum() for disc in discs]
        rings = np.diff(within)
        return np.where(rings > self.rounding, rings, 0)
