import json
import shutil

import numpy as np
import pyarrow.parquet as pq
import pytest
from support import covered

import sketchbound
from sketchbound.analysis import evaluation
from sketchbound.conformal import thresholds
from sketchbound.pipelines import evaluate


@pytest.fixture
def result(zipf_result, tmp_path):
    return shutil.copytree(zipf_result[0], tmp_path / "out")


def overall(table):
    rows = [row for row in table.to_pylist() if row["counts"] == "all"]
    return {(row["method"], row["population"]): row for row in rows}


def test_it_measures_what_a_naive_count_of_all_untracked_tokens_gives(
    result, zipf_result, monkeypatch
):
    truth, recounts = zipf_result[2], []
    trials = evaluation._trials
    monkeypatch.setattr(
        evaluation, "_trials", lambda *given: recounts.append(given[1]) or trials(*given)
    )
    measured = overall(evaluate(result, sample=100_000))["shortest", "vocabulary"]
    tokens = recounts[0].batch.spell(np.arange(recounts[0].counts.size)).to_pylist()
    assert recounts[0].counts.tolist() == [truth[token] for token in tokens]

    rows = [
        row for row in sketchbound.open(result).query(list(truth)).to_pylist() if not row["exact"]
    ]
    coverage = np.mean([row["lower"] <= truth[row["token"]] <= row["upper"] for row in rows])
    assert measured == measured | {
        "tokens": len(rows),
        "promised": True,
        "coverage": pytest.approx(coverage),
        "standard_error": pytest.approx((coverage * (1 - coverage) / len(rows)) ** 0.5),
        "mean_length": pytest.approx(np.mean([row["upper"] - row["lower"] + 1 for row in rows])),
        "mean_absolute_error": pytest.approx(
            np.mean([abs(row["estimate"] - truth[row["token"]]) for row in rows])
        ),
    }


def test_it_sees_a_broken_promise(result, monkeypatch, cli):
    honest = thresholds.conformal_quantile
    monkeypatch.setattr(thresholds, "conformal_quantile", lambda scores, _: honest(scores, 0.5))
    rows = overall(evaluate(result, method="bonferroni-bootstrap", guarantee="vocabulary"))
    assert rows["bonferroni-bootstrap", "vocabulary"]["coverage"] < 0.6
    outcome = cli("evaluate", result, "--guarantee", "vocabulary", "--method", "fixed", "-q").ok()
    assert "warning: The promise FAILS for vocabulary (" in outcome.err


def test_several_methods_in_one_table_as_json_and_parquet(result, cli):
    flags = ["--method", "shortest,fixed,bayes", "--guarantee", "marginal", "--no-exact"]
    outcome = cli("evaluate", result, *flags, "--json", "-o", "table.parquet")
    printed = outcome.json()
    assert "bayes baseline is not conformal" in outcome.err
    assert (printed["population"], printed["tokens"]) == ("fresh", 400)
    assert printed == json.loads((result / "evaluation.json").read_text())
    table = pq.read_table("table.parquet")
    assert (
        table.to_pylist()
        == printed["rows"]
        == pq.read_table(result / "evaluation.parquet").to_pylist()
    )
    rows = overall(table)
    assert rows["shortest", "fresh"]["mean_length"] < rows["fixed", "fresh"]["mean_length"]
    assert [rows["bayes", "fresh"][key] for key in ("conformal", "promised")] == [False, False]
    by_count = [r for r in printed["rows"] if r["method"] == "fixed" and r["population"] == "fresh"]
    assert sum(row["tokens"] for row in by_count[1:]) == by_count[0]["tokens"]


def test_a_query_file_is_a_population(result, cli, tmp_path):
    (tmp_path / "queries").write_text("\n".join(f"other{i}" for i in range(300)))
    rows = cli("evaluate", result, "--queries", "queries").rows()
    assert [(r["counts"], r["tokens"]) for r in rows if r["population"] == "queries"] == [
        ("all", "300"),
        ("0", "300"),
    ]


@pytest.mark.parametrize("now", ["a b c", "a b d e", None])
def test_a_changed_corpus_is_refused(cli, tmp_path, now):
    (tmp_path / "text").write_text("a b d")
    cli("build", "text", "-o", "out").ok()
    shutil.move("text", "moved")
    if now:
        (tmp_path / "text").write_text(now)
    cli("evaluate", "out", "-q").refused("the corpus has changed")
    assert not (tmp_path / "out" / "evaluation.json").exists()
    assert cli("evaluate", "out", "--inputs", "moved", "--json").json()["coverage"] == 1


def test_it_ends_in_a_verdict_and_prints_short_numbers(result, cli):
    outcome = cli("evaluate", result)
    assert outcome.err.splitlines()[-1].startswith("The promise holds")
    assert max(len(row[key]) for row in outcome.rows() for key in ("coverage", "mean_length")) <= 6
    assert (
        sum(row["population"] == "ranges" and row["promised"] == "true" for row in outcome.rows())
        > 2
    )


def test_the_queries_guarantee_is_held_to_the_whole_set(zipf_result, cli, tmp_path):
    (tmp_path / "queries").write_text("\n".join(f"t{number}" for number in range(1500)))
    sizes = ["--width", 500, "--vocabulary-sample", 500, "--query-sample", 600]
    cli(
        "build",
        zipf_result[1],
        "-o",
        "out",
        "--queries",
        "queries",
        "--guarantee",
        "queries",
        *sizes,
    ).ok()
    printed = cli("evaluate", "out", "--json").json()
    answers = pq.read_table("out/intervals.parquet")
    assert (printed["population"], printed["tokens"], printed["holds"]) == ("queries", 1500, True)
    assert printed["coverage"] == pytest.approx(covered(answers, zipf_result[2]))
