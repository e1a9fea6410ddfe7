"""`sarafft info`, `plot`, `stack` and `combine`."""

import shlex
import sys
from argparse import Namespace
from collections.abc import Callable
from typing import Any

from ..errors import CorruptFile, InputError
from ..io.catalogs import read_catalog
from ..io.components import triples_among
from ..io.files import as_path, text
from ..io.formats import contents_of
from ..io.meshes import read_field
from ..io.parsed import Contents
from ..io.skymaps import read_skymap
from ..results.encore import is_encore_table
from ..results.result import Result
from ..results.storage import check_target, load
from .outputs import check_image, not_an_input, save_plot, write_outputs

LARGEST_DESCRIBED = 2e8  # bytes of a catalog, which must be read whole to be described
READERS: dict[str, Any] = {"field": read_field, "catalog": read_catalog, "map": read_skymap}


def report(message: Any, kind: str = "error") -> None:
    print(f"sarafft: {kind}: {text(message)}", file=sys.stderr)


def info(options: Namespace) -> int:
    for path in options.files:
        if as_path(path).is_file() and is_encore_table(as_path(path)):
            print(f"{text(path)}: a table in ENCORE's format\n{load(path)}")
            continue
        contents = contents_of(path)
        print(f"{text(path)}: {contents.description}")
        for name, detail in contents.entries.items():
            print(f"  {text(name):<24} {text(', '.join(detail) if isinstance(detail, list) else detail)}")
        if contents.holds == "field":
            _suggest_vectors(contents)
        if contents.holds == "result":
            print(load(path))
        elif contents.holds in READERS and contents.entries:
            _describe_data(path, contents)
    return 0


def _suggest_vectors(contents: Contents) -> None:
    for triple in triples_among(contents.entries):
        print(f"  a vector: --dataset {shlex.quote(text(','.join(triple)))}")
    for name, shape in contents.entries.items():
        if isinstance(shape, tuple) and len(shape) == 4 and 3 in (shape[0], shape[-1]):
            print(f"  perhaps a vector: --dataset {'0,1,2' if name == 'array' else shlex.quote(text(name))}")


def _describe_data(path: str, contents: Contents) -> None:
    """Print what the reader makes of the file, or what more it would need to be told."""
    if contents.holds == "catalog" and as_path(path).stat().st_size > LARGEST_DESCRIBED:
        return
    dataset = next(iter(contents.entries)) if contents.one_geometry else None
    try:
        print(f"  {READERS[contents.holds](path, dataset)}")
    except CorruptFile:
        raise
    except InputError as error:
        print(f"  note: {text(error)}")


def plot(options: Namespace) -> int:
    import numpy as np

    from ..plot.typeset import plain, typeset

    paths = list(map(as_path, options.files))
    stems = [path.stem for path in paths]
    names = stems if len(set(stems)) == len(stems) else list(map(str, paths))
    (label, result), *others = zip((typeset(plain(text(name))) for name in names), list(map(load, paths)))
    target = check_image(options.output or paths[0].with_suffix(".png"))
    try:
        labels = [[int(word) for word in label.split(",")] for label in options.multiplets or ()] or None
    except ValueError:
        raise InputError(f"--multiplets takes labels such as 2 or 0,1,1, not {options.multiplets}.") from None
    theta = np.linspace(0, np.pi, 91) if options.angles else None
    choices = {name: getattr(options, name) for name in ("kind", "power", "scale", "later_bins")}
    if options.disconnected:
        if result.disconnected is None:
            raise InputError(f"{paths[0]} has no disconnected part. Measure it with --order 4 --connected.")
        others.append(("disconnected", result.disconnected))
    if others:
        choices |= {"compare": dict(others), "label": label}
    save_plot(result, target, multiplets=labels, theta=theta, xi=options.xi and load(options.xi), **choices)
    print(f"Wrote {target}")
    return 0


def merge(function: Callable[[list[Result]], Result], options: Namespace) -> int:
    """Make one result of several, by `stack` or `combine`."""
    paths = [as_path(name).resolve() for name in options.files]
    if len(set(paths)) < len(paths):
        raise InputError("A file is named twice, which would make the scatter too small.")
    target = check_target(not_an_input(as_path(options.output), paths))
    merged = function(list(map(load, paths)))
    write_outputs(merged, {"output": target})
    print(merged)
    return 0
