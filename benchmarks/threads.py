"""What limits a build: its stages, the GIL, and reading itself."""

import math
import re
import statistics
import subprocess
import sys
import tempfile
import time
from collections import deque
from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

from timing import warm
from workloads import WORK

from sketchbound.files.input_names import SourceFinder
from sketchbound.formats.corpus import plan_corpus
from sketchbound.settings.options import TokenOptions
from sketchbound.tokens.kinds import make_tokenizer
from sketchbound.transforms.tasks import FileTask, file_tasks

_PY_SPY = str(Path(sys.executable).parent / "py-spy")
_RATE = 200
_PASSES = {"unpacking": "_unpack", "pass 1": "sample_task", "pass 2": "count_task"}
_STAGES = _PASSES | {"finishing": "(take_census|write_stripe)"}
GIL = "percent of the passes with the GIL"


def profile(command: Sequence[object], rounds: int) -> dict[str, float]:
    """Medians of one worker's seconds in each stage, and of the GIL's share of the passes."""
    runs = [_profile_once(command) for _ in range(rounds)]
    return {name: statistics.median(run[name] for run in runs) for name in runs[0]}


def _seconds(stacks: Path) -> dict[str, float]:
    lines = stacks.read_text(errors="replace").splitlines()
    return {
        stage: sum(int(one.split()[-1]) for one in lines if re.search(f";{call} ", one)) / _RATE
        for stage, call in _STAGES.items()
    }


def _profile_once(command: Sequence[object]) -> dict[str, float]:
    """Two profilers watch the same run, at the same rate."""
    warm(command)
    with tempfile.TemporaryDirectory() as folder:
        start = time.perf_counter()
        process = subprocess.Popen(list(map(str, command)), cwd=WORK, stderr=subprocess.DEVNULL)
        record = [_PY_SPY, *f"record --nonblocking -f raw -r {_RATE} -p {process.pid}".split()]
        time.sleep(0.2)
        watchers = [
            subprocess.Popen(
                [*record, which, "-o", f"{folder}/{which}"],
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
            )
            for which in ("--gil", "--idle")
        ]
        if process.wait():
            sys.exit(f"{command} failed")
        whole = time.perf_counter() - start
        for each in watchers:
            each.wait()
        held, every = (_seconds(Path(folder, which)) for which in ("--gil", "--idle"))
    share = sum(held[stage] for stage in _PASSES) / sum(every[stage] for stage in _PASSES)
    return every | {"the rest": whole - sum(every.values()), GIL: 100 * share}


def hashing_alone(path: Path, tokens: Mapping[str, Any], threads: int) -> float:
    """The seconds of one pass that does no more: the least of three."""
    corpus = plan_corpus([str(path)], TokenOptions(**tokens), SourceFinder(None), None)
    tokenizer = make_tokenizer(corpus.tokens, 0)

    def read(task: FileTask) -> None:
        for _, each, record in task.read(tokenizer, lambda _: None):
            deque(record.watch(each), 0)

    def seconds() -> float:
        start = time.perf_counter()
        with ThreadPoolExecutor(threads) as pool:
            list(pool.map(read, file_tasks(corpus.shards, threads, math.inf)))
        return time.perf_counter() - start

    return min(seconds() for _ in range(3))
