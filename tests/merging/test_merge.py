"""Adding stored results, held against naive counts of all their inputs."""

import functools
import os
import random
import shutil
from collections import Counter
from dataclasses import replace
from pathlib import Path

import duckdb
import numpy as np
import pyarrow as pa
import pytest
from support import ROOT, covered, stored_files, write_zipf

import sketchbound
from sketchbound.files.folder import Folder
from sketchbound.pipelines import build, evaluate, merge
from sketchbound.store.manifest import StoredPart
from sketchbound.store.reader import open_stored

pytestmark = pytest.mark.filterwarnings("ignore::sketchbound.SketchboundWarning")

SAMPLES = {"lines": True, "warmup": 800, "vocabulary_sample": 1500}
SIZES = (30_000, 30_000, 9000, 1500)  # the last is small enough to be counted exactly
SHAPES = {
    "packed": [{}] * 4,
    "packed, layers": [{"error_rate": 1 / 256}] * 4,
    "packed, one width": [{"sketch": "packed", "width": 3_000_000}] * 4,
    "packed, floors": [{"min_count": 3}, {}, {"min_count": 2}, {}],
    "cms": [{"sketch": "cms", "width": width} for width in (9000, 9000, 5000, 9000)],
    "cs": [{"sketch": "cs", "width": width} for width in (9000, 9000, 5000, 9000)],
    "cu": [{"sketch": "cu", "width": width} for width in (9000, 9000, 5000, 9000)],
}
ABSENT = [f"absent {number}" for number in range(2000)]


@pytest.fixture(scope="module")
def parts(tmp_path_factory):
    """Given a shape's name, the folders of four results, and their true counts together."""
    folder, truth = tmp_path_factory.mktemp("parts"), Counter()
    for number, size in enumerate(SIZES):
        truth += write_zipf(folder / f"{number}.txt", size, seed=number)

    @functools.cache
    def built(shape):
        found = [folder / shape / str(number) for number in range(len(SIZES))]
        for out, options in zip(found, SHAPES[shape], strict=True):
            build(folder / f"{out.name}.txt", out, **SAMPLES, **options)
        return found, truth

    return built


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.slow
def test_answers_hold_in_any_order_and_grouping(parts, shape, tmp_path):
    folders, truth = parts(shape)
    asked, rng = [*truth, *ABSENT], random.Random(0)
    result = merge(folders, tmp_path / "all")
    table = result.query(asked, at_least=2)
    counts = np.array([truth[token] for token in asked])
    exact = table["exact"].to_numpy()
    assert (table["lower"].to_numpy()[exact] == counts[exact]).all()
    assert exact.sum() > 1500
    assert (
        shape == "cs" or (result.query(asked, method="fixed")["upper"].to_numpy() >= counts).all()
    )
    for low, high in ((0, 0), (1, 1), (2, 5), (6, 10**9)):
        assert covered(table.filter(~exact & (low <= counts) & (counts <= high)), truth) > 0.93
    assert result.info()["tokens"] == sum(SIZES)

    for trial in range(3):
        held = rng.sample(folders, len(folders))
        while len(held) > 1:
            size, out = rng.randint(2, 3), tmp_path / f"{trial}-{len(held)}"
            merge(held[:size], out)
            held = rng.sample([out, *held[size:]], len(held[size:]) + 1)
        assert sketchbound.open(held[0]).query(asked, at_least=2) == table


@pytest.mark.parametrize("shape", ["packed, one width", "cms", "cs"])
@pytest.mark.slow
def test_linear_parts_of_one_width_give_the_table_of_one_build(parts, shape, tmp_path):
    folders = [parts(shape)[0][number] for number in (0, 1, 3)]
    inputs = [folder.parent.parent / f"{folder.name}.txt" for folder in folders]
    build(inputs, tmp_path / "one", **(SAMPLES | {"warmup": 0}), **SHAPES[shape][0])
    assert merge(folders, tmp_path / "sum").info()["layers"] == 1
    one, summed = (
        {name: entry for name, entry in stored_files(tmp_path / out).items() if "sketch/" in name}
        for out in ("one", "sum")
    )
    assert one == summed != {}


@pytest.mark.parametrize("shape", ["packed", "packed, layers", "packed, floors", "cu"])
@pytest.mark.slow
def test_a_merged_result_is_an_ordinary_one(parts, shape, cli):
    folders, truth = parts(shape)
    assert "merged from 4 builds" in cli("merge", *folders, "-o", "all").ok().err
    result = sketchbound.open("all")
    assert result.info()["distinct"] == pytest.approx(len(truth), rel=0.08)
    assert result.top(1).to_pylist() == [{"token": "t1", "count": truth["t1"]}]
    assert "sketchbound list" in cli("top", "all").ok().err
    assert result.spectrum()["distinct"][0].as_py() == pytest.approx(
        Counter(truth.values())[1], rel=0.1
    )
    assert "promise holds" in evaluate("all", sample=2000).schema.metadata[b"verdict"].decode()
    assert covered(result.query(list(truth), guarantee="vocabulary"), truth) > 0.93
    for guarantee in ("marginal", "frequency", "distinct"):
        cli("query", "all", "t1", "--guarantee", guarantee).refused(guarantee, "a merge")
    if shape == "packed, layers":
        assert 1 < 8 * result.memory_for(1) / len(truth) < 16
        cli("query", "all", "t1", "--method", "bayes").refused("one table")
        cli("report", "all").ok()
        total = duckdb.sql("select sum(count) from 'all/sketch/**/*.parquet'").fetchall()
        assert total == [(sum(SIZES),)]


@pytest.mark.slow
def test_small_results_stay_exact_and_a_shared_query_set_keeps_its_guarantee(cli):
    Path("asked.txt").write_text("\n".join(f"t{number}" for number in range(1, 3000)))
    Path("other.txt").write_text("t1\nt2")
    truth = write_zipf(Path("a.txt"), 5000, 1) + write_zipf(Path("b.txt"), 5000, 2)
    options = {"lines": True, "guarantee": "queries", "queries": "asked.txt"}
    for name in "ab":
        build(f"{name}.txt", name, **options)
    info = merge(["a", "b"], "sum").info()
    assert (info["all_exact"], info["guarantee"], info["distinct"]) == (True, "queries", len(truth))
    build("b.txt", "c", **(options | {"queries": "other.txt"}))
    assert "does not survive" in cli("merge", "a", "c", "-o", "mixed").ok().err
    cli("query", "mixed", "t1", "--guarantee", "queries").refused("all the merged parts")


@pytest.mark.parametrize("sketch", ["cms", "cs", "cu"])
def test_a_result_of_format_1_takes_a_new_part(sketch, tmp_path):
    old = ROOT / "tests" / "released" / "format-1" / sketch
    stored, options = open_stored(old), open_stored(old).manifest.options
    tokens = stored.counted.tracked.tokens.to_pylist()[:50]
    record = ">r\n{}\n" if options.tokens.k else "{}\n\n"
    (tmp_path / "more").write_text("".join(map(record.format, tokens * 2)))
    alike = {name: value for name, value in vars(options.tokens).items() if value}
    alike |= {"sketch": sketch, "width": stored.manifest.layout.width, "seed": options.sketch.seed}
    build(tmp_path / "more", tmp_path / "new", **alike, depth=stored.manifest.layout.depth)
    result = merge([old, tmp_path / "new"], tmp_path / "sum")
    expected = (stored.counted.counts[:50] + 2).tolist()
    assert result.query(tokens)["lower"].to_pylist() == expected
    truth = dict(zip(tokens, expected, strict=True))
    assert covered(result.query(tokens, exact=False), truth) > 0.85


@pytest.mark.parametrize(
    ("flags", "mentions"),
    [
        ("--ngram 3", ["--ngram is 2", " 3 in"]),
        ("--lines", ["--ngram is 2", "not given"]),
        ("--ngram 2 --keep-case", ["--keep-case is not given"]),
        ("--ngram 2 --seed 5", ["--seed is 0", " 5 in"]),
        ("--ngram 2 --sketch cms", ["--sketch is packed", " cms in"]),
        ("--ngram 2 --dictionary b.txt", ["--dictionary", "1 word"]),
    ],
)
@pytest.mark.slow
def test_unlike_results_are_refused_with_both_values(cli, flags, mentions):
    Path("a.txt").write_text("a b c d")
    Path("b.txt").write_text("e f g h")
    build("a.txt", "a", ngram=2)
    cli("build", "b.txt", "-o", "b", *flags.split()).ok()
    cli("merge", "a", "b", "-o", "sum").refused(*mentions)
    assert not os.path.exists("sum")


@pytest.mark.slow
def test_nothing_is_added_twice_or_written_over(parts, cli):
    a, b, c, _ = parts("packed")[0]
    cli("merge", a, b, "-o", "ab").ok()
    cli("merge", "ab", c, b, "-o", "x").refused("would count twice")
    cli("merge", a, parts("packed, floors")[0][0], "-o", "x").refused("would count twice")
    cli("merge", a, "-o", "x").refused("two or more")
    cli("merge", "ab", c, "-o", "ab", "--overwrite").refused("written over")
    cli("merge", a, c, "-o", "ab").refused("--overwrite")
    build([a.parent.parent / name for name in ("0.txt", "3.txt")], "both", **SAMPLES)
    assert "0.txt is an input of two" in cli("merge", a, "both", "-o", "x").ok().err


def test_a_failure_leaves_every_result_whole(parts, cli, monkeypatch):
    a, b, c, _ = parts("packed")[0]
    cli("merge", a, b, "-o", "out").ok()
    before, write, calls = stored_files("out"), Folder.put, []

    def failing(folder, name, *data, **options):
        calls.extend([name] * name.endswith(".parquet"))
        if len(calls) > 1:
            raise OSError(28, "No space left on device")
        return write(folder, name, *data, **options)

    monkeypatch.setattr(Folder, "put", failing)
    assert cli("merge", a, b, c, "-o", "out", "--overwrite").status == 1
    assert stored_files("out") == before
    assert not list(Path("out").glob(".*"))
    assert all(sketchbound.open(folder).info() for folder in ("out", a, b, c))


def copy_as_another_part(folder, target):
    """As a build of other files with the same counts would be, but for its digest."""
    shutil.copytree(folder, target)
    manifest = open_stored(target).manifest
    digest = f"{random.Random(str(target)).getrandbits(64):016x}"
    parts = (StoredPart(digest, manifest.totals.tokens),)
    Folder(str(target)).put("manifest.json", replace(manifest, parts=parts).encode())
    return target


@pytest.mark.parametrize("sketch", ["packed", "cms", "cs", "cu"])
@pytest.mark.slow
def test_counts_past_2_to_the_32(sketch, tmp_path):
    (tmp_path / "in.txt").write_text("many\n" * 1_100_000 + "few")
    held = tmp_path / "0"
    build(tmp_path / "in.txt", held, lines=True, sketch=sketch, width=9000)
    for step in range(1, 5):
        copies = [copy_as_another_part(held, tmp_path / f"{step}-{n}") for n in range(8)]
        result = merge(copies, held := tmp_path / str(step))
    for exact in (True, False):
        answers = result.query(pa.array(["many", "few"]), exact=exact)
        assert answers["upper"].to_pylist() == [1_100_000 * 4096, 4096]


def test_a_runner_flag_does_not_hide_that_interval_options_differ(cli):
    for name, alpha in (("a", 0.1), ("b", 0.2)):
        Path(f"{name}.txt").write_text(name)
        build(f"{name}.txt", name, alpha=alpha)
    assert "interval options differ" in cli("merge", "a", "b", "-o", "sum", "-t", 1).ok().err
