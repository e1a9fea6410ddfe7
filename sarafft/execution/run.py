"""Plan every job, then run their blocks here or on an executor, and add them up in order."""

from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import ExitStack, closing, suppress
from dataclasses import dataclass, field, replace
from functools import partial
from operator import attrgetter
from typing import TYPE_CHECKING

from ..arrays.on_device import OnDevice
from ..contraction.costs import result_bytes
from ..contraction.tables import tables_for
from ..errors import format_bytes, warn
from ..job import Job, Layout, Mesh, OverBudget, Plan, Points, Resources, Task
from ..runtime.cache import CACHE
from ..runtime.devices import is_out_of_memory, own_devices
from ..runtime.progress import Advance, bar
from ..runtime.threads import Pending, in_order
from ..runtime.tracing import Array
from .checkpoint import Progress, SumFile
from .cluster import RemoteBlock
from .engines import suits
from .resources import BLOCKS_PER_SLOT, Execution

if TYPE_CHECKING:
    from jax import Device

SMALL_RESULT_BYTES = 1e9  # below this, the plan says what a block needs in all
MOST_SUBMITTED = 2048
WAITING_SHARE = 0.05  # of the budget, for finished blocks that wait for their turn to be added
STARTING_SECONDS = 4.0  # to import JAX and compile, and about as long again for each further device
RETREAT = 3  # the factor by which blocks shrink when a device runs out of memory
TaskMaker = Callable[[int, bool], Task]  # as `Plan.task`


def _plan_class(job: Job, engine: str) -> Callable[[Job, Resources, Layout | None], Plan]:
    """Pick the plan of a job's geometry.

    Each geometry's libraries are slow to import, so only the one in use is loaded.
    """
    if engine == "direct":
        from ..direct.plan import DirectPlan

        return DirectPlan
    if isinstance(job.sides[0], Mesh):
        from ..coefficients.mesh.plan import MeshPlan

        return MeshPlan
    if isinstance(job.sides[0], Points) and job.sides[0].smoothing:
        from ..coefficients.points.smooth_plan import SmoothPlan

        return SmoothPlan
    if isinstance(job.sides[0], Points) and job.basis.counts_pairs:
        from ..coefficients.points.pairs import PairPlan

        return PairPlan
    if isinstance(job.sides[0], Points):
        from ..coefficients.points.plan import PointPlan

        return PointPlan
    from ..coefficients.sphere.plan import SpherePlan

    return SpherePlan


def plan_job(job: Job, resources: Resources, layout: Layout | None) -> Plan:
    if (needed := result_bytes(job)) > max(resources.memory, SMALL_RESULT_BYTES):
        multiplets, tuples = job.statistic.shape
        raise resources.refusal(needed, f"a result of {multiplets:,} multiplets × {tuples:,} bin tuples")
    while True:
        try:
            return _plan_class(job, resources.engine)(job, resources, layout)
        except OverBudget:
            if (leaner := resources.leaner()) is None:
                raise
            resources = leaner


@dataclass(eq=False)
class Step:
    job: Job
    progress: Progress
    file: SumFile | None  # that keeps the progress
    plan: Plan = field(init=False)


class Run:
    """Every job is planned before any is run, so that a refusal comes at once.

    With `is_auto`, the run takes an accelerator if that pays for its start, and leaves it if it proves full.
    """

    def __init__(
        self,
        jobs: Sequence[Job],
        files: Sequence[SumFile | None],
        execution: Execution,
        dtype: str,
        engine: str,
        is_auto: bool,
    ) -> None:
        self.execution, self.dtype, self.is_auto = execution, dtype, is_auto
        self.steps = [
            Step(job, file.progress(job) if file else Progress(), file) for job, file in zip(jobs, files)
        ]
        if engine == "jax":
            self._plan_for_jax()
            return
        self._plan(execution.resources(engine, dtype), self.steps)
        if not is_auto:
            return
        # To look for an accelerator starts JAX, so that comes last.
        pays = self._resident_devices() or self._seconds_left(attrgetter("offloadable")) > STARTING_SECONDS
        if pays and suits(execution.accelerator, dtype):
            with suppress(OverBudget):  # what a GPU cannot hold, the host may
                self._plan_for_jax()

    def _plan(self, resources: Resources, steps: Sequence[Step]) -> None:
        """Plan all of some steps, or else none. A step that has begun keeps its blocks."""
        plans = [plan_job(step.job, resources, step.progress.layout) for step in steps]
        self.resources = resources
        for step, plan in zip(steps, plans):
            step.plan = plan

    def _plan_for_jax(self) -> None:
        """Plan for one accelerator, and then for as many as would each get enough work to pay for their start."""
        execution, traced = self.execution, any(step.job.traced for step in self.steps)
        resources = partial(execution.resources, "jax", self.dtype, traced)
        devices = own_devices() if execution.in_this_process and not traced else []
        if execution.accelerator.platform and len(devices) > 1:
            resident = self._resident_devices()
            devices = sorted(devices, key=lambda device: device not in resident)
            self._plan(resources(devices[:1]), self.steps)
            seconds = (
                sum(step.plan.nanoseconds for step in self.steps if isinstance(step.job.sides[0], Mesh)) / 1e9
            )
            devices = devices[: max(1, int(seconds / STARTING_SECONDS))]
        self._plan(resources(devices), self.steps)

    def _resident_devices(self) -> set["Device"]:
        """Return the accelerators that hold some of the data already."""
        meshes = [source for step in self.steps for source in step.job.vertices if isinstance(source, Mesh)]
        arrays = [array for mesh in meshes for array in mesh.components if isinstance(array, OnDevice)]
        return {device for array in arrays for device in array.array.devices()}

    def _retreat(self, failed: Step) -> None:
        """Plan what is left for less of a device that has run out of memory, or else for the native engine.

        JAX reports its own share of a device, and not what other processes have left of it.
        """
        CACHE.trim(0)
        left = [step for step in self.steps if step.progress.done < step.plan.blocks]
        if isinstance(failed.job.sides[0], Mesh):
            with suppress(OverBudget):
                return self._plan(replace(self.resources, memory=failed.plan.memory / RETREAT), left)
        if not self.is_auto:
            raise OverBudget(
                "JAX's device has too little free memory for the smallest block. Use engine='auto'."
            )
        warn(
            "JAX's device has too little free memory, so the native engine takes over. Is another process on it?"
        )
        self._plan(self.execution.resources("native", self.dtype), left)

    def __str__(self) -> str:
        plans = [step.plan for step in self.steps]
        largest = max(plans, key=lambda plan: plan.operations)
        peak, budget = max(plan.memory for plan in plans), self.resources.memory
        return (
            f"engine      {self.resources.engine}, {self.resources.dtype}, {largest.resources.threads} threads\n"
            f"blocks      {sum(plan.blocks for plan in plans)}: {largest}\n"
            f"memory      {format_bytes(peak)} for a block, of a budget of {format_bytes(budget)}\n"
            f"operations  {sum(plan.operations for plan in plans):.2g}"
        )

    @property
    def seconds(self) -> float:
        """A rough estimate of the time that is left, on a recent CPU."""
        return self._seconds_left(attrgetter("nanoseconds"))

    def _seconds_left(self, nanoseconds: Callable[[Plan], float]) -> float:
        left = (nanoseconds(step.plan) * (1 - step.progress.done / step.plan.blocks) for step in self.steps)
        return sum(left) / 1e9 / (self.resources.threads * self.resources.sharers)

    def sums(self) -> closing[Generator[Array, None, None]]:
        """Return a context that gives, for each job in turn, S[region, multiplet, tuple]."""
        return closing(self._sums())

    def _sums(self) -> Generator[Array, None, None]:
        times = [step.plan.nanoseconds for step in self.steps]
        with ExitStack() as stack:
            stack.callback(CACHE.trim, self.resources.memory)
            if self.execution.cluster:
                stack.callback(self.execution.cluster.free_buffers)
            advance = stack.enter_context(bar("sarafft"))
            for step, time in zip(self.steps, times):
                self._finish(step, advance, time / (sum(times) or 1))
                sums = step.progress.sums
                if not step.file:
                    step.progress.sums = 0.0  # so that the sums of many jobs are not all held at once
                yield tables_for(step.job.basis).mixing(sums) if step.plan.has_invariants else sums

    def _finish(self, step: Step, advance: Advance, share: float) -> None:
        """Run the rest of a step, which is this share of the progress bar."""
        advance(share * step.progress.done / step.plan.blocks)
        while step.progress.done < step.plan.blocks:
            try:
                self._add_blocks(step, partial(_advance_by_blocks, advance, share / step.plan.blocks))
            except (RuntimeError, ValueError) as error:  # JAX raises either
                if self.resources.engine != "jax" or step.job.traced or not is_out_of_memory(error):
                    raise
            # Outside the handler, whose traceback holds device memory.
            if step.progress.done < step.plan.blocks:
                self._retreat(step)

    def _twin_of(self, step: Step) -> Step | None:
        """Return a step that can share this one's search for neighbours, and has come as far."""
        if not isinstance(step.job.sides[0], Points) or self.resources.engine == "direct":
            return None
        from ..coefficients.points.twins import are_twins

        for other in self.steps:
            is_level = other.progress is not step.progress and other.progress.done == step.progress.done
            if is_level and are_twins(step.plan, other.plan):
                return other
        return None

    def _add_blocks(self, step: Step, advance: Advance) -> None:
        """Add the blocks that are left to a step's progress, and to that of its twin."""
        steps, resumed = [step], step.progress.done
        task: TaskMaker = step.plan.task
        if twin := self._twin_of(step):
            from ..coefficients.points.twins import twin_task

            steps, task = [step, twin], partial(twin_task, step.plan, twin.plan)
        files = {member.file for member in steps if member.file}
        try:
            for output in self._run_blocks(step, task, range(resumed, step.plan.blocks), advance):
                for member, sums in zip(steps, output if twin else [output]):
                    member.progress.add(sums, member.plan.layout)
                for file in files:
                    file.save()
        finally:
            if step.progress.done > resumed:
                for file in files:
                    file.save(force=True)

    def _run_blocks(self, step: Step, task: TaskMaker, indices: range, advance: Advance) -> Iterator[Array]:
        executor, resources = self.execution.executor, step.plan.resources
        if executor is None and resources.sharers == 1:
            yield from (task(index, False)(resources.threads, advance) for index in indices)
            return
        with ExitStack() as stack:
            if executor is None:  # a thread for each JAX device
                executor = stack.enter_context(ThreadPoolExecutor(resources.sharers))
            for sums in in_order(
                partial(self._submit, executor, step.plan, task), indices, self._window(step)
            ):
                advance(1)
                yield sums

    def _submit(self, executor: Executor, plan: Plan, task: TaskMaker, index: int) -> Pending[Array]:
        def make_task() -> Task:
            portable = not isinstance(executor, ThreadPoolExecutor)
            return partial(task(index, portable), plan.resources.threads)

        if cluster := self.execution.cluster:
            return RemoteBlock(cluster, make_task, not plan.by_path, plan.resources.sharers)
        return executor.submit(make_task())

    def _window(self, step: Step) -> int:
        """Return how many blocks are submitted at a time."""
        resources, pool = step.plan.resources, self.execution.pool
        if pool and pool.local:  # it may have more workers than the budget allows for
            return resources.sharers
        slots = resources.least_blocks // BLOCKS_PER_SLOT if self.execution.cluster else 0
        window = max(resources.sharers, slots) + 1
        if not step.plan.by_path:
            return window
        multiplets, tuples = step.job.statistic.shape
        sum_bytes = 16 * step.job.region_count * multiplets * tuples
        return max(window, min(MOST_SUBMITTED, int(WAITING_SHARE * resources.memory / sum_bytes)))


def _advance_by_blocks(advance: Advance, block_share: float, blocks: float) -> None:
    advance(block_share * blocks)
