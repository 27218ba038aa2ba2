"""`build` says when many records are too short to hold a token, and takes long n-grams."""

from collections import Counter

import naive
import pytest
from leaky import sentence, write_lines

from sketchbound import SketchboundWarning
from sketchbound.pipelines import build
from sketchbound.tokens import ngrams


@pytest.mark.parametrize(("short", "step"), [(5, 1 << 20), (6, 1 << 20), (40, 70)])
def test_a_warning_if_over_one_in_twenty_are_too_short(short, step, tmp_path, monkeypatch, recwarn):
    monkeypatch.setattr(ngrams, "_STEP", step)
    brief = [[], [sentence("a", 12), sentence("b", 12)], [""]]
    rows = [brief[at % 3] if at < short else ["hi", sentence(at, 13)] for at in range(100)]
    corpus = write_lines(tmp_path / "c.jsonl", ({"says": rows[at * 7 % 100]} for at in range(100)))
    result = build(corpus, tmp_path / "out", ngram=13, column="says[]")
    assert result.info()["tokens"] == 100 - short
    said = [str(one.message) for one in recwarn if one.category is SketchboundWarning]
    counts = [text.split(": ")[1].split()[0] for text in said if "fewer words than --ngram" in text]
    assert counts == ([str(short)] if short > 5 else [])


@pytest.mark.parametrize("n", [50, 128])
def test_long_ngrams(n, tmp_path):
    text = " ".join(f"{sentence(at, 700)} {sentence('again', 140)}" for at in range(6))
    (tmp_path / "book.txt").write_text(text)
    result = build(tmp_path / "book.txt", tmp_path / "out", ngram=n, shard_size="4K")
    truth = Counter(naive.ngrams(text, n))
    assert result.info()["tokens"] == truth.total()
    assert result.query(list(truth))["estimate"].to_pylist() == list(truth.values())


@pytest.mark.parametrize(("short", "ending"), [(5, "fq"), (6, "fq"), (6, "fa"), (40, "fa")])
def test_the_same_for_reads_that_are_shorter_than_k(short, ending, tmp_path, recwarn):
    reads = ["ACGT" * 5 if (99 - at) * 7 % 100 < short else "ACGT" * 5 + "A" for at in range(100)]
    form = "@r\n{0}\n+\n{0}\n" if ending == "fq" else ">r\n{0}\n"
    (path := tmp_path / f"reads.{ending}").write_text("".join(map(form.format, reads)))
    assert build(path, tmp_path / "out", k=21).info()["tokens"] == 100 - short
    said = [str(one.message) for one in recwarn if "fewer letters than -k" in str(one.message)]
    assert [text.split(": ")[1].split()[0] for text in said] == ([str(short)] if short > 5 else [])
