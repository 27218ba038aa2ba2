"""Speed and memory beside the exact counters, on two threads: see docs/performance.md."""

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
from typing import Any

import numpy as np
import pyarrow as pa
import workloads
from threads import hashing_alone, profile
from timing import SKETCHBOUND, Timing, kmc, run_sections, side_by_side, time_once, verdict
from workloads import WORK

import sketchbound
from sketchbound.settings.options import flag_for

_LIGHT_IMPORTS = (
    "import sys, os, gc, sketchbound.cli.patches as light; gc.set_threshold(200_000); "
    "os.environ.update(OPENBLAS_NUM_THREADS='1'); "
    "light.hide_pandas(); light.import_beam_lightly(); import numba; os._exit(0)"
)
"""As the command imports them, whatever else is installed."""
READS = 4_000_000


def build(path: Path, *flags: object, out: str = "out") -> list[object]:
    return [SKETCHBOUND, "build", path, "-o", out, "--overwrite", "-q", "-t", 2, *flags]


def kmers(path: Path, sketch: str, *flags: object, out: str = "out") -> list[object]:
    size = () if sketch == "packed" else ("-M", "256MiB")
    return build(path, "-k", 21, "-C", *size, "--sketch", sketch, *flags, out=out)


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


def _race(
    path: Path, tokens: dict[str, Any], peer: list[object], target: float, rounds: int
) -> Timing:
    """Time a build beside its peer, and return its timing. Also print the time of one worker, and
    of one pass that does nothing but read and hash."""
    flags = [flag_for(name) + ("" if own is True else f"={own}") for name, own in tokens.items()]
    own = build(path, *flags, out="clean-counts")  # removed before each run, as the peer's is
    times = side_by_side({"one": [*own, "--workers", 1]}, 1)
    times |= side_by_side({"the peer": peer, "two workers": own}, rounds)
    _ratios(times)("two workers", "the peer", target)
    _ratios(times)("two workers", "one", 1.6)
    verdict("peak GB", times["two workers"].gigabytes, 1, at_least=False)
    info = sketchbound.open(WORK / "clean-counts").info()
    bits = 8 * info["bytes"]["sketch"] / info["distinct"]
    print(f"  {info['tokens']:,} tokens, {info['distinct']:,} distinct, {bits:.1f} bits each")
    two, one = (hashing_alone(path, tokens, threads) for threads in (2, 1))
    print(f"  reading and hashing alone, once: {two:.2f} s on two threads, {one:.2f} on one")
    return times["two workers"]


def _kmer_race(path: Path, k: int, target: float, rounds: int) -> Timing:
    return _race(path, {"k": k, "canonical": True}, kmc(path, "clean-kmc", k), target, rounds)


def assembly(rounds: int) -> None:
    _kmer_race(workloads.random_genome(10**8), 31, 1.5, rounds)


def large_assembly(rounds: int) -> None:
    large = _kmer_race(workloads.random_genome(10**9), 31, 2.2, rounds)
    small = time_once(build(workloads.random_genome(10**8), "-k", 31, "-C"))
    growth = large.page_faults / small.page_faults
    verdict("page faults, over those of a tenth of the genome", growth, 3, at_least=False)


def large_genome(rounds: int) -> None:
    _kmer_race(workloads.reads_of_host(READS, 10**8), 21, 3, rounds)


def source_code(rounds: int) -> None:
    path = workloads.source_code(400_000_000)
    _race(path, {"ngram": 5, "column": "text"}, duckdb(path, 5), 5, rounds)


def all_source_code(rounds: int) -> None:
    path = workloads.written_source_code()
    _race(path, {"ngram": 5, "column": "text"}, duckdb(path, 5), 7.5, rounds)


def small_genome(rounds: int) -> None:
    _kmer_race(workloads.reads(READS), 21, 3, rounds)


def gzipped(rounds: int) -> None:
    _kmer_race(workloads.gzipped_fastq(READS), 21, 2.2, rounds)


def stages(rounds: int) -> None:
    """One worker's seconds, sampled by py-spy."""
    for path, k in (
        (workloads.random_genome(10**8), 31),
        (workloads.reads_of_host(READS, 10**8), 21),
    ):
        found = profile(build(path, "-k", k, "-C", "--workers", 1), rounds)
        print(f"  {path.name}:", ", ".join(f"{name} {each:.1f}" for name, each in found.items()))


def sketches(rounds: int) -> None:
    plain = workloads.reads(READS)
    times = side_by_side({name: kmers(plain, name) for name in ("packed", "cms", "cu")}, rounds)
    _ratios(times)("packed", "cms", 1)
    verdict("packed, bytes of scratch a token", scratch_bytes(plain) / (130 * READS), 1.5, False)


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


def sizes(rounds: int) -> None:
    """Bits per distinct 21-mer. KMC's database is the same loaded; khmer is sized for our rate."""
    path = workloads.reads(200_000, 1_000_000)
    found, counted = {}, {}
    for sketch in ("packed", "cu"):
        rate = ["--error-rate", "1/256"] if sketch == "packed" else []
        time_once(build(path, "-C", "--sketch", sketch, *rate))
        info = sketchbound.open(WORK / "out").info()
        found[sketch] = (info["memory"], info["bytes"]["sketch"])
        print(f"  {sketch}: mean length {info['interval_length']['mean']}")
        counted[sketch] = info["distinct"]
    distinct = counted["packed"]
    time_once(kmc(path, "kmc", 21))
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


if __name__ == "__main__":
    for flags in ("--ngram 2", "--sketch packed"):
        time_once(build(workloads.reads(1000), *flags.split()))  # compiles the kernels
    races = [assembly, large_assembly, large_genome, small_genome, gzipped]
    races += [source_code, all_source_code]
    run_sections(__doc__, (*races, stages, start, jobs, sizes, sketches, members, shapes, queries))
