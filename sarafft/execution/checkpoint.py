"""Sums kept in a file: the finished blocks of a run, or the sums over a survey's randoms.

The root has the attributes `format`, `format_version` and `identity`, a hash of the data and the settings.
`jobs/<hash>` is the sum of the first `done` blocks of a `layout`. `sketches/<hash>`, which may be absent, has norms
and projections of the data, which recognise them after another CPU's rounding.
"""

import dataclasses
import itertools
import json
import time
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..errors import InputError, warn
from ..inputs.assignment import has_sharp_faces
from ..inputs.catalog import Catalog
from ..io.files import PathLike, check_format, check_output, new_hdf5, open_hdf5
from ..job import Job, Layout
from ..results.settings import Settings
from .identity import (
    FITTED_ROUNDING,
    MOVED_POINTS,
    ROUNDING,
    Identifier,
    Identity,
    corrections,
    job_values,
    settings_values,
)

FORMAT_VERSION = 1
SAVING_SHARE = 0.1  # of the run's time, at most


class OtherRun(InputError):
    """A file of sums belongs to other data or settings."""


@dataclass
class Progress:
    """The sum of a job's first `done` blocks."""

    layout: Layout | None = None
    done: int = 0
    sums: np.ndarray | float = 0.0

    def add(self, block_sums: np.ndarray, layout: Layout) -> None:
        self.layout, self.done, self.sums = layout, self.done + 1, self.sums + block_sums


class SumFile:
    """A file of sums, whose `kind` is "checkpoint" or "random sums". One of other inputs is refused.

    `inputs` lists the ways in which a file may state them. The first is written. They must match the file's to
    `leeway`, and a job must match to `tolerance` for its sums to be used.
    """

    def __init__(
        self,
        path: PathLike,
        kind: str,
        inputs: Sequence[object],
        identify: Identifier,
        tolerance: float,
        leeway: float = 0.0,
    ) -> None:
        self.path, self.kind = check_output(path), kind
        self._identify, self._tolerance, self._leeway = identify, tolerance, max(tolerance, leeway)
        self._identities = [identify(values) for values in inputs]
        self._jobs: dict[Identity, Progress] = {}
        self._next_save, self._has_failed = 0.0, False
        if self.path.exists() and self.path.stat().st_size:
            self._read()

    def progress(self, job: Job) -> Progress:
        """Return what the file holds of this job. Changes to it are written by the next `save`."""
        identity, other = (
            self._identify((*job_values(job, one), *corrections(job))) for one in (False, True)
        )
        matches = (
            key
            for key in self._jobs
            for spelling in (identity, other)
            if spelling.matches(key, self._tolerance)
        )
        stored = next(matches, identity)
        self._jobs[identity] = self._jobs.pop(stored, Progress())
        return self._jobs[identity]

    def _read(self) -> None:
        with open_hdf5(self.path) as file:
            check_format(file, self.kind, FORMAT_VERSION)
            sketches = file.get("sketches", {})

            def identity(exact: str) -> Identity:
                if exact not in sketches:
                    return Identity(exact, "", np.zeros(0))
                return Identity(exact, sketches[exact].attrs["outline"], sketches[exact][()])

            stated = identity(file.attrs["identity"])
            if not any(spelling.matches(stated, self._leeway) for spelling in self._identities):
                raise OtherRun(
                    f"{self.path} is a {self.kind} file of other data or settings. Name another file, or delete it."
                )
            for exact, dataset in file["jobs"].items():
                layout, done = json.loads(dataset.attrs["layout"]), int(dataset.attrs["done"])
                self._jobs[identity(exact)] = Progress(layout, done, dataset[()])

    def save(self, force: bool = False) -> None:
        """Write the file, unless that was done lately.

        A failure to write does not stop the run, whose sums are still in memory.
        """
        started = time.monotonic()
        if not force and started < self._next_save:
            return
        try:
            self._write()
        except InputError as error:
            if not self._has_failed:
                warn(f"{error} The run goes on, and tries again as blocks finish.")
            self._has_failed = True
        self._next_save = started + (time.monotonic() - started) / SAVING_SHARE

    def _write(self) -> None:
        begun = {identity: progress for identity, progress in self._jobs.items() if progress.done}
        with new_hdf5(self.path, self.kind, FORMAT_VERSION) as file:
            file.attrs["identity"] = self._identities[0].exact
            jobs, sketches = file.create_group("jobs"), file.create_group("sketches")
            for identity, progress in begun.items():
                dataset = jobs.create_dataset(identity.exact, data=progress.sums, fletcher32=True)
                dataset.attrs.update(layout=json.dumps(progress.layout), done=progress.done)
            for identity in (self._identities[0], *begun):
                if identity.outline:
                    dataset = sketches.create_dataset(identity.exact, data=identity.sketch, fletcher32=True)
                    dataset.attrs["outline"] = identity.outline


def sum_files(
    checkpoint: PathLike | None,
    random_sums: PathLike | None,
    settings: Settings,
    jobs: Sequence[Job],
    randoms: Sequence[Catalog],
) -> tuple[SumFile | None, SumFile | None]:
    """Return the checkpoint and the file of random sums, each where a path is given."""
    restart = kept = None
    # These two engines sum the same invariants, and each can run the other's blocks.
    twins = {"native": ["jax"], "jax": ["native"]}.get(settings.engine, [])
    methods, identify = [(engine, settings.dtype) for engine in (settings.engine, *twins)], Identifier()
    tolerance = ROUNDING if all(job.filters is None for job in jobs) else FITTED_ROUNDING
    if checkpoint is not None:
        unitless = dataclasses.replace(settings, unit=None)  # version 1 knew the unit of few inputs
        spellings = [[job_values(job, one_window) for job in jobs] for one_window in (False, True)]
        ways = itertools.product((settings, unitless), methods, spellings)
        inputs = [(settings_values(stated_settings), *method, work) for stated_settings, method, work in ways]
        # Earlier releases left it to rounding which cell took a survey's outermost points. Such a file opens, and
        # the sums over any mesh that has changed are made again.
        may_have_moved = (
            settings.periodic is False
            and settings.inputs[0] == "Catalog"
            and has_sharp_faces(settings.scheme or "cic")
        )
        leeway = MOVED_POINTS if may_have_moved else 0.0
        restart = SumFile(checkpoint, "checkpoint", inputs, identify, tolerance, leeway)
    if random_sums is not None and randoms:
        points = [array for catalog in randoms for array in (catalog.positions, catalog.weights)]
        stated = [(*points, settings.edges, *method) for method in methods]
        kept = SumFile(random_sums, "random sums", stated, identify, tolerance)
    if restart and kept and restart.path.resolve() == kept.path.resolve():
        raise InputError("checkpoint= and random_sums= must name different files.")
    return restart, kept
