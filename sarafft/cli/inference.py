"""`sarafft power`, `predict`, `covariance` and `significance`."""

from argparse import Namespace
from pathlib import Path

import numpy as np

from ..errors import InputError
from ..io.files import as_path, check_output, corrupt_as_refusal, replacing
from ..io.formats import recognize
from ..io.spectra import check_spectrum_target, spectrum_text
from ..power import power_spectrum, shared_shot_noise
from ..results.result import Result
from ..results.stacking import stack
from ..results.storage import check_target, is_result, load
from ..results.tables import is_predicted_csv
from ..runtime.progress import showing
from ..theory import covariance as gaussian
from ..theory import prediction
from ..theory import significance as testing
from .inputs import read_data
from .outputs import check_image, not_an_input, print_values, write_outputs
from .surrogates import null_beside


def power(options: Namespace) -> int:
    target = options.output and check_spectrum_target(_output(options.output, options.file))
    data = read_data(options.file, options, quiet=not target)
    k, values = power_spectrum(
        data, options.edges, mesh=options.mesh, part=options.part, shot_noise=options.shot_noise
    )
    shot_noise = shared_shot_noise(data, data) if options.shot_noise else 0.0
    table = spectrum_text(k, values, data.unit, shot_noise)
    if not target:
        print(table, end="")
        return 0
    with replacing(target) as temporary:
        temporary.write_text(table, encoding="utf-8")
    note = f", without the shot noise of {shot_noise:.8g}" if shot_noise else ""
    print(f"Wrote {target}{note}")
    return 0


def predict(options: Namespace) -> int:
    places = {}
    if options.output:
        places["output"] = target = check_target(_output(options.output, options.file))
        if target.exists() and target.stat().st_size and not _holds_prediction(target):
            raise InputError(
                f"{target} holds a measurement, which a prediction never replaces. Choose another name."
            )
    if options.plot:
        places["plot"] = check_image(options.plot)
    bias = {name: getattr(options, name) for name in ("b1", "b2", "bs", "f")}
    result = prediction.predict(load(options.file), options.power, **bias)
    write_outputs(result, places)
    print(result)
    if not places:
        print_values(result)
    return 0


def _holds_prediction(path: Path) -> bool:
    return load(path).engine == "theory" if is_result(path) else is_predicted_csv(path)


def covariance(options: Namespace) -> int:
    target = check_output(_output(options.output, options.file, options.power))
    if target.suffix != ".npy":
        raise InputError(f"The covariance is a NumPy file, so its name must end in .npy, unlike {target}.")
    if target.exists() and not options.overwrite:
        raise InputError(f"{target} exists. Choose another name, or pass --overwrite.")
    with showing(options.progress):
        matrix = gaussian.gaussian_covariance(
            load(options.file), options.power, shot_noise=options.shot_noise, volume=options.volume
        )
    with replacing(target) as temporary, open(temporary, "wb") as file:
        np.save(file, matrix)
    print(f"Wrote {target}: {len(matrix)} × {len(matrix)}")
    return 0


def significance(options: Namespace) -> int:
    paths = [as_path(name).resolve() for name in (*options.files, *(options.null or ()))]
    if repeated := [path for path in paths[: len(options.files)] if paths.count(path) > 1]:
        raise InputError(f"{repeated[0]} is under test, so it cannot be named again, or be in --null too.")
    result = _stacked(options.files)
    matrix = None if options.covariance is None else _read_matrix(options.covariance)
    print(testing.significance(result, _null(result, options), covariance=matrix, parity=options.parity))
    return 0


def _stacked(names: list[str]) -> Result:
    return stack(map(load, names)) if len(names) > 1 else load(names[0])


def _null(result: Result, options: Namespace) -> Result | None:
    """Return the null that the flags name, or else the surrogates beside the result. A test of parity needs none."""
    if options.null:
        return _stacked(options.null)
    if options.covariance:
        return None
    beside = null_beside(as_path(options.files[0]))
    if result.command and is_result(beside) and (null := load(beside)).command == result.command:
        return null
    if options.parity == "odd":
        return None
    raise InputError(
        f"Give --null, --covariance or --parity odd. {beside} would do as the null, but `measure --surrogates` did "
        "not save it with this result."
    )


def _read_matrix(name: str) -> np.ndarray:
    path = as_path(name)
    if recognize(path) != "npy":
        raise InputError(f"--covariance takes a .npy file, and {path} is not one. Mocks go in --null.")
    with corrupt_as_refusal(path):
        return np.load(path, allow_pickle=False)


def _output(name: str, *inputs: str) -> Path:
    return not_an_input(as_path(name), {as_path(path).resolve() for path in inputs})
