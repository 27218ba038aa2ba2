"""What limits a build on many cores: the GIL, and the machine itself."""

import re
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
from timing import warm
from workloads import WORK

from sketchbound.kernels.arrays import Workspace
from sketchbound.kernels.batch import Windows
from sketchbound.kernels.strings import as_bytes
from sketchbound.tokens.kmer_hashing import short_dna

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


def thread_gain() -> float:
    """Of a kernel that holds no lock and stays in the cache."""
    letters = as_bytes(np.random.default_rng(0).choice(np.frombuffer(b"ACGT", np.uint8), 1 << 16))

    def hash_often(_: int) -> None:
        source = short_dna()(letters, 21, True, np.uint64(1), np.zeros(1, np.int64))
        windows, space = Windows(source, letters.size - 20, lambda _: None), Workspace()
        for _ in range(6000):
            windows.hashed(space)

    def seconds(threads: int) -> float:
        start = time.perf_counter()
        with ThreadPoolExecutor(threads) as pool:
            list(pool.map(hash_often, range(threads)))
        return time.perf_counter() - start

    return statistics.median(2 * seconds(1) / seconds(2) for _ in range(3))
