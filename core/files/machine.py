"""The memory and the cores that this process may use: under Slurm, in a container, or neither."""

import contextlib
import itertools
import math
import os
from collections.abc import Iterator
from pathlib import Path

PROC = Path("/proc/self")
CGROUPS = Path("/sys/fs/cgroup")


def _cgroup_files(controller: str, *names: str) -> Iterator[list[str]]:
    """Yield the words of the named files, for this process's cgroup and each one above it."""
    try:
        lines = [line.split(":", 2) for line in (PROC / "cgroup").read_text().splitlines()]
    except OSError:
        lines = [["", "", "/"], ["", controller, "/"]]
    for _, controllers, path in lines:
        if controllers and controller not in controllers.split(","):
            continue
        inside = Path(path.lstrip("/"))
        for folder in (inside, *inside.parents):
            with contextlib.suppress(OSError):
                texts = [(CGROUPS / controllers / folder / name).read_text() for name in names]
                yield " ".join(texts).split()


def _from_slurm(name: str) -> int | None:
    value = os.environ.get(f"SLURM_{name}", "")
    return int(value) if value.isdecimal() and int(value) else None


def available_cores() -> int:
    limits = [len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()]
    quotas = itertools.chain(
        _cgroup_files("cpu", "cpu.max"),
        _cgroup_files("cpu", "cpu.cfs_quota_us", "cpu.cfs_period_us"),
    )
    limits += [math.ceil(int(quota) / int(period)) for quota, period in quotas if quota.isdecimal()]
    limits.append(_from_slurm("CPUS_PER_TASK") or _from_slurm("CPUS_ON_NODE"))
    return min(filter(None, limits), default=1)


def available_memory() -> int:
    """Return the bytes that this process may hold, including those that it holds already."""
    import psutil

    limits = [psutil.virtual_memory().available + psutil.Process().memory_info().rss]
    for name in ("memory.max", "memory.limit_in_bytes"):
        limits += [int(words[0]) for words in _cgroup_files("memory", name) if words[0].isdecimal()]
    cores = _from_slurm("CPUS_ON_NODE") or available_cores()
    if mebibytes := _from_slurm("MEM_PER_NODE") or cores * (_from_slurm("MEM_PER_CPU") or 0):
        limits.append(mebibytes << 20)
    return int(min(limits))


def spare_memory() -> int:
    import psutil

    return available_memory() - int(psutil.Process().memory_info().rss)


def user_cache() -> Path:
    return Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"), "sketchbound")
