"""`sarafft info` and `sarafft plot`."""

import sys
from argparse import Namespace
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..io.contents import contents_of
from ..io.files import as_path, check_output, replacing, text
from ..io.read import read_catalog, read_field, read_skymap
from ..io.results import load
from ..result import Result

READERS: dict[str, Any] = {"field": read_field, "catalog": read_catalog, "map": read_skymap}
# How an image file starts, by its suffix.
IMAGES = {
    ".png": b"\x89PNG",
    ".pdf": b"%PDF",
    ".svg": b"<?xml",
    ".jpg": b"\xff\xd8",
    ".jpeg": b"\xff\xd8",
    ".eps": b"%!PS",
}


def report(message: Any, kind: str = "error") -> None:
    print(f"sarafft: {kind}: {text(message)}", file=sys.stderr)


def info(options: Namespace) -> int:
    for path in options.files:
        holds, description, contents = contents_of(path)
        print(f"{text(path)}: {description}")
        for name, detail in contents.items():
            print(f"  {text(name):<24} {text(', '.join(detail) if isinstance(detail, list) else detail)}")
        if holds == "result":
            print(load(path))
        elif holds in READERS and contents:
            _describe_data(path, holds, description, list(contents))
    return 0


def _describe_data(path: str, holds: str, description: str, names: list[str]) -> None:
    """Every variable of a simulation has the same geometry, so the first stands for all."""
    if holds == "catalog" and as_path(path).stat().st_size > 2e8:
        return
    try:
        print(f"  {READERS[holds](path, names[0] if description.endswith(('mesh', 'snapshot')) else None)}")
    except InputError as error:
        if "truncated" in str(error):
            raise
        print(f"  note: {text(error)}")


def check_image(path: Any) -> Path:
    path = check_output(path)
    if (start := IMAGES.get(path.suffix.lower())) is None:
        raise InputError(f"The plot's name, {path}, must end in one of {', '.join(IMAGES)}.")
    if path.exists():
        with open(path, "rb") as file:
            head = file.read(len(start))
        if head and head != start:
            raise InputError(
                f"{path} exists and is not an image, so it is not overwritten. Choose another name."
            )
    return path


def save_plot(result: Result, path: Path, **choices: Any) -> None:
    import matplotlib
    import matplotlib.pyplot as pyplot

    matplotlib.use("Agg")
    figure = result.plot(**choices)
    with replacing(path) as temporary:
        figure.savefig(temporary, format=path.suffix[1:].lower(), dpi=120)
    pyplot.close(figure)
    print(f"Wrote {path}")


def plot(options: Namespace) -> int:
    import numpy as np

    result = load(options.file)
    target = check_image(options.output or as_path(options.file).with_suffix(".png"))
    try:
        labels = [[int(word) for word in label.split(",")] for label in options.multiplets or ()] or None
    except ValueError:
        raise InputError(f"--multiplets takes labels such as 2 or 0,1,1, not {options.multiplets}.") from None
    theta = np.linspace(0, np.pi, 91) if options.angles else None
    save_plot(result, target, multiplets=labels, theta=theta, xi=options.xi and load(options.xi))
    return 0
