"""The two passes over the tasks."""

import pickle
from collections.abc import Iterator
from typing import Any

import apache_beam as beam

from sketchbound.corpus.sources import changed_input
from sketchbound.corpus.tokenizer import Tokenizer
from sketchbound.counting.counter import Counter
from sketchbound.counting.design import Design, make_design
from sketchbound.counting.exact import ExactCounts
from sketchbound.counting.linear import StripeSum
from sketchbound.counting.reading import total
from sketchbound.counting.resources import check_scratch_space
from sketchbound.counting.samples import Sample
from sketchbound.counting.sequential import StripeSpill
from sketchbound.counting.survey import Survey, Surveyor, SurveySpec
from sketchbound.errors import InputError
from sketchbound.sketches.kinds import KINDS
from sketchbound.transforms.channel import Channel
from sketchbound.transforms.combiners import Absorb, MergeSurveys
from sketchbound.transforms.job import Job
from sketchbound.transforms.tasks import Task, bytes_read

SAMPLING, COUNTING = "sampling", "counting"


def survey_task(task: Task, tokenizer: Tokenizer, spec: SurveySpec, channel: Channel) -> Survey:
    with channel.working(SAMPLING, task.index) as report:
        surveyor = Surveyor(spec)
        for shard in task.read(tokenizer, report):
            surveyor.read(*shard)
        survey = surveyor.result()
        report(bytes_read(survey.records.values()), final=True)
    return survey


class SampleTokens(beam.PTransform):
    """Pass 1: from one or more tasks to one Survey."""

    def __init__(self, tokenizer: Tokenizer, spec: SurveySpec, channel: Channel) -> None:
        self._tokenizer, self._spec, self._channel = tokenizer, spec, channel

    def expand(self, tasks: Any) -> Any:
        return (
            tasks
            | "Read" >> beam.Map(survey_task, self._tokenizer, self._spec, self._channel)
            | "Keep smallest keys"
            >> beam.CombineGlobally(MergeSurveys(self._spec)).without_defaults()
        )

    def display_data(self) -> dict[str, Any]:
        return {"token": self._tokenizer.noun, "occurrences": self._spec.occurrences}


def choose_design(survey: Survey, queries: Sample, job: Job) -> Design:
    with job.channel.working("design"):
        read = total(survey.records.values())
        if not read.tokens:
            skipped = read.tally.skipped_windows
            why = f" ({skipped:,} windows held other letters)" if skipped else ""
            raise InputError(
                f"nothing to count: {job.corpus_name} holds no {job.tokenizer.noun}{why}"
            )
        design = make_design(survey, queries, job.sketch)
        check_scratch_space(job.scratch.url, job.sketch.sketch, read.tokens)
    return design


def count_task(task: Task, design: Design, job: Job) -> Iterator[Any]:
    with job.channel.working(COUNTING, task.index) as report:
        counter = Counter(design, job.scratch)
        for shard, batches, record in task.read(job.tokenizer, report):
            counter.read(shard, batches, record)
            if not record.same_tokens(design.records[shard]):
                raise changed_input(task.describe(shard))
        parts = list(counter.parts())
        shuffled = len(pickle.dumps((parts, counter.exact)))
        done = bytes_read(counter.exact.records.values())
        report(done, final=True, shuffled=shuffled, scratch=counter.sink.bytes_out)
    yield beam.pvalue.TaggedOutput("exact", counter.exact)
    yield from parts


class CountTokens(beam.PTransform):
    """Pass 2: from tasks to the ExactCounts, and each stripe's part by its number."""

    def __init__(self, job: Job, design: Any) -> None:
        self._job, self._design = job, design

    def expand(self, tasks: Any) -> Any:
        read = beam.FlatMap(count_task, beam.pvalue.AsSingleton(self._design), self._job)
        counted = tasks | "Read" >> read.with_outputs("exact", main="stripes")
        part = StripeSum if KINDS[self._job.sketch.sketch].linear else StripeSpill
        return (
            counted.exact
            | "Add counts" >> beam.CombineGlobally(Absorb(ExactCounts)).without_defaults(),
            counted.stripes
            | "Key" >> beam.Map(lambda pair: pair).with_output_types(tuple[int, Any])
            | "Merge stripes" >> beam.CombinePerKey(Absorb(part)),
        )

    def display_data(self) -> dict[str, Any]:
        return {"sketch": self._job.sketch.sketch, "depth": self._job.sketch.depth}
