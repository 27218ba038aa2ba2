"""Benchmarks are read as they are published, and nothing in them is passed over in silence."""

import gzip
import json
import pickle

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from leaky import sentence, write_items, write_lines

from sketchbound import Benchmarks, InputError, SketchboundWarning

ONE, TWO, SHORT, ANSWER = sentence("a"), sentence("b"), sentence("s", 6), sentence("r", 6)


def columns(benchmarks):
    keys = ("name", "question_column", "answer_column", "id_column")
    return [tuple(one[key] for key in keys) for one in benchmarks.info()]


def items_in(benchmarks, text):
    return [(row["benchmark"], row["item"]) for row in benchmarks.match([text]).to_pylist()]


def test_each_file_has_its_own_format_and_columns(tmp_path):
    write_lines(tmp_path / "a.v1.jsonl", [{"text": TWO, "Problem": ONE, "Task_ID": 7}])
    table = f'\ufeffA title\nBest Answer;QUESTION\n{ANSWER};"{SHORT}"\n'
    (tmp_path / "b.csv.gz").write_bytes(gzip.compress(table.encode()))
    pq.write_table(pa.table({"prompt": [TWO, ONE], "target": [0.5, 2]}), tmp_path / "c.parquet")
    (tmp_path / "d.json").write_text(
        json.dumps([{"input": ONE, "output": TWO, "id": "x"}], indent=1)
    )
    (tmp_path / "README.md").write_text("About these")
    with pytest.warns(SketchboundWarning, match="side files.*README.md"):
        benchmarks = Benchmarks(tmp_path)
    assert columns(benchmarks) == [
        ("a.v1", "Problem", None, "Task_ID"),
        ("b", "QUESTION", "Best Answer", None),
        ("c", "prompt", "target", None),
        ("d", "input", "output", "id"),
    ]
    assert items_in(benchmarks, ONE) == [("a.v1", "7"), ("c", "2"), ("d", "x")]
    assert items_in(benchmarks, f"{SHORT} {ANSWER}") == [("b", "1")]
    assert [one["needs_answer"] for one in benchmarks.info()] == [0, 1, 0, 0]
    assert items_in(benchmarks, SHORT) == items_in(benchmarks, ANSWER) == []


def test_answers_and_names_may_be_anything_or_missing(tmp_path):
    rows = [
        {"id": "first", "question": ONE, "answer": 3},
        {"question": TWO},
        {"id": None, "question": SHORT, "answer": {"text": [ANSWER], "is_right": True}},
    ]
    benchmarks = Benchmarks(write_lines(tmp_path / "b.jsonl", rows))
    assert benchmarks.match([f"{ONE} {TWO} {SHORT} {ANSWER}"])["item"].to_pylist() == [
        "first",
        "2",
        "3",
    ]


def test_named_columns_come_before_the_usual_ones_in_the_files_that_have_them(tmp_path):
    write_lines(tmp_path / "arc.jsonl", [{"question": {"stem": ONE}}])
    examples = [{"input": TWO, "target": "no"}, {"input": SHORT, "target": ANSWER}]
    (tmp_path / "bbh.json").write_text(json.dumps({"examples": examples}))
    write_items(tmp_path / "plain.jsonl", [(ONE, "")])
    paths = ["question.stem", "examples[].input"]
    benchmarks = Benchmarks(tmp_path, question_column=paths, answer_column="examples[].target")
    assert [one[1] for one in columns(benchmarks)] == [*paths, "question"]
    assert items_in(benchmarks, f"{SHORT} {ANSWER} {ONE}") == [
        ("arc", "1"),
        ("bbh", "1.2"),
        ("plain", "1"),
    ]


def test_files_of_one_name_are_told_apart(tmp_path):
    for name in ("x/test.jsonl", "y/test.jsonl", "y/dev.jsonl"):
        write_items(tmp_path / name, [(ONE, "")])
    assert [one[0] for one in columns(Benchmarks(tmp_path))] == ["x/test", "dev", "y/test"]


@pytest.mark.parametrize(
    ("name", "content", "options", "message"),
    [
        ("b.jsonl", '{"ctx": "a b"}', {}, r"b.jsonl: .*\('ctx'\).*--question-column"),
        ("b.csv", "What is it?,A,B\nWhy?,C,D", {}, "b.csv: .*--question-column.*no header"),
        ("b.csv", "What is it?,A,B\nWhy?,input,D\nHow?,E,F", {}, "--question-column.*no header"),
        ("b.txt", "What is it?\nWhy?", {}, "b.txt: .*--question-column"),
        ("b.jsonl", '{"question": {"stem": "a"}}', {}, "b.jsonl.*an object.*--question-column"),
        ("b.jsonl", '{"question": ""}\n{"question": null}', {}, "no row.*--question-column"),
        ("b.jsonl", '{"input": [1, 2, 3]}', {}, "no row.*--question-column"),
        ("b.csv", "question,answer\n", {}, "no row.*--question-column"),
        ("b.jsonl", '{"question": "a"}\n{"quest', {}, "b.jsonl, line 2.*broken"),
        ("b.jsonl", '{"quest', {}, "b.jsonl, line 1.*broken"),
        ("b.jsonl", '{"question": "a"}\n{"prompt": "b"}', {}, "line 2.*no column 'question'"),
        ("b.jsonl", "", {}, "b.jsonl: is empty"),
        ("b.jsonl", '{"text": "a"}', {"question_column": "ctx"}, "--question-column 'ctx'"),
        ("b.jsonl", '{"text": "a"}', {"answer_column": "gold"}, "--answer-column 'gold'"),
        ("b.csv", 'question\n"a" b', {}, "line 2.*--benchmark-quotes none"),
        ("b.jsonl", '{"text": "a"}', {"min_share": 0}, "--min-share"),
        ("b.jsonl", '{"text": "a"}', {"min_words": 4}, "--min-words"),
    ],
)
def test_refusals(name, content, options, message, tmp_path):
    (tmp_path / name).write_text(content)
    with pytest.raises(InputError, match=message):
        Benchmarks(tmp_path / name, **options)


def test_warnings(tmp_path):
    rows = [{"id": 1, "question": text} for text in (ONE, "Why?", None)]
    with pytest.warns(SketchboundWarning) as given:
        benchmarks = Benchmarks(write_lines(tmp_path / "b.jsonl", rows))
    repeated, short = (str(warning.message) for warning in given)
    assert "2 item(s) have the name of an earlier one" in repeated and "2 of 3 in b" in short
    assert benchmarks.items["too_short"].to_pylist() == [False, True, True]

    thai = "กรุงเทพมหานครเป็นเมืองหลวงของประเทศอะไรในเอเชียตะวันออกเฉียงใต้"
    with pytest.warns(SketchboundWarning) as given:
        Benchmarks(path := write_items(tmp_path / "thai.jsonl", [(thai, "")]))
    assert "--split characters" in str(given[0].message)
    assert items_in(Benchmarks(path, split="characters"), f"คำถาม{thai}") == [("thai", "1")]


def test_texts_in_any_container_and_a_pickle_that_needs_no_file(tmp_path):
    benchmarks = Benchmarks(path := write_items(tmp_path / "b.jsonl", [(ONE, "")]))
    before, texts = pickle.dumps(benchmarks), ["", None, f"é {ONE}"]
    path.unlink()
    wanted = benchmarks.match(texts)
    assert wanted.select(["record", "start"]).to_pylist() == [{"record": "3", "start": 2}]
    for given in (iter(texts), tuple(texts), pa.chunked_array([texts[:1], texts[1:]])):
        assert pickle.loads(before).match(given) == wanted
    assert benchmarks.match(ONE)["record"].to_pylist() == ["1"]
    assert benchmarks.match([]).schema == wanted.schema and not benchmarks.found_in([]).size
    assert len(benchmarks.items) == 1 and pickle.dumps(benchmarks) == before
    with pytest.raises(InputError, match="token ids"):
        benchmarks.match([[1, 2, 3]])


@pytest.mark.slow
def test_in_a_map_of_datasets_on_two_processes(tmp_path):
    datasets = pytest.importorskip("datasets")
    benchmarks = Benchmarks(write_items(tmp_path / "b.jsonl", [(ONE, ""), (TWO, "")]))
    corpus = datasets.Dataset.from_dict({"text": [TWO, SHORT, ANSWER, ONE]})
    found = corpus.map(
        lambda batch: benchmarks.match(batch["text"]).select(["item"]).to_pydict(),
        batched=True,
        remove_columns=["text"],
        num_proc=2,
    )
    assert list(found["item"]) == ["2", "1"]
    clean = corpus.filter(lambda batch: ~benchmarks.found_in(batch["text"]), batched=True)
    assert list(clean["text"]) == [SHORT, ANSWER]
