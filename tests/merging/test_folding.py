"""Tables whose widths nest: their sizes, and merges that fold them into one."""

import functools
import re
from collections import Counter
from pathlib import Path

import naive
import numpy as np
import pytest
from support import ROOT, covered, stored_files, write_reads

import sketchbound
from sketchbound.pipelines import build, compare, list_tokens, merge, scan
from sketchbound.sketches.packed import sketch
from sketchbound.sketches.packed.widths import nesting_width
from sketchbound.store.reader import open_stored

FEW = {"warmup": 1000, "vocabulary_sample": 3000}


@pytest.fixture(scope="module")
def lanes(tmp_path_factory):
    """Three files, their true counts, and what builds one of them with a capacity."""
    folder = tmp_path_factory.mktemp("lanes")
    paths = [folder / f"{seed}.fa" for seed in range(3)]
    each = [write_reads(path, 600, 30_000, seed) for seed, path in enumerate(paths)]

    @functools.cache
    def built(lane, capacity):
        build(paths[lane], folder / f"{lane}-{capacity}", capacity=capacity, **FEW)
        return folder / f"{lane}-{capacity}"

    return paths, [Counter(naive.kmers(reads, 21)) for reads in each], built


def cells(folder):
    return {name: entry for name, entry in stored_files(folder).items() if "sketch/" in name}


@pytest.mark.parametrize(
    ("distinct", "capacity", "bits"),
    [
        (0, None, 40), (10**6, None, 40), (4 * 10**6, None, 33), (2 * 10**7, None, 33),
        (5 * 10**9, None, 41), (10**12, None, 48), (10, 48 * 10**6, 34), (10**6, 10, 28),
    ],
)  # fmt: skip
def test_widths(distinct, capacity, bits):
    assert nesting_width(distinct, 1 / 256, capacity) == 1 << bits


@pytest.mark.parametrize(
    "capacities", [(200_000,) * 3, (None, 10**10, 200_000), (10**10, None, None)]
)
@pytest.mark.slow
def test_a_merge_is_the_table_of_one_build_at_the_narrowest_width(lanes, capacities, tmp_path):
    paths, counts, built = lanes
    result = merge(map(built, range(3), capacities), tmp_path / "sum")
    narrowest = 200_000 if 200_000 in capacities else None
    build(paths, tmp_path / "one", capacity=narrowest, warmup=0)
    assert cells(tmp_path / "sum") == cells(tmp_path / "one") != {}
    truth = sum(counts, Counter())
    assert covered(result.query(list(truth), exact=False), truth) > 0.997


def test_a_table_wider_than_2_to_the_40_serves_every_command(lanes):
    paths, (truth, other, _), built = lanes
    wide, usual = built(0, 10**10), built(0, None)
    assert open_stored(wide).manifest.layout.nested
    asked, result = [*truth, *other], sketchbound.open(wide, table_memory=1)
    assert result.query(asked)["estimate"].to_pylist() == [truth[token] for token in asked]
    same = ["record", "present", "median", "longest_run", "match"]
    assert scan(wide, paths[:2]).select(same) == scan(usual, paths[:2]).select(same)
    assert list_tokens(wide, min_count=2) == list_tokens(usual, min_count=2)
    assert result.info()["distinct"] == len(truth)
    for row in compare(wide, [usual, paths[0], built(0, 200_000)])["comparisons"]:
        assert row["shared"]["lower"] <= len(truth) <= row["shared"]["upper"]
        assert row["jaccard"]["lower"] > 0.995


def test_many_slices_for_many_tokens_change_no_cell(lanes, tmp_path, monkeypatch):
    monkeypatch.setattr(sketch, "_DISTINCT_PER_SLICE", (1, 32))
    build(lanes[0][0], tmp_path, capacity=200_000, **FEW)
    monkeypatch.undo()
    assert open_stored(tmp_path).manifest.layout.slices > 256
    assert cells(tmp_path) == cells(lanes[2](0, 200_000))


def test_a_loss_is_foretold_with_the_capacity_that_avoids_it(lanes, cli):
    built = lanes[2]
    told = cli("merge", *(built(lane, 40_000) for lane in range(3)), "-o", "tight").ok().err
    foreseen, capacity = re.match(r".*about (\S+)% .* --capacity (\S+)", told).groups()
    rate = sketchbound.open("tight").info()["error_rate"]
    assert 100 * rate == pytest.approx(float(foreseen), rel=0.1) and rate > 1.1 / 256
    roomy = (built(lane, int(capacity.replace(",", ""))) for lane in range(3))
    assert "warning" not in cli("merge", *roomy, "-o", "roomy").ok().err
    assert sketchbound.open("roomy").info()["error_rate"] <= 1 / 256


def test_a_narrow_part_does_not_ruin_a_wide_one(lanes, tmp_path):
    write_reads(tmp_path / "few.fa", 10, seed=9)
    build(tmp_path / "few.fa", tmp_path / "few", capacity=1000)
    parts = [tmp_path / "few", lanes[2](0, None), lanes[2](1, 10**6)]
    info = merge(parts, tmp_path / "sum").info()
    assert (info["layers"], info["error_rate"] < 1 / 256) == (2, True)


@pytest.mark.filterwarnings("ignore::sketchbound.SketchboundWarning")
@pytest.mark.parametrize("name", ["packed", "packed-floor", "merged"])
def test_format_2_takes_new_parts(name, tmp_path):
    stored = open_stored(old := ROOT / "tests/released/format-2" / name)
    options, tokens = stored.manifest.options, stored.counted.tracked.tokens.to_pylist()
    alike = {name: value for name, value in vars(options.tokens).items() if value}
    for times in (1, 2):
        record = ">r\n{}\n" if options.tokens.k else "{}\n\n"
        (tmp_path / "more").write_text("".join(map(record.format, tokens * times)))
        build(tmp_path / "more", tmp_path / str(times), seed=options.sketch.seed, **alike)
    result = merge([old, tmp_path / "1", tmp_path / "2"], tmp_path / "sum")
    assert result.info()["layers"] == len(stored.layers) + 1
    answers = result.query(tokens, exact=False)
    assert (answers["upper"].to_numpy() >= stored.counted.counts + 3).all()
    assert np.mean(answers["lower"].to_numpy() <= stored.counted.counts + 3) > 0.95


def test_a_capacity_that_is_wrong(lanes, cli):
    run = ["build", lanes[0][0], "-o", "out", "--vocabulary-sample", 2000, "--capacity"]
    for flags in ("-M 1M", "--width 9", "--min-count 2", "--sketch cms"):
        cli(*run, 1000, *flags.split()).refused("--capacity")
    cli(*run, 0).refused("--capacity")
    cli(*run, 10**12, "--error-rate", 1e-6).refused("--capacity")
    assert not Path("out").exists()
    assert "more than --capacity" in cli(*run, 1000).ok().err
    assert sketchbound.open("out").info()["error_rate"] <= 1 / 256
