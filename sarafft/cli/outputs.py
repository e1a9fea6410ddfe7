"""Writing a result's files, so that a failure of one loses nothing."""

import os
import tempfile
from collections.abc import Callable, Container
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..io.files import PathLike, check_output, check_replaceable, read_head, replacing
from ..results.result import Result
from ..results.tables import table_rows

# How an image file starts, by its suffix.
IMAGES = {
    ".png": b"\x89PNG",
    ".pdf": b"%PDF",
    ".svg": b"<?xml",
    ".jpg": b"\xff\xd8",
    ".jpeg": b"\xff\xd8",
    ".eps": b"%!PS",
}


def not_an_input(output: Path, inputs: Container[Path], flag: str = "output") -> Path:
    """Refuse an output that is among `inputs`, which are resolved paths."""
    if output.resolve() in inputs:
        raise InputError(f"{output} is an input, and is never overwritten. Choose another --{flag}.")
    return output


def check_image(path: PathLike) -> Path:
    """Refuse to write a plot under a name of no known image format, or over anything but such an image."""
    path = check_output(path)
    if (signature := IMAGES.get(path.suffix.lower())) is None:
        raise InputError(f"The plot's name, {path}, must end in one of {', '.join(IMAGES)}.")
    return check_replaceable(path, "an image", lambda path: read_head(path).startswith(signature))


def save_plot(result: Result, path: Path, **choices: Any) -> None:
    import matplotlib
    import matplotlib.pyplot as pyplot

    matplotlib.use("Agg")
    figure = result.plot(**choices)
    if engine := figure.get_layout_engine():  # or `savefig` would draw the figure twice
        engine.execute(figure)
        figure.set_layout_engine(None)
    with replacing(path) as temporary:
        figure.savefig(temporary, format=path.suffix[1:].lower(), dpi=120)
    pyplot.close(figure)


def print_values(result: Result) -> None:
    for row in table_rows(result):
        print(
            " ".join(f"{cell:.8g}" if isinstance(cell, float) else str(cell).replace(" ", "") for cell in row)
        )


def write_outputs(result: Result, places: dict[str, Path], saved: bool = False) -> None:
    """Write each output, even after one fails. If one does and the result is not `saved` yet, it is kept elsewhere."""
    writers: dict[str, Callable[[Path], None]] = {
        "output": result.save,
        "encore": result.to_encore,
        "plot": partial(save_plot, result),
    }
    written, failures = [], []
    for kind in (kind for kind in writers if kind in places):
        try:
            writers[kind](places[kind])
        except KeyboardInterrupt:
            if not saved:
                print(_rescue(result))
            raise
        except Exception as error:
            failures.append(
                str(error) if isinstance(error, InputError) else f"Cannot write {places[kind]}: {error!r}."
            )
        else:
            written.append(places[kind])
            saved |= kind == "output"
    if failures and not saved:
        failures.append(_rescue(result))
    for path in written:
        print(f"Wrote {path}")
    if failures:
        raise InputError(" ".join(failures))


def _rescue(result: Result) -> str:
    for folder in (".", None):  # then the system's temporary folder, which is often another disk
        with suppress(OSError):
            handle, name = tempfile.mkstemp(".h5", "sarafft-result-", folder)
            os.close(handle)
            try:
                result.save(name)
            except InputError:
                os.unlink(name)
            else:
                return f"The result is kept in {name}"
    print_values(result)
    return "No file could hold the result, so its values are printed."
