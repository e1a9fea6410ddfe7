"""Sums kept in a file: the finished blocks of a run, or the sums over a survey's randoms."""

import json
import os
import time
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..errors import InputError
from ..io.files import check_format, check_output, open_hdf5, replacing
from ..job import Job, fingerprint
from ..settings import Settings

FORMAT_VERSION = 1


@dataclass
class Progress:
    """The sum of a job's first `done` blocks."""

    layout: dict[str, Any] | None = None
    done: int = 0
    sums: Any = 0.0


class SumFile:
    """`kind` is "checkpoint" or "random sums". The file is refused unless it was written for the same `inputs`."""

    def __init__(self, path: Any, kind: str, inputs: Any) -> None:
        self.path, self.kind, self.identity = check_output(path), kind, fingerprint(inputs).hex()
        self.jobs: dict[str, Progress] = {}
        self._next_save = 0.0
        if os.path.exists(self.path) and os.path.getsize(self.path):
            self._read()

    def _read(self) -> None:
        with open_hdf5(self.path) as file:
            check_format(file, self.kind, FORMAT_VERSION)
            if file.attrs["identity"] != self.identity:
                raise InputError(
                    f"{self.path} is a {self.kind} file of other data or settings. Name another file, or delete it."
                )
            for key, dataset in file["jobs"].items():
                self.jobs[key] = Progress(
                    json.loads(dataset.attrs["layout"]), int(dataset.attrs["done"]), dataset[()]
                )

    def save(self, force: bool = False) -> None:
        """Unless forced, it holds back so that writing takes at most a tenth of the run."""
        import h5py

        started = time.monotonic()
        if not force and started < self._next_save:
            return
        with replacing(self.path) as temporary, h5py.File(temporary, "w") as file:
            file.attrs.update(
                format=f"sarafft {self.kind}", format_version=FORMAT_VERSION, identity=self.identity
            )
            group = file.create_group("jobs")
            for key, progress in self.jobs.items():
                if progress.done:
                    dataset = group.create_dataset(key, data=np.asarray(progress.sums), fletcher32=True)
                    dataset.attrs.update(layout=json.dumps(progress.layout), done=progress.done)
        self._next_save = time.monotonic() + 9 * (time.monotonic() - started)


def sum_files(
    checkpoint: Any, random_sums: Any, settings: Settings, jobs: Sequence[Job], randoms: Any
) -> tuple[SumFile | None, SumFile | None]:
    """The checkpoint and the file of random sums, each where a path is given."""
    restart, kept, method = None, None, [settings.engine, settings.dtype]
    if checkpoint is not None:
        restart = SumFile(checkpoint, "checkpoint", [list(settings.statistic().items()), *method, jobs])
    if random_sums is not None:
        kept = SumFile(
            random_sums, "random sums", [randoms.positions, randoms.weights, settings.edges, *method]
        )
    if restart and kept and restart.path.resolve() == kept.path.resolve():
        raise InputError("checkpoint= and random_sums= must name different files.")
    return restart, kept
