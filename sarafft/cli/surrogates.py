"""`sarafft measure --surrogates`: the same measurement of each surrogate, and the test against them."""

import dataclasses
from argparse import Namespace
from collections.abc import Iterator
from pathlib import Path

from ..errors import InputError, integer
from ..execution.cluster import ATTEMPTS
from ..measure import measure
from ..request import Request
from ..results.result import Result
from ..results.stacking import stack
from ..runtime.machine import usable_cores
from ..runtime.progress import bar
from ..surrogates import Surrogates
from ..theory.entries import Entries
from ..theory.significance import significance


def null_beside(result: Path) -> Path:
    return result.with_suffix(".null.h5")


def check_flags(options: Namespace) -> None:
    if options.surrogates is None:
        if options.histogram or options.seed is not None:
            raise InputError("--histogram and --seed go with --surrogates.")
        return
    integer("--surrogates", options.surrogates, 2)
    if options.order == 2:
        raise InputError(
            "Surrogates have the data's own 2PCF, so --order 2 cannot be tested with --surrogates."
        )
    if options.checkpoint:
        raise InputError("--checkpoint is not implemented with --surrogates. Leave out one of them.")


def measure_null(request: Request, source: Surrogates, count: int) -> Result:
    """Measure each surrogate, and stack the results.

    Kernels and FFT plans stay in each process's cache from one surrogate to the next.
    """
    results = []
    with bar("surrogates") as advance:
        for result in _each_result(request, source, count):
            results.append(result)
            advance(1 / count)
    return stack(results)


def _each_result(request: Request, source: Surrogates, count: int) -> Iterator[Result]:
    alone = dataclasses.replace(request, data=(), patches=None, executor=None, progress=False)
    if (cluster := request.execution.cluster) is None:
        threads = request.threads or usable_cores()
        yield from (_measure_one(source, index, alone, threads) for index in range(count))
        return
    # A whole surrogate is one task. It is made on its worker, so the field's modes are sent only once.
    client = cluster.client
    if source.histogram:
        source.make(0, usable_cores())  # for its warning, which a worker would keep to itself
    (shared,) = client.scatter([source], broadcast=True, hash=False)
    futures = [
        client.submit(
            _measure_one, shared, index, alone, request.threads or 1, pure=False, retries=ATTEMPTS - 1
        )
        for index in range(count)
    ]
    yield from (future.result() for future in futures)


def _measure_one(source: Surrogates, index: int, request: Request, threads: int) -> Result:
    return measure(dataclasses.replace(request, data=source.make(index, threads)))


def print_tests(result: Result, null: Result) -> None:
    """Print the test of all the values; and that of each parity, if the result has both."""
    print(significance(result, null))
    if not Entries(result, "all").odd.any():
        return
    for parity in ("even", "odd"):
        try:
            print(significance(result, null, parity=parity))
        except InputError as error:
            print(f"The parity-{parity} part cannot be tested. {error}")
