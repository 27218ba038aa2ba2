"""Python calls read what the command reads, and refuse anything else with an InputError."""

import io
import json

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

import sketchbound
from sketchbound.pipelines import build, evaluate, list_tokens, merge, scan

FRAME = pd.DataFrame({"text": ["a b", "c d"]})
CUT = "red\ud83dboat \ud83d\ude00"
pytestmark = pytest.mark.filterwarnings("ignore::sketchbound.SketchboundWarning")


class Nothing:
    def update(self, hashes):
        pass

    def query(self, hashes):
        return np.zeros(hashes.size)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("arguments")
    (folder / "in.jsonl").write_text(json.dumps({"text": CUT}))
    names = pd.Series([folder / "in.jsonl"])
    build(names, folder / "out", column="text", ngram=2, split="whitespace")
    return folder


@pytest.mark.parametrize(
    "form", [list, tuple, iter, np.array, lambda x: pd.Series(x, dtype=object)]
)
def test_half_an_emoji_is_read_as_in_a_file(folder, form):
    result = sketchbound.open(folder / "out")
    with pytest.warns(sketchbound.SketchboundWarning, match="1 half character"):
        assert result.scan(form([CUT])) == scan(folder / "out", folder / "in.jsonl")
    assert result.scan(form([CUT]))["present"].to_pylist() == [2]
    with pytest.warns(sketchbound.SketchboundWarning, match="1 half character"):
        assert result.query(form(["red\ud83dboat"]))["upper"].to_pylist() == [1]


def test_half_an_emoji_in_a_frame_of_queries_or_a_corpus_of_strings(folder):
    frame = pd.DataFrame({"token": pd.Series(["red\ud83dboat", None], dtype=object), "n": [1, 2]})
    table = sketchbound.open(folder / "out").query(frame)
    assert table.select(["upper", "n"]).to_pydict() == {"upper": [1, None], "n": [1, 2]}
    with pytest.warns(sketchbound.SketchboundWarning, match="1 half character"):
        calibrated = sketchbound.calibrate(Nothing(), [None, CUT], ngram=1)
    assert calibrated.query(["boat"])["upper"].to_pylist() == [1]


@pytest.mark.parametrize(
    "wrong",
    [FRAME, pa.table(FRAME), 7, [7], [FRAME], b"name", "a\0b", io.StringIO("a"), np.array(1.5)],
    ids=lambda wrong: type(wrong).__name__,
)
def test_what_names_no_file_is_refused(folder, tmp_path, wrong):
    out, result = folder / "out", sketchbound.open(folder / "out")
    for call in (
        lambda: build(wrong, tmp_path / "new"),
        lambda: build(folder / "in.jsonl", tmp_path / "new", config=wrong),
        lambda: scan(out, wrong),
        lambda: merge(wrong, tmp_path / "new"),
        lambda: list_tokens(out, n=1, inputs=wrong),
        lambda: evaluate(out, inputs=wrong),
        lambda: sketchbound.open(wrong),
        lambda: next(result.query_file(wrong)),
    ):
        with pytest.raises(sketchbound.InputError, match=r"\A.*named by .*\Z"):
            call()
    assert not list(tmp_path.iterdir())


def test_other_arguments_of_a_wrong_type_are_refused(folder, tmp_path):
    result = sketchbound.open(folder / "out")
    for call in (
        lambda: build(folder / "in.jsonl", tmp_path / "new", queries=FRAME),
        lambda: next(result.query_file(folder / "in.jsonl", column=1)),
        lambda: result.memory_for("2"),
        lambda: result.top("2"),
        lambda: result.query(None),
        lambda: result.query([10**30]),
        lambda: result.scan(7),
        lambda: result.scan([{"text": "a"}]),
        lambda: sketchbound.calibrate(Nothing(), FRAME),
        lambda: sketchbound.calibrate(Nothing(), 7),
        lambda: sketchbound.calibrate(["a"], Nothing()),
    ):
        with pytest.raises(sketchbound.InputError, match=r"\A.*\Z"):
            call()
