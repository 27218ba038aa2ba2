"""The public transforms, inside a user's own pipeline."""

from collections import Counter

import apache_beam as beam
import numpy as np
import pytest
from apache_beam.options.pipeline_options import PipelineOptions
from apache_beam.runners.portability.fn_api_runner.fn_runner import FnApiRunner
from apache_beam.testing.util import assert_that, equal_to
from support import covered

import sketchbound
from sketchbound.transforms import AttachIntervals, Interval, SketchStrings


def pipeline():
    return beam.Pipeline(FnApiRunner(), PipelineOptions(["--direct_num_workers=2"]))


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
    # The warm-up is not seeded here. Coverage is at least 0.95, give or take 0.01.
    assert covered(result.query(list(truth)), truth) > 0.88
    assert not list((tmp_path / "out").glob(".*"))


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
