"""Steps: on the local runner's threads, done again for free, and checked by Beam's types."""

import threading
from pathlib import Path

import apache_beam as beam
import pytest
from apache_beam.options import pipeline_options
from apache_beam.runners.worker import statesampler
from apache_beam.testing.util import assert_that, equal_to
from apache_beam.typehints import TypeCheckError
from support import stored_files, write_reads

from sketchbound import SketchboundError
from sketchbound.files import sections
from sketchbound.files.folder import Folder
from sketchbound.files.scratch import Scratch
from sketchbound.pipelines import build, evaluate, list_tokens, scan
from sketchbound.sketches.packed import spill
from sketchbound.transforms import combiners, passes, patches
from sketchbound.transforms.channel import Channel
from sketchbound.transforms.job import Job
from sketchbound.transforms.steps import Step, Tasks
from sketchbound.transforms.threads import LocalRunner

THREADS = 5
ALL_AT_ONCE = threading.Barrier(THREADS, timeout=60)
BEGUN = []


@pytest.fixture
def job(tmp_path):
    BEGUN.clear()
    found = Job(Scratch(str(tmp_path)), Channel(Folder(str(tmp_path))), THREADS, 10, is_local=True)
    found.channel.open()
    return found


def values(items):
    return items | beam.Map(lambda item: item.value.load())


def meet(number, work, offset, large):
    ALL_AT_ONCE.wait()
    BEGUN.append(id(large))
    return number + work.index + offset


def test_items_run_at_once_and_share_one_copy_of_each_argument(job):
    with beam.Pipeline(LocalRunner(THREADS)) as pipeline:
        offset = pipeline | "Offset" >> Tasks(job, [100])
        step = Step(job, "meet", meet, offset, job.scratch.save([bytes(100_000)]))
        assert_that(values(pipeline | Tasks(job, range(10)) | step), equal_to(range(100, 120, 2)))
    assert (len(BEGUN), len(set(BEGUN))) == (10, 1)


def fail_first(number, work):
    BEGUN.append(number)
    if not number:
        raise ValueError("the first")
    for _ in range(6000):
        threading.Event().wait(0.01)
        work.report()
    BEGUN.append("was not stopped")


def test_an_error_stops_the_other_items_and_none_begins_after_it(job):
    with pytest.raises(Exception, match="the first"), beam.Pipeline(LocalRunner(2)) as pipeline:
        _ = pipeline | Tasks(job, range(50)) | Step(job, "fail", fail_first)
    assert set(BEGUN) <= {0, 1}


def square_unless_lost(number, _):
    BEGUN.append(number)
    if BEGUN == [0, 1, 2, 3]:
        raise ConnectionError("lost")
    return number**2


def test_a_job_that_starts_again_repeats_only_the_task_that_was_under_way(job):
    def run():
        job.channel.open()
        with beam.Pipeline(LocalRunner(1)) as pipeline:
            squares = pipeline | Tasks(job, range(6)) | Step(job, "square", square_unless_lost)
            assert_that(values(squares), equal_to([number**2 for number in range(6)]))

    with pytest.raises(Exception, match="lost"):
        run()
    run()
    assert BEGUN == [0, 1, 2, 3, 3, 4, 5]


def test_a_pickle_that_is_cut_short_or_is_another_jobs_is_not_loaded(job, tmp_path):
    saved = job.scratch.save(bytes(100_000))
    assert Scratch(job.scratch.url).kept(saved.content) is None
    (path := tmp_path / saved.content).write_bytes(path.read_bytes()[:-9])
    with pytest.raises(SketchboundError, match="gone or damaged"):
        saved.load()


@pytest.mark.parametrize("sketch", ["packed", "cu", "cms"])
@pytest.mark.slow
def test_many_tasks_through_a_deep_tree_and_a_store_give_the_same(sketch, tmp_path, monkeypatch):
    write_reads(tmp_path / "in.fa")
    options = {"sketch": sketch, "width": 300_000, "vocabulary_sample": 900, "shard_size": 4000}
    options["queries"] = tmp_path / "in.fa"
    build(tmp_path / "in.fa", tmp_path / "plain", **options)
    monkeypatch.setattr(combiners, "FAN_IN", 3)
    monkeypatch.setattr(sections, "LARGEST_OBJECT", 3000)
    monkeypatch.setattr(spill, "SPILL_WORDS", 200)
    build(tmp_path / "in.fa", tmp_path / "many", task_size=7000, scratch="memory://many", **options)
    assert stored_files(tmp_path / "many") == stored_files(tmp_path / "plain")
    assert not Folder("memory://many").names()
    assert not list(Path(tmp_path / "many").glob(".*"))


CHECKED = {"beam_options": ["--type_check_additional=all", "--runtime_type_check"]}


@pytest.mark.slow
def test_every_job_passes_beams_type_checks(tmp_path, monkeypatch):
    monkeypatch.setattr(combiners, "FAN_IN", 2)
    write_reads(reads := tmp_path / "in.fa")
    options = CHECKED | {"shard_size": 20_000, "task_size": 20_000}
    build(reads, out := tmp_path / "out", queries=reads, vocabulary_sample=900, **options)
    assert len(scan(out, reads, **options)) == 600
    assert len(list_tokens(out, n=5, **options)) == 5
    assert len(evaluate(out, sample=500, **options))


def test_a_step_that_is_given_the_wrong_elements_is_refused_before_it_runs(tmp_path, monkeypatch):
    write_reads(tmp_path / "in.fa", 10)
    monkeypatch.setattr(passes, "Sum", lambda _: beam.Map(repr).with_output_types(str))
    with pytest.raises(TypeCheckError, match="planning"):
        build(tmp_path / "in.fa", tmp_path / "out", **CHECKED)


def sampling_period(*_):
    return statesampler.get_current_tracker().sampling_period_ms


def test_the_patch_of_beams_sampler_still_applies_and_other_pipelines_keep_its_default(job):
    with beam.Pipeline(LocalRunner(1)) as pipeline:
        periods = pipeline | Tasks(job, [0]) | Step(job, "period", sampling_period)
        assert_that(values(periods), equal_to([patches.SAMPLING_MS]))
    assert statesampler.StateSampler("other", None).sampling_period_ms == 200


def test_a_sampler_that_beam_has_changed_is_left_alone(job, monkeypatch):
    monkeypatch.delattr(statesampler, "DEFAULT_SAMPLING_PERIOD_MS")
    with beam.Pipeline(LocalRunner(1)) as pipeline:
        periods = pipeline | Tasks(job, [0]) | Step(job, "period", sampling_period)
        assert_that(values(periods), equal_to([200]))


def test_a_view_that_beam_has_made_a_copy_is_not_kept(monkeypatch):
    monkeypatch.setattr(pipeline_options.PipelineOptions, "view_as", lambda _, kind: kind([]))
    options, direct = patches.OptionsWithCachedViews([]), pipeline_options.DirectOptions
    assert options.view_as(direct) is not options.view_as(direct)


def test_the_patch_of_beams_options_still_applies_and_a_kept_view_is_up_to_date():
    options, direct = patches.OptionsWithCachedViews([]), pipeline_options.DirectOptions
    kept = options.view_as(direct)
    options.view_as(pipeline_options.StandardOptions).view_as(direct).direct_num_workers = 7
    assert options.view_as(direct) is kept
    assert kept.direct_num_workers == 7


def test_a_build_makes_more_views_without_that_patch_and_gives_the_same(tmp_path, monkeypatch):
    write_reads(tmp_path / "in.fa", 10)
    views, view_as = [], pipeline_options.PipelineOptions.view_as

    def watched(options, cls):
        views.append(cls)
        return view_as(options, cls)

    monkeypatch.setattr(pipeline_options.PipelineOptions, "view_as", watched)
    build(tmp_path / "in.fa", tmp_path / "patched")
    patched = len(views)
    monkeypatch.delattr(patches.OptionsWithCachedViews, "view_as")  # as if Beam no longer called it
    build(tmp_path / "in.fa", tmp_path / "plain")
    assert 0 < 3 * patched < len(views) - patched
    assert stored_files(tmp_path / "patched") == stored_files(tmp_path / "plain")
