"""How far the native engine is from its limit; float32; and how well the planner chooses.

The limit of a workload is the time of its inverse real FFTs alone in FFTW, plus its contraction's
operations at the rate of a large matrix product.
"""

import dataclasses
import math
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import pyfftw
from common import WORKLOADS, header, row, timed, workload

import sarafft as sf
from sarafft.coefficients.mesh.plan import MeshPlan
from sarafft.coefficients.mesh.search import candidates
from sarafft.pipeline import Measurement
from sarafft.request import Request
from sarafft.runtime.machine import usable_cores

CORES = usable_cores()


def plan_for(arguments):
    return Measurement(Request(**arguments)).run.steps[0].plan


def transforms(shape):
    """A function that runs a number of inverse FFTs, shared among the cores."""
    plans = [
        pyfftw.builders.irfftn(np.zeros((*shape[:-1], shape[-1] // 2 + 1), complex)) for _ in range(CORES)
    ]

    def run(count):
        with ThreadPoolExecutor(CORES) as pool:
            list(pool.map(lambda plan: [plan.execute() for _ in range(count // CORES)], plans))

    return run


def limits():
    matrix = np.ones((2000, 2000))
    rate = len(matrix) ** 3 / timed(lambda: matrix @ matrix)
    header("", "FFTs (s)", "Contraction (s)", "sarafft (s)", "over the limit", "float32 (s)", "float32 gain")
    for name, (_, shape, bins, _, _) in WORKLOADS.items():
        arguments = workload(name)
        plan, call = plan_for(arguments), partial(sf.npcf, **arguments)
        ours, single, some = timed(
            call, partial(call, dtype="float32"), partial(transforms(shape), 8 * CORES), repeats=3
        )
        ffts = some / (8 * CORES) * bins * len(plan.job.basis.harmonics)
        contraction = math.prod(shape) * plan.costs.per_centre / rate
        row(name, ffts, contraction, ours, ours / (ffts + contraction), single, ours / single)


def run_blocks(plan):
    for index in range(plan.blocks):
        plan.task(index)(CORES)


def choices():
    """The chosen tiling beside the planner's best of each other tile shape."""
    header("Mesh", "Chosen tiling (s)", "Best other (s)")
    for side in (32, 64, 128, 256):
        values = np.random.default_rng(0).standard_normal((side,) * 3)
        arguments = {"data": values, "order": 3, "bins": np.linspace(1, min(side / 4, 32), 6), "ell_max": 1}
        chosen, repeats = plan_for(arguments), 1 if side > 128 else 5
        fitting = [t for t in candidates(chosen.costs) if chosen.costs.memory(t) < chosen.resources.memory]
        best_of_shape = {t.lengths[1:]: t for t in sorted(fitting, key=chosen.costs.time, reverse=True)}
        others = [
            t
            for t in sorted(best_of_shape.values(), key=chosen.costs.time)
            if t.lengths[1:] != chosen.tiling.lengths[1:]
        ]
        plans = [MeshPlan(chosen.job, chosen.resources, dataclasses.asdict(t)) for t in others[:2]]
        auto, *rest = timed(*(partial(run_blocks, plan) for plan in (chosen, *plans)), repeats=repeats)
        row(f"{side}³", auto, min(rest))


if __name__ == "__main__":
    limits()
    choices()
