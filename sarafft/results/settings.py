"""Everything that says how a result was measured."""

import dataclasses
import json
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays.lazy import Periodic
from ..basis import LOCAL_LOS, Basis, Label, Slices, basis_for
from ..inputs.bins import Bins, Edges, Spheres
from ..inputs.windows import window_from_repr
from ..statistic import Statistic
from ..version import __version__

# By dimension, from order 2 on.
MAX_ELL = {2: (100, 100, 50, 20, 10), 3: (100, 100, 20, 10, 5), 4: (0, 20, 8, 5)}
MAX_SLICES = 1000  # of μ or π
VALUED = "Catalog with values"  # among the `inputs`
# The format version of each later setting.
VERSION_2 = """
    continuum crossed patch_labels spins mu_bins pi_max pi_bins projected
    tolerance mesh estimated_error selected odd_only derived
"""
ADDED_IN = dict.fromkeys(VERSION_2.split(), 2)


@dataclass(frozen=True)
class Settings:
    order: int
    dim: int
    ell_max: int
    parity: str
    normalize: bool
    equal_bins: bool
    symmetric: bool  # the sides hold the same data, so only rising bin tuples are listed
    connected: bool
    line_of_sight: str | None
    edges: tuple[float, ...] | None
    radii: tuple[float, ...]
    windows: tuple[str | None, ...] | None
    inputs: tuple[str, ...]  # the type of each vertex, centre first
    transforms: tuple[tuple[str, ...], ...]
    boxsize: tuple[float, ...] | None
    shape: tuple[int, ...] | None  # of the mesh or map
    periodic: Periodic
    curvature: float
    scheme: str | None
    unit: str | None  # of length, where it is known
    cosmology: str | None
    engine: str
    dtype: str
    patches: int | None
    edge_corrected: bool = False
    splits: int | None = None
    stacked: int | None = None
    sources: tuple[tuple[str, str | None], ...] = ()  # (file, dataset)
    command: str | None = None  # the command line's options and the state of its files, as JSON
    software: str = f"sarafft {__version__}"
    continuum: bool = False
    crossed: bool = False  # the vertices hold different data, though no other setting shows it
    patch_labels: str | None = None  # a checksum, where the regions were the user's own
    spins: tuple[int, ...] = ()  # of each vertex, unless all are scalars. In 3D, a vector's is 1.
    mu_bins: int | None = None
    pi_max: float | None = None
    pi_bins: int | None = None
    projected: bool = False  # summed over π, to w_p
    tolerance: float | None = None
    mesh: tuple[int, ...] | None = None  # with a tolerance, that on which the sums were made
    estimated_error: float = 0.0  # of that mesh, as a share of the largest value
    selected: tuple[Label, ...] = ()  # the multiplets that `Result.select` kept
    odd_only: bool = False  # it kept only the imaginary parts of complex values
    derived: str | None = None  # from other results: "sum", "difference", "ratio" or "multiple"

    def statistic(self) -> Statistic:
        """What was measured, without its data."""
        bins: Bins
        if self.edges is None:
            windows = tuple(window_from_repr(text) if text else None for text in self.windows or ())
            bins = Spheres(self.radii, windows)
        else:
            bins = Edges(self.edges)
        return Statistic(self.basis, bins, self.equal_bins, self.symmetric, self.continuum)

    @property
    def basis(self) -> Basis:
        family = self.dim, self.order, self.ell_max, self.parity, self.line_of_sight, self.spins
        basis = basis_for(*family, self.mu_bins or self.pi_bins, self.pi_max)
        if self.projected and isinstance(basis, Slices):
            return dataclasses.replace(basis, count=1, projected=True)
        return basis

    @property
    def labels(self) -> list[Label]:
        """Of the rows of the values."""
        return list(self.selected) or self.basis.multiplets

    @property
    def rows(self) -> list[int]:
        """Where those stand among all the multiplets of the basis."""
        index = {label: row for row, label in enumerate(self.basis.multiplets)}
        return [index[label] for label in self.labels]

    def row_coordinates(self) -> dict[str, np.ndarray]:
        return {name: own[self.rows] for name, own in self.basis.row_coordinates().items()}

    @property
    def is_cross(self) -> bool:
        differ = any(len(set(own)) > 1 for own in (self.inputs, self.transforms, self.spins))
        return self.crossed or differ or (not self.symmetric and len(set(self.windows or ())) < 2)

    def to_json(self) -> str:
        """A setting that came after format version 1 is written only where it is set."""
        later = {name for name in ADDED_IN if not getattr(self, name)}
        return json.dumps(
            {name: value for name, value in dataclasses.asdict(self).items() if name not in later}
        )

    @property
    def format_version(self) -> int:
        """The earliest that can hold these settings."""
        least = 2 if self.line_of_sight in LOCAL_LOS else 1
        return max([least, *(version for name, version in ADDED_IN.items() if getattr(self, name))])

    @classmethod
    def from_json(cls, text: str) -> "Settings":
        return cls(**{name: _frozen(value) for name, value in json.loads(text).items()})

    def measured(self) -> dict[str, Any]:
        """The settings that say what was measured, rather than how or from which file."""
        incidental = {"engine", "dtype", "patches", "splits", "stacked", "sources", "command", "software"}
        incidental |= {"patch_labels", "crossed"}  # a result of format version 1 does not know the second
        incidental |= {"tolerance", "mesh", "estimated_error"}
        if self.edge_corrected and not self.periodic and self.inputs[0] == "Catalog":
            incidental |= {"shape"}  # a survey's mesh follows its points
        stated = vars(self) | {
            "selected": () if self.selected and self.labels == self.basis.multiplets else self.selected
        }
        return {name: value for name, value in stated.items() if name not in incidental}


def _frozen(value: Any) -> Any:
    return tuple(map(_frozen, value)) if isinstance(value, list) else value
