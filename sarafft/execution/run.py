"""Plan every job, then run their blocks here or on an executor and add them up in order."""

from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing
from functools import partial
from typing import Any, Protocol

from ..cache import CACHE
from ..contraction.tables import tables_for
from ..errors import format_bytes
from ..job import Job, Mesh, Points
from ..progress import Advance, bar
from ..threads import in_order
from .checkpoint import Progress, SumFile
from .cluster import Cluster, RemoteBlock, Task
from .resources import BLOCKS_PER_SLOT, Execution, OverBudget, Resources
from .sums import result_bytes


class Plan(Protocol):
    resources: Resources
    blocks: int
    layout: dict[str, Any]  # what fixes the blocks, for a checkpoint
    memory: float
    operations: float
    nanoseconds: float  # a rough estimate, for the progress bar
    by_path: bool  # its tasks carry no data

    def task(self, index: int, portable: bool = False) -> Callable[..., Any]:
        """A picklable function (threads, advance) that gives sums[region, tuple, invariant]."""


def plan_job(job: Job, resources: Resources, layout: dict[str, Any] | None = None) -> Plan:
    if (needed := result_bytes(job)) > max(resources.memory, 1e9):
        size = f"{len(job.basis.multiplets):,} multiplets × {job.tuple_count:,} bin tuples"
        raise resources.refusal(needed, f"a result of {size}")
    if resources.engine == "direct":
        from .direct_plan import DirectPlan

        return DirectPlan(job, resources)
    if isinstance(job.sides[0], Mesh):
        from .mesh_plan import MeshPlan

        return MeshPlan(job, resources, layout)
    if isinstance(job.sides[0], Points):
        from .catalog_plan import CatalogPlan

        return CatalogPlan(job, resources, layout)
    from .sphere_plan import SpherePlan

    return SpherePlan(job, resources)


def fit_job(job: Job, resources: Resources, layout: dict[str, Any] | None) -> Plan:
    while True:
        try:
            return plan_job(job, resources, layout)
        except OverBudget:
            if (leaner := resources.leaner()) is None:
                raise
            resources = leaner


class Run:
    """Every job is planned before any is run, so that a refusal comes at once."""

    def __init__(
        self, jobs: Sequence[Job], files: Sequence[SumFile | None], execution: Execution, resources: Resources
    ) -> None:
        self.jobs, self.files, self.execution, self.resources = jobs, files, execution, resources
        self.states: list[Progress] = []
        self.plans: list[Plan] = []
        for job, file in zip(jobs, files):
            state = file.progress(job) if file else Progress()
            plan = fit_job(job, resources, state.layout)
            state.layout = plan.layout
            self.states.append(state)
            self.plans.append(plan)

    def __str__(self) -> str:
        largest = max(self.plans, key=lambda plan: plan.operations)
        peak, budget = max(plan.memory for plan in self.plans), self.resources.memory
        return (
            f"engine      {self.resources.engine}, {self.resources.dtype}, {largest.resources.threads} threads\n"
            f"blocks      {sum(plan.blocks for plan in self.plans)}: {largest}\n"
            f"memory      {format_bytes(peak)} for a block, of a budget of {format_bytes(budget)}\n"
            f"operations  {sum(plan.operations for plan in self.plans):.2g}"
        )

    def sums(self) -> closing:
        """A context that gives, for each job in turn, sums[region, multiplet, tuple]."""
        return closing(self._sums())

    def _sums(self) -> Generator[Any, None, None]:
        with ExitStack() as stack:
            stack.callback(CACHE.trim, self.resources.memory)
            if cluster := Cluster.of(self.execution.executor):
                stack.callback(cluster.free_buffers)
            advance_bar = stack.enter_context(bar("sarafft"))
            work = sum(plan.nanoseconds for plan in self.plans) or 1
            for job, file, state, plan in zip(self.jobs, self.files, self.states, self.plans):
                advance = partial(_advance, advance_bar, plan.nanoseconds / work / plan.blocks)
                advance(state.done)
                resumed = state.done
                try:
                    for sums in self._blocks(job, plan, state.done, advance):
                        state.sums, state.done = state.sums + sums, state.done + 1
                        if file:
                            file.save()
                finally:
                    if file and state.done > resumed:
                        file.save(force=True)
                mixed = self.resources.engine == "direct"  # it has no invariants of its own
                yield state.sums if mixed else tables_for(job.basis).mixing(state.sums)
                state.sums = state.sums if file else 0.0

    def _blocks(self, job: Job, plan: Plan, first: int, advance: Callable[[float], None]) -> Iterator[Any]:
        executor, resources, indices = self.execution.executor, plan.resources, range(first, plan.blocks)
        if executor is None and resources.sharers == 1:
            yield from (plan.task(index)(resources.threads, advance) for index in indices)
            return
        with ExitStack() as stack:
            if executor is None:  # a thread for each JAX device
                executor = stack.enter_context(ThreadPoolExecutor(resources.sharers))
            cluster, portable = Cluster.of(executor), not isinstance(executor, ThreadPoolExecutor)
            slots = resources.least_blocks // BLOCKS_PER_SLOT if cluster else 0
            window = max(resources.sharers, slots) + 1
            if plan.by_path:  # finished blocks wait for their turn, so their size sets the limit
                size = 16 * job.region_count * job.tuple_count * len(job.basis.multiplets)
                window = max(window, min(2048, int(0.05 * resources.memory / size)))

            def make_task(index: int) -> Task:
                return partial(plan.task(index, portable), resources.threads)

            def submit(index: int) -> Any:
                if cluster:
                    return RemoteBlock(
                        cluster, partial(make_task, index), not plan.by_path, resources.sharers
                    )
                return executor.submit(make_task(index))

            for sums in in_order(submit, indices, window):
                advance(1)
                yield sums


def _advance(advance_bar: Advance, block_share: float, blocks: float) -> None:
    advance_bar(block_share * blocks)
