"""`sarafft measure`, of one file or of many."""

import dataclasses
import itertools
import json
import os
import warnings
import zlib
from argparse import Namespace
from concurrent.futures import Executor
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from ..combinations import check
from ..errors import InputError, optional, refuse_if
from ..inputs.catalog import Catalog
from ..io.files import as_path
from ..io.formats import other_files
from ..io.read_ahead import reading_ahead
from ..lags import lags_for_slices
from ..measure import measure as run_request
from ..pipeline import Measurement
from ..request import Request
from ..results.encore import check_encore_target, check_fits_encore
from ..results.result import Result
from ..results.storage import check_target, is_result, load
from ..runtime.progress import showing
from ..structure import lags_for_increments, measure_increments
from ..surrogates import Surrogates
from .arguments import parser
from .commands import report
from .inputs import choose_bins, particles_as_centres, read_data, read_patches, read_randoms, with_conjugates
from .outputs import check_image, not_an_input, print_values, save_plot, write_outputs
from .surrogates import check_flags, measure_null, null_beside, print_tests

SUFFIXES = {"output": ".h5", "plot": ".png", "encore": ".txt", "checkpoint": ".checkpoint"}
TARGET_CHECKS = {
    "output": check_target,
    "null": check_target,
    "plot": check_image,
    "encore": check_encore_target,
}
PASSED_ON = [field.name for field in dataclasses.fields(Request)]  # where a flag has the same name
NO_EFFECT_ON_VALUES = {
    *SUFFIXES,
    "files",
    "command",
    "overwrite",
    "engine",
    "memory",
    "threads",
    "scheduler",
    "random_sums",
    "progress",
    "dry_run",
}


def measure(options: Namespace) -> int:
    if options.structure_function is not None:
        for flag in ("surrogates", "encore", "wp", "conjugate"):
            refuse_if(getattr(options, flag), f"--{flag} is not implemented with --structure-function.")
        options.order = 2
    check_flags(options)
    if options.wp and (options.pi_max is None or not options.normalize):
        raise InputError("--wp needs --pi-max and --pi-bins, and normalised values.")
    targets = _targets(options)
    with ExitStack() as stack:
        stack.enter_context(showing(options.progress))
        remote = options.scheduler and not options.dry_run
        executor = stack.enter_context(_connect(options.scheduler)) if remote else None
        randoms = read_randoms(options)
        failed = 0
        for (path, target), following in itertools.zip_longest(targets.items(), list(targets)[1:]):
            try:
                with reading_ahead(None if options.dry_run or remote else following):
                    _measure_file(path, target, options, randoms, executor)
            except InputError as error:
                if len(targets) == 1:
                    raise
                report(error if Path(path).name in str(error) else f"{path}: {error}")
                failed += 1
    if failed:
        report(f"{failed} of {len(targets)} files failed.")
    return 2 if failed == len(targets) else int(failed > 0)


def _connect(address: str) -> Any:
    distributed = optional("distributed", "dask")
    try:
        return distributed.Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot reach a Dask scheduler at {address}: {error}") from None


def _is_folder(name: str, options: Namespace) -> bool:
    for_many = len(options.files) > 1 and not Path(name).suffix
    return name.endswith(("/", os.sep)) or as_path(name).is_dir() or for_many


def _other_inputs(options: Namespace) -> dict[str, str]:
    """Return the files beside the data, by flag."""
    labels = options.patches if isinstance(options.patches, str) and os.path.exists(options.patches) else None
    named = {"mask": options.mask, "randoms": options.randoms, "patches": labels}
    return {flag: name for flag, name in named.items() if name}


def _targets(options: Namespace) -> dict[str, dict[str, Path]]:
    """Work out, for each input, where each of its outputs goes."""
    targets: dict[str, dict[str, Path]] = {path: {} for path in options.files}
    inputs = {as_path(path).resolve() for path in (*options.files, *_other_inputs(options).values())}
    taken: dict[Path, str] = {}

    def claim(path: str, kind: str, flag: str, place: Path) -> None:
        not_an_input(place, inputs, flag)
        if other := taken.get(place.resolve()):
            raise InputError(f"Both {other} and the {kind} of {path} would be written to {place}.")
        taken[place.resolve()], targets[path][kind] = f"the {kind} of {path}", place

    for kind, suffix in SUFFIXES.items():
        if (name := getattr(options, kind)) is None:
            continue
        folder = _is_folder(name, options)
        if len(targets) > 1 and not folder:
            raise InputError(f"With several files, --{kind} must be a folder, such as results/, not {name}.")
        for path, target in targets.items():
            # A number after the last dot counts the snapshots, so it stays in the name.
            stem = Path(path).name if Path(path).suffix[1:].isdigit() else Path(path).stem
            claim(path, kind, kind, as_path(name) / (stem + suffix) if folder else as_path(name))
            if kind == "output" and options.surrogates:
                claim(path, "null", kind, null_beside(target[kind]))
        if folder and not options.dry_run:
            try:
                as_path(name).mkdir(parents=True, exist_ok=True)
            except OSError as error:
                raise InputError(f"Cannot make the folder {name}: {error.strerror}.") from None
    return targets


def _record(path: str, options: Namespace) -> dict[str, Any]:
    """Return what decides the values, to tell later whether a saved result is still the answer."""
    others = {flag: as_path(name).resolve() for flag, name in _other_inputs(options).items()}
    files = [as_path(path).resolve(), *others.values()]
    chosen = {k: v for k, v in vars(options).items() if k not in NO_EFFECT_ON_VALUES and v is not None}
    chosen |= {flag: str(file) for flag, file in others.items()}
    stamps = [_stamp(file) for file in files if file.exists()]
    return {"options": chosen | {"file": str(files[0])}, "stamps": stamps}


def _stamp(path: Path) -> list[int]:
    """Return a file's size and time, and a checksum of those of any other files that hold its data."""
    stamp, *others = ([file.stat().st_size, file.stat().st_mtime_ns] for file in (path, *other_files(path)))
    return [*stamp, zlib.crc32(repr(others).encode())] if others else stamp


def _already_done(target: Path, record: dict[str, Any], options: Namespace) -> Result | None:
    if options.overwrite or not _is_folder(options.output, options) or not is_result(target):
        return None
    earlier = load(target)
    saved = json.loads(earlier.command or "{}")
    if _set_options(saved.get("options", {})) != _set_options(record["options"]):
        raise InputError(
            f"{target} holds a result of other settings or another file. Use another folder, or --overwrite."
        )
    return earlier if saved["stamps"] == record["stamps"] else None


def _set_options(recorded: dict[str, Any]) -> dict[str, Any]:
    """Keep the options that are not at their defaults, so that a new flag leaves finished results finished."""
    defaults = vars(parser().parse_args(["measure", "", "--order", "0"]))
    return {name: value for name, value in recorded.items() if value != defaults.get(name)}


def _measure_file(
    path: str, target: dict[str, Path], options: Namespace, randoms: Any, executor: Any
) -> None:
    if options.dry_run:
        print(f"{path}\n{_plan(_request(path, options, randoms), options.structure_function)}")
        if options.tolerance:
            print("tolerance   coarser meshes are tried first, and this is the plan if none will do")
        if options.surrogates:
            print(f"surrogates  {options.surrogates}, each with as many operations")
        return
    for kind, place in target.items():
        if kind in TARGET_CHECKS:
            TARGET_CHECKS[kind](place)
    record = _record(path, options)
    outputs = {kind: place for kind, place in target.items() if kind not in ("checkpoint", "null")}
    if "output" in target and (done := _already_done(target["output"], record, options)):
        null = _already_done(target["null"], record, options) if options.surrogates else None
        if null or not options.surrogates:
            print(f"Skipped {path}: {target['output']} is already done")
            missing = {kind: place for kind, place in outputs.items() if not place.exists()}
            write_outputs(done, missing, saved=True)
            if null:
                print_tests(done, null)
                _plot_test(done, null, missing)
            return

    request = _request(path, options, randoms, executor=executor, checkpoint=target.get("checkpoint"))
    if "encore" in target:
        with warnings.catch_warnings(action="ignore"):  # the measurement gives them
            check(_at_full_resolution(request))
        check_fits_encore(request.statistic)
    source = (
        Surrogates(request.inputs[0], options.histogram, options.seed or 0) if options.surrogates else None
    )
    p = options.structure_function
    result = run_request(request) if p is None else measure_increments(request, p)
    result = _recorded(result.wp() if options.wp else result, record)
    write_outputs(result, outputs)
    if len(options.files) == 1 or not outputs:
        print(result)
    if not outputs:
        print_values(result)
    if source:
        null = _recorded(measure_null(request, source, options.surrogates), record)
        try:
            print_tests(result, null)  # first, so that a full disk cannot lose p
        finally:
            write_outputs(null, {"output": target["null"]} if "null" in target else {})
        _plot_test(result, null, outputs)


def _plot_test(result: Result, null: Result, outputs: dict[str, Path]) -> None:
    """Draw a result's figure again, now over the band of its surrogates."""
    if "plot" in outputs:
        save_plot(result, outputs["plot"], compare=null, label="data")


def _plan(request: Request, p: int | None) -> object:
    """Return what a dry run prints. `p` is that of a structure function."""
    if p is not None:
        return lags_for_increments(request, p)
    return (
        lags_for_slices(request) if request.slices_a_field else Measurement(_at_full_resolution(request)).run
    )


def _at_full_resolution(request: Request) -> Request:
    return dataclasses.replace(request, mesh=None) if request.chooses_mesh else request


def _recorded(result: Result, record: dict[str, Any]) -> Result:
    return dataclasses.replace(
        result, settings=dataclasses.replace(result.settings, command=json.dumps(record))
    )


def _request(
    path: str,
    options: Namespace,
    randoms: Catalog | None,
    executor: Executor | None = None,
    checkpoint: Path | None = None,
) -> Request:
    """Read one file, and make the request that the flags ask of it."""
    data = read_data(path, options)
    if options.surrogates and isinstance(data, Catalog):
        raise InputError(f"--surrogates needs a field or a map, but {path} holds a Catalog.")
    arguments = {name: getattr(options, name) for name in PASSED_ON if hasattr(options, name)}
    arguments |= {"data": data, "randoms": randoms, "bins": choose_bins(data, options)}
    arguments |= {"patches": read_patches(data, options), "executor": executor, "checkpoint": checkpoint}
    if options.conjugate is not None:
        arguments["data"] = with_conjugates(data, options)
    if options.sum_over == "particles":
        arguments |= {"data": particles_as_centres(data, options), "mesh": None}
    return Request(**arguments)
