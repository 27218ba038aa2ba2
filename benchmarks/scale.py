"""Billions of tokens, merges and resumed builds, each checked against counts that are known.

`billions` needs 40 GB of disk.
"""

import contextlib
import json
import re
import shutil
import subprocess
import sys
import threading
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import workloads
from corpora import naive
from numpy.typing import NDArray
from timing import SKETCHBOUND, Timing, run_sections, time_once, verdict, warm
from workloads import ROOT, WORK

import sketchbound
from sketchbound.pipelines import build, merge

FOLDER = WORK / "scale"
_BASES = np.frombuffer(b"ACGT", np.uint8)
Bases = NDArray[np.uint8]


def written(name: str, records: Sequence[Bases]) -> Path:
    FOLDER.mkdir(parents=True, exist_ok=True)
    (FOLDER / name).write_bytes(b"".join(b">r\n%s\n" % _BASES[one].tobytes() for one in records))
    return FOLDER / name


def windows(records: Sequence[Bases], k: int) -> pa.Array:
    each = [np.lib.stride_tricks.sliding_window_view(_BASES[one], k) for one in records]
    return pa.array(np.vstack(each).view(f"S{k}").ravel()).cast(pa.string())


def merges(_: int) -> None:
    """Each part repeats a twentieth of its own k-mers, and all have 50,000 in common."""
    cases: dict[str, tuple[list[int], Any]] = {
        "20 small and one large": ([500_000] * 20 + [20_000_000], {})
    }
    cases["12 of one capacity"] = [4_000_000] * 12, {"capacity": 48_000_000}
    for name, (sizes, options) in cases.items():
        random, records, parts = np.random.default_rng(0), [], []
        common = random.integers(0, 4, 50_000, np.uint8)
        for number, size in enumerate(sizes):
            own = random.integers(0, 4, size, np.uint8)
            records += (each := [own, own[: size // 20], common])
            parts.append(FOLDER / f"part-{number}")
            build(written(f"{number}.fa", each), parts[-1], k=31, canonical=True, **options)
        result = merge(parts, FOLDER / "sum")
        info = result.info()
        print(f"{name}: {info['distinct']:,} distinct tokens in {info['layers']} table(s)")
        verdict("  error rate", info["error_rate"], 0.006, at_least=False)
        bits = 8 * max(info["bytes"]["sketch"], info["memory"]) / info["distinct"]
        verdict("  bits a token", bits, 16, at_least=False)
        every = np.sort(np.concatenate([naive.kmer_numbers(one, 31) for one in records]))
        asked = [common, records[0], records[-3][:500_000], random.integers(0, 4, 10**6, np.uint8)]
        numbers = np.concatenate([naive.kmer_numbers(one, 31) for one in asked])
        counts = every.searchsorted(numbers, "right") - every.searchsorted(numbers)
        answers = result.query(windows(asked, 31))
        lower, upper, exact = (answers[each].to_numpy() for each in ("lower", "upper", "exact"))
        for count in np.unique(counts).tolist():
            held = ((lower <= counts) & (counts <= upper))[~exact & (counts == count)]
            verdict(f"  coverage of {held.size:,} tokens of count {count}", held.mean(), 0.95)
        shutil.rmtree(FOLDER)


def with_scratch(command: Sequence[object]) -> tuple[Timing, float]:
    """Also the most gigabytes of scratch that it held."""
    most, ended = [0], threading.Event()

    def watch() -> None:
        while not ended.wait(2):
            files = list(FOLDER.glob("out/.*/scratch/job-*/spills-*"))
            most.append(sum(file.stat().st_size for file in files if file.exists()))

    threading.Thread(target=watch, daemon=True).start()
    timing = time_once(command)
    ended.set()
    return timing, max(most) / 1e9


def billions(_: int) -> None:
    """Random bases, and their first million again: so k-mers are counted once, twice or never."""
    for size in (510_000_000, 5_100_000_000):
        genome, random = workloads.random_genome(size), np.random.default_rng(1)
        letters = np.fromfile(genome, np.uint8, 2_000_000, offset=len(">genome\n"))
        twice, once = np.split(_BASES.searchsorted(letters).astype(np.uint8), 2)
        never, out = random.integers(0, 4, 10**6, np.uint8), FOLDER / "out"
        inputs = genome, written("twice.fa", [twice])
        timing, scratch = with_scratch([SKETCHBOUND, "build", *inputs, "-k", 31, "-C", "-o", out])
        result = sketchbound.open(out)
        info, spectrum = result.info(), result.spectrum().to_pylist()
        bits = (8 * each / info["distinct"] for each in (info["bytes"]["sketch"], info["memory"]))
        print(f"{info['distinct']:,} distinct: {timing}, {scratch:.1f} GB of scratch")
        print(
            "  bits on disk and loaded: {:.2f}, {:.2f}".format(*bits), "first rows:", spectrum[:2]
        )
        verdict("  error rate", info["error_rate"], 1 / 256, at_least=False)
        verdict("  peak GB", timing.gigabytes, 4, at_least=False)

        asked, rows = FOLDER / "asked.fa", FOLDER / "rows.parquet"
        written(asked.name, [never, once, twice])
        limited = ["--table-memory", "256MiB", "-o", rows]
        print("  spectrum:", time_once([SKETCHBOUND, "spectrum", out]))
        print("  query:", time_once([SKETCHBOUND, "query", out, "--queries", asked, *limited]))
        table, counts = pq.read_table(rows), np.repeat([0, 1, 2], 10**6 - 30)
        lower, upper = table["lower"].to_numpy(), table["upper"].to_numpy()
        held = ((lower <= counts) & (counts <= upper)).reshape(3, -1)
        verdict("  least coverage of the counts 0, 1 and 2", held.mean(axis=1).min(), 0.996)
        print("  scan:", time_once([SKETCHBOUND, "scan", out, asked, *limited]))
        found = pq.read_table(rows).to_pydict()
        is_right = (found["median"], found["match"]) == ([0, 1, 2], [False, True, True])
        verdict("  its medians and matches are right", is_right, 1)
        shutil.rmtree(FOLDER)
        genome.unlink()


def past_32_bits(_: int) -> None:
    """One k-mer, over and over."""
    FOLDER.mkdir(parents=True, exist_ok=True)
    totals = []
    for part, size in enumerate((4_400_000_000, 100_000_000)):
        with (FOLDER / "a.fa").open("wb") as stream:
            stream.write(b">a\n")
            stream.writelines([b"A" * 10**7 + b"\n"] * (size // 10**7))
        build(FOLDER / "a.fa", FOLDER / str(part))
        totals.append(size - 20)
    merge([FOLDER / "0", FOLDER / "1"], FOLDER / "sum")
    for name, count in (("0", totals[0]), ("sum", sum(totals))):
        result = sketchbound.open(FOLDER / name)
        found = {result.query(["A" * 21], exact=one)["upper"][0].as_py() for one in (True, False)}
        verdict(f"{count:,} is the exact count and the table's", found == {count}, 1)
    shutil.rmtree(FOLDER)


def resuming(_: int) -> None:
    reads, out = workloads.reads_of_host(4_000_000, 10**8), FOLDER / "out"
    command = [SKETCHBOUND, "build", reads, "-C", "-q", "-o", out, "--scratch", FOLDER / "scratch"]
    whole = time_once(command).seconds
    files = json.loads((out / "manifest.json").read_text())["files"]
    shutil.rmtree(out)
    warm(command)
    with subprocess.Popen(list(map(str, command))) as process:
        time.sleep(0.7 * whole)
        process.kill()
    again = time_once(command).seconds
    verdict(f"{again:.1f} s after a kill at 70%, over {whole:.1f} s", again / whole, 0.6, False)
    verdict("the same files", json.loads((out / "manifest.json").read_text())["files"] == files, 1)
    shutil.rmtree(FOLDER)


def launcher_needs(command: Sequence[object]) -> str:
    """The peak memory of that process alone, and what its threads read and wrote."""
    moved, peak = dict[str, int](), 0
    with subprocess.Popen(list(map(str, command))) as process:
        while process.poll() is None:
            with contextlib.suppress(OSError, IndexError):
                status = Path(f"/proc/{process.pid}/status").read_text()
                peak = int(re.findall(r"VmHWM:\s*(\d+)", status)[0])
                for path in Path(f"/proc/{process.pid}/task").glob("*/io"):
                    moved[str(path)] = sum(map(int, re.findall(r"char: (\d+)", path.read_text())))
            time.sleep(0.02)
    assert not process.returncode
    return f"{peak * 1024 / 1e9:.2f} GB, {sum(moved.values()) / 1e6:.0f} MB moved"


def launcher(_: int) -> None:
    """On a standalone Flink, at two sizes. `make test-runners` installs that."""
    cluster = [sys.executable, str(ROOT / "scripts" / "cluster.py")]
    master = subprocess.check_output([*cluster, "start", "flink"], text=True).strip()
    flags, random = (
        ["--runner", "flink", "--master", master, "-t", 2, "-q"],
        np.random.default_rng(0),
    )
    try:
        for size in (5_000_000, 50_000_000):
            a, b, rows = FOLDER / "a", FOLDER / "b", f"{FOLDER}/rows/"
            for part in (a, b):
                reads = list(random.integers(0, 4, (size // 100, 130), np.uint8))
                build(
                    written(f"{part.name}.fa", reads + reads[::10]), part, k=31, capacity=2 * size
                )
            commands: dict[str, list[object]] = {
                "merge": [a, b, "-o", FOLDER / "sum"],
                "scan": [a, f"{a}.fa", "-o", rows],
                "list": [a, "--min-count", 2, "-o", rows],
            }
            for name, given in commands.items():
                print(f"  {name}, {size:,}:", launcher_needs([SKETCHBOUND, name, *given, *flags]))
            shutil.rmtree(FOLDER)
    finally:
        subprocess.run([*cluster, "stop", "flink"], check=True)


if __name__ == "__main__":
    run_sections(__doc__, (merges, past_32_bits, resuming, launcher, billions))
