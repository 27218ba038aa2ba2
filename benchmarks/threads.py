"""What limits a build on many cores: the GIL, and the machine itself."""

import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
from workloads import WORK

from sketchbound.kernels.arrays import Workspace
from sketchbound.kernels.batch import Windows
from sketchbound.kernels.strings import as_bytes
from sketchbound.tokens.kmer_hashing import short_dna

_PY_SPY = str(Path(sys.executable).parent / "py-spy")


def gil_share(command: Sequence[object], rounds: int) -> float:
    """Of one worker's time in the passes, unpacking included."""
    return statistics.median(_gil_share_once(command) for _ in range(rounds))


def _gil_share_once(command: Sequence[object]) -> float:
    """Two profilers watch the same run, at the same rate."""
    with tempfile.TemporaryDirectory() as folder:
        process = subprocess.Popen(list(map(str, command)), cwd=WORK, stderr=subprocess.DEVNULL)
        record = [
            _PY_SPY,
            "record",
            "--nonblocking",
            "-f",
            "raw",
            "-r",
            "200",
            "-p",
            str(process.pid),
        ]
        time.sleep(0.5)
        watchers = [
            subprocess.Popen(
                [*record, which, "-o", f"{folder}/{which}"],
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
            )
            for which in ("--gil", "--idle")
        ]
        for each in (process, *watchers):
            each.wait()
        held, every = (
            sum(int(line.rpartition(" ")[2]) for line in lines if "hands.py" in line)
            for which in ("--gil", "--idle")
            for lines in [Path(folder, which).read_text().splitlines()]
        )
    return held / every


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
