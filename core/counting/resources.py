"""What a build needs of memory and scratch space, so that one that cannot fit is refused early."""

import os
import shutil

from sketchbound.counting.warmup import most_needed
from sketchbound.display.sizes import format_size
from sketchbound.errors import InputError, warn
from sketchbound.files.machine import available_memory
from sketchbound.files.urls import is_local, redact
from sketchbound.settings.options import SketchOptions
from sketchbound.sketches.kinds import BUILDERS

BASE = 400 << 20  # Python, Beam, numba and Arrow
_READING = 64 << 20
_PER_SAMPLED_TOKEN = 500
TASK_SIZE = 2 << 30


def worker_memory(options: SketchOptions, distinct: float) -> int:
    needs = BUILDERS[options.sketch].needs(options, distinct)
    sampled = (most_needed(options) + options.vocabulary_sample) * _PER_SAMPLED_TOKEN
    return _READING + sampled + max(needs.filling, needs.finishing)


def least_task_size(options: SketchOptions) -> int:
    """Return the fewest bytes that a task should read. One that fills a whole table of its own
    should read far more than it writes."""
    return 8 * BUILDERS[options.sketch].scratch_for(options, 0, 0, 1)[0]


def most_stripes(options: SketchOptions, weight: int) -> int:
    return max(weight >> 22, BUILDERS[options.sketch].needs(options, weight).table >> 23, 1)


def fitting_workers(per_worker: int, wanted: int, may_reduce: bool) -> int:
    """Return how many workers to run on this machine, or refuse a build that cannot fit."""
    memory = available_memory()
    workers = max(1, min(wanted, (memory - BASE) // per_worker)) if may_reduce else wanted
    if (needed := BASE + workers * per_worker) > memory:
        raise InputError(
            f"this build needs about {format_size(needed)} of memory with "
            f"{workers} worker(s), and {format_size(memory)} is available; "
            "lower --memory, --workers or the sample sizes"
        )
    return workers


def free_space(url: str) -> int | None:
    """Return the free bytes of the disk that holds `url`, or None for a remote store."""
    if not is_local(url):
        return None
    while not os.path.exists(url):
        url = os.path.dirname(url)
    return shutil.disk_usage(url).free


def check_scratch_space(
    url: str, options: SketchOptions, tokens: int, distinct: float, tables: int
) -> None:
    """Refuse what is certain not to fit. Once `distinct` is known, warn of what may not."""
    if (free := free_space(url)) is None:
        return
    kind = BUILDERS[options.sketch]
    least, most = kind.scratch_for(options, tokens, distinct, tables)
    most += kind.needs(options, distinct).table  # the result is usually written beside it
    needs = f"at least {format_size(least)} of scratch space"
    needs += f", and may need {format_size(most)}" if distinct else ""
    message = (
        f"this build needs {needs}; {redact(url)} has {format_size(free)}. Name a larger disk "
        "with --scratch, or use --sketch cms, which needs the least"
    )
    if least > free:
        raise InputError(message)
    if distinct and most > free:
        warn(f"the disk may fill: {message}")
