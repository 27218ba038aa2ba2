"""What a build needs of memory and scratch space, so that one that cannot fit is refused early."""

import contextlib
import os
import shutil
from dataclasses import dataclass

import numpy as np
import psutil

from sketchbound.counting.sequential import WINDOW
from sketchbound.counting.warmup import most_needed
from sketchbound.errors import InputError
from sketchbound.locations import is_local, redact
from sketchbound.options import COUNTER_BYTES, SketchOptions
from sketchbound.sizes import format_size
from sketchbound.sketches.kinds import KINDS
from sketchbound.sketches.layout import Layout
from sketchbound.sketches.router import queue_length

_BASE = 400 << 20  # Python, Beam, numba and Arrow
_READING = 64 << 20
_PER_SAMPLED_TOKEN = 250
_CGROUP_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


@dataclass(frozen=True)
class Needs:
    """Bytes, for a sketch of a given width."""

    table: int
    per_worker: int

    @classmethod
    def of(cls, options: SketchOptions, width: int, answers_queries: bool) -> "Needs":
        kind, layout = KINDS[options.sketch], Layout.choose(options.depth, width)
        table = options.depth * width * COUNTER_BYTES
        address = np.dtype(kind.address_type).itemsize
        counting = layout.slices * queue_length(layout, kind.linear) * address + (
            table if kind.linear else 0
        )
        finishing = 3 * table // layout.stripes + (0 if kind.linear else 3 * WINDOW * address)
        sampled = (most_needed(options) + options.vocabulary_sample) * _PER_SAMPLED_TOKEN
        busiest = max(counting, finishing, table if answers_queries else 0)
        return cls(table, _READING + sampled + busiest)

    def memory(self, workers: int) -> int:
        return _BASE + workers * self.per_worker

    def workers_within(self, memory: int) -> int:
        return (memory - _BASE) // self.per_worker


def available_memory() -> int:
    limits = [psutil.virtual_memory().available + psutil.Process().memory_info().rss]
    for name in _CGROUP_LIMITS:
        with contextlib.suppress(OSError, ValueError), open(name) as stream:
            limits.append(int(stream.read()))
    return int(min(limits))


def available_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def fitting_workers(needs: Needs, wanted: int, may_reduce: bool) -> int:
    """How many workers to run on this machine."""
    memory = available_memory()
    workers = max(1, min(wanted, needs.workers_within(memory))) if may_reduce else wanted
    if needs.memory(workers) > memory:
        raise InputError(
            f"this build needs about {format_size(needs.memory(workers))} of memory with "
            f"{workers} worker(s), and {format_size(memory)} is available; "
            "lower --memory, --workers or the sample sizes"
        )
    return workers


def check_disk_space(url: str, needed: int) -> None:
    if not is_local(url):
        return
    while not os.path.exists(url):
        url = os.path.dirname(url)
    free = shutil.disk_usage(url).free
    if needed > free:
        raise InputError(
            f"this build needs about {format_size(needed)} of scratch space and {redact(url)} has "
            f"{format_size(free)}; name a larger disk with --scratch. cu needs 4 bytes a token, "
            "and cms far less"
        )


def check_scratch_space(url: str, sketch: str, tokens: int) -> None:
    """For a sketch that does not merge, every token waits in scratch."""
    kind = KINDS[sketch]
    if not kind.linear:
        check_disk_space(url, tokens * np.dtype(kind.address_type).itemsize)
