"""The program that `sketchbound compile` runs: small jobs of every usual kind.

Whichever kernels they call, with whichever types, are the ones that get stored. So a new command
or format needs a line here.
"""

import contextlib
import os
import shlex
import sys

from sketchbound.cli.main import main
from sketchbound.cli.sample_files import write_sample_files

_KMER = "AGACCCCTTGCTGTGTCTTAT"
_FEW = "--vocabulary-sample 500"  # else a small corpus is all counted exactly, with no lookups
_SEQUENCES = ("assembly.fa", "reads.fq", "reads.sam", "reads.bam")
_TABLES = ("jsonl", "json", "csv", "parquet", "arrow")
_DOCUMENTS = (
    *(f"documents.{ending} --column text" for ending in _TABLES),
    "documents.wet",
    "documents.txt",
)

JOBS = {
    "counting k-mers": [
        "build host.fa -k 31 -C -o host",
        "build sample_1.fq.gz sample_2.fq.gz -k 21 -C -o reads",
        "build assembly.fa -k 21 -C --queries kmers.txt -o assembly",
        "build sample_1.fq.gz -k 21 -C -M 64KiB -o limited",
        "build sample_1.fq.gz -k 21 -C --min-count 2 --min-quality 20 -o solid",
        f"build {' '.join(_SEQUENCES)} -k 51 -o long",
        f"build protein.fa -k 5 --alphabet protein {_FEW} -o protein",
        *(f"build reads.fq -C --sketch {kind} {_FEW} -o {kind}" for kind in ("cu", "cms", "cs")),
    ],
    "counting n-grams": [
        "build corpus.jsonl --column text --ngram 5 -o corpus",
        "build benchmark.jsonl --column question --ngram 13 -o benchmark",
        *(f"build {each} --ngram 2 {_FEW} -o bigrams --overwrite" for each in _DOCUMENTS),
        "build documents.txt --dictionary words.txt --queries words.txt -o words",
        "build documents.txt --lines --vocabulary-sample 50 -o lines",
    ],
    "querying": [
        *(f"query {name} {_KMER}" for name in ("reads", "limited", "solid", "cu", "cms", "cs")),
        "query reads --queries kmers.txt --at-least 2",
        "query reads --queries assembly.fa -o answers.parquet",
        "query long --queries reads.fq",
        "query protein MKVLE",
        "query corpus 'by the river the clerk' 'the clerk sold the mill'",
        "query bigrams --queries phrases.txt",
        "query lines 'a line'",
    ],
    "describing results": [
        "info reads",
        "spectrum reads --histo",
        "top reads",
        "size reads --length 3",
        "evaluate reads",
        "evaluate bigrams",
        "report reads -o reads.html",
        "list reads --min-count 30",
        "list corpus -n 5",
    ],
    "merging and comparing": [
        "merge reads assembly -o merged",
        f"query merged {_KMER}",
        f"build assembly.fa -C --sketch cms --width 100000 {_FEW} -o first",
        f"build reads.fq -C --sketch cms --width 100000 {_FEW} -o second",
        "merge first second -o both",
        "compare reads assembly.fa --assembly -o quality",
        "compare reads assembly merged reads.fq",
        "compare corpus documents.jsonl --column text",
    ],
    "filtering reads": [
        "deplete host sample_1.fq.gz sample_2.fq.gz -o depleted/",
        *(f"deplete host {each} -o other-{each}" for each in _SEQUENCES),
        "build assembly.fa -k 31 -C -o microbe",
        "deplete host microbe reads.fq -o neither.fq.gz --verdicts verdicts.tsv",
        "deplete microbe reads.fq -o spared.fq --spare host",
        "filter host sample_1.fq.gz sample_2.fq.gz --paired --drop -o clean",
        "filter reads reads.fq --keep --min-count 8 --min-share 0.5 -o deep",
        *(f"filter host {each} --keep -o found --overwrite" for each in _SEQUENCES),
        *(f"filter {name} reads.fq --keep -o found --overwrite" for name in ("merged", "long")),
        *(f"scan reads {each}" for each in _SEQUENCES),
        "scan host reads.fq --verify --spans spans.bed",
    ],
    "filtering documents": [
        "filter benchmark corpus.jsonl --column text --drop -o cleaned --rest leaked",
        *(f"filter corpus {each} --drop -o kept --overwrite" for each in _DOCUMENTS),
        *(
            f"filter corpus documents.txt --per {per} --drop -o {per}"
            for per in ("line", "paragraph")
        ),
        "scan benchmark corpus.jsonl --column text --id-column id --spans spans.csv",
        "scan corpus benchmark.jsonl --column question --verify",
        *(f"scan corpus {each} --spans spans.csv" for each in _DOCUMENTS),
    ],
    "decontaminating": [
        "decontaminate corpus.jsonl --against benchmark.jsonl --id-column id -o new --report leaks",
        *(f"decontaminate {each} --against benchmark.jsonl" for each in _DOCUMENTS),
    ],
    "using an index": [
        "index host",
        "index reads",
        "filter host sample_1.fq.gz --drop -o clean --overwrite",
        "deplete host sample_1.fq.gz sample_2.fq.gz -o clean_1.fq -O clean_2.fq",
        "scan reads reads.fq",
        f"query reads {_KMER}",
    ],
}
"""The commands of each kind of work. They run in order, in one folder."""


def run(folder: str) -> int:
    """Run the jobs in an empty folder, and return the status of the first that fails, or 0."""
    os.chdir(folder)
    write_sample_files()
    for work, commands in JOBS.items():
        print(f"compiling for {work}", flush=True)
        for command in commands:
            with open(os.devnull, "w") as nowhere, contextlib.redirect_stdout(nowhere):
                if status := main([*shlex.split(command), "--quiet"]):
                    return status
    return 0


if __name__ == "__main__":
    sys.exit(run(sys.argv[1]))
