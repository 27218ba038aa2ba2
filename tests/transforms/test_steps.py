"""The steps that share their elements among the local runner's threads."""

import threading

import apache_beam as beam
import pytest
from apache_beam.runners.worker import statesampler
from apache_beam.testing.util import assert_that, equal_to

from sketchbound.transforms.steps import Create, FlatMap, LocalRunner, Map

THREADS = 5
ALL_AT_ONCE = threading.Barrier(THREADS, timeout=60)
FAILED, BEGUN = threading.Event(), []


def meet(number, offset):
    ALL_AT_ONCE.wait()
    yield number + offset
    yield beam.pvalue.TaggedOutput("negated", -number)


def test_elements_run_at_once_with_side_inputs_and_tagged_outputs():
    with beam.Pipeline(LocalRunner(THREADS)) as pipeline:
        offset = beam.pvalue.AsSingleton(pipeline | "Offset" >> Create([100]))
        step = FlatMap(meet, offset).with_outputs("negated", main="sums")
        both = pipeline | Create(range(10)) | step
        assert_that(both.sums, equal_to(range(100, 110)), "sums")
        assert_that(both.negated, equal_to(range(-9, 1)), "negated")


def fail_first(number):
    BEGUN.append(number)
    if not number:
        raise ValueError("the first")
    FAILED.wait(60)


def test_an_error_waits_for_no_other_element_and_none_begins_after_it():
    with pytest.raises(Exception, match="the first"), beam.Pipeline(LocalRunner(2)) as pipeline:
        _ = pipeline | Create(range(50)) | Map(fail_first)
    assert len(BEGUN) <= 2
    FAILED.set()


def sampling_period(_):
    return statesampler.get_current_tracker().sampling_period_ms


def test_stages_do_not_wait_long_for_beams_sampler_and_other_pipelines_keep_its_default():
    with beam.Pipeline(LocalRunner(1)) as pipeline:
        assert_that(pipeline | Create([0]) | Map(sampling_period), equal_to([10]))
    assert statesampler.StateSampler("other", None).sampling_period_ms == 200
