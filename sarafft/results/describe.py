"""A result in words."""

import html
import os
from typing import TYPE_CHECKING

from ..inputs.field import describe_periodic
from ..io.files import text
from .settings import Settings

if TYPE_CHECKING:
    from .result import Result


def title(s: Settings) -> str:
    cross = "cross-" * s.is_cross
    of = f"{s.derived} of " if s.derived else ""
    plural = "s" * (s.derived not in (None, "multiple"))
    return f"{of}{'connected ' * s.connected}{s.order}-point {cross}correlation function{plural} in {s.dim}D"


def data_name(s: Settings) -> str:
    """The files, or else the kinds of input."""
    files = [os.path.basename(path) + f" ({dataset})" * bool(dataset) for path, dataset in s.sources]
    named = _joined(*files) if len(files) < 3 else f"{files[0]} and {len(files) - 1} more"
    return text(named or _joined(*dict.fromkeys(s.inputs)))


def caption(s: Settings) -> str:
    """What was measured, on which data, and after what."""
    steps = _joined(*dict.fromkeys(step.replace("_", " ") for own in s.transforms for step in own))
    notes = s.engine == "theory" and "tree-level prediction", s.stacked and f"mean of {s.stacked}"
    return f"{title(s)}{', raw sums' * (not s.normalize)}\n{_joined(data_name(s), steps, *notes)}"


def _joined(*pieces: object) -> str:
    return ", ".join(str(piece) for piece in pieces if piece)


def _resolution(s: Settings) -> list[str]:
    if not s.estimated_error:
        return ["at full resolution"]
    mesh = " × ".join(map(str, s.mesh)) if s.mesh else "several meshes"
    return [f"summed on {mesh}", f"with an estimated error of {s.estimated_error:.1e}"]


def _notes(result: "Result") -> dict[str, str]:
    s = result.settings
    span, unit = s.edges or s.radii, f" {s.unit}" if s.unit else ""
    size = f"{len(result.multiplets)} multiplets × {len(result.bin_tuples)} bin tuples"
    labels = f"({', '.join(s.basis.label_names)}), ell_max {s.ell_max}, parity {s.parity}"
    if s.mu_bins or s.pi_bins:
        labels = (
            f"{s.mu_bins} slices of |μ|" if s.mu_bins else f"{s.pi_bins} slices of π up to {s.pi_max:g}{unit}"
        )
        labels = "the integral over " * s.projected + labels
    box = " × ".join(f"{side:g}" for side in s.boxsize or ())
    notes = {
        "values": _joined(
            size,
            not s.normalize and "raw sums",
            s.selected and "a selection",
            s.edge_corrected and "edge-corrected",
            s.continuum and "continuum",
        ),
        "bins" if s.edges else "shells": f"{len(s.radii)} from {span[0]:.4g} to {span[-1]:.4g}{unit}",
        "multiplets": _joined(labels, s.line_of_sight and f"line of sight {s.line_of_sight}"),
        "rows": _joined(*map(s.basis.quantity, s.labels)),
        "spins": s.dim == 2 and ", ".join(map(str, s.spins)),
        "data": _joined(
            *dict.fromkeys(" ".join([kind, *steps]) for kind, steps in zip(s.inputs, s.transforms))
        ),
        "mesh": _joined(" × ".join(map(str, s.shape or ())), s.scheme),
        "tolerance": s.tolerance and _joined(f"{s.tolerance:g}", *_resolution(s)),
        "box": box and _joined(box + unit, s.periodic and describe_periodic(s.periodic)),
        "windows": _joined(*map(str, s.windows or ())),
        "cosmology": s.cosmology,
        "splits": s.splits,
        "errors": _joined(
            result.deviations is not None
            and not (s.stacked or s.patches)
            and "propagated, as if independent",
            s.stacked and f"scatter of {s.stacked} results",
            s.patches and f"jackknife of {s.patches} {'labelled ' * bool(s.patch_labels)}regions",
        ),
        "files": _joined(*(f"{path} ({dataset})" if dataset else path for path, dataset in s.sources)),
        "engine": "none: a tree-level prediction" if s.engine == "theory" else _joined(s.engine, s.dtype),
    }
    return {name: text(note) for name, note in notes.items() if note}


def as_text(result: "Result") -> str:
    lines = (f"  {name:<11} {note}" for name, note in _notes(result).items())
    return "\n".join([f"Result: {title(result.settings)}", *lines])


def as_html(result: "Result") -> str:
    cell = '<{0} style="text-align:left">{1}</{0}>'.format
    # A notebook typesets anything between dollar signs.
    plain = {name: html.escape(note).replace("$", "<span>$</span>") for name, note in _notes(result).items()}
    rows = "".join(f"<tr>{cell('th', name)}{cell('td', note)}</tr>" for name, note in plain.items())
    return f"<table><caption><b>Result:</b> {html.escape(title(result.settings))}</caption>{rows}</table>"
