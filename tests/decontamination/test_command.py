"""What `decontaminate` prints and writes, called directly and as a Beam pipeline."""

import json
import os
import pickle
import re
import subprocess
import sys
from collections import Counter
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
import pytest
from browser import HOSTILE, Page, rendered
from leaky import expected, found, generated, sentence, write_items, write_lines
from naive_items import Twin

from sketchbound import Benchmarks
from sketchbound.decontamination.shipped_judge import ShippedJudge
from sketchbound.files.scratch import Scratch
from sketchbound.formats.base import Documents, Records
from sketchbound.kernels.arrays import Workspace
from sketchbound.pipelines import decontaminate

pytestmark = pytest.mark.filterwarnings("ignore::sketchbound.SketchboundWarning")
ONE, TWO, THREE = map(sentence, "abc")
SEARCH = ("decontaminate", "train", "--against", "bench")


@pytest.fixture
def files(tmp_path):
    write_items(
        tmp_path / "bench" / "math.jsonl", [(ONE, THREE), (TWO, ""), ("Why?", ""), (THREE, "")]
    )
    (tmp_path / "bench" / "quiz.csv").write_text(f"id,prompt\nq1,{ONE}\nq2,{sentence('d')}\n")
    texts = [sentence("x"), f"{ONE}. {TWO}", sentence("y"), ONE]
    write_lines(tmp_path / "train" / "a.jsonl", ({"text": text, "n": 1} for text in texts))
    pq.write_table(pa.table({"text": [TWO, sentence("z")]}), tmp_path / "train" / "b.parquet")


def test_the_table_the_folders_and_the_report(cli, files):
    done = cli(*SEARCH, "-o", "clean", "--rest", "rest", "--report", "report")
    counts = [["math", "4", "1", "2", "3"], ["quiz", "2", "0", "1", "2"]]
    assert [list(row.values()) for row in done.rows()] == counts
    assert "quiz: questions from 'prompt', no answers, names from 'id'." in done.err
    assert (
        "Found 3 of 6 items, in 3 of 6 documents (50.00%). Too short to find: 1 item." in done.err
    )

    lines = Path("train/a.jsonl").read_text().splitlines()
    for folder, own, text in (("clean", lines[::2], sentence("z")), ("rest", lines[1::2], TWO)):
        assert sorted(os.listdir(folder)) == ["a.jsonl", "b.parquet"]
        assert Path(folder, "a.jsonl").read_text().splitlines() == own
        assert pq.read_table(f"{folder}/b.parquet")["text"].to_pylist() == [text]

    size, matches = len(ONE), pq.read_table("report/matches.parquet").to_pylist()
    assert [(os.path.relpath(row.pop("file")), *row.values())[:7] for row in matches] == [
        ("train/a.jsonl", "2", "math", "1", 1, 0, size),
        ("train/a.jsonl", "2", "math", "2", 1, size + 2, 2 * size + 2),
        ("train/a.jsonl", "2", "quiz", "q1", 1, 0, size),
        ("train/a.jsonl", "4", "math", "1", 1, 0, size),
        ("train/a.jsonl", "4", "quiz", "q1", 1, 0, size),
        ("train/b.parquet", "1", "math", "2", 1, 0, size),
    ]
    items = pq.read_table("report/items.parquet").to_pydict()
    assert items["item"] == ["1", "2", "3", "4", "q1", "q2"]
    assert items["documents"] == [2, 2, 0, 0, 2, 0]
    assert items["too_short"] == [False, False, True, False, False, False]
    summary = json.loads(Path("report/summary.json").read_text())
    keys = ("name", "items", "too_short", "items_found", "documents")
    assert [[str(one[key]) for key in keys] for one in summary["benchmarks"]] == counts
    assert [file["records_out"] for file in summary["files"]] == [2, 1]

    cli(*SEARCH, "-o", "clean").refused("--overwrite")
    cli(*SEARCH, "--report", "report").refused("--overwrite")
    cli(*SEARCH, "-o", "clean", "--report", "report", "--min-words", 99, "--overwrite").ok()
    assert Path("clean/a.jsonl").read_text().splitlines() == lines
    assert not pq.read_table("report/matches.parquet").to_pylist()
    assert "many items are too short to find: 4 of 4" in Path("report/report.html").read_text()


def test_with_no_output_it_only_reports_and_a_stream_has_only_documents(cli, files):
    assert [row["documents"] for row in cli(*SEARCH).rows()] == ["3", "2"]
    assert sorted(os.listdir()) == ["bench", "train"]
    streamed = cli("decontaminate", "train/a.jsonl", "--against", "bench", "-o", "-").ok()
    assert streamed.out.splitlines() == Path("train/a.jsonl").read_text().splitlines()[::2]


def test_lines_of_plain_text(cli, files):
    Path("book.txt").write_text(f"{sentence('x')}\n\n  {TWO}\n")
    cli("decontaminate", "book.txt", "--against", "bench", "--per", "line", "--report", "r").ok()
    assert found(pq.read_table("r/matches.parquet")) == {"3": [(1, 1, False, 2, 2 + len(TWO))]}


def test_corpora_in_which_nothing_could_be_found(cli, files):
    write_lines("code.jsonl", [{"content": ONE, "ids": [1, 2, 3]}])
    Path("code.csv").write_text(f"content\n{ONE}\n")
    for name in ("code.jsonl", "code.csv"):
        cli("decontaminate", name, "--against", "bench").refused(name, "--column", "content")
    cli("decontaminate", "code.jsonl", "--against", "bench", "--column", "ids").refused("token ids")
    cli(*SEARCH, "-o", "bench", "--overwrite").refused("bench")
    Path("empty.jsonl").touch()
    assert "has no documents" in cli("decontaminate", "empty.jsonl", "--against", "bench").ok().err
    both = cli("decontaminate", "bench/quiz.csv", "--against", "bench", "--column", "prompt").ok()
    assert f"match themselves: {Path.cwd()}/bench/quiz.csv" in both.err


@pytest.mark.slow
def test_a_pipeline_writes_the_same_and_many_matches_in_parts(tmp_path, monkeypatch):
    items, documents = generated(1, count=300)
    against = write_items(tmp_path / "b.jsonl", items)
    for name, texts in (("a.jsonl", documents[:40]), ("b.jsonl", documents[40:])):
        write_lines(tmp_path / "train" / name, ({"text": text} for text in texts))

    def run(name, **options):
        places = {"output": tmp_path / name, "report": tmp_path / f"{name}-report"}
        summary = decontaminate(tmp_path / "train", against, **places, **options)
        del summary["outputs"]
        tables = [
            pq.read_table(places["report"] / f"{one}.parquet") for one in ("matches", "items")
        ]
        others = [places["report"] / "report.html", *sorted(places["output"].iterdir())]
        return *tables, summary, [path.read_bytes() for path in others]

    direct = run("direct")
    monkeypatch.setattr("sketchbound.pipelines.decontaminate_matches.PART_BYTES", 20_000)
    assert run("beam", shard_size="8K", task_size="8K", workers=2) == direct
    assert len(os.listdir(tmp_path / "beam-report" / "matches.parquet")) > 2
    wanted = expected(Twin(items), documents[40:])
    assert found(direct[0].filter(pc.ends_with(direct[0]["file"], "b.jsonl"))) == wanted
    counts = Counter(direct[0]["row"].to_pylist())
    assert direct[1]["documents"].to_pylist() == [counts[row + 1] for row in range(len(items))]


@pytest.mark.slow
def test_a_local_run_does_not_import_beam(files, tmp_path):
    code = (
        "import sys, sketchbound\n"
        "sketchbound.pipelines.decontaminate('train', 'bench', 'clean', report='report')\n"
        "assert 'apache_beam' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", code], cwd=tmp_path, check=True)


@pytest.fixture
def page(tmp_path):
    opening = sentence("t", 6)
    rows = [{"id": f"{HOSTILE}{n}", "question": f"{opening} {sentence(n)}"} for n in range(10)]
    rows[0] |= {"answer": f"{TWO} {HOSTILE}"}
    text = f"{HOSTILE} {rows[0]['question'].replace('0w11', 'other')} {TWO} {HOSTILE}"
    corpus = write_lines(tmp_path / "<b>.jsonl", [{"text": text, "id": HOSTILE}])
    against = write_lines(tmp_path / "<i>.jsonl", rows)
    decontaminate(corpus, against, report=tmp_path / "report", id_column="id")
    return tmp_path / "report" / "report.html"


def test_the_page_marks_the_shared_words_and_keeps_text_as_text(page):
    html = page.read_text()
    assert f'<mark class="question">{sentence(0, 11)}</mark> 0w11' in html
    assert f'<mark class="question">{sentence(0, 11)}</mark> other' in html
    assert html.count(f'<mark class="template">{sentence("t", 6)}</mark>') == 4
    assert f'<mark class="answer">{TWO}' in html and "91% of the question, and the answer" in html
    assert not {"img", "script", "b", "i", "link"} & set(Page(html).tags)


@pytest.mark.slow
def test_the_page_in_a_browser(page, tmp_path):
    shown = Page(rendered(page, tmp_path))
    assert "Benchmark leaks" in shown.texts and "run" not in shown.texts
    assert "mark" in shown.tags and not {"img", "script"} & set(shown.tags)
    assert any(HOSTILE in text for text in shown.texts)


def test_an_excerpt_says_where_it_is_cut_and_stays_in_its_record(cli, files):
    long = f"{sentence('x', 300)} {TWO} {sentence('y', 300)}"
    write_lines("a.jsonl", ({"text": text} for text in (THREE, ONE, long)))
    cli("decontaminate", "a.jsonl", "--against", "bench/math.jsonl", "--report", "report").ok()
    quoted = re.findall(
        r'passage</h5><div class="quoted" dir="auto">(.*?)</div>',
        Path("report/report.html").read_text(),
    )
    at = long.index(TWO)
    cut = f"…{long[at - 100 : at + len(TWO) + 600]}…"
    assert sorted(re.sub("<.*?>", "", one) for one in quoted) == [ONE, THREE, cut]


def test_a_worker_loads_the_index_from_scratch_once(files, tmp_path):
    judge = Benchmarks(tmp_path / "bench")._catalogue.finder(finds_spans=True)
    records = Records.of(Documents(pa.array([TWO, ONE], pa.large_string())))
    wanted = judge(records, Workspace()).findings
    sent = pickle.dumps(ShippedJudge(judge, Scratch(str(tmp_path / "scratch"))))
    assert pickle.loads(sent) is judge
    del judge
    arrived = pickle.loads(sent)
    assert pickle.loads(sent) is arrived and arrived.index.grams.hashes.base is not None
    assert len(wanted) == 3 and arrived(records, Workspace()).findings == wanted
