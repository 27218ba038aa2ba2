"""A build's two passes over its tasks, and the plan that is made between them."""

from dataclasses import dataclass, field

from sketchbound.counting.exact import ExactCounts
from sketchbound.counting.first_pass import CorpusSamples, FirstPass, SampleSizes
from sketchbound.counting.plan import CountingPlan, plan_counting, sample_sizes
from sketchbound.counting.resources import check_scratch_space
from sketchbound.counting.samples import EMPTY
from sketchbound.counting.second_pass import SecondPass
from sketchbound.counting.shard_totals import total
from sketchbound.errors import DamagedFiles, InputError
from sketchbound.files.folder import Folder
from sketchbound.settings.options import IntervalOptions, SketchOptions
from sketchbound.sketches.sketch import StripePart
from sketchbound.tokens.tokenizer import Tokenizer
from sketchbound.transforms.combiners import Sum, SumPartitions
from sketchbound.transforms.job import ItemCollection, Job, Partitioned, Work, transform
from sketchbound.transforms.steps import Step
from sketchbound.transforms.tasks import Task

SAMPLING, COUNTING = "sampling", "counting"


@dataclass(frozen=True)
class Build:
    """The facts about a build that are known before its corpus is read."""

    tokenizer: Tokenizer
    sketch: SketchOptions
    intervals: IntervalOptions
    staging: Folder
    stripes: int = 1
    """About the most stripes that the table may have."""
    only_file: str | None = None
    """The name of the corpus's file, if it has only one."""
    shard_size: int | None = None
    notes: tuple[str, ...] = ()
    """The warnings from planning, which go into the manifest."""
    skipped: tuple[str, ...] = ()
    """The names of the side files, such as checksums, that were not taken for input."""
    damaged: dict[str, str] = field(default_factory=dict)
    """The files that were left out, with what is wrong with each."""
    skip_bad: bool = False
    has_queries: bool = False


def sample_task(
    task: Task, work: Work, tokenizer: Tokenizer, sizes: SampleSizes, finds_all_damage: bool
) -> CorpusSamples:
    """Run pass 1 on a task, and return its samples.

    With `finds_all_damage`, reading goes on after a damaged file, and the damaged files are
    returned instead of samples, so that one run finds them all.
    """
    first_pass, damaged = FirstPass(sizes), dict[str, str]()
    for shard, tokens, record in task.read(tokenizer, work.report):
        try:
            first_pass.read(shard, tokens, record)
        except InputError:
            damaged |= task.damaged_files(shard, tokenizer, damaged) if finds_all_damage else {}
            if not damaged:
                raise
    return CorpusSamples(sizes, damaged=damaged) if damaged else first_pass.result()


def choose_plan(
    samples: CorpusSamples, work: Work, build: Build, asked: CorpusSamples | None
) -> CountingPlan:
    """Plan pass 2 from the samples of the corpus and of any queries (`asked`). Refuse a corpus that
    is damaged or empty, or too large for the scratch space."""
    if samples.damaged or (build.damaged and not build.skip_bad):
        raise DamagedFiles(build.damaged | samples.damaged)
    read = total(samples.records.values())
    if not read.tokens:
        skipped, name = read.tally.skipped_windows, build.only_file or "the input"
        why = f" ({skipped:,} windows held other letters)" if skipped else ""
        raise InputError(f"nothing to count: {name} holds no {build.tokenizer.noun}{why}")
    queries = asked.distinct if asked else EMPTY
    plan = plan_counting(samples, queries, build.sketch, build.intervals.alpha)
    check_scratch_space(work.scratch.url, build.sketch, read.tokens, plan.distinct, 0)
    return plan


def count_task(
    task: Task, work: Work, tokenizer: Tokenizer, plan: CountingPlan
) -> Partitioned[ExactCounts, StripePart]:
    """Run pass 2 on a task. Return its exact counts, and its part of each stripe."""
    second = SecondPass(plan, plan.sketch.filler(work.scratch))
    for shard in task.read_again(tokenizer, work.report, plan.records):
        second.read(*shard)
    counted = work.partitioned(second.exact, second.parts())
    work.report(scratch=second.filler.bytes_out)
    return counted


@transform
def PlanCounting(
    tasks: ItemCollection[Task],
    job: Job,
    build: Build,
    asked: ItemCollection[CorpusSamples] | None = None,
) -> ItemCollection[CountingPlan]:
    """Run pass 1, and return the plan for pass 2. `asked` is the sample of a query set."""
    sizes, finds_all_damage = sample_sizes(build.sketch), build.only_file is None
    samples = (
        tasks
        | Step(job, SAMPLING, sample_task, build.tokenizer, sizes, finds_all_damage)
        | Sum(job)
    )
    return samples | Step(job, "planning", choose_plan, build, asked)


@transform
def CountTokens(
    tasks: ItemCollection[Task], job: Job, build: Build, plan: ItemCollection[CountingPlan]
) -> tuple[ItemCollection[ExactCounts], ItemCollection[StripePart]]:
    """Run pass 2. Return the exact counts of the tracked tokens, and an item for each stripe."""
    return tasks | Step(job, COUNTING, count_task, build.tokenizer, plan) | SumPartitions(job)
