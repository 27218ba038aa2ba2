"""Stored results of each released format. They are never rebuilt: every version must open them.

Each holds the tokens of `support.write_zipf` or `support.write_reads`, and answers.json beside
it has what the version that wrote it answered.
"""

import json
from pathlib import Path

import pytest

import sketchbound
from sketchbound.store.manifest import FORMAT_VERSION

RESULTS = sorted(Path(__file__).parent.glob("format-*/*/"))


@pytest.mark.parametrize("folder", RESULTS, ids=lambda path: f"{path.parent.name}-{path.name}")
def test_it_gives_the_same_answers(folder):
    expected = json.loads(folder.with_suffix(".answers.json").read_text())
    result = sketchbound.open(folder)
    info = result.info()
    assert {key: info[key] for key in expected["info"]} == expected["info"]
    assert f"format-{info['format_version']}" == folder.parent.name
    for case in expected["queries"]:
        assert result.query(case["table"]["token"], **case["options"]).to_pydict() == case["table"]
        assert not all(case["table"]["exact"])
    assert result.top(3).to_pydict() == expected["top"]


def test_every_format_has_its_results():
    formats = {folder.parent.name for folder in RESULTS}
    assert formats == {f"format-{version + 1}" for version in range(FORMAT_VERSION)}
