"""The manual's examples run, and its tables name what exists.

Blocks fenced as `sh` or `python` run in order, a page at a time, in a folder that holds
reads.fq.gz, lane2.fq.gz, genes.fa, benchmark.jsonl and books/.
`console` blocks install things or need a cluster.
"""

import gzip
import os
import re
import subprocess
from pathlib import Path

import numpy as np
import pytest
from support import COMMAND, ROOT, write_reads

from sketchbound.cli.main import make_parsers

PAGES = {path.name: path for path in (ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md")))}


def examples(name):
    return re.findall(
        r"^```(sh|python)\n(.*?)^```", PAGES[name].read_text(), re.DOTALL | re.MULTILINE
    )


@pytest.mark.parametrize("name", [name for name in PAGES if examples(name)])
@pytest.mark.slow
def test_examples(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", f"{Path(COMMAND).parent}{os.pathsep}{os.environ['PATH']}")
    for seed, lane in ((1, "lane2.fq.gz"), (0, "reads.fq.gz")):
        reads = enumerate(write_reads(tmp_path / "genes.fa", 200, seed=seed))
        fastq = "".join(f"@r{at}\n{read}\n+\n{'I' * len(read)}\n" for at, read in reads)
        Path(lane).write_bytes(gzip.compress(fastq.encode()))
    Path("benchmark.jsonl").write_text('{"id": 7, "question": "of the white whale"}')
    Path("books").mkdir()
    words = [f"w{value}" for value in np.random.default_rng(0).zipf(1.2, 30_000)]
    Path("books/book.txt").write_text(" ".join(["of the white whale", *words]))
    names = {}
    for language, code in examples(name):
        if language == "sh":
            done = subprocess.run(
                ["bash", "-euo", "pipefail", "-c", code], capture_output=True, text=True
            )
            assert done.returncode == 0, done.stderr
        else:
            exec(code, names)


def test_every_command_and_flag_is_in_the_manual():
    manual = PAGES["cli.md"].read_text()
    for name, parser in make_parsers()[1].items():
        assert f"sketchbound {name}" in manual
        for action in parser._actions:
            assert not action.option_strings or any(
                flag in manual for flag in action.option_strings
            )


@pytest.mark.parametrize("name", PAGES)
def test_links_lead_somewhere(name):
    for target in re.findall(r"\]\(([^)#]+)", PAGES[name].read_text()):
        assert (PAGES[name].parent / target).exists()
