"""`--at-least`: p-values, and calls that hold their false discovery rate."""

import itertools
import re
from collections import Counter

import cases
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from scipy import stats

import sketchbound
from sketchbound.conformal.presence import discovery_threshold
from sketchbound.pipelines import build


@pytest.mark.parametrize("seed", range(5))
def test_the_threshold_is_benjamini_and_hochbergs(seed):
    p_values = np.random.default_rng(seed).random(300).round(2) ** 3
    threshold = discovery_threshold(Counter(p_values.tolist()), 0.1)
    assert ((p_values <= threshold) == (stats.false_discovery_control(p_values) <= 0.1)).all()


@pytest.mark.parametrize(
    "options",
    [
        {"sketch": "packed", "error_rate": 0.1},
        {"sketch": "packed", "error_rate": 0.1, "min_count": 3},
        {"sketch": "cu", "width": 8000},
        {"sketch": "cms", "width": 8000},
        {"sketch": "cs", "width": 8000},
        {"sketch": "learned", "width": 8000},
    ],
    ids=str,
)
@pytest.mark.slow
def test_p_values_are_valid_at_every_count_below_the_threshold(options):
    """Of 3,000 tokens at a true share of 0.1, more than 0.13 is 5 standard errors off."""
    counts = np.repeat([1, 2, 9, 40], 3000)
    case = cases.Case(np.repeat(np.arange(counts.size), counts), None)
    counted = case.counted(0, warmup=1000, vocabulary_sample=4000, **options)
    asked, counts = case.vocabulary(0, 3000), np.append(counts, np.zeros(3000, int))
    for least, exact in itertools.product((1, 2, 3, 10), (True, False)):
        p_values = counted.p_values(asked, least, exact)
        for count in np.unique(counts[counts < least]):
            assert (p_values[counts == count] <= 0.1).mean() < 0.13
        assert options["sketch"] == "learned" or (p_values[counts == 40] <= 0.2).mean() > 0.8


@pytest.mark.parametrize("least", [1, 10])
def test_the_default_holds_the_rate_and_finds_what_is_there(least):
    case = cases.shoulder()
    builds = [case.counted(seed, warmup=1000, vocabulary_sample=1000) for seed in range(10)]
    for share in (0.01, 0.2, 0.8):
        false, found = np.mean(
            [cases.false_discoveries(case, one, least, share) for one in builds], axis=0
        )
        assert false <= 0.05 + 0.03 * (share == 0.01)  # few calls are made there
        assert found >= 0.95 or share == 0.01


@pytest.fixture(scope="module")
def words(tmp_path_factory):
    folder = tmp_path_factory.mktemp("calls")
    (folder / "text").write_text(" ".join(f"w{number}" for number in [*range(20_000), *[7] * 5000]))
    build(folder / "text", folder / "out", warmup=100, vocabulary_sample=100, error_rate=1 / 256)
    build(folder / "text", folder / "floor", warmup=100, vocabulary_sample=100, min_count=5)
    return folder


def test_a_file_is_called_as_one_set(words, cli, tmp_path, monkeypatch):
    monkeypatch.setattr("sketchbound.tokens.query_files._ROWS", 100)
    queries = [
        *(f"w{number}" for number in range(400)),
        "two words",
        *(f"x{number}" for number in range(1600)),
    ]
    (tmp_path / "queries").write_text("\n".join(queries))
    cli("query", words / "out", "--queries", "queries", "--at-least", 1, "-o", "calls.parquet").ok()
    table = pq.read_table("calls.parquet")
    with pytest.warns(sketchbound.SketchboundWarning, match="null bounds"):
        assert table.equals(sketchbound.open(words / "out").query(queries, at_least=1))
    assert table.column_names[-2:] == ["p_value", "at_least"]
    calls = table["at_least"].to_pylist()
    assert (all(calls[:400]), calls[400], table["p_value"][400].as_py()) == (True, False, None)
    assert sum(calls[400:]) < 20


def test_an_exact_count_is_certain(words, cli):
    calls = [
        cli("query", words / "out", "w7", "--at-least", least).rows()[0] for least in (5001, 5002)
    ]
    assert [(row["p_value"], row["at_least"]) for row in calls] == [("0", "true"), ("1", "false")]
    cli("query", words / "out", "w7", "--at-least", 0).refused("--at-least must be")


def test_a_sketch_that_is_too_coarse_says_so_and_its_remedy_works(words, tmp_path):
    queries = ["w1", "w2", "w3", *(f"x{number}" for number in range(2000))]
    with pytest.warns(sketchbound.SketchboundWarning, match="too coarse") as caught:
        sketchbound.open(words / "out").query(queries, at_least=1)
    rate = re.search(r"--error-rate (\S+)", str(caught[0].message))[1]
    finer = build(words / "text", tmp_path, warmup=100, vocabulary_sample=100, error_rate=rate)
    assert finer.query(queries, at_least=1)["at_least"].to_pylist()[:3] == [True] * 3
    with pytest.warns(sketchbound.SketchboundWarning, match="below 5 were dropped.*--min-count 2"):
        sketchbound.open(words / "floor").query(queries, at_least=2)


@pytest.mark.filterwarnings("ignore::sketchbound.SketchboundWarning")
def test_a_token_counts_once_however_often_it_is_asked(words, tmp_path, monkeypatch):
    """Were the repeats discoveries, every absent token that collides would be called."""
    monkeypatch.setattr("sketchbound.tokens.query_files._ROWS", 500)
    monkeypatch.setattr("sketchbound.answers.answerer._ROWS", 300)
    monkeypatch.setattr("sketchbound.answers.calls._AT_ONCE", 400)
    result, absent = sketchbound.open(words / "out"), [f"x{number}" for number in range(3000)]
    once = result.query(["w7", *absent], at_least=1)
    assert sum(value < 0.01 for value in once["p_value"].to_pylist()) > 3
    expected = dict(zip(once["token"].to_pylist(), once["at_least"].to_pylist(), strict=True))
    assert [token for token, called in expected.items() if called] == ["w7"]

    queries = [each for token in absent for each in (token, "w7", "W7")]
    (tmp_path / "queries").write_text("\n".join(queries))
    streamed = pa.concat_tables(result.query_file(tmp_path / "queries", at_least=1))
    for table in (result.query(queries, at_least=1), streamed):
        assert table["at_least"].to_pylist() == [expected[token.lower()] for token in queries]


@pytest.mark.filterwarnings("ignore::sketchbound.SketchboundWarning")
def test_repeats_of_an_absent_token_hide_no_call(words):
    result, present = sketchbound.open(words / "out"), [f"w{number}" for number in range(100)]
    calls = result.query([*present, *["x"] * 5000], at_least=1)["at_least"].to_pylist()
    assert all(calls[:100])
    assert len(result.query([], at_least=1)["at_least"]) == 0
