"""`FindBenchmarks`, inside a user's own pipeline."""

import apache_beam as beam
import pytest
from apache_beam.options.pipeline_options import PipelineOptions
from apache_beam.runners.portability.fn_api_runner.fn_runner import FnApiRunner
from apache_beam.testing.util import assert_that, equal_to
from leaky import generated, write_items
from naive_items import Twin

from sketchbound import Benchmarks, InputError
from sketchbound.transforms import BenchmarkMatch, FindBenchmarks

pytestmark = pytest.mark.filterwarnings("ignore::sketchbound.SketchboundWarning")


def pipeline():
    return beam.Pipeline(FnApiRunner(), PipelineOptions(["--direct_num_workers=2"]))


@pytest.mark.slow
def test_each_transform_finds_its_own_items_under_the_texts_keys(tmp_path):
    items, documents = generated(0)
    keyed = [(("shard", number), text) for number, text in enumerate(documents)]
    with pipeline() as root:
        texts = root | beam.Create([*keyed, ("none", None)])
        for name, own in (("first", items[:30]), ("second", items[30:])):
            twin, path = Twin(own), write_items(tmp_path / f"{name}.jsonl", own)
            wanted = [
                BenchmarkMatch(key, name, str(item + 1), share, start, end, with_answer, item + 1)
                for key, text in keyed
                for item, share, with_answer, start, end in twin.matches(text)
            ]
            find = FindBenchmarks(path if name == "first" else Benchmarks(path))
            path.unlink()
            assert len(wanted) > 10
            assert_that(texts | name >> find, equal_to(wanted), label=f"check {name}")


@pytest.mark.slow
def test_refusals(tmp_path):
    benchmarks = Benchmarks(write_items(tmp_path / "b.jsonl", generated(0)[0]))
    with pytest.raises(InputError, match="options"):
        FindBenchmarks(benchmarks, min_words=9)
    with pytest.raises(Exception, match=r"pairs of a key and a text|hint"), pipeline() as root:
        _ = root | beam.Create(["no key"]) | FindBenchmarks(benchmarks)
