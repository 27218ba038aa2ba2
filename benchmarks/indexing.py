"""What an index costs to write, and what commands gain from it: see docs/index.md."""

import json
import os
import shutil

import workloads
from timing import SKETCHBOUND, built, run_sections, side_by_side, time_once, verdict
from workloads import WORK

INDEX = "table.index"
HOST = 100_000_000


def host(size: int) -> str:
    """The name of a result that has no index, and shares its other files with the usual one."""
    usual = WORK / built(f"genome-{size}-31", workloads.random_genome(size), "-k", 31, "-C")
    shutil.rmtree(plain := WORK / f"plain-{size}", ignore_errors=True)
    shutil.copytree(usual, plain, ignore=shutil.ignore_patterns(INDEX), copy_function=os.link)
    return plain.name


def writing(rounds: int) -> None:
    """The slowest of the rounds, for a host of 1 Gb."""
    times = [time_once([SKETCHBOUND, "index", name := host(10 * HOST)]) for _ in range(rounds)]
    verdict("seconds", max(each.seconds for each in times), 20, at_least=False)
    verdict("peak GB", max(each.gigabytes for each in times), 1, at_least=False)
    tokens = json.loads((WORK / name / "manifest.json").read_text())["totals"]["tokens"]
    verdict("bits a token", 8 * (WORK / name / INDEX).stat().st_size / tokens, 16, at_least=False)


def using(rounds: int) -> None:
    plain, indexed = host(HOST), f"genome-{HOST}-31"
    time_once([SKETCHBOUND, "index", indexed])
    few, many = (workloads.half_from_host(count, HOST) for count in (100_000, 2_000_000))
    assembly = workloads.mutated_genome(HOST, 1e-4)
    uses: dict[str, list[object]] = {
        "filter": [few, "--drop", "-o", "clean", "-t", 2],
        "scan": [many, "-o", "clean.parquet", "-t", 2],
        "query": ["--queries", workloads.half_from_host(10_000, HOST), "-o", "clean.parquet"],
        "compare": [assembly, "--assembly", "-t", 2],
    }
    for command, arguments in uses.items():
        time_once([SKETCHBOUND, command, plain, *arguments])  # compiles the kernels
        both = {
            f"{command}, {name}": [SKETCHBOUND, command, name, *arguments]
            for name in (plain, indexed)
        }
        side_by_side(both, rounds)


if __name__ == "__main__":
    run_sections(__doc__, (writing, using))
