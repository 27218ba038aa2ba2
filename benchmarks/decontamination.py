"""What `decontaminate` finds, and its speed and memory, beside AI2's decon: see
docs/decontaminate.md. benchmarks/decon.sh installs the peer."""

import json
import os
import shutil
from collections import defaultdict
from pathlib import Path

import decontamination_inputs as inputs
import workloads
from decontamination_inputs import CLEAN, HOME, ITEMS, LEAKS
from timing import SKETCHBOUND, run_sections, side_by_side, time_once, verdict
from workloads import WORK

Command = list[object]
_REPORT = HOME / "report"
_DETECT = """import sys, decon
corpus, items, report = sys.argv[1:]
decon.detect(decon.Config(corpus, items, report, worker_threads=2))"""


def ours(corpus: Path, *flags: object, against: Path = ITEMS) -> Command:
    files = ["--against", against, "--report", _REPORT, "--overwrite"]
    return [SKETCHBOUND, "decontaminate", corpus, *files, "-t", 2, *flags]


def decon(corpus: Path) -> Command:
    shutil.rmtree(report := HOME / "decon-report", ignore_errors=True)
    python = WORK.parent / "peers" / "decon" / "bin" / "python"
    return [python, "-c", _DETECT, corpus, inputs.items_for_decon(), report]


def found(rounds: int) -> None:
    """The documents that each program drops."""
    kinds = {name: texts for name, (texts, _) in LEAKS.items()} | CLEAN
    files = [inputs.corpus(f"kinds/{at}.jsonl", each) for at, each in enumerate(kinds.values())]
    time_once(ours(files[0].parent))
    own = json.loads((_REPORT / "summary.json").read_text())["files"]
    time_once(decon(files[0].parent))
    theirs = defaultdict(set)
    for path in (HOME / "decon-report").rglob("*.jsonl"):
        for row in map(json.loads, path.read_bytes().splitlines()):
            theirs[Path(row["training_file"]).name].add(row["training_line"])
    print("| documents | of | `decontaminate` | decon |\n|---|---|---|---|")
    for name, path, counts in zip(kinds, files, own, strict=True):
        cells = (counts["records_in"], counts["records_matching"], len(theirs[path.name]))
        print(f"| {name} | {' | '.join(f'{cell:,}' for cell in cells)} |")
    for name, counts in zip(kinds, own, strict=True):
        share = counts["records_matching"] / counts["records_in"]
        if name in LEAKS:
            verdict(f"{name}, beside the prototype", share / LEAKS[name][1], 0.99)
        else:
            verdict(f"{name}, dropped", counts["records_matching"], 0, at_least=False)


def _source_in_files(copies: int = 1) -> Path:
    """400 MB in eight files, since decon gives each file to one thread."""
    if not (first := HOME / "source-1").exists():
        lines = workloads.source_code(400_000_000).read_bytes().splitlines(keepends=True)
        first.mkdir(parents=True)
        for part in range(8):
            (first / f"0-{part}.jsonl").write_bytes(b"".join(lines[part::8]))
    if not (folder := HOME / f"source-{copies}").exists():
        folder.mkdir()
        for copy in range(copies):
            for path in first.iterdir():
                shutil.copy(path, folder / f"{copy}-{path.name}")
        os.sync()
    return folder


def speed(rounds: int) -> None:
    corpus = _source_in_files()
    commands = {"report only": ours(corpus), "with -o": ours(corpus, "-o", "clean")}
    searching, writing, peer = side_by_side({**commands, "decon": decon(corpus)}, rounds).values()
    verdict("times as fast as decon", peer.seconds / searching.seconds, 5)
    verdict("the same, while writing the corpus too", peer.seconds / writing.seconds, 5)
    verdict("peak GB", max(searching.gigabytes, writing.gigabytes), 1, at_least=False)


def large_corpus(rounds: int) -> None:
    """Ten times the corpus. Both run as a pipeline, which a large corpus would do by itself."""
    commands = {
        f"{0.4 * copies:g} GB": ours(_source_in_files(copies), "--shard-size", "32MiB")
        for copies in (1, 10)
    }
    small, large = side_by_side(commands, rounds).values()
    verdict("memory, as a ratio", large.gigabytes / small.gigabytes, 1.15, at_least=False)


def many_small_documents(rounds: int) -> None:
    """The same without the few documents of many megabytes, which set the peak above."""
    files = sorted(_source_in_files().iterdir())
    lines = [line for path in files for line in path.read_bytes().splitlines(keepends=True)]
    content, commands = b"".join([line for line in lines if len(line) < 300_000][:7000]), {}
    for copies in (1, 10):
        (folder := HOME / f"small-{copies}").mkdir(exist_ok=True)
        for copy in range(copies):
            (folder / f"{copy}.jsonl").write_bytes(content)
        commands[f"{copies * len(content) / 1e6:.0f} MB"] = ours(folder, "--shard-size", "8MiB")
    small, large = side_by_side(commands, rounds).values()
    verdict("memory, as a ratio", large.gigabytes / small.gigabytes, 1.15, at_least=False)


def many_items(rounds: int) -> None:
    corpus, against = _source_in_files(), inputs.many_items(1_000_000)
    commands = {
        "called directly": ours(corpus, against=against),
        "as a pipeline": ours(corpus, "--shard-size", "32MiB", against=against),
    }
    peak = max(timing.gigabytes for timing in side_by_side(commands, 1).values())
    verdict("peak GB", peak, 4, at_least=False)


def hard_documents(rounds: int) -> None:
    """One document of 10 MB and one of 100 MB, of which every word is a hit."""
    questions = [question for question, _ in inputs.every_item()]
    phrases = {"every item": "\n".join(questions), "one phrase": questions[0][:60]}
    for name, phrase in phrases.items():
        commands = {}
        for size in (10, 100):
            text = f"{phrase} " * (size * 10**6 // len(phrase.encode()))
            path = inputs.corpus(f"{name} {size}.jsonl", lambda text=text: [text])  # type: ignore[misc]
            commands[f"{name}, {size} MB"] = ours(path)
        small, large = side_by_side(commands, rounds).values()
        verdict("time, as a ratio", large.seconds / small.seconds, 10, at_least=False)


if __name__ == "__main__":
    WORK.mkdir(parents=True, exist_ok=True)
    time_once(ours(ITEMS.parent / "corpora", "-o", "clean"))  # compiles the kernels
    run_sections(
        __doc__, (found, speed, large_corpus, many_small_documents, many_items, hard_documents)
    )
