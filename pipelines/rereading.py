"""What the jobs on a stored result share: scratch space, and finding its corpus again."""

import contextlib
import itertools
import os
import tempfile
import uuid
from collections import Counter
from collections.abc import Callable, Generator, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import pyarrow as pa

from sketchbound.counting.reading import ShardRecord
from sketchbound.counting.resources import TASK_SIZE
from sketchbound.errors import InputError
from sketchbound.files.finding import SourceFinder, staying_unchanged
from sketchbound.files.folder import Folder
from sketchbound.files.locations import for_writing, remove
from sketchbound.files.machine import available_cores
from sketchbound.files.scratch import Scratch
from sketchbound.files.urls import withheld
from sketchbound.formats.corpus import Corpus, plan_corpus
from sketchbound.formats.recognition import sniff
from sketchbound.pipelines.launching import launch
from sketchbound.pipelines.planning import scratch_for, tasks_for
from sketchbound.pipelines.runners import is_remote, resolve_runner
from sketchbound.pipelines.unpacking import shared_out
from sketchbound.settings.keywords import PathLike, apply
from sketchbound.settings.options import RunOptions
from sketchbound.store.export import check_output, check_table_name, write_tables
from sketchbound.store.manifest import STAGING, Totals
from sketchbound.store.reader import ResultFiles
from sketchbound.transforms.channel import Channel
from sketchbound.transforms.context import Job
from sketchbound.transforms.hands import Hand, deal_hands

_CHANGED = "the corpus has changed since the build"


def names_of(inputs: PathLike | Iterable[PathLike] | None) -> list[str]:
    given = [inputs] if isinstance(inputs, str | os.PathLike) else inputs or ()
    return [os.fspath(path) for path in given]


@dataclass(frozen=True)
class Workshop:
    """Where and how a job on a stored result runs."""

    stored: ResultFiles
    run: RunOptions
    folder: Folder
    scratch: Scratch
    progress: bool

    @property
    def finder(self) -> SourceFinder:
        return SourceFinder((self.folder / "spool").url, [self.stored.root.url, self.folder.url])

    def shared_out(self, corpus: Corpus, keeps_names: bool = False) -> Corpus:
        job = Job(self.stored.tokenizer, self.scratch, Channel(self.folder))
        return shared_out(corpus, self.run, job, self.progress, keeps_names)

    def dealt(self, corpus: Corpus) -> tuple[Job, list[Hand]]:
        workers = self.run.workers or 1
        tasks = tasks_for(corpus, self.run, workers, TASK_SIZE)
        job = Job(self.stored.tokenizer, self.scratch, Channel(self.folder), len(tasks))
        return job, deal_hands(tasks, workers, self.scratch)

    def launch(self, dataflow: Callable[[Any], None], corpus: Corpus, *stages: str) -> None:
        work, sources = dict.fromkeys(stages, corpus.size), [file.source for file in corpus.files]
        with staying_unchanged(sources):
            launch(dataflow, self.run, Channel(self.folder), work, self.progress)

    def own_corpus(self, moved: list[str]) -> Corpus:
        """The one that the result counted, from where it was or from `moved`."""
        inputs, tokens = self.stored.inputs, self.stored.manifest.options.tokens
        if not moved and not (inputs and all(file.rereadable for file in inputs)):
            raise InputError(
                "the build read a stream that is gone; give the corpus again with --inputs"
            )
        own, names = {}, [file.name for file in inputs]
        for file in inputs:
            reading = file.reading or tokens
            if file.format == "text":  # even if it would now be taken for something else
                reading = replace(reading, as_text=True, column=None)
            own[file.name] = own[os.path.basename(file.name)] = reading
        alike = [name for name, times in Counter(names).items() if times > 1 and not moved]
        if not self.stored.manifest.parts and (advice := withheld(alike, "its URLs look alike")):
            raise InputError(advice)
        try:
            corpus = plan_corpus(
                moved or names,
                tokens,
                self.finder,
                self.run.shard_size,
                lambda source, options: sniff(
                    source, own.get(source.name) or own.get(os.path.basename(source.name), options)
                ),
            )
        except (InputError, PermissionError) as error:
            if moved:
                raise
            raise InputError(
                withheld(names, error)
                or f"{_CHANGED}: {error} (if it has moved, name it with --inputs)"
            ) from None
        sizes = {file.name: file.bytes for file in inputs}
        for source in () if moved else (each.source for each in corpus.files):
            if source.size != sizes.get(source.name):
                problem = f"{source.name} has another size"
                raise InputError(
                    withheld([source.name], problem) or f"{_CHANGED}: {problem}; build again"
                )
        return self.shared_out(corpus)


@contextmanager
def workshop(
    stored: ResultFiles, settings: Mapping[str, Any], progress: bool
) -> Iterator[Workshop]:
    """Whatever happens inside, no scratch is left."""
    run = resolve_runner(apply(RunOptions(), settings))
    run = replace(run, workers=run.workers or available_cores())
    parent = run.scratch or (stored.root.url if is_remote(run) else tempfile.gettempdir())
    folder = Folder(for_writing(parent)) / f"{STAGING}{uuid.uuid4().hex[:12]}"
    scratch = scratch_for(folder, run)
    try:
        yield Workshop(stored, run, folder, scratch, progress)
    finally:
        scratch.release()
        remove(folder.url)


def check_same_corpus(read: ShardRecord, totals: Totals) -> None:
    if (read.tokens, f"{read.digest:016x}") != (totals.tokens, totals.digest):
        raise InputError(
            f"{_CHANGED}: its {read.tokens:,} tokens are not the {totals.tokens:,} that were "
            "counted; build again"
        )


def delivered(
    tables: Generator[pa.Table, None, None], output: PathLike | None, inputs: Iterable[str]
) -> pa.Table | None:
    """Written to `output`, which is checked before the first is asked for; or else as one."""
    with contextlib.closing(tables):
        if output is None:
            return pa.concat_tables(tables)
        check_table_name(name := os.fspath(output))
        check_output(name, *inputs)
        write_tables(itertools.chain([next(tables)], tables), name)
    return None
