"""Stored results of each released format. They are never rebuilt: every version must open them.

Each holds the tokens of `support.write_zipf` or `support.write_reads`, and answers.json beside
it has what the version that wrote it answered. Those called `strings` are from `SketchStrings`.
Format 3's `kmers`, `text` and `parts` are from the release 999fb88, and the others from before it.
"""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import sketchbound
from sketchbound.conformal.evidence import Readings
from sketchbound.pipelines import build, merge
from sketchbound.store.manifest import FORMAT_VERSION
from sketchbound.store.reader import open_stored

RESULTS = sorted(Path(__file__).parent.glob("format-*/*/"))


@pytest.mark.parametrize("folder", RESULTS, ids=lambda path: f"{path.parent.name}-{path.name}")
def test_it_gives_the_same_answers(folder):
    expected = json.loads(folder.with_suffix(".answers.json").read_text())
    result = sketchbound.open(folder)
    info = result.info()
    assert {key: info[key] for key in expected["info"]} == expected["info"]
    assert f"format-{info['format_version']}" == folder.parent.name
    for case in expected["queries"]:
        table = result.query(case["table"]["token"], **case["options"]).to_pydict()
        if folder.parent.name == "format-1" and table["upper"] != case["table"]["upper"]:
            # The one correction: beyond the data, the upper end is the sketch's own bound.
            bound = result.query(table["token"], method="classical", exact=False)[
                "upper"
            ].to_pylist()
            ends = zip(table["upper"], case["table"]["upper"], bound, strict=True)
            assert all(now == then or then < now == most for now, then, most in ends)
            table["upper"] = case["table"]["upper"]
        assert table == case["table"]
        assert not all(case["table"]["exact"])
    assert result.top(3).to_pydict() == expected["top"]


def test_every_format_has_its_results():
    formats = {folder.parent.name for folder in RESULTS}
    assert formats == {f"format-{version + 1}" for version in range(FORMAT_VERSION)}


@pytest.mark.parametrize("sketch", ["cu", "cms"])
def test_a_stored_rule_of_format_1_cuts_off_no_count_beyond_its_data(sketch):
    stored = open_stored(Path(__file__).parent / "format-1" / sketch)
    rule, values = stored.answerer.rule(stored.manifest.options.intervals), np.arange(200, 900)
    assert rule.open_from < values[0]
    assert (replace(rule, upper=rule.upper - 99).apply(Readings(values)).upper == values).all()


@pytest.mark.filterwarnings("ignore::sketchbound.SketchboundWarning")
def test_trimmed_strings_merge_with_lines_and_not_with_strings_as_they_stand(tmp_path):
    trimmed, whole = (Path(__file__).parent / f"format-{at}" / "strings" for at in (2, 3))
    (tmp_path / "lines").write_text(" a\n")
    build(tmp_path / "lines", tmp_path / "part", lines=True)
    merged = merge([trimmed, tmp_path / "part"], tmp_path / "sum")
    assert merged.query(["a"])["upper"].to_pylist() == [121]
    assert not open_stored(tmp_path / "sum").manifest.options.tokens.verbatim
    for pair in ([trimmed, whole], [whole, tmp_path / "part"]):
        with pytest.raises(sketchbound.InputError, match=r"each string is .*lines=True"):
            merge(pair, tmp_path / "refused")
