"""The speed of `filter` and `scan` beside deacon, on two threads: see docs/filter.md."""

import pyarrow.parquet as pq
import workloads
from timing import DEACON, SKETCHBOUND, built, run_sections, side_by_side, time_once, verdict
from workloads import WORK

HOST = 100_000_000
Command = list[object]


def host(size: int = HOST) -> str:
    return built(f"genome-{size}-31", workloads.random_genome(size), "-k", 31, "-C")


def filtering(result: str, *inputs: object) -> Command:
    return [SKETCHBOUND, "filter", result, *inputs, "--drop", "-o", "clean", "-t", 2]


def scanning(result: str, *inputs: object, output: str = "rows.parquet") -> Command:
    return [SKETCHBOUND, "scan", result, *inputs, "-o", output, "-t", 2]


def deacon(window: int, *arguments: object) -> Command:
    index = WORK / f"host-{HOST}-w{window}.idx"
    if not index.exists():
        genome = workloads.random_genome(HOST)
        time_once([DEACON, "index", "build", "-t", 2, "-w", window, genome, "-o", index])
    return [DEACON, "filter", "-t", 2, "-d", index, *arguments]


def against_deacon(own: Command, peer: Command, rounds: int) -> None:
    ours, theirs = side_by_side({"sketchbound": own, "deacon": peer}, rounds).values()
    verdict("times as fast as deacon", theirs.seconds / ours.seconds, 1)
    verdict("peak GB", ours.gigabytes, 0.8, at_least=False)


def reads(rounds: int) -> None:
    path = workloads.half_from_host(8_000_000, HOST)
    against_deacon(filtering(host(), path), deacon(15, path, "-o", "clean.fq"), rounds)


def every_kmer(rounds: int) -> None:
    path = workloads.half_from_host(2_000_000, HOST)
    against_deacon(scanning(host(), path), deacon(1, path, "-o", "clean.fq"), rounds)


def gzipped_pairs(rounds: int) -> None:
    mates = [workloads.gzipped(workloads.half_from_host(2_000_000, HOST, mate)) for mate in (1, 2)]
    peer = deacon(15, *mates, "-o", "clean_1.fq.gz", "-O", "clean_2.fq.gz")
    against_deacon(filtering(host(), *mates, "--paired"), peer, rounds)


def documents(rounds: int) -> None:
    """Source code, against the 13-grams of the books."""
    books = built("books-13", workloads.DATA / "gutenberg", "--ngram", 13)
    inputs = (path := workloads.source_code(400_000_000), "--column", "text")
    commands = {"filter": filtering(books, *inputs), "scan": scanning(books, *inputs)}
    for name, timing in side_by_side(commands, rounds).items():
        print(f"  {name}: {path.stat().st_size / timing.seconds / 1e6:.0f} MB a second")


def little_memory(rounds: int) -> None:
    table, path = host(2 * HOST), workloads.half_from_host(2_000_000, HOST)
    limited = scanning(table, path, "--table-memory", "16MiB", output="limited.parquet")
    times = side_by_side({"all loaded": scanning(table, path), "16MiB": limited}, rounds)
    verdict("peak GB", times["16MiB"].gigabytes, 0.6, at_least=False)
    is_same = pq.read_table(WORK / "limited.parquet") == pq.read_table(WORK / "rows.parquet")
    verdict("the same rows", is_same, 1)


if __name__ == "__main__":
    for command in (filtering, scanning):  # compiles the kernels
        time_once(command(host(), workloads.half_from_host(600_000, HOST)))
    run_sections(__doc__, (reads, every_kmer, gzipped_pairs, documents, little_memory))
