"""A scan's rows: of long documents, with columns that agree, as BED, and batch by batch."""

import json
import random
import warnings
from pathlib import Path

import pyarrow as pa
import pytest
from support import random_dna

from sketchbound.display.bed import bed_rows
from sketchbound.matching import scanner
from sketchbound.pipelines import build

pytestmark = pytest.mark.filterwarnings("ignore::sketchbound.SketchboundWarning")
FEW = {"warmup": 10, "vocabulary_sample": 10}


@pytest.mark.parametrize(
    "flags",
    ["--ngram 3", "--ngram 2 --split whitespace", "--ngram 6 --split characters", "--lines"],
)
def test_long_documents_give_the_rows_and_spans_of_short_ones(cli, monkeypatch, flags):
    rng = random.Random(0)
    words = ["cafe\u0301", "l'été", "中文", "no\u00adir", "“word”", "x" * 40, "ﬁn", "😀", "a.b"]
    lines = [" ".join(rng.choices(words, k=4)) + f" {number}" for number in range(120)]
    Path("corpus.txt").write_text("\n".join(lines[::3]))
    texts = ["\n".join(lines[a:b]) for a, b in ((0, 1), (0, 60), (3, 4), (4, 5), (60, 120))]
    Path("in.jsonl").write_text("".join(json.dumps({"text": text}) + "\n" for text in texts))
    cli("build", "corpus.txt", *flags.split(), "-o", "out").ok()

    def scanned():
        rows = cli("scan", "out", "in.jsonl", "--column", "text", "--spans", "spans.tsv").rows()
        return rows, Path("spans.tsv").read_text()

    whole = scanned()
    monkeypatch.setattr("sketchbound.tokens.tokenizer._CHUNK", 16)
    monkeypatch.setattr(scanner, "BATCH", 50)
    monkeypatch.setattr(scanner, "_PART", 25)
    assert scanned() == whole
    assert whole[1].count("\n") > 20 and int(whole[0][1]["tokens"]) > 50


def test_a_record_that_matches_has_tokens_present(tmp_path):
    """Among 20,000 tokens, chance explains the 6 hits as a number, but not in a row."""
    rng = random.Random(0)
    genome = random_dna(rng, 20_000)
    (tmp_path / "in.fa").write_text(f">g\n{genome}\n")
    result = build(tmp_path / "in.fa", tmp_path / "out", k=21, error_rate=1 / 256, **FEW)
    reads = [random_dna(rng, 20_000) + "N" + genome[at : at + 26] for at in range(0, 2000, 100)]
    rows = result.scan(reads).to_pylist()
    assert all(row["match"] and 6 <= row["present"] <= row["present_upper"] for row in rows)
    assert any(row["present_lower"] == 0 for row in rows)


def test_a_result_warns_once_of_each_thing_in_a_loop(tmp_path):
    (tmp_path / "in.fa").write_text(f">g\n{random_dna(random.Random(0), 50)}\n")
    result = build(tmp_path / "in.fa", tmp_path / "out", k=21)
    with warnings.catch_warnings(record=True) as given:
        warnings.simplefilter("always")
        for short in range(4):
            result.scan(["A" * 30] + ["ACGT"] * short)
    strand, too_short = (str(one.message) for one in given)
    assert "-C" in strand and "1 of 2 records are too short" in too_short


def test_any_name_makes_one_row_of_bed():
    names = ["a\tb", 'say "c"', "d\r\ne", "f g", "", None]
    table = pa.table({"record": names, "start": [1] * 6, "end": [2] * 6})
    spelled = ["a%09b", 'say "c"', "d%0D%0Ae", "f g", "*", "*"]
    assert bed_rows(table).decode() == "".join(f"{name}\t1\t2\n" for name in spelled)
    assert bed_rows(table[:0]) == b""


def test_scan_writes_such_rows(cli):
    Path("corpus.txt").write_text("one two")
    rows = [{"id": name, "text": "one two"} for name in ("a\tb\n", '"c"')]
    Path("in.jsonl").write_text("".join(json.dumps(row) + "\n" for row in rows))
    cli("build", "corpus.txt", "--ngram", 2, "-o", "out").ok()
    cli("scan", "out", "in.jsonl", "--column", "text", "--id-column", "id", "--spans", "a.bed").ok()
    assert Path("a.bed").read_text() == 'a%09b%0A\t0\t7\n"c"\t0\t7\n'
