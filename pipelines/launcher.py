"""The steps around every job's own dataflow: scratch space, tasks, the run, and its outcome."""

import math
import tempfile
import uuid
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any, TypeVar, cast

import apache_beam as beam

from sketchbound.counting.resources import TASK_SIZE
from sketchbound.files.finding import SourceFinder, staying_unchanged
from sketchbound.files.folder import Folder
from sketchbound.files.locations import for_writing, remove
from sketchbound.files.machine import available_cores
from sketchbound.files.scratch import Scratch
from sketchbound.formats.corpus import Corpus
from sketchbound.pipelines.progress import Meter
from sketchbound.pipelines.runners import is_remote, resolve_runner
from sketchbound.pipelines.watching import run_to_the_end
from sketchbound.settings.keywords import apply
from sketchbound.settings.options import RunOptions
from sketchbound.store.manifest import STAGING
from sketchbound.transforms.channel import Channel
from sketchbound.transforms.job import Item, Items, Job
from sketchbound.transforms.steps import Tasks
from sketchbound.transforms.tasks import FileTask, file_tasks

Task = TypeVar("Task")
Outcome = TypeVar("Outcome")
_OUTCOME = "outcome"


@dataclass(frozen=True)
class Launcher:
    options: RunOptions
    scratch: Folder
    result: Folder
    """The one that is built or used, which is never taken for input."""
    progress: bool

    @property
    def workers(self) -> int:
        return self.options.workers or available_cores()

    def finder(self) -> SourceFinder:
        spool = self.scratch / f"spool-{uuid.uuid4().hex[:8]}"
        return SourceFinder(spool.url, [self.result.url, self.scratch.url])

    def read(
        self,
        corpus: Corpus,
        dataflow: Callable[[Items[FileTask], Job], Items[Outcome]],
        passes: Sequence[str],
        later: Sequence[Meter] = (),
        task_size: int = TASK_SIZE,
    ) -> Outcome:
        """Run a job on a corpus. `passes` name the steps that read it. A local worker's share is
        one task, since nothing would run it again."""
        usual = math.inf if self.options.runner == "direct" else task_size
        tasks = file_tasks(corpus.shards, self.workers, self.options.task_size or usual)
        meters = [Meter(name, f"pass {n}: {name}", corpus.size) for n, name in enumerate(passes, 1)]
        with staying_unchanged([file.source for file in corpus.files]):
            return self.run(tasks, dataflow, [*meters, *later])

    def run(
        self,
        tasks: Sequence[Task],
        dataflow: Callable[[Items[Task], Job], Items[Outcome]],
        meters: Sequence[Meter],
    ) -> Outcome:
        """Returns the value of the one item that the dataflow ends in."""
        options = replace(self.options, workers=self.workers)
        folder = self.scratch / f"job-{uuid.uuid4().hex[:8]}"
        is_local = options.runner == "direct" and options.task_size is None
        sizes = self.workers, len(tasks)
        job = Job(Scratch(folder.url), Channel(folder), *sizes, is_local, resumes=not is_local)

        def whole(pipeline: beam.Pipeline) -> None:
            _ = dataflow(pipeline | Tasks(job, tasks), job) | beam.Map(_keep)

        run_to_the_end(whole, options, job.channel, meters if self.progress else ())
        return cast(Outcome, job.scratch.kept(_OUTCOME).load())


def _keep(item: Item[object]) -> None:
    item.value.scratch.keep(_OUTCOME, item.value)


@contextmanager
def launcher_for(result: Folder, settings: Mapping[str, Any], progress: bool) -> Iterator[Launcher]:
    """For jobs on a stored result. Whatever happens inside, no scratch is left."""
    options = resolve_runner(apply(RunOptions(), settings))
    parent = options.scratch or (result.url if is_remote(options) else tempfile.gettempdir())
    scratch = Folder(for_writing(parent)) / f"{STAGING}{uuid.uuid4().hex[:12]}"
    try:
        yield Launcher(options, scratch, result, progress)
    finally:
        remove(scratch.url)
