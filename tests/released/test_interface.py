"""A program written against a release keeps working: nothing in its record is gone or changed."""

import json
import tomllib
from pathlib import Path

import pytest
import surface
from support import ROOT

from sketchbound.pipelines import build

RECORDS = sorted(Path(__file__).parent.glob("interface-*.json"))


def call_breaks(old, new):
    """Why a call that the old parameters accepted might fail, or mean something else."""
    now = {name: (position, kind, default) for position, (name, kind, default) in enumerate(new)}
    for position, (name, kind, default) in enumerate(old):
        if name not in now:
            yield f"lost {name}"
        elif kind != "KEYWORD_ONLY" and now[name][:2] != (position, kind):
            yield f"moved {name}"
        elif default is not None and now[name][2] != default:
            yield f"changed the default of {name}"
    known = {name for name, _, _ in old}
    yield from (f"requires {n}" for n, _, default in new if n not in known and default is None)


def breaks(old, new):
    for name, parameters in old["python"].items():
        if name not in new["python"]:
            yield f"{name} is gone"
        else:
            yield from (f"{name} {why}" for why in call_breaks(parameters, new["python"][name]))
    for command, flags in old["commands"].items():
        for flag, values in flags.items():
            if new["commands"].get(command, {}).get(flag, "gone") != values:
                yield f"{command} {flag} is gone or changed"
    for name, choices in old["choices"].items():
        yield from (f"{name} lost {one}" for one in set(choices) - set(new["choices"][name]))
    for part in ("config", "info"):
        yield from (f"{part} lost {key}" for key in set(old[part]) - set(new[part]))


@pytest.fixture(scope="module")
def today(tmp_path_factory):
    folder = tmp_path_factory.mktemp("interface")
    (folder / "text").write_text("a few words")
    return surface.current(build(folder / "text", folder / "out").info())


@pytest.mark.parametrize("record", RECORDS, ids=lambda path: path.stem)
def test_nothing_released_is_gone_or_changed(record, today):
    assert list(breaks(json.loads(record.read_text()), today)) == []


@pytest.mark.parametrize(
    ("plant", "found"),
    [
        (lambda s: s["python"].pop("sketchbound.Result.top"), "sketchbound.Result.top is gone"),
        (lambda s: s["python"]["sketchbound.pipelines.build"].reverse(), "build moved inputs"),
        (lambda s: s["python"]["sketchbound.Result.query"].pop(), "Result.query lost"),
        (lambda s: s["python"]["sketchbound.open"].append(["x", "KEYWORD_ONLY", None]), "requires"),
        (lambda s: s["commands"]["build"].pop("-C"), "build -C is gone"),
        (lambda s: s["choices"]["METHODS"].remove("bayes"), "METHODS lost bayes"),
        (lambda s: s["config"].remove("memory"), "config lost memory"),
        (lambda s: s["info"].remove("bytes.total"), "info lost bytes.total"),
    ],
)
def test_a_planted_break_is_found(today, plant, found):
    changed = json.loads(json.dumps(today))
    plant(changed)
    assert any(found in why for why in breaks(json.loads(RECORDS[0].read_text()), changed))


def test_every_folder_of_source_is_in_the_wheel():
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]["packages"]
    folders = [path.parent.relative_to(ROOT) for path in (ROOT / "core").rglob("*.py")]
    assert {".".join(("sketchbound", *folder.parts[1:])) for folder in folders} <= set(listed)
