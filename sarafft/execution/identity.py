"""What stored sums are known by, so that they are only ever added to the run that they belong to.

The values that count are listed here one by one, in the order of format version 1. A new option adds its
value only where it is set, which leaves every earlier file valid.
"""

import hashlib
from dataclasses import dataclass

import numpy as np

from ..arrays.lazy import Lazy, as_lazy
from ..basis import Slices, Uncoupled
from ..inputs.bins import Bins, Edges, Spheres
from ..inputs.regions import Boxes, Labelled, PointLabels
from ..job import Job, Mesh, Pixels, Source
from ..results.settings import Settings

# Another CPU rounds sines, logarithms and matrix products differently. Numbers this close are the same.
ROUNDING = 1e-12
FITTED_ROUNDING = 1e-9  # wavelet filters come from a fit, and differed by 1e-11 for db4
MOVED_POINTS = 0.3  # what moving a few points to the next cell does to the mesh of a small survey
PROJECTIONS = 4
SETTINGS = (
    "order dim ell_max parity normalize equal_bins symmetric connected line_of_sight edges radii windows "
    "inputs transforms boxsize shape periodic curvature scheme unit cosmology edge_corrected"
)


@dataclass(frozen=True, eq=False)
class Identity:
    exact: str  # a hash of every bit
    outline: str  # a hash of all but the floating-point numbers
    sketch: np.ndarray  # [number or array, its norm and then its projections on fixed random vectors]

    def matches(self, other: "Identity", tolerance: float) -> bool:
        if self.exact == other.exact:
            return True
        if self.outline != other.outline or not np.isfinite(self.sketch).all():
            return False
        norms = self.sketch[:, :1]
        return bool((abs(self.sketch - other.sketch) <= tolerance * norms).all())


class Identifier:
    """Makes identities of nested tuples of arrays and plain values. It reads each array once."""

    def __init__(self) -> None:
        self._arrays: dict[int, tuple[object, Identity]] = {}  # each is held, so that its id stays its own

    def __call__(self, value: object) -> Identity:
        if isinstance(value, np.ndarray) and np.iscomplexobj(value):
            return self([value.real, value.imag])
        if isinstance(value, np.ndarray | Lazy):
            if id(value) not in self._arrays:
                self._arrays[id(value)] = value, _of_array(as_lazy(value))
            return self._arrays[id(value)][1]
        if isinstance(value, tuple | list):
            return _joined([self(entry) for entry in value])
        plain = value.item() if isinstance(value, np.generic) else value
        if isinstance(plain, float):
            return Identity(_hash(plain), _hash(float), np.array([[abs(plain), *[plain] * PROJECTIONS]]))
        return Identity(_hash(plain), _hash(plain), np.zeros((0, 1 + PROJECTIONS)))


def _hash(value: object) -> str:
    return hashlib.sha256(repr(value).encode()).hexdigest()


def _joined(parts: list[Identity]) -> Identity:
    exact = hashlib.sha256(bytes.fromhex("".join(part.exact for part in parts)))
    outline = _hash([part.outline for part in parts])
    sketch = np.concatenate([np.zeros((0, 1 + PROJECTIONS)), *(part.sketch for part in parts)])
    return Identity(exact.hexdigest(), outline, sketch)


def _of_array(array: Lazy) -> Identity:
    """Identify an array by sums over the entries, each keyed by its index, so that neither chunks nor storage
    order matter.
    """
    words, squares, projections = np.zeros(1, np.uint64), 0.0, np.zeros(PROJECTIONS)
    for box in array.pieces() if array.size else ():
        index = np.ravel_multi_index(np.ogrid[box], array.shape).ravel()
        keys = _mix(index.astype(np.uint64) + np.uint64(1))
        values = np.asarray(array.read(box), float).ravel()
        words += _mix(values.view(np.uint64) ^ keys).sum()

        values = np.where(np.isinf(values), 0, values)  # the outer faces of regions
        vectors = keys.view(np.int16).reshape(-1, PROJECTIONS).T
        with np.errstate(over="ignore", invalid="ignore"):
            squares += np.square(values).sum()
            projections += [(values * vector).sum() / 2**15 for vector in vectors]
    sketch = np.array([[squares**0.5, *projections]])
    return Identity(_hash((array.shape, int(words[0]))), _hash(array.shape), sketch)


def _mix(words: np.ndarray) -> np.ndarray:
    """Apply the finaliser of SplitMix64: every input bit reaches every output bit."""
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        words = (words ^ words >> np.uint64(shift)) * np.uint64(factor)
    return words ^ words >> np.uint64(31)


def settings_values(settings: Settings) -> list[tuple[str, object]]:
    """List the settings that identify a run.

    This list is closed: whatever else changes a sum shows in its job.
    """
    names = SETTINGS.split()
    if settings.mesh_follows_points:
        names.remove("shape")
    return [(name, getattr(settings, name)) for name in names]


def job_values(job: Job, one_window: bool = False) -> tuple[object, ...]:
    """List what identifies a job.

    Version 1 told one window for every vertex from a list of equal ones, which `one_window` imitates.
    """
    statistic, basis = job.statistic, job.basis
    values = (
        [_source_values(source) for source in job.vertices],
        _bins_values(statistic.bins, one_window),
        (basis.dim, basis.order, basis.ell_max, basis.parity, basis.axis, not isinstance(basis, Uncoupled)),
        statistic.equal_bins,
        statistic.symmetric,
        _region_values(job),
    )
    added: list[object] = []
    if job.filters is not None:
        added.append(job.filters)
    if basis.spins:
        added.append(basis.spins)
    if basis.los:
        added += [basis.los, job.centre.corner if isinstance(job.centre, Mesh) else ()]
    if isinstance(basis, Slices):
        added += [basis.count, basis.pi_max]
    if statistic.continuum and isinstance(job.sides[0], Mesh):
        return (*values, *added, "continuum")
    return (*values, *added)


def corrections(job: Job) -> tuple[str, ...]:
    """Return what has changed the sums of such a job since version 1. Sums that were stored before are made again."""
    return ("self-pairs come out of the last degrees",) if isinstance(job.sides[0], Pixels) else ()


def _region_values(job: Job) -> tuple[object, ...] | None:
    regions = job.regions
    if isinstance(regions, Boxes):
        return regions.low, regions.high
    if isinstance(regions, PointLabels):
        # Only the centres' labels count, so that sums over randoms serve any mock.
        return len(regions), [regions.label(centres.positions) for centres in job.centre.sets]
    return (len(regions), regions.labels) if isinstance(regions, Labelled) else None


def _source_values(source: Source) -> tuple[object, ...]:
    if isinstance(source, Mesh):
        return *source.components, source.cell, source.periodic, source.scheme
    if isinstance(source, Pixels):
        return (source.array,)
    space = source.space
    values = source.sets, (space.dim, space.boxsize, space.curvature, space.sky), source.background
    return (*values, source.smoothing.first_bin, source.smoothing.cell) if source.smoothing else values


def _bins_values(bins: Bins, one_window: bool) -> tuple[object, ...]:
    if isinstance(bins, Edges):
        return (bins.edges,)
    assert isinstance(bins, Spheres)
    widths = [window and (window.width,) for window in bins.windows]
    if not widths or (one_window and len(set(bins.windows)) == 1):
        return bins.radii, widths[0] if widths else None
    return bins.radii, widths
