"""The speed of `filter`, `deplete` and `scan` beside deacon, on two threads: see docs/filter.md."""

import functools

import pyarrow.parquet as pq
import workloads
from timing import DEACON, SKETCHBOUND, built, run_sections, side_by_side, time_once, verdict
from workloads import WORK

HOST, LARGE_HOST = 100_000_000, 1_000_000_000
Command = list[object]


def plain_host(size: int = HOST) -> str:
    """A result without an index."""
    return built(f"plain-{size}", workloads.random_genome(size), "-k", 31, "-C")


@functools.cache
def host(size: int = HOST) -> str:
    name = built(f"genome-{size}-31", workloads.random_genome(size), "-k", 31, "-C")
    if not (WORK / name / "table.index").exists():
        time_once([SKETCHBOUND, "index", name])
    return name


def filtering(result: str, *inputs: object) -> Command:
    return [SKETCHBOUND, "filter", result, *inputs, "--drop", "-o", "clean", "-t", 2]


def depleting(*arguments: object) -> Command:
    return [SKETCHBOUND, "deplete", *arguments, "-t", 2]


def scanning(result: str, *inputs: object, output: str = "rows.parquet") -> Command:
    return [SKETCHBOUND, "scan", result, *inputs, "-o", output, "-t", 2]


def deacon(window: int, *arguments: object, size: int = HOST) -> Command:
    index = WORK / f"host-{size}-w{window}.idx"
    if not index.exists():
        genome = workloads.random_genome(size)
        time_once([DEACON, "index", "build", "-t", 2, "-w", window, genome, "-o", index])
    return [DEACON, "filter", "-t", 2, "-d", index, *arguments]


def against_deacon(own: dict[str, Command], peer: Command, rounds: int, target: float = 1) -> None:
    *ours, theirs = side_by_side(own | {"deacon": peer}, rounds).values()
    for name, timing in zip(own, ours, strict=True):
        verdict(f"{name}, times as fast as deacon", theirs.seconds / timing.seconds, target)


def _on_reads(count: int, size: int, rounds: int, target: float) -> None:
    path = workloads.half_from_host(count, size)
    own = {
        "filter": filtering(host(size), path),
        "deplete": depleting(host(size), path, "-o", "clean.fq"),
    }
    against_deacon(own, deacon(15, path, "-o", "clean.fq", size=size), rounds, target)


def reads(rounds: int) -> None:
    _on_reads(8_000_000, HOST, rounds, 1.3)


def large_host(rounds: int) -> None:
    _on_reads(8_000_000, LARGE_HOST, rounds, 1)


def few_reads(rounds: int) -> None:
    _on_reads(100_000, LARGE_HOST, rounds, 1)


def second_host(rounds: int) -> None:
    """It is the worst case: the second host is as large, and shares nothing with any read."""
    path, other = workloads.half_from_host(8_000_000, HOST), "other-host"
    if not (WORK / other / "table.index").exists():
        built(other, workloads.random_genome(HOST, seed=1), "-k", 31, "-C")
        time_once([SKETCHBOUND, "index", other])
    hosts = {"one host": [host()], "two hosts": [host(), other]}
    commands = {name: depleting(*own, path, "-o", "clean.fq") for name, own in hosts.items()}
    one, two = side_by_side(commands, rounds).values()
    verdict("times as long with two", two.seconds / one.seconds, 2, at_least=False)


def without_index(rounds: int) -> None:
    path = workloads.half_from_host(8_000_000, HOST)
    side_by_side(
        {"filter": filtering(plain_host(), path), "deacon": deacon(15, path, "-o", "clean.fq")},
        rounds,
    )


def every_kmer(rounds: int) -> None:
    path = workloads.half_from_host(2_000_000, HOST)
    against_deacon({"scan": scanning(host(), path)}, deacon(1, path, "-o", "clean.fq"), rounds)


def gzipped_pairs(rounds: int) -> None:
    mates = [workloads.gzipped(workloads.half_from_host(2_000_000, HOST, mate)) for mate in (1, 2)]
    outputs = ("-o", "clean_1.fq.gz", "-O", "clean_2.fq.gz")
    own = {
        "filter": filtering(host(), *mates, "--paired"),
        "deplete": depleting(host(), *mates, *outputs),
    }
    against_deacon(own, deacon(15, *mates, *outputs), rounds)


def documents(rounds: int) -> None:
    """Source code, against the 13-grams of the books."""
    books = built("books-13", workloads.DATA / "gutenberg", "--ngram", 13)
    inputs = (path := workloads.source_code(400_000_000), "--column", "text")
    commands = {"filter": filtering(books, *inputs), "scan": scanning(books, *inputs)}
    for name, timing in side_by_side(commands, rounds).items():
        print(f"  {name}: {path.stat().st_size / timing.seconds / 1e6:.0f} MB a second")


def little_memory(rounds: int) -> None:
    table, path = plain_host(2 * HOST), workloads.half_from_host(2_000_000, HOST)
    limited = scanning(table, path, "--table-memory", "16MiB", output="limited.parquet")
    times = side_by_side({"all loaded": scanning(table, path), "16MiB": limited}, rounds)
    verdict("peak GB", times["16MiB"].gigabytes, 0.6, at_least=False)
    is_same = pq.read_table(WORK / "limited.parquet") == pq.read_table(WORK / "rows.parquet")
    verdict("the same rows", is_same, 1)


if __name__ == "__main__":
    few = workloads.half_from_host(100_000, HOST)
    for command in (
        filtering(host(), few),
        scanning(host(), few),
        depleting(host(), few, "-o", "-"),
    ):
        time_once(command)  # which compiles the kernels
    speeds = (reads, large_host, few_reads, second_host, without_index, every_kmer, gzipped_pairs)
    run_sections(__doc__, (*speeds, documents, little_memory))
