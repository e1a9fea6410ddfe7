"""Plan every job, then run their blocks here or on an executor, and add them up in order."""

from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import ExitStack, closing
from functools import partial
from typing import NamedTuple

from ..contraction.costs import result_bytes
from ..contraction.tables import tables_for
from ..errors import format_bytes
from ..job import Job, Layout, Mesh, OverBudget, Plan, Points, Resources, Task
from ..runtime.cache import CACHE
from ..runtime.progress import Advance, bar
from ..runtime.threads import Pending, in_order
from ..runtime.tracing import Array
from .checkpoint import Progress, SumFile
from .cluster import RemoteBlock
from .resources import BLOCKS_PER_SLOT, Execution

SMALL_RESULT_BYTES = 1e9  # below this, the plan says what a block needs in all
MOST_SUBMITTED = 2048
WAITING_SHARE = 0.05  # of the budget, for finished blocks that wait for their turn to be added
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


class Step(NamedTuple):
    job: Job
    plan: Plan
    progress: Progress
    file: SumFile | None  # that keeps the progress


class Run:
    """Every job is planned before any is run, so that a refusal comes at once."""

    def __init__(
        self, jobs: Sequence[Job], files: Sequence[SumFile | None], execution: Execution, resources: Resources
    ) -> None:
        self.execution, self.resources = execution, resources
        self.steps: list[Step] = []
        for job, file in zip(jobs, files):
            progress = file.progress(job) if file else Progress()
            plan = plan_job(job, resources, progress.layout)
            progress.layout = plan.layout
            self.steps.append(Step(job, plan, progress, file))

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
        left = (step.plan.nanoseconds * (1 - step.progress.done / step.plan.blocks) for step in self.steps)
        return sum(left) / 1e9 / (self.resources.threads * self.resources.sharers)

    def sums(self) -> closing[Generator[Array, None, None]]:
        """Return a context that gives, for each job in turn, S[region, multiplet, tuple]."""
        return closing(self._sums())

    def _sums(self) -> Generator[Array, None, None]:
        total_time = sum(step.plan.nanoseconds for step in self.steps) or 1
        with ExitStack() as stack:
            stack.callback(CACHE.trim, self.resources.memory)
            if self.execution.cluster:
                stack.callback(self.execution.cluster.free_buffers)
            advance = stack.enter_context(bar("sarafft"))
            for step in self.steps:
                block_share = step.plan.nanoseconds / total_time / step.plan.blocks
                self._add_blocks(step, partial(_advance_by_blocks, advance, block_share))
                sums = step.progress.sums
                if not step.file:
                    step.progress.sums = 0.0  # so that the sums of many jobs are not all held at once
                yield tables_for(step.job.basis).mixing(sums) if step.plan.has_invariants else sums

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
        advance(resumed)
        try:
            for output in self._run_blocks(step, task, range(resumed, step.plan.blocks), advance):
                for member, sums in zip(steps, output if twin else [output]):
                    member.progress.add(sums)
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
