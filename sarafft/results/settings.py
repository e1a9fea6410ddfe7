"""Everything that says how a result was measured."""

import dataclasses
import json
from dataclasses import dataclass
from enum import Flag, auto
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
SOFTWARE = f"sarafft {__version__}"
MAX_SLICES = 1000  # of μ or π
MAX_INCREMENTS = 6  # the p of a structure function
VALUED = "Catalog with values"  # among the `inputs`
# The `engine` of values that came from elsewhere. Such a result has no disconnected part beside it.
UNMEASURED = {"given": "the values were given", "table": "read from a table"}


class Use(Flag):
    """The ways in which two results meet. Each setting says for which of them it must be equal in both."""

    OVERLAY = auto()  # they share a figure
    ARITHMETIC = auto()  # they are added, subtracted or divided
    TEST = auto()  # one is the null hypothesis of the other
    STACK = auto()  # they are realisations of one measurement
    MOCKS = auto()  # one is a stack that the other is ranked in. A difference is only warned of.
    SAMPLES = auto()  # their jackknife regions or their mocks are taken to be the same ones

    PARTS = auto()  # they are parts of one survey: as for STACK, but each has its own extent

    VALUES = ARITHMETIC | TEST | STACK  # their values are matched one by one
    ALWAYS = OVERLAY | VALUES


def setting(
    default: object = dataclasses.MISSING, *, agree: Use | None = None, since: int = 1, of_run: bool = False
) -> Any:
    """Declare a field of `Settings`, and how it is compared, saved and cleared.

    Args:
        agree: The uses for which two results must have it equal. `comparison.py` applies that.
        since: The format version that added it. A later setting is saved only where it is set, so that a result
            which does not use it opens in earlier releases too.
        of_run: It describes one run, and goes back to its default in a result that is made from others.
    """
    return dataclasses.field(
        default=default, metadata={"agree": agree or Use(0), "since": since, "of_run": of_run}
    )


@dataclass(frozen=True)
class Settings:
    """How a result was measured. The names of the fields are stored, and are attributes of a `Result` too."""

    order: int = setting(agree=Use.ALWAYS)
    dim: int = setting(agree=Use.ALWAYS)
    ell_max: int = setting(agree=Use.STACK)
    parity: str = setting(agree=Use.VALUES)
    normalize: bool = setting(agree=Use.ALWAYS)
    equal_bins: bool = setting(agree=Use.STACK)
    # The sides hold the same data, so only rising bin tuples are listed.
    symmetric: bool = setting(agree=Use.STACK)
    connected: bool = setting(agree=Use.TEST | Use.STACK)
    line_of_sight: str | None = setting(agree=Use.ALWAYS)
    edges: tuple[float, ...] | None = setting(agree=Use.STACK)
    radii: tuple[float, ...] = setting(agree=Use.STACK)
    windows: tuple[str | None, ...] | None = setting(agree=Use.TEST | Use.STACK)
    inputs: tuple[str, ...] = setting(agree=Use.STACK)  # the type of each vertex, centre first
    transforms: tuple[tuple[str, ...], ...] = setting(agree=Use.STACK)
    boxsize: tuple[float, ...] | None = setting(agree=Use.STACK | Use.MOCKS | Use.SAMPLES)
    shape: tuple[int, ...] | None = setting(agree=Use.STACK | Use.MOCKS | Use.SAMPLES)  # of the mesh or map
    periodic: Periodic = setting(agree=Use.STACK | Use.SAMPLES)
    curvature: float = setting(agree=Use.ALWAYS)
    scheme: str | None = setting(agree=Use.STACK | Use.MOCKS)
    unit: str | None = setting(agree=Use.ALWAYS)  # of length. One that is not known agrees with any.
    cosmology: str | None = setting(agree=Use.STACK)
    engine: str = setting()
    dtype: str = setting()
    patches: int | None = setting(None, agree=Use.SAMPLES, of_run=True)
    edge_corrected: bool = setting(False, agree=Use.STACK | Use.MOCKS)
    splits: int | None = setting(None)
    stacked: int | None = setting(None, agree=Use.SAMPLES, of_run=True)  # the number of results in a mean
    sources: tuple[tuple[str, str | None], ...] = setting(())  # (file, dataset)
    command: str | None = setting(
        None, of_run=True
    )  # the shell's options and the state of its files, as JSON
    software: str = setting(SOFTWARE)

    continuum: bool = setting(False, agree=Use.STACK | Use.MOCKS, since=2)
    # The vertices hold different data, though no other setting shows it. Version 1 does not know that.
    crossed: bool = setting(False, since=2)
    # A checksum, where the regions were the user's own.
    patch_labels: str | None = setting(None, agree=Use.SAMPLES, since=2, of_run=True)
    # Of each vertex, unless all are scalars. In 3D, a vector's is 1.
    spins: tuple[int, ...] = setting((), agree=Use.ALWAYS, since=2)
    mu_bins: int | None = setting(None, agree=Use.ALWAYS, since=2)
    pi_max: float | None = setting(None, agree=Use.ALWAYS, since=2)
    pi_bins: int | None = setting(None, agree=Use.ALWAYS, since=2)
    projected: bool = setting(False, agree=Use.ALWAYS, since=2)  # summed over π, to w_p
    tolerance: float | None = setting(None, since=2, of_run=True)
    # With a tolerance, the mesh on which the sums were made, and its error as a share of the largest value.
    mesh: tuple[int, ...] | None = setting(None, since=2, of_run=True)
    estimated_error: float = setting(0.0, since=2, of_run=True)
    selected: tuple[Label, ...] = setting((), since=2)  # the multiplets that `Result.select` kept
    odd_only: bool = setting(False, agree=Use.ALWAYS, since=2)  # it kept only the imaginary parts
    # From other results: "sum", "difference", "ratio" or "multiple".
    derived: str | None = setting(None, agree=Use.STACK, since=2)

    smooth_randoms: bool = setting(False, agree=Use.STACK | Use.MOCKS, since=3)
    selected_tuples: tuple[tuple[int, ...], ...] = setting((), since=3)  # those that `Result.select` kept
    increments: int = setting(0, agree=Use.ALWAYS, since=3)  # the p of a structure function
    nesting: int = setting(
        0, since=3, of_run=True
    )  # 1 for a stack of stacks, 2 for a stack of those, and so on

    def statistic(self) -> Statistic:
        """Return what was measured, without its data."""
        bins: Bins
        if self.edges is None:
            windows = tuple(window_from_repr(text) if text else None for text in self.windows or ())
            bins = Spheres(self.radii, windows)
        else:
            bins = Edges(self.edges)
        return Statistic(
            self.basis, bins, self.equal_bins, self.symmetric, self.continuum, self.selected_tuples
        )

    @property
    def basis(self) -> Basis:
        family = self.dim, self.order, self.ell_max, self.parity, self.line_of_sight, self.spins
        basis = basis_for(*family, self.mu_bins or self.pi_bins, self.pi_max, self.increments)
        if self.projected and isinstance(basis, Slices):
            return dataclasses.replace(basis, count=1, projected=True)
        return basis

    @property
    def labels(self) -> list[Label]:
        """The labels of the rows of the values."""
        return list(self.selected) or self.basis.multiplets

    @property
    def rows(self) -> list[int]:
        """The place of each row among all the multiplets of the basis."""
        index = {label: row for row, label in enumerate(self.basis.multiplets)}
        return [index[label] for label in self.labels]

    def row_coordinates(self) -> dict[str, np.ndarray]:
        return {name: column[self.rows] for name, column in self.basis.row_coordinates().items()}

    @property
    def is_cross(self) -> bool:
        differ = any(len(set(by_vertex)) > 1 for by_vertex in (self.inputs, self.transforms, self.spins))
        return self.crossed or differ or (not self.symmetric and len(set(self.windows or ())) < 2)

    def to_json(self) -> str:
        """Return the settings as text.

        A setting that came after format version 1 is written only where it is set.
        """
        later = {name for name in ADDED_IN if not getattr(self, name)}
        return json.dumps(
            {name: value for name, value in dataclasses.asdict(self).items() if name not in later}
        )

    @property
    def format_version(self) -> int:
        """The earliest that can hold these settings."""
        least = 3 if self.engine in UNMEASURED else 1 + (self.line_of_sight in LOCAL_LOS)
        return max([least, *(version for name, version in ADDED_IN.items() if getattr(self, name))])

    @classmethod
    def from_json(cls, text: str) -> "Settings":
        return cls(**{name: _frozen(value) for name, value in json.loads(text).items()})

    def cleared(self, **changes: Any) -> "Settings":
        """Return these settings without what belongs to one run, and with some changes."""
        defaults: dict[str, Any] = {
            field.name: field.default for field in dataclasses.fields(self) if field.metadata["of_run"]
        }
        return dataclasses.replace(self, **defaults | changes)

    def unmeasured(self) -> "Settings":
        """Return these settings for values that came from elsewhere."""
        return self if self.engine in UNMEASURED else dataclasses.replace(self, engine="given")

    @property
    def mesh_follows_points(self) -> bool:
        """Whether the mesh was laid around a survey's points, so that each mock may have another shape."""
        return self.edge_corrected and not self.periodic and self.inputs[0] == "Catalog"


ADDED_IN = {
    field.name: field.metadata["since"]
    for field in dataclasses.fields(Settings)
    if field.metadata["since"] > 1
}


def _frozen(value: Any) -> Any:
    return tuple(map(_frozen, value)) if isinstance(value, list) else value
