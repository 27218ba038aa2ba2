"""What `filter` leaves in a folder, and beside it, as the programs that come next see it."""

import json
import os
import subprocess
import sys
from pathlib import Path

import duckdb
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from support import COMMAND
from web_servers import FileServer

import sketchbound
from sketchbound.pipelines import build

PHRASE = "call me ishmael some years ago never mind how long precisely"
TEXTS = [PHRASE if number % 3 == 0 else f"page {number} has other words" for number in range(9)]
CLEAN = [text for text in TEXTS if text != PHRASE]
ODD = os.fsdecode(b"caf\xe9")


@pytest.fixture(scope="module")
def book(tmp_path_factory):
    write(text := str(tmp_path_factory.mktemp("book") / "book.txt"), [PHRASE])
    build(text, f"{text}.sb", ngram=4)
    return f"{text}.sb"


@pytest.fixture
def drop(cli, book):
    return lambda *words: cli("filter", book, *words, "--drop", "-q")


def write(name, texts=TEXTS):
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    if name.endswith(".parquet"):
        pq.write_table(pa.table({"text": texts}), name)
    else:
        Path(name).write_text("".join(f"{text}\n" for text in texts))


def below(folder):
    return sorted(str(path.relative_to(folder)) for path in Path(folder).rglob("*"))


def test_with_a_summary_file_folders_hold_only_data(drop):
    write("in/a.parquet")
    drop("in", "--column", "text", "-o", "out", "--rest", "rest", "--summary", "qc/s.json").ok()
    assert below("out") == below("rest") == ["a.parquet"]
    assert below("qc") == ["s.json", "s_mqc.json"]
    summary = json.loads(Path("qc/s.json").read_text())
    assert (summary["records_out"], summary["outputs"]) == (6, ["a.parquet"])
    assert pq.read_table("out")["text"].to_pylist() == CLEAN
    assert duckdb.sql("select count(*) from read_parquet('rest/*')").fetchall() == [(3,)]
    drop("in", "-o", "new", "--summary", "new/s.json").refused("neither inside the other")


def test_overwrite_knows_the_earlier_files_from_the_summary_or_by_their_names(drop):
    for name in ("a.txt", "b.txt"):
        write(name)
    drop("a.txt", "-o", "out", "--summary", "a.json").ok()
    drop("a.txt", "-o", "out", "--summary", "a.json").refused("--overwrite", "a.txt", "--out1")
    again = ["-o", "out", "--overwrite", "--summary"]
    drop("b.txt", *again, "b.json").refused("holds a.txt, which no summary lists", "--out1")
    drop("out/a.txt", *again, "b.json").refused("would be written over")
    drop("a.txt", *again, os.devnull).ok()
    Path("out/mine").touch()
    assert "deletes a.txt" in drop("b.txt", *again, "a.json").ok().err
    assert below("out") == ["b.txt", "mine"]


def test_a_loop_over_samples_is_told_which_files_go(drop):
    for name in ("a.txt", "b.txt"):
        write(name)
    drop("a.txt", "-o", "out").ok()
    assert drop("a.txt", "-o", "out", "--overwrite").ok().err == ""
    drop("b.txt", "-o", "out").refused("--overwrite, which deletes a.txt;", "--out1")
    warning = drop("b.txt", "-o", "out", "--overwrite").ok().err
    assert "deletes a.txt from" in warning and "--out1" in warning
    drop("b.txt", "-o", "out", "--overwrite", "--summary", "s.json").ok()
    assert below("out") == ["b.txt"]


def test_our_own_summaries_are_no_input(drop):
    write("a.txt")
    drop("a.txt", "--per", "line", "-o", "out").ok()
    drop("a.txt", "--per", "line", "-o", "other", "--summary", "out/sample.json").ok()
    assert build("out", "lines", lines=True).info()["tokens"] == len(CLEAN)
    Path("out/summary.json").write_text('{"format": "mine"}\n')
    assert build("out", "more", lines=True).info()["tokens"] == len(CLEAN) + 1


@pytest.mark.slow
def test_samples_of_one_name_have_a_row_each_in_multiqc(drop):
    for sample in "AB":
        for mate in "12":
            write(f"high_quality/ccs/{sample}/pages.trim.{mate}.txt")
        drop(f"high_quality/ccs/{sample}", "-o", f"out/{sample}").ok()
    multiqc = [Path(COMMAND).with_name("multiqc"), "out", "--no-version-check", "--no-ai"]
    subprocess.run(multiqc, check=True, capture_output=True)
    shown = json.loads(Path("multiqc_data/multiqc_data.json").read_text())["report_saved_raw_data"]
    assert sorted(shown["multiqc_sketchbound_filter_table"]) == [
        f"high-quality | CCS | {sample} | pages-trim-{mate}" for sample in "AB" for mate in "12"
    ]


def test_names_that_are_not_utf8(cli, drop):
    write(f"{ODD}/{ODD}.txt")
    write(f"{ODD}-words", ["page"])
    for _ in range(2):
        drop(ODD, "-o", f"{ODD}-out", "--overwrite", "--scratch", f"{ODD}-tmp").ok()
    assert f"{ODD}.txt" in os.listdir(f"{ODD}-out")
    cli("build", ODD, "-o", f"{ODD}-words.sb", "--dictionary", f"{ODD}-words").ok()
    for path in Path().rglob("*.json"):
        json.dumps(json.loads(path.read_bytes()), ensure_ascii=False).encode()
    summary = json.loads(Path(f"{ODD}-out/summary.json").read_text())
    [stored] = sketchbound.open(f"{ODD}-words.sb").inputs()["name"].to_pylist()
    assert summary["files"][0]["input"] == stored and stored.endswith(summary["outputs"][0])
    assert cli("list", f"{ODD}-words.sb", "-n", 1).rows() == [{"token": "page", "count": "6"}]
    cli("scan", f"{ODD}-words.sb", ODD, "-o", f"{ODD}.parquet", "--spans", f"{ODD}.tsv").ok()
    cli("info", f"{ODD}-words.sb").ok()
    cli("report", f"{ODD}-words.sb", "-o", f"{ODD}.html").ok()


def test_urls_that_differ_only_in_their_query_are_two_files(cli, drop):
    class ByQuery(FileServer):
        def answer(self, request):
            request.path = request.path.replace("?id=", "-")
            super().answer(request)

    files = {"get-1": b"one two\n", "get-2": b"fine\n" * 9000 + b"\0", "get-3": b"x\n"}
    with ByQuery(files) as server:
        good, bad, other = (f"{server.url}/get?id={number}" for number in (1, 2, 3))
        result = build([good, bad], "words", skip_bad=True)
        drop(good, other, "-o", "out").ok()
    assert result.top()["token"].to_pylist() == ["one", "two"]
    assert [Path(f"out/get({n}).txt").read_text() for n in (1, 2)] == ["one two\n", "x\n"]


@pytest.mark.slow
def test_the_rest_is_published_if_the_reader_goes_but_not_if_writing_fails(cli, book):
    write("a.txt", TEXTS * 5000)
    run = f"{COMMAND} filter {book} a.txt --per line --drop -o - --rest rest -q"
    failed = subprocess.run(f"{run} >/dev/full", shell=True, capture_output=True, text=True)
    assert (failed.returncode, below(".")) == (1, ["a.txt"])
    assert "cannot write to standard output" in failed.stderr
    subprocess.run(f"{run} | head -1", shell=True, check=True, capture_output=True)
    assert Path("rest/a.txt").read_text() == f"{PHRASE}\n" * 15_000


@pytest.mark.slow
def test_a_folder_loads_as_its_input_did(drop, monkeypatch, tmp_path):
    monkeypatch.setenv("HF_HOME", str(tmp_path / "hf"))
    monkeypatch.setenv("HF_HUB_OFFLINE", "1")
    for name in ("parquet/day=1/a", "parquet/day=2/a", "hub/en/a", "hub/fr/a"):
        write(f"{name}.parquet")
    Path("jsonl").mkdir()
    for name in "ab":
        Path(f"jsonl/{name}.jsonl").write_text("".join(f'{{"text": "{t}"}}\n' for t in TEXTS))
    Path("hub/README.md").write_text(
        "---\nconfigs:\n- config_name: en\n  data_files: en/*\n- config_name: fr\n"
        "  data_files: fr/*\ndataset_info:\n- config_name: en\n  splits:\n  - name: train\n"
        "    num_examples: 9\n---\nNine pages.\n"
    )
    loader = [sys.executable, Path(__file__).with_name("loading_folders.py")]
    subprocess.run([*loader, "save", *TEXTS], check=True)
    for name in ("parquet", "jsonl", "hub", "saved", "splits"):
        output = ["-o", f"clean/{name}", "--rest", f"rest/{name}", "--summary", f"{name}.json"]
        drop(name, "--column", "text", *output).ok()
    done = subprocess.run([*loader, ".", "clean", "rest"], check=True, stdout=subprocess.PIPE)
    before, clean, rest = json.loads(done.stdout)
    assert len({each.pop("fingerprint") for each in (before, clean, rest)}) == 3
    assert len(before) == 11 and all(before.values())
    for found, matches in ((clean, False), (rest, True)):
        assert found == {
            how: [row for row in rows if (row["text"] == PHRASE) == matches]
            for how, rows in before.items()
        }
