"""Matches, shares and places equal those of a naive twin."""

import gzip
import itertools
import json
import random

import naive
import pyarrow.parquet as pq
import pytest
from leaky import expected, found, generated, sentence, write_items, write_lines
from naive_items import Twin, published_items

from sketchbound import Benchmarks
from sketchbound.decontamination import held_items
from sketchbound.pipelines import decontaminate
from sketchbound.tokens import ngrams, tokenizer

pytestmark = pytest.mark.filterwarnings("ignore::sketchbound.SketchboundWarning")


@pytest.mark.parametrize("seed", range(8))
def test_generated_documents(seed, tmp_path, monkeypatch):
    items, documents = generated(seed)
    rule = [{}, {}, {"min_share": 0.5, "min_words": 12}, {"min_share": 1.0, "min_words": 5}][
        seed % 4
    ]
    if seed % 2:
        monkeypatch.setattr(held_items, "_TOKENS_AT_ONCE", 1)
        monkeypatch.setattr(tokenizer, "_CHUNK", 50)
    benchmarks, twin = (
        Benchmarks(write_items(tmp_path / "b.jsonl", items), **rule),
        Twin(items, **rule),
    )
    wanted = expected(twin, documents)
    assert 10 < len(wanted) < len(documents)
    assert found(benchmarks.match(documents)) == wanted
    assert benchmarks.items["too_short"].to_pylist() == list(map(twin.too_short, range(len(items))))


def test_chinese(tmp_path):
    items, documents = generated(0, letters="天地玄黄宇宙洪荒日月盈昃辰宿列张")
    benchmarks = Benchmarks(write_items(tmp_path / "b.jsonl", items))
    assert len(wanted := expected(Twin(items), documents)) > 10
    assert found(benchmarks.match(documents)) == wanted

    question = "一个农场有三十五只鸡和兔，共有九十四只脚，问鸡和兔各有多少只"
    text = f"今天的作业如下。{question}？请写出过程。"
    one = Benchmarks(write_items(tmp_path / "c.jsonl", [(f"{question}？", "23")]))
    (row,) = one.match([text, "一个农场有很多鸡和兔。"]).to_pylist()
    assert (row["record"], text[row["start"] : row["end"]], row["share"]) == ("1", question, 1)


@pytest.mark.parametrize("seed", range(2))
def test_a_file_that_is_one_record_is_matched_across_its_parts(seed, tmp_path, monkeypatch):
    items, documents = generated(seed)
    text = " ".join(documents[:25])
    (tmp_path / "book.txt").write_text(text)
    monkeypatch.setattr(ngrams, "BULK", 64)
    monkeypatch.setattr(tokenizer, "text_chunks", lambda *_: text.splitlines(keepends=True))
    parts, add = [], held_items.Search.add
    monkeypatch.setattr(held_items.Search, "add", lambda *given: parts.append(add(*given)))
    against = write_items(tmp_path / "b.jsonl", items)
    decontaminate(tmp_path / "book.txt", against, report=tmp_path / "report")
    assert len(parts) > 30 and len(wanted := Twin(items).matches(text)) > 5
    rows = found(pq.read_table(tmp_path / "report" / "matches.parquet"))
    assert rows == {str(tmp_path / "book.txt"): wanted}


def test_the_stretch_is_twice_the_question(tmp_path):
    first, second = sentence("a", 10), sentence("b", 10)
    benchmarks = Benchmarks(write_items(tmp_path / "b.jsonl", [(f"{first} {second}", "")]))
    texts = [f"{first} {sentence('gap', gap)} {second}" for gap in (20, 21, 40)]
    assert benchmarks.match(texts)["share"].to_pylist() == [1, 19 / 20]


def test_a_document_with_thousands_of_items_or_one_phrase_again_and_again(tmp_path):
    items = [(sentence(f"q{number}"), "") for number in range(3000)] + [("ha " * 500, "")]
    benchmarks = Benchmarks(write_items(tmp_path / "b.jsonl", items))
    every = " ".join(question for question, _ in items[:-1])
    rows = found(benchmarks.match([every, "ha " * 300_000, f"{items[7][0]} " * 20_000]))
    assert [every[start:end] for *_, start, end in rows["1"]] == [one for one, _ in items[:-1]]
    assert rows["2"] == [(3000, 1, False, 0, 1499)]
    assert rows["3"] == [(7, 1, False, 0, len(items[7][0]))]


def test_places_name_the_column_and_the_message(tmp_path):
    short, answer, long = sentence("s", 6), sentence("a", 6), sentence("l", 20)
    halves = long.split(" lw10 ")
    chats = [
        {"title": "é", "chat": [{"says": "hello"}, {"says": f"So: {short}?"}, {"says": answer}]},
        {"title": short, "chat": []},
        {"title": f"«{halves[0]}»", "chat": [{"says": halves[1]}]},
    ]
    decontaminate(
        write_lines(tmp_path / "chats.jsonl", chats),
        write_items(tmp_path / "b.jsonl", [(short, answer), (long, "")]),
        report=tmp_path / "report",
        column=["title", "chat[].says"],
    )
    columns = ["record", "item", "field", "text", "start", "end", "share", "with_answer"]
    rows = pq.read_table(tmp_path / "report" / "matches.parquet", columns=columns).to_pylist()
    assert [tuple(row.values()) for row in rows] == [
        ("1", "1", "chat[].says", 1, 4, 4 + len(short), 1, True),
        ("3", "2", "title", 0, 1, len(halves[0]) + 2, 19 / 20, False),
    ]


@pytest.mark.parametrize(
    ("case", "dropped"), [("question-plus-answer", 10), ("template-ngrams", 2)]
)
def test_cases_that_any_shared_13_gram_gets_wrong(case, dropped, shared, tmp_path):
    folder = shared / "faults" / "documents" / case
    decontaminate(folder / "train.jsonl", folder / "bench.jsonl", tmp_path / "clean")
    lines = (folder / "train.jsonl").read_text().splitlines()
    assert (tmp_path / "clean" / "train.jsonl").read_text().splitlines() == lines[dropped:]


@pytest.mark.slow
def test_real_items_and_documents(shared):
    folder, rng = shared / "data" / "benchmarks", random.Random(0)
    published = published_items(folder / "items")
    items = [item for own in published.values() for item in own]
    firsts = dict(
        zip(published, itertools.accumulate(map(len, published.values()), initial=0), strict=False)
    )
    corpora = {
        path.name: [
            json.loads(line)["text"] for line in gzip.decompress(path.read_bytes()).splitlines()
        ]
        for path in (folder / "corpora").iterdir()
    }
    book = naive.decode((shared / "data" / "gutenberg" / "austen-emma.txt").read_bytes())
    documents = [text for own in corpora.values() for text in rng.sample(own, 300)]
    for question, answer in rng.sample(items, 700):
        words = [word if rng.random() > 0.03 else "thing" for word in question.split(" ")]
        at = rng.randrange(len(book))
        documents.append(f"{book[at : at + 2000]} {' '.join(words)}\n{answer}")
    benchmarks, twin = Benchmarks(folder / "items"), Twin(items)
    assert len(wanted := expected(twin, documents)) > 800
    assert found(benchmarks.match(documents), firsts) == wanted
    assert benchmarks.found_in(corpora["gsm8k-test-socratic.jsonl.gz"]).all()
    assert not benchmarks.found_in([*corpora["gsm8k-train.jsonl.gz"], book]).any()
    copies = benchmarks.found_in([f"{question}\n{answer}" for question, answer in items])
    assert copies[~benchmarks.items["too_short"].to_numpy()].all()
