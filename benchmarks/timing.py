"""Timing whole processes side by side."""

import argparse
import os
import re
import resource
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from workloads import WORK

SKETCHBOUND = str(Path(sys.executable).parent / "sketchbound")
DEACON = shutil.which("deacon") or str(WORK.parent / "peers" / "bin" / "deacon")
_PEAK = re.compile(r"VmHWM:\s*(\d+)")


@dataclass(frozen=True)
class Timing:
    seconds: float
    gigabytes: float
    """Peak resident memory."""
    page_faults: int = 0
    kernel_share: float = 0
    """The share of its processor time that the operating system took."""


def warm(command: Sequence[object]) -> None:
    """Read its input, which may have been pushed out of memory, and finish earlier runs' writes."""
    for output in WORK.glob("clean*"):  # or whichever program replaced them would pay for it
        shutil.rmtree(output) if output.is_dir() else output.unlink()
    indexes = [WORK / str(word) / "table.index" for word in command]
    for path in (
        word for word in (*command, *indexes) if isinstance(word, Path) and word.is_file()
    ):
        with path.open("rb", buffering=0) as stream:
            while stream.read(1 << 20):
                pass
    os.sync()


def time_once(command: Sequence[object], environment: Mapping[str, str] | None = None) -> Timing:
    warm(command)
    with tempfile.TemporaryFile() as log:
        before, start = resource.getrusage(resource.RUSAGE_CHILDREN), time.perf_counter()
        words = list(map(str, command))
        process = subprocess.Popen(words, cwd=WORK, stdout=log, stderr=log, env=environment)
        peak = 0
        while process.poll() is None:
            # Not getrusage: a child's figure there starts from its parent's.
            if found := _PEAK.search(Path(f"/proc/{process.pid}/status").read_text()):
                peak = int(found[1])
            time.sleep(0.005)
        seconds = time.perf_counter() - start
        if process.returncode:
            log.seek(0)
            sys.exit(f"{' '.join(words)} failed:\n{log.read().decode()[-2000:]}")
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    user, system = after.ru_utime - before.ru_utime, after.ru_stime - before.ru_stime
    faults = after.ru_minflt - before.ru_minflt
    return Timing(seconds, peak * 1024 / 1e9, faults, system / max(user + system, 1e-9))


def side_by_side(commands: Mapping[str, Sequence[object]], rounds: int) -> dict[str, Timing]:
    """Medians. The commands take turns, so that a slow spell of the machine falls on all."""
    runs = [{name: time_once(command) for name, command in commands.items()} for _ in range(rounds)]
    medians = {}
    for name in commands:
        each = sorted((run[name] for run in runs), key=lambda one: one.seconds)
        median = medians[name] = replace(
            each[rounds // 2],
            seconds=statistics.median(one.seconds for one in each),
            gigabytes=max(one.gigabytes for one in each),
        )
        spread = f"({each[0].seconds:.2f} to {each[-1].seconds:.2f})"
        print(
            f"  {name:<28}{median.seconds:7.2f} s {spread:<20}{median.gigabytes:5.2f} GB"
            f"{median.page_faults:12,} faults{median.kernel_share:5.0%} kernel",
            flush=True,
        )
    return medians


def verdict(what: str, value: float, target: float, at_least: bool = True) -> bool:
    met = value >= target if at_least else value <= target
    bound = "at least" if at_least else "at most"
    print(f"{what}: {value:.4g} (target: {bound} {target:g}){'' if met else ' MISSED'}", flush=True)
    return bool(met)


def kmc(path: Path, name: str, k: int) -> list[object]:
    """It keeps every count."""
    kind = "-fq" if ".fq" in path.name else "-fa" if path.name.startswith("reads") else "-fm"
    return ["kmc", f"-k{k}", "-t2", "-ci1", "-cs1000000", kind, "-hp", path, name, "."]


def built(name: str, corpus: Path, *flags: object) -> str:
    """The name of a result, which is built unless it is there."""
    if not (WORK / name / "manifest.json").exists():
        time_once([SKETCHBOUND, "build", corpus, "-o", name, *flags])
    return name


def run_sections(description: str | None, sections: Sequence[Callable[[int], None]]) -> None:
    """Those that the command line names, each given the number of rounds."""
    named = {each.__name__: each for each in sections}
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("sections", nargs="*", help=f"of {', '.join(named)} (default: all)")
    parser.add_argument("--rounds", type=int, default=3)
    arguments = parser.parse_args()
    WORK.mkdir(parents=True, exist_ok=True)
    for name in arguments.sections or named:
        print(f"\n{name}", flush=True)
        named[name](arguments.rounds)
