"""A result in words."""

import html
import os
from collections.abc import Iterable
from typing import TYPE_CHECKING

from ..basis import Increments
from ..inputs.field import describe_periodic
from ..inputs.provenance import in_words
from ..io.files import text
from .settings import UNMEASURED, Settings

if TYPE_CHECKING:
    from .result import Result


def title(settings: Settings) -> str:
    """Name the statistic, as in "connected 4-point correlation function in 3D"."""
    words = [f"{settings.order}-point", "cross-correlation" if settings.is_cross else "correlation"]
    if settings.increments:
        words = [f"order-{settings.increments}", "structure"]
    if settings.connected:
        words.insert(0, "connected")
    if settings.derived:
        words.insert(0, f"{settings.derived} of")
    words.append("function" if settings.derived in (None, "multiple") else "functions")
    return f"{' '.join(words)} in {settings.dim}D"


def _source_name(path: str, dataset: str | None) -> str:
    return f"{path} ({dataset})" if dataset else path


def data_name(settings: Settings) -> str:
    """Return the files, or else the kinds of input."""
    files = []
    for path, dataset in settings.sources:
        is_unnamed_hdu = dataset == "PRIMARY" or str(dataset).isdigit()
        files.append(_source_name(os.path.basename(path), None if is_unnamed_hdu else dataset))
    named = _joined(*files) if len(files) < 3 else f"{files[0]} and {len(files) - 1} more"
    return text(named or _joined(*dict.fromkeys(settings.inputs)))


def caption(settings: Settings) -> str:
    """Say what was measured, on which data, and after what."""
    steps = _joined(*dict.fromkeys(in_words(step) for of_vertex in settings.transforms for step in of_vertex))
    notes = (
        settings.engine == "theory" and "tree-level prediction",
        settings.stacked and f"mean of {settings.stacked}",
    )
    heading = _joined(title(settings), not settings.normalize and "raw sums")
    return f"{heading}\n{_joined(data_name(settings), steps, *notes)}"


def _joined(*pieces: object) -> str:
    return ", ".join(str(piece) for piece in pieces if piece)


def _resolution(settings: Settings) -> list[str]:
    if not settings.estimated_error:
        return ["at full resolution"]
    mesh = " × ".join(map(str, settings.mesh)) if settings.mesh else "several meshes"
    return [f"summed on {mesh}", f"with an estimated error of {settings.estimated_error:.1e}"]


def _notes(result: "Result") -> dict[str, str]:
    settings = result.settings
    span, unit = settings.edges or settings.radii, f" {settings.unit}" if settings.unit else ""
    size = f"{len(result.multiplets)} multiplets × {len(result.bin_tuples)} bin tuples"
    labels = (
        f"({', '.join(settings.basis.label_names)}), ell_max {settings.ell_max}, parity {settings.parity}"
    )
    if settings.mu_bins:
        labels = f"{settings.mu_bins} slices of |μ|"
    elif settings.pi_bins:
        labels = f"{settings.pi_bins} slices of π up to {settings.pi_max:g}{unit}"
    if settings.projected:
        labels = f"the integral over {labels}"
    rows: Iterable[object] = map(settings.basis.quantity, settings.labels)
    if isinstance(basis := settings.basis, Increments):
        labels = "(a, b) of (δ·u)^a (δ·δ − (δ·u)²)^b" + (f", in {labels}" if settings.line_of_sight else "")
        rows = dict.fromkeys(map(basis.term_name, settings.labels))
    regions = "labelled regions" if settings.patch_labels else "regions"
    box = " × ".join(f"{side:g}" for side in settings.boxsize or ())
    origin = (UNMEASURED | {"theory": "a tree-level prediction"}).get(settings.engine)
    notes = {
        "values": _joined(
            size,
            not settings.normalize and "raw sums",
            (settings.selected or settings.selected_tuples) and "a selection",
            settings.edge_corrected and "edge-corrected",
            settings.continuum and "continuum",
        ),
        "bins"
        if settings.edges
        else "shells": f"{len(settings.radii)} from {span[0]:.4g} to {span[-1]:.4g}{unit}",
        "multiplets": _joined(labels, settings.line_of_sight and f"line of sight {settings.line_of_sight}"),
        "rows": _joined(*rows),
        "spins": settings.dim == 2 and ", ".join(map(str, settings.spins)),
        "data": _joined(
            *dict.fromkeys(
                " ".join([kind, *steps]) for kind, steps in zip(settings.inputs, settings.transforms)
            )
        ),
        "mesh": _joined(" × ".join(map(str, settings.shape or ())), settings.scheme),
        "tolerance": settings.tolerance and _joined(f"{settings.tolerance:g}", *_resolution(settings)),
        "box": box and _joined(box + unit, settings.periodic and describe_periodic(settings.periodic)),
        "windows": _joined(*map(str, settings.windows or ())),
        "cosmology": settings.cosmology,
        "splits": not settings.smooth_randoms and settings.splits,
        "randoms": settings.smooth_randoms and "smooth",
        "errors": _joined(
            result.deviations is not None
            and not (settings.stacked or settings.patches)
            and "propagated, as if independent",
            settings.stacked
            and f"scatter of {settings.stacked} {'stacks' if settings.nesting else 'results'}",
            settings.patches and f"jackknife of {settings.patches} {regions}",
        ),
        "files": _joined(*(_source_name(*source) for source in settings.sources)),
        "engine": f"none: {origin}" if origin else _joined(settings.engine, settings.dtype),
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
