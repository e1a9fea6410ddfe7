"""FFTW's plans, and its wisdom, which is kept on disk so that each shape is timed once on a machine."""

import importlib
import os
import platform
import sys
import threading
from contextlib import suppress
from functools import cache
from importlib.machinery import PathFinder
from importlib.util import find_spec, module_from_spec
from pathlib import Path
from types import ModuleType
from typing import Protocol

import numpy as np

_planning = threading.Lock()


class FftPlan(Protocol):
    def update_arrays(self, source: np.ndarray, target: np.ndarray) -> None: ...

    def execute(self) -> None: ...


@cache
def _library() -> ModuleType:
    """Import pyFFTW's extension alone, since its package takes half a second to import SciPy and Dask."""
    package = None if "pyfftw" in sys.modules else find_spec("pyfftw")
    spec = package and PathFinder.find_spec("pyfftw.pyfftw", package.submodule_search_locations)
    if spec and spec.loader:
        with suppress(ImportError):  # the package may have to tell the system where FFTW is
            spec.loader.exec_module(module := module_from_spec(spec))
            sys.modules.pop(spec.name, None)  # so that the package can still be imported
            return module
    return importlib.import_module("pyfftw")


@cache
def _wisdom_file() -> Path:
    """Return the file of FFTW's wisdom.

    It is read at the first use. Nodes of a cluster share a home, so each kind of CPU has its own.
    """
    from llvmlite.binding import get_host_cpu_name

    folder = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"), "sarafft")
    path = folder / f"fftw-wisdom-{platform.machine()}-{get_host_cpu_name()}"
    with suppress(OSError):
        if len(kinds := path.read_bytes().split(b"\0")) == 3:  # for each precision
            _library().import_wisdom(tuple(kinds))  # which FFTW checks
    return path


def _keep_wisdom(path: Path) -> None:
    temporary = path.with_suffix(f".{os.getpid()}")
    with suppress(OSError):  # then the next process times its plans again
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            temporary.write_bytes(b"\0".join(_library().export_wisdom()))
            temporary.replace(path)
        finally:
            temporary.unlink(missing_ok=True)


def inverse_plan(rows: np.ndarray, axes: range, timed: bool) -> FftPlan:
    """Plan an inverse FFT in place, on one thread. With `timed`, FFTW spends up to a second to find its quickest
    way.
    """

    def plan(*flags: str) -> FftPlan:
        return _library().FFTW(rows, rows, axes, "FFTW_BACKWARD", flags, 1, 1.0)

    if not timed:
        return plan("FFTW_ESTIMATE")
    with _planning:
        path = _wisdom_file()
        with suppress(RuntimeError):
            return plan("FFTW_MEASURE", "FFTW_WISDOM_ONLY")
        measured = plan("FFTW_MEASURE")
        _keep_wisdom(path)
        return measured
