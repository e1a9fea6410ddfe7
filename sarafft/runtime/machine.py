"""The cores and memory that this process may really use."""

import math
import os
from collections.abc import Iterator
from pathlib import Path

from ..errors import InputError, format_bytes

CGROUP_ROOT = Path("/sys/fs/cgroup")
CGROUP_LIST = Path("/proc/self/cgroup")
SMALL_BYTES = 2**22  # which are not worth the time that it takes to read the limits


def _words(path: Path) -> list[str]:
    try:
        return path.read_text().split()
    except OSError:
        return []


def _cgroups(controller: str) -> Iterator[Path]:
    """Yield this process's control group and its ancestors, in version 1 or 2: any of them may hold a limit."""
    for line in _words(CGROUP_LIST):
        if line.count(":") >= 2:
            _, controllers, name = line.split(":", 2)
            if not controllers or controller in controllers.split(","):
                group = Path(name.lstrip("/"))
                yield from (CGROUP_ROOT / controllers / part for part in (group, *group.parents))


def _numbers(words: list[str]) -> list[int]:
    return [int(word) for word in words if word.isdigit()]


def usable_cores() -> int:
    limits = [len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1]
    limits += _numbers([os.environ.get("SLURM_CPUS_PER_TASK", "")])
    for group in _cgroups("cpu"):
        names = ("cpu.max", "cpu.cfs_quota_us", "cpu.cfs_period_us")
        if len(quota := _numbers([word for name in names for word in _words(group / name)])) == 2:
            limits.append(math.ceil(quota[0] / quota[1]))
    return max(1, min(limits))


def usable_memory() -> float:
    """Return the bytes that can still be allocated without swapping or being killed."""
    import psutil

    process, limits = psutil.Process().memory_info(), [psutil.virtual_memory().available]
    for group in _cgroups("memory"):
        words = _words(group / "memory.stat")
        stat = dict(zip(words[::2], words[1::2]))
        held = max(process.rss, int(stat.get("anon", stat.get("total_rss", 0))))  # page cache gives way
        names = ("memory.max", "memory.high", "memory.limit_in_bytes")
        limits += [limit - held for name in names for limit in _numbers(_words(group / name))]
    cpus = _numbers([os.environ.get(name, "") for name in ("SLURM_CPUS_PER_TASK", "SLURM_CPUS_ON_NODE")])
    for name, factor in (("SLURM_MEM_PER_NODE", 1), ("SLURM_MEM_PER_CPU", cpus[0] if cpus else 1)):
        limits += [mb * factor * 2**20 - process.rss for mb in _numbers([os.environ.get(name, "")]) if mb]
    if hasattr(psutil, "RLIMIT_AS") and (space := psutil.Process().rlimit(psutil.RLIMIT_AS)[0]) > 0:
        limits.append(space - process.vms)
    return max(min(limits), 0)


def check_memory(needed: float, what: str, advice: str) -> None:
    """Refuse work that needs more bytes than this process may still allocate."""
    if needed > SMALL_BYTES and needed > (usable := usable_memory()):
        raise InputError(
            f"{what} needs {format_bytes(needed)} of memory, but {format_bytes(usable)} is free. {advice}"
        )
