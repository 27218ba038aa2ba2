"""Speed and memory beside the exact counters, on two threads: see docs/performance.md."""

import argparse
import os
import statistics
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pyarrow as pa
import workloads
from timing import SKETCHBOUND, side_by_side, time_once, verdict
from workloads import WORK

import sketchbound

READS, TEXT = 4_000_000, 10**9


def build(path: Path, *flags: object, out: str = "out") -> list[object]:
    return [SKETCHBOUND, "build", path, "-o", out, "--overwrite", "-t", 2, *flags]


def kmers(path: Path, sketch: str, *flags: object, out: str = "out") -> list[object]:
    return build(path, "-k", 21, "-C", "-M", "256MiB", "--sketch", sketch, *flags, out=out)


def kmc(path: Path) -> list[object]:
    (WORK / "kmc-scratch").mkdir(exist_ok=True)
    return ["kmc", "-k21", "-t2", "-ci1", "-cs100000000", "-fa", path, "kmc", "kmc-scratch"]


def reads(rounds: int) -> None:
    plain = workloads.reads(READS)
    packed = workloads.gzipped(plain)
    shapes = {
        "one record": workloads.one_record(READS, 65),
        "one line": workloads.one_record(READS, None),
        "10,000 files": workloads.small_files(READS, 10_000),
    }
    commands = {
        "KMC": kmc(plain),
        **{sketch: kmers(plain, sketch) for sketch in ("cms", "cs", "cu")},
        "cms, one worker": kmers(plain, "cms", "-t", 1),
        "KMC, gzip": kmc(packed),
        **{f"{sketch}, gzip": kmers(packed, sketch) for sketch in ("cms", "cu")},
        **{f"cms, {shape}": kmers(path, "cms") for shape, path in shapes.items()},
    }
    times = side_by_side(commands, rounds)
    jellyfish = [
        "jellyfish",
        "count",
        "-m",
        21,
        "-C",
        "-s",
        "100M",
        "-t",
        2,
        "-o",
        "reads.jf",
        plain,
    ]
    times |= side_by_side(
        {"Jellyfish": jellyfish, "ntCard": ["ntcard", "-t2", "-k21", "-p", "nt", plain]}, 1
    )

    def faster(own: str, peer: str, target: float) -> None:
        verdict(f"{own} against {peer}", times[peer].seconds / times[own].seconds, target)

    faster("cms", "KMC", 2.5)
    faster("cu", "KMC", 2)
    for sketch in ("cms", "cu"):
        faster(f"{sketch}, gzip", "KMC, gzip", 1)
    for sketch in ("cms", "cs", "cu"):
        faster(sketch, "Jellyfish", 1)
        verdict(f"{sketch}, peak GB", times[sketch].gigabytes, 2, at_least=False)
    faster("cms", "cms, one worker", 1.6)
    for shape in shapes:
        faster(f"cms, {shape}", "cms", 0.5)


def scale(rounds: int) -> None:
    for sketch in ("cms", "cu"):
        runs = {f"{sketch}, {n}x": kmers(workloads.reads(n * READS), sketch) for n in (1, 10)}
        small, large = side_by_side(runs, min(rounds, 1)).values()
        verdict(f"{sketch}, time at 10x", large.seconds / small.seconds, 11, at_least=False)
        verdict(f"{sketch}, memory at 10x", large.gigabytes / small.gigabytes, 1.2, at_least=False)


def text(rounds: int) -> None:
    books = workloads.repeated_text("books", "gutenberg/*", TEXT)
    others = {
        "one line": workloads.repeated_text("line", "gutenberg/*", TEXT, one_line=True),
        "French": workloads.repeated_text("french", "languages/flaubert*utf8.txt", TEXT),
        "Russian": workloads.repeated_text("russian", "languages/pushkin*", TEXT),
        "Chinese": workloads.repeated_text("chinese", "languages/cao*", TEXT),
    }
    flags = ("--ngram", 2, "-M", "64MiB")
    commands: dict[str, list[object]] = {
        "DuckDB": [sys.executable, Path(__file__).resolve().with_name("duckdb_bigrams.py"), books],
        **{sketch: build(books, *flags, "--sketch", sketch) for sketch in ("cu", "cms")},
        **{f"cu, {name}": build(path, *flags) for name, path in others.items()},
    }
    times = side_by_side(commands, rounds)
    for sketch in ("cu", "cms"):
        verdict(f"{sketch} against DuckDB", times["DuckDB"].seconds / times[sketch].seconds, 3)
    for name, path in others.items():
        rate = path.stat().st_size / times[f"cu, {name}"].seconds
        verdict(
            f"{name} against the books, in bytes",
            rate * times["cu"].seconds / books.stat().st_size,
            0.5,
        )


def queries(rounds: int) -> None:
    time_once(kmers(workloads.reads(READS), "cu", out="queried"))
    commands = {
        "query": [SKETCHBOUND, "query", "queried", "A" * 21],
        "--help": [SKETCHBOUND, "--help"],
    }
    times = side_by_side(commands, 2 * rounds + 1)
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
    each.__name__: each for each in (reads, text, queries, scale)
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", help=f"of {', '.join(SECTIONS)} (default: all)")
    parser.add_argument("--rounds", type=int, default=3)
    arguments = parser.parse_args()
    small = workloads.reads(1000)
    for flags in ("--ngram 2", "--sketch cms", "--sketch cs", "--sketch cu"):
        time_once(build(small, *flags.split()))  # compiles the kernels
    for name in arguments.sections or SECTIONS:
        print(f"\n{name}", flush=True)
        SECTIONS[name](arguments.rounds)


if __name__ == "__main__":
    main()
