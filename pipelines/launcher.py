"""The steps around every job's own dataflow: scratch space, tasks, the run, and its outcome.

Beam is imported only once a dataflow is run, since some jobs may do without one.
"""

from __future__ import annotations

import itertools
import math
import tempfile
import uuid
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, TypeVar, cast

from sketchbound.counting.resources import TASK_SIZE
from sketchbound.files.folder import Folder
from sketchbound.files.input_names import SourceFinder, staying_unchanged
from sketchbound.files.machine import available_cores
from sketchbound.files.scratch import Scratch
from sketchbound.files.urls import is_local
from sketchbound.formats.corpus import Corpus
from sketchbound.pipelines.progress import Meter
from sketchbound.pipelines.runner_options import is_remote, resolve_runner
from sketchbound.settings.keywords import apply
from sketchbound.settings.options import RunOptions
from sketchbound.store.outputs import Outputs
from sketchbound.store.staging import mark_of
from sketchbound.store.workplace import Workplace, short_digest

if TYPE_CHECKING:
    from sketchbound.transforms.job import Item, ItemCollection, Job
    from sketchbound.transforms.tasks import FileTask

Task = TypeVar("Task")
Outcome = TypeVar("Outcome")
_OUTCOME = "outcome"
_RESUMED_TASKS, _LEAST_RESUMED = 4, 1 << 25
"""A local job that can be resumed has this many tasks a worker, of at least this many bytes."""


@dataclass(frozen=True)
class Launcher:
    """The runner of one command's dataflows, which gives each its tasks, scratch and progress."""

    options: RunOptions
    workplace: Workplace
    result: Folder
    """The result that is built or used. Its files are never taken for input."""
    progress: bool
    stagings: Sequence[Folder] = ()
    """The folders in which the jobs' outputs wait to be published."""
    job_numbers: Iterator[int] = field(default_factory=itertools.count)
    """A counter that gives each job its own folder in scratch."""

    @property
    def scratch(self) -> Folder:
        return self.workplace.scratch

    @property
    def workers(self) -> int:
        return self.options.workers or available_cores()

    @property
    def is_plainly_local(self) -> bool:
        """Whether the work stays in this process, and the user has said nothing to Beam."""
        return self.options.runner == "direct" and not self.options.beam_options

    def finder(self, keeps_pipes: bool = False) -> SourceFinder:
        """Return a finder of input files, which saves pipes in scratch unless it `keeps_pipes`."""
        spool = self.scratch / f"spool-{uuid.uuid4().hex[:8]}"
        return SourceFinder(spool.url, [self.result.url, self.scratch.url], keeps_pipes)

    def read(
        self,
        corpus: Corpus,
        dataflow: Callable[[ItemCollection[FileTask], Job], ItemCollection[Outcome]],
        passes: Sequence[str],
        later: Sequence[Meter] = (),
        least_task: int = 0,
    ) -> Outcome:
        """Run a dataflow on the tasks of a corpus, and return the value that it ends in.

        `passes` names the steps that read the corpus, and `later` has meters for the steps after
        them. `least_task` is the fewest bytes that are worth a task.
        """
        from sketchbound.transforms.tasks import file_tasks

        size = self.options.task_size or max(least_task, self._usual_task_size(corpus.weight))
        tasks = file_tasks(corpus.shards, self.workers, size)
        meters = [Meter(name, f"pass {n}: {name}", corpus.size) for n, name in enumerate(passes, 1)]
        with staying_unchanged([file.source for file in corpus.files]):
            return self.run(tasks, dataflow, [*meters, *later], passes)

    def task_count(self, weight: int) -> int:
        """Return the number of tasks for `weight` bytes of input."""
        from sketchbound.transforms.tasks import task_count

        return task_count(
            weight, self.workers, self.options.task_size or self._usual_task_size(weight)
        )

    def _usual_task_size(self, weight: int) -> float:
        """Return the most bytes of input in a task, where the user has not said. A local worker's
        whole share is one task, unless a second run could use the tasks that the first finished."""
        if self.options.runner != "direct":
            return TASK_SIZE
        share = weight / self.workers / _RESUMED_TASKS
        return min(max(share, _LEAST_RESUMED), TASK_SIZE) if self.workplace.resumable else math.inf

    def run(
        self,
        tasks: Sequence[Task],
        dataflow: Callable[[ItemCollection[Task], Job], ItemCollection[Outcome]],
        meters: Sequence[Meter],
        lasting: Sequence[str] = (),
    ) -> Outcome:
        """Run a dataflow on the tasks, and return the value of the one item that it ends in.
        `lasting` names the steps that write to none of the `stagings`."""
        import apache_beam as beam

        from sketchbound.pipelines.watcher import run_to_the_end
        from sketchbound.transforms.channel import Channel
        from sketchbound.transforms.job import Job
        from sketchbound.transforms.steps import Tasks

        options = replace(self.options, workers=self.workers)
        workplace = self.workplace
        is_here = options.runner == "direct" and options.task_size is None
        described = repr(tasks).encode(errors="replace") if workplace.resumable else b""
        digest = short_digest(described, 8)
        folder = self.scratch / f"job-{next(self.job_numbers)}-{digest}"
        job = Job(
            Scratch(folder.url, workplace.key),
            Channel(folder),
            self.workers,
            len(tasks),
            is_local=is_here,
            resumes=workplace.resumable or not is_here,
            lasting=tuple(lasting),
            mark="".join(f"-{mark_of(each)}" for each in self.stagings if workplace.resumable),
            receipted=(self.scratch, *self.stagings) if workplace.resumable else (),
        )

        def whole(pipeline: beam.Pipeline) -> None:
            _ = dataflow(pipeline | Tasks(job, tasks), job) | beam.Map(_keep_outcome)

        run_to_the_end(whole, options, job.channel, meters if self.progress else ())
        return cast(Outcome, job.scratch.kept(_OUTCOME).load())


def _keep_outcome(item: Item[object]) -> None:
    item.value.scratch.keep(_OUTCOME, item.value)


def scratch_parent(options: RunOptions, output: Folder) -> str | None:
    """Return the folder in which a job that writes the result `output` keeps its scratch, or None
    for inside that result."""
    stays_here = options.runner == "direct" and not is_local(output.url)
    return options.scratch or (tempfile.gettempdir() if stays_here else None)


@contextmanager
def launcher_for(
    result: Folder,
    run: RunOptions | Mapping[str, object],
    progress: bool,
    outputs: Outputs | None = None,
) -> Iterator[Launcher]:
    """Yield a launcher for jobs on a stored result. Its workers may write to the `outputs` that
    have been claimed, and its scratch is removed when those are published or given up.

    A user's own job may give `run` as keywords, as in `{"workers": 2}`.
    """
    options = resolve_runner(run if isinstance(run, RunOptions) else apply(RunOptions(), run))
    parent = options.scratch or (result.url if is_remote(options) else tempfile.gettempdir())
    with nullcontext(outputs) if outputs else Outputs() as held:
        yield Launcher(options, held.workplace(parent), result, progress, held.stagings)
