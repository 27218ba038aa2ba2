"""Speed and memory beside the exact counters, on two threads: see docs/performance.md."""

import argparse
import math
import os
import re
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pyarrow as pa
import workloads
from threads import GIL, profile, thread_gain
from timing import SKETCHBOUND, Timing, side_by_side, time_once, verdict
from workloads import WORK

import sketchbound

_LIGHT_IMPORTS = (
    "import sys, os, gc, sketchbound.cli.patches as light; gc.set_threshold(200_000); "
    "os.environ.update(OPENBLAS_NUM_THREADS='1'); "
    "light.hide_pandas(); light.import_beam_lightly(); import numba; os._exit(0)"
)
"""As the command imports them, whatever else is installed."""
READS, TEXT, DISTINCT = 4_000_000, 10**9, 90_000_000


def build(path: Path, *flags: object, out: str = "out") -> list[object]:
    return [SKETCHBOUND, "build", path, "-o", out, "--overwrite", "-q", "-t", 2, *flags]


def kmers(path: Path, sketch: str, *flags: object, out: str = "out") -> list[object]:
    size = () if sketch == "packed" else ("-M", "256MiB")
    return build(path, "-k", 21, "-C", *size, "--sketch", sketch, *flags, out=out)


def kmc(path: Path) -> list[object]:
    (WORK / "kmc-scratch").mkdir(exist_ok=True)
    return [
        "kmc",
        "-k21",
        "-t2",
        "-ci1",
        "-cs100000000",
        "-fq" if ".fq" in path.name else "-fa",
        path,
        "kmc",
        "kmc-scratch",
    ]


def scratch_bytes(path: Path) -> int:
    command = list(map(str, kmers(path, "packed", "--verbose")))
    log = subprocess.run(command, cwd=WORK, capture_output=True, text=True, check=True).stderr
    return sum(map(int, re.findall(r" scratch=(\d+)", log)))


def _ratios(times: dict[str, Timing]) -> Callable[[str, str, float], None]:
    def faster(own: str, peer: str, target: float) -> None:
        verdict(f"{own} against {peer}", times[peer].seconds / times[own].seconds, target)

    return faster


def duckdb(path: Path, n: int) -> list[object]:
    return [sys.executable, Path(__file__).resolve().with_name("duckdb_ngrams.py"), path, n]


def _against(
    peer: str, command: list[object], own: list[object], target: float, rounds: int
) -> Timing:
    """With two workers and with one, and the share of the passes for which the GIL is held."""
    times = side_by_side({peer: command, "two workers": own, "one": [*own, "--workers", 1]}, rounds)
    _ratios(times)("two workers", peer, target)
    _ratios(times)("two workers", "one", 1.6)
    stages = profile([*own, "--workers", 1], rounds)
    verdict(GIL, stages.pop(GIL), 3, at_least=False)
    print("  one worker:", ", ".join(f"{name} {each:.1f} s" for name, each in stages.items()))
    return times["two workers"]


def reads(rounds: int) -> None:
    for path, target in ((workloads.gzipped_fastq(READS), 2.2), (workloads.reads(READS), 3)):
        print(path.name)
        timing = _against("KMC", kmc(path), kmers(path, "packed"), target, rounds)
        verdict("peak GB", timing.gigabytes, 1, at_least=False)
    print(f"two threads hash {thread_gain():.2f} times as fast as one on this machine")


def sketches(rounds: int) -> None:
    plain = workloads.reads(READS)
    times = side_by_side({name: kmers(plain, name) for name in ("packed", "cms", "cu")}, rounds)
    _ratios(times)("packed", "cms", 1)
    verdict("packed, bytes of scratch a token", scratch_bytes(plain) / (130 * READS), 1.5, False)


def documents(rounds: int) -> None:
    for path in (workloads.json_lines(TEXT), workloads.json_lines(TEXT, packed=True)):
        print(path.name)
        _against(
            "DuckDB", duckdb(path, 5), build(path, "--ngram", 5, "--column", "text"), 5, rounds
        )


def text(rounds: int) -> None:
    books = workloads.repeated_text("books", "gutenberg/*", TEXT)
    _against("DuckDB", duckdb(books, 2), build(books, "--ngram", 2), 4, rounds)


def jobs(rounds: int) -> None:
    plain, rows = workloads.reads(READS), ("-o", "rows.parquet", "-t", 2)
    commands: dict[str, list[object]] = {
        "build": kmers(plain, "packed", out="queried"),
        "scan": [SKETCHBOUND, "scan", "queried", plain, *rows],
        "list --min-count 30": [SKETCHBOUND, "list", "queried", "--min-count", 30, *rows],
        "list -n 10000": [SKETCHBOUND, "list", "queried", "-n", 10_000, *rows],
    }
    faster = _ratios(side_by_side(commands, rounds))
    for name in list(commands)[1:]:
        faster(name, "build", 0.333 if name == "scan" else 0.5)


def start(rounds: int) -> None:
    (WORK / "tiny.fa").write_text(f">r\n{'ACGTT' * 6}\n")
    commands: dict[str, list[object]] = {
        "imports": [sys.executable, "-c", _LIGHT_IMPORTS],
        "import apache_beam, numba": [sys.executable, "-c", "import apache_beam, numba"],
        "30 bases": build(WORK / "tiny.fa"),
    }
    times = side_by_side(commands, 5 * rounds)
    extra = times["30 bases"].seconds - times["imports"].seconds
    verdict("seconds beyond importing Beam and numba", extra, 0.5, at_least=False)


def members(rounds: int) -> None:
    count = READS // 4
    files = {"one member": workloads.gzipped(workloads.reads(count))}
    files |= {f"{n} reads each": workloads.small_members(count, n) for n in (1, 10)}
    faster = _ratios(
        side_by_side({name: kmers(path, "packed") for name, path in files.items()}, rounds)
    )
    for name in list(files)[1:]:
        faster(name, "one member", 0.5)


def shapes(rounds: int) -> None:
    plain = workloads.reads(READS)
    others = {
        "one record": workloads.one_record(READS, 65),
        "one line": workloads.one_record(READS, None),
        "10,000 files": workloads.small_files(READS, 10_000),
    }
    commands = {
        "packed": kmers(plain, "packed"),
        **{shape: kmers(path, "packed") for shape, path in others.items()},
    }
    jellyfish: list[object] = [
        "jellyfish",
        "count",
        "-m21",
        "-C",
        "-s100M",
        "-t2",
        "-o",
        "reads.jf",
        plain,
    ]
    once = {"Jellyfish": jellyfish, "ntCard": ["ntcard", "-t2", "-k21", "-p", "nt", plain]}
    faster = _ratios(side_by_side(commands, rounds) | side_by_side(once, 1))
    faster("packed", "Jellyfish", 1)
    for shape in others:
        faster(shape, "packed", 0.5)


def scale(rounds: int) -> None:
    """Random genomes, in which nearly every k-mer is distinct."""
    runs = {f"{n}x": kmers(workloads.random_genome(n * DISTINCT), "packed") for n in (1, 10)}
    small, large = side_by_side(runs, min(rounds, 1)).values()
    verdict("time at 10x", large.seconds / small.seconds, 11, at_least=False)
    verdict("memory at 10x", large.gigabytes / small.gigabytes, 1.2, at_least=False)


def sizes(rounds: int) -> None:
    """Bits per distinct 21-mer. KMC's database is the same loaded; khmer is sized for our rate."""
    path = workloads.reads(200_000, 1_000_000)
    found, counted = {}, {}
    for sketch in ("packed", "cu"):
        time_once(build(path, "-C", "--sketch", sketch))
        info = sketchbound.open(WORK / "out").info()
        found[sketch] = (info["memory"], info["bytes"]["sketch"])
        print(f"  {sketch}: mean length {info['interval_length']['mean']}")
        counted[sketch] = info["distinct"]
    distinct = counted["packed"]
    time_once(kmc(path))
    found["KMC"] = (sum(file.stat().st_size for file in WORK.glob("kmc.kmc_*")),) * 2
    # The smallest shape for a rate of 1/256: 8 tables, each half full.
    khmer = ["-k", 21, "-T", 2, "-N", 8, "-x", math.ceil(distinct / math.log(2)), "khmer.ct", path]
    time_once(["khmer", "load-into-counting", *khmer])
    found["khmer"] = ((WORK / "khmer.ct").stat().st_size,) * 2
    for name, both in found.items():
        loaded, stored = (8 * size / distinct for size in both)
        print(f"  {name:<8}{loaded:7.1f} bits in memory{stored:7.1f} on disk")
    verdict(
        "packed, bits per distinct token", 8 * max(found["packed"]) / distinct, 16, at_least=False
    )


def scripts(rounds: int) -> None:
    books = workloads.repeated_text("books", "gutenberg/*", TEXT)
    others = {
        "one line": workloads.repeated_text("line", "gutenberg/*", TEXT, one_line=True),
        "French": workloads.repeated_text("french", "languages/flaubert*utf8.txt", TEXT),
        "Russian": workloads.repeated_text("russian", "languages/pushkin*", TEXT),
        "Chinese": workloads.repeated_text("chinese", "languages/cao*", TEXT),
    }
    flags = ("--ngram", 2)
    commands: dict[str, list[object]] = {
        "books": build(books, *flags),
        **{name: build(path, *flags) for name, path in others.items()},
    }
    times = side_by_side(commands, rounds)
    for name, path in others.items():
        rate = path.stat().st_size / times[name].seconds
        verdict(
            f"{name} against the books, in bytes",
            rate * times["books"].seconds / books.stat().st_size,
            0.5,
        )


def queries(rounds: int) -> None:
    time_once(kmers(workloads.reads(READS), "packed", out="queried"))
    time_once(kmers(workloads.reads(1000), "packed", out="tiny"))
    asked = ["--queries", workloads.reads(2000), "-o", "answers.parquet"]
    commands: dict[str, list[object]] = {
        **{name: [SKETCHBOUND, "query", name, *asked] for name in ("tiny", "queried")},
        "query": [SKETCHBOUND, "query", "queried", "A" * 21],
        "--help": [SKETCHBOUND, "--help"],
    }
    times = side_by_side(commands, rounds)
    extra = 1e9 * (times["queried"].gigabytes - times["tiny"].gigabytes)
    stated = sketchbound.open(WORK / "queried").info()["memory"]
    verdict("memory of queries, over the table's size", extra / stated, 1.2, at_least=False)
    verdict("seconds for one query", times["query"].seconds, 1.5, at_least=False)
    verdict("seconds for --help", times["--help"].seconds, 0.3, at_least=False)
    with tempfile.TemporaryDirectory() as cache:
        small, environment = build(workloads.reads(1000)), os.environ | {"NUMBA_CACHE_DIR": cache}
        cold, warm = (time_once(small, environment).seconds for _ in range(2))
    verdict("seconds of compiling in the first build", cold - warm, 30, at_least=False)

    letters = np.vstack(list(workloads.simulate_reads(100_000)))
    windows = np.lib.stride_tricks.sliding_window_view(letters, 21, axis=1)[:, ::3]
    tokens = pa.array(np.ascontiguousarray(windows).view("S21").ravel()).cast(pa.string())
    result = sketchbound.open(WORK / "queried")
    result.query(tokens[:100_000])
    for form, given in (("Arrow", tokens), ("a list", tokens.to_pylist())):
        seconds = []
        for _ in range(rounds):
            start = time.perf_counter()
            result.query(given)
            seconds.append(time.perf_counter() - start)
        verdict(
            f"million queries a second, from {form}",
            len(given) / statistics.median(seconds) / 1e6,
            5,
        )


SECTIONS: dict[str, Callable[[int], None]] = {
    each.__name__: each
    for each in (
        reads,
        documents,
        text,
        start,
        jobs,
        sizes,
        sketches,
        members,
        shapes,
        scripts,
        queries,
        scale,
    )
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", help=f"of {', '.join(SECTIONS)} (default: all)")
    parser.add_argument("--rounds", type=int, default=3)
    arguments = parser.parse_args()
    small = workloads.reads(1000)
    for flags in ("--ngram 2", "--sketch cms", "--sketch cu", "--sketch packed"):
        time_once(build(small, *flags.split()))  # compiles the kernels
    for name in arguments.sections or SECTIONS:
        print(f"\n{name}", flush=True)
        SECTIONS[name](arguments.rounds)


if __name__ == "__main__":
    main()
