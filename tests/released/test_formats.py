"""Stored results of each released format. They are never rebuilt: every version must open them.

Each holds the tokens of `support.write_zipf` or `support.write_reads`, and answers.json beside
it has what the version that wrote it answered.
"""

import json
from pathlib import Path

import pytest

import sketchbound

FOLDER = Path(__file__).parent / "format-1"


@pytest.mark.parametrize("sketch", ["cu", "cms", "cs", "learned"])
def test_format_1_gives_the_same_answers(sketch):
    expected = json.loads((FOLDER / f"{sketch}.answers.json").read_text())
    result = sketchbound.open(FOLDER / sketch)
    info = result.info()
    assert {key: info[key] for key in expected["info"]} == expected["info"]
    assert info["format_version"] == 1
    for case in expected["queries"]:
        assert result.query(case["table"]["token"], **case["options"]).to_pydict() == case["table"]
        assert not all(case["table"]["exact"])
    assert result.top(3).to_pydict() == expected["top"]
