"""The memory of a job's sums, and of the contraction that makes them."""

from typing import NamedTuple

from ..job import Job, Resources
from .rows import Rows
from .tables import Chains, tables_for

TUPLE_BYTES = 64  # for each vertex of a tuple: its bins, and the index tables made from them
SUMS_PER_REGION = 4  # copies of the sums at the peak, as they are added, arranged and scaled
SUMS_PER_THREAD = 6  # those that a thread is making, or that wait for their turn
ROW_BYTES = 256  # of scratch for one row: a wide vector of centres
CACHED_STEP = 2**17  # values in a step of JAX's, on a CPU
LEAST_DEVICE_ORDER = 4  # below which a catalog's batches take longer to send to a device than to contract
FIXED_BYTES = 4e6  # the tables of a typical basis


class Steps(NamedTuple):
    """How much one step of a loop in JAX takes on."""

    values: int  # in its largest array: few enough for a CPU's cache, or enough to fill a GPU
    accelerated: bool  # where a launch costs more than some padding


def result_bytes(job: Job) -> float:
    """Return the size of a job's result, from counts alone, before any table of tuples or couplings is built."""
    multiplets, tuples = job.statistic.shape
    values = 16 * multiplets * (job.region_count + 1)  # complex, for the whole and for each region
    return tuples * (values + TUPLE_BYTES * job.basis.order)


def contraction_bytes(job: Job, resources: Resources) -> float:
    tables = tables_for(job.basis)
    copies = SUMS_PER_REGION * job.region_count + SUMS_PER_THREAD * resources.threads
    sums = 8 * job.statistic.tuple_count * len(tables) * copies
    rows = Rows.of(job).count(len(job.basis.harmonics))
    if isinstance(tables, Chains):
        left, _, right, _ = tables.halves(job.statistic.leg_tuples)
        left_rows = sum(map(len, tables.left)) + 4 * int(tables.size.sum())
        rows += len(right) * len(tables.right or ())
        if resources.engine == "native":  # one left half of the bins at a time
            rows += left_rows
        else:  # all of them at once, as matrix products
            rows += 4 * len(left) * left_rows
            sums += 16 * len(left) * len(right) * len(tables)
    return result_bytes(job) + sums + ROW_BYTES * rows * resources.threads + FIXED_BYTES
