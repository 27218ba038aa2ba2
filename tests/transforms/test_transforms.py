"""The public transforms, inside a user's own pipeline."""

from collections import Counter
from dataclasses import replace

import apache_beam as beam
import numpy as np
import pyarrow.compute as pc
import pytest
from apache_beam.options.pipeline_options import PipelineOptions
from apache_beam.runners.portability.fn_api_runner.fn_runner import FnApiRunner
from apache_beam.testing.util import assert_that, equal_to
from support import covered

import sketchbound
from sketchbound.pipelines import build
from sketchbound.store.manifest import read_manifest
from sketchbound.store.outputs import Outputs
from sketchbound.store.unclaimed_result import UnclaimedResult
from sketchbound.transforms import AttachIntervals, Interval, SketchStrings, public


def pipeline():
    return beam.Pipeline(
        FnApiRunner(), PipelineOptions(["--direct_num_workers=2", "--runtime_type_check"])
    )


@pytest.mark.parametrize("sketch", ["packed", "cu", "cms"])
@pytest.mark.slow
def test_sketch_one_pcollection_and_attach_intervals_to_another(sketch, tmp_path):
    tokens = [f"id {value}" for value in np.random.default_rng(0).zipf(1.2, 20_000)]
    truth = Counter(tokens)
    options = {"sketch": sketch, "width": 2000, "vocabulary_sample": 2000}
    with pipeline() as root:
        stored = root | "corpus" >> beam.Create(tokens) | SketchStrings(tmp_path / "out", **options)
        answers = root | "queries" >> beam.Create(["id 1", ""]) | AttachIntervals(stored)
        expected = [
            Interval("id 1", *[truth["id 1"]] * 3, True),
            Interval("", None, None, None, False),
        ]
        assert_that(answers, equal_to(expected))
    result = sketchbound.open(tmp_path / "out")
    assert result.info()["tokens"] == len(tokens)
    # The warm-up is not seeded here, and one run's coverage has a standard deviation of 0.004.
    table = result.query([*truth, *(f"absent {number}" for number in range(4000))])
    assert covered(table.filter(pc.invert(table["exact"])), truth) > 0.93
    assert not list((tmp_path / "out").glob(".*"))


@pytest.mark.slow
def test_the_default_sketch_keeps_its_promise_and_its_error_rate(tmp_path):
    """At 1/256, a coverage below 0.99 is 10 standard deviations off."""
    tokens = [f"id {value}" for value in np.random.default_rng(0).zipf(1.1, 40_000)]
    options = {"vocabulary_sample": 500, "error_rate": 1 / 256}
    with pipeline() as root:
        _ = root | beam.Create(tokens) | SketchStrings(tmp_path / "out", **options)
    table = sketchbound.open(tmp_path / "out").query(list(truth := Counter(tokens)))
    table = table.filter(pc.invert(table["exact"]))
    assert len(table) > 10_000
    assert covered(table, truth) > 0.99
    assert table["lower"] == table["upper"]


def test_a_folder_that_a_build_holds_is_left_alone(tmp_path):
    root = pipeline()
    _ = root | beam.Create(["a"]) | SketchStrings(tmp_path / "out")
    with Outputs() as outputs:
        running = outputs.result(str(tmp_path / "out"))
        with pytest.raises(sketchbound.InputError, match="another build is writing here"):
            SketchStrings(tmp_path / "out")
        with pytest.raises(Exception, match="another build is writing here"):
            root.run()
        assert running.staging.names()


def test_a_result_that_came_meanwhile_is_not_replaced_or_taken_for_ours(tmp_path):
    root = pipeline()
    _ = root | beam.Create(["a"]) | SketchStrings(tmp_path / "out")
    late = UnclaimedResult.at(str(tmp_path / "out"), True)
    (tmp_path / "in.txt").write_text("b")
    build(tmp_path / "in.txt", tmp_path / "out")
    with pytest.raises(Exception, match="already holds a result"):
        root.run()
    with pytest.raises(sketchbound.SketchboundError, match="another build wrote here"):
        late.finish(replace(read_manifest(late.root), files={}))
    assert sketchbound.open(tmp_path / "out").query(["b"])["lower"].to_pylist() == [1]


def test_strings_may_be_split_and_a_result_may_be_named(tmp_path):
    with pipeline() as root:
        _ = root | beam.Create(["ACGTAC", "gtac"]) | SketchStrings(tmp_path / "out", k=4)
    with pipeline() as root:
        answers = (
            root | beam.Create(["GTAC", "TACG"]) | AttachIntervals(tmp_path / "out", alpha=0.1)
        )
        assert_that(answers | beam.Map(lambda row: row.upper), equal_to([2, 0]))


def test_an_empty_pcollection_is_an_error(tmp_path):
    with pytest.raises(Exception, match="nothing to count"), pipeline() as root:
        _ = root | beam.Create([]) | SketchStrings(tmp_path / "out")


def test_options_are_checked_at_construction(tmp_path):
    with pytest.raises(sketchbound.InputError, match="did you mean 'width'"):
        SketchStrings(tmp_path, widht=5)
    with pytest.raises(sketchbound.InputError, match="--alpha"):
        AttachIntervals(tmp_path, alpha=2)


@pytest.mark.slow
def test_overwrite_replaces_even_a_damaged_result_with_the_same_content(tmp_path):
    def sketch(**options):
        with pipeline() as root:
            _ = root | beam.Create(["a"]) | SketchStrings(tmp_path / "out", warmup=0, **options)

    sketch()
    with pytest.raises(sketchbound.InputError, match="overwrite"):
        sketch()
    for name, damage in (("exact.parquet", b"x"), ("manifest.json", b'{"format": "sketchbound"}')):
        (tmp_path / "out" / name).write_bytes(damage)
        sketch(overwrite=True)
        assert sketchbound.open(tmp_path / "out").query(["a"])["upper"].to_pylist() == [1]


def test_documents_as_queries_get_one_warning(tmp_path, monkeypatch, recwarn):
    monkeypatch.setattr(public, "_BATCH_QUERIES", 2)
    (tmp_path / "in.txt").write_text("one two three")
    build(tmp_path / "in.txt", tmp_path / "out", ngram=2)
    texts = ["one two", *(f"the whole document number {number}" for number in range(9))]
    with beam.Pipeline(FnApiRunner()) as root:
        answers = root | beam.Create(texts) | AttachIntervals(tmp_path / "out")
        assert_that(answers | beam.Map(lambda row: row.upper), equal_to([1, *[None] * 9]))
    [told] = [str(one.message) for one in recwarn if one.category is sketchbound.SketchboundWarning]
    assert "null bounds" in told and "'sketchbound scan' takes whole" in told
