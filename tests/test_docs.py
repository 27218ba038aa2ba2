"""The manual's examples run and print what it shows, and its tables name what exists.

Blocks fenced as `sh` or `python` run in order, a page at a time. A `text` block has some lines
that the block before it prints on a terminal. A page that does not write the tutorial's files runs
in a folder that holds reads.fq.gz, lane2.fq.gz, genes.fa and books/. `console` blocks install
things or need a cluster.
"""

import argparse
import contextlib
import gzip
import os
import pty
import re
import subprocess
from pathlib import Path

import numpy as np
import pytest
from support import COMMAND, ROOT, write_reads

from sketchbound.cli.main import make_parsers

PAGES = {path.name: path for path in (ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md")))}


def examples(name):
    return re.findall(r"^```(sh|python|text)\n(.*?)^```", PAGES[name].read_text(), re.S | re.M)


def write_files():
    for seed, lane in ((1, "lane2.fq.gz"), (0, "reads.fq.gz")):
        reads = enumerate(write_reads(Path("genes.fa"), 200, seed=seed))
        fastq = "".join(f"@r{at}\n{read}\n+\n{'I' * len(read)}\n" for at, read in reads)
        Path(lane).write_bytes(gzip.compress(fastq.encode()))
    Path("books").mkdir()
    words = [f"w{value}" for value in np.random.default_rng(0).zipf(1.2, 30_000)]
    Path("books/book.txt").write_text(" ".join(["of the white whale", *words]))


def on_a_terminal(code):
    """The words of each line that it prints. A change of folder lasts."""
    screen, terminal = pty.openpty()
    shell = ["bash", "-euo", "pipefail", "-c", f"{code}pwd"]
    with subprocess.Popen(shell, stdout=terminal, stderr=terminal) as running:
        os.close(terminal)
        printed = b""
        with contextlib.suppress(OSError):  # as a terminal ends
            while more := os.read(screen, 4096):
                printed += more
    os.close(screen)
    *lines, folder = printed.decode().splitlines()
    assert running.returncode == 0, printed.decode()
    os.chdir(folder)
    return [line.split() for line in lines]


@pytest.mark.parametrize("name", [name for name in PAGES if examples(name)])
@pytest.mark.slow
def test_examples(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", f"{Path(COMMAND).parent}{os.pathsep}{os.environ['PATH']}")
    if "demo --files" not in PAGES[name].read_text():
        write_files()
    names, printed = {}, []
    for language, code in examples(name):
        if language == "sh":
            printed = on_a_terminal(code)
        elif language == "text":
            shown = [line.split() for line in code.splitlines()]
            assert [line for line in printed if line in shown] == shown, printed
        else:
            exec(code, names)


def test_help_shows_an_example_of_each_command_that_it_accepts():
    whole, parsers = make_parsers()
    for name, parser in parsers.items():
        example = parser.epilog.splitlines()[1].strip()
        assert example in whole.format_help()
        assert whole.parse_args(example.split()[1:]).run.__module__.endswith(name.replace("-", "_"))


def undocumented(parsers, manual):
    """Return the commands and flags that the manual does not name as whole words."""
    flags = set(re.findall(r"(?<![\w-])--?[A-Za-z][\w-]*", manual))
    commands = set(re.findall(r"\bsketchbound ([\w-]+)", manual))
    wanted = {
        flag
        for parser in parsers.values()
        for action in parser._actions
        for flag in action.option_strings
    }
    return (parsers.keys() - commands) | (wanted - flags)


def test_every_command_and_flag_is_in_the_manual():
    pages = ("cli.md", "filter.md", "deplete.md", "decontaminate.md", "compare.md")
    manual = "\n".join(PAGES[name].read_text() for name in pages)
    assert undocumented(make_parsers()[1], manual) == set()


@pytest.mark.parametrize(
    ("manual", "missing"),
    [
        ("`sketchbound top`: `-k K` (`--keep`)", set()),
        ("`sketchbound top`: `-k K`, `--keep-case`", {"--keep"}),
        ("`sketchbound top`: `-k K`, `--no--keep`, `--keeps`", {"--keep"}),
        ("`sketchbound top`: `--keep`, `-k21`, the top-k", {"-k"}),
        ("`sketchbound topmost`, `sketchbound top-up`: `-k K` (`--keep`)", {"top"}),
    ],
)
def test_part_of_a_longer_name_documents_nothing(manual, missing):
    parser = argparse.ArgumentParser(add_help=False)
    parser.add_argument("-k", "--keep")
    assert undocumented({"top": parser}, manual) == missing


@pytest.mark.parametrize("name", PAGES)
def test_source_files_that_a_page_names_exist(name):
    folders = "benchmarks|cli|configs|core|pipelines|scripts|tests|transforms"
    paths = re.findall(rf"(?<![\w/.])(?:{folders})/[\w/-]*(?:\.\w+)?", PAGES[name].read_text())
    assert [path for path in paths if not (ROOT / path).exists()] == []


@pytest.mark.parametrize("name", PAGES)
def test_links_lead_somewhere(name):
    for target, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", PAGES[name].read_text()):
        path = PAGES[name].parent / target if target else PAGES[name]
        assert path.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text().lower(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", one).replace(" ", "-") for one in headings]
