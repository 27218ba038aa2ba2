"""The jobs behind `scan --verify`: find the tokens that may be present, and count them exactly."""

import functools
from dataclasses import dataclass

import numpy as np

from sketchbound.counting.exact import ExactCounts
from sketchbound.counting.shard_totals import total
from sketchbound.display.sizes import format_size
from sketchbound.errors import InputError
from sketchbound.files.machine import available_memory
from sketchbound.formats.corpus import Corpus
from sketchbound.kernels.arrays import Hashes
from sketchbound.kernels.hashindex import HashIndex
from sketchbound.matching.counts import Reference
from sketchbound.pipelines.launcher import Launcher
from sketchbound.pipelines.rereading import check_same_corpus
from sketchbound.store.reader import ResultFiles
from sketchbound.tokens.tokenizer import Tokenizer
from sketchbound.transforms.combiners import Sum
from sketchbound.transforms.job import ItemCollection, Job, Work
from sketchbound.transforms.steps import Step
from sketchbound.transforms.tasks import FileTask

_SEARCHING, _VERIFYING = "searching", "verifying"
_BYTES_PER_TOKEN = 250
"""The memory that each token takes in an index at its emptiest, its pickle, and the counts."""


@dataclass
class _Hits:
    """The tokens of the records that the table may hold."""

    hashes: Hashes
    """Their hashes, distinct and ascending."""

    def absorb(self, other: "_Hits") -> None:
        both = np.sort(np.concatenate((self.hashes, other.hashes)), kind="stable")
        self.hashes = both[np.append(True, both[1:] != both[:-1])[: both.size]]
        if (needed := self.hashes.size * _BYTES_PER_TOKEN) > available_memory():
            raise InputError(
                f"--verify needs over {format_size(needed)} of memory for the {self.hashes.size:,} "
                "distinct tokens that hit so far; verify fewer records at once"
            )


def verified(
    stored: ResultFiles, launcher: Launcher, records: Corpus, corpus: Corpus, per: str
) -> Reference:
    """Return a reference that has the exact count in `corpus` of every token of the `records`."""
    search = functools.partial(_search_dataflow, stored=stored, per=per)
    index = HashIndex(launcher.read(records, search, [_SEARCHING]).hashes)
    count = functools.partial(_count_dataflow, tokenizer=stored.tokenizer, index=index)
    exact = launcher.read(corpus, count, [_VERIFYING])
    check_same_corpus(total(exact.records.values()), stored.manifest.totals)
    return Reference(index, exact.counts, stored.manifest.totals.tokens)


def _search_dataflow(
    tasks: ItemCollection[FileTask], job: Job, stored: ResultFiles, per: str
) -> ItemCollection[_Hits]:
    return tasks | Step(job, _SEARCHING, _search, job.scratch.save(stored), per) | Sum(job)


def _search(task: FileTask, work: Work, stored: ResultFiles, per: str) -> _Hits:
    counted = stored.for_threads().counted
    reference, hits, waiting = Reference.of(counted), _Hits(np.zeros(0, np.uint64)), list[Hashes]()
    for _, reader in task.readers(work.report):
        for records in reader.records(stored.tokenizer, per):
            counts = reference.look_up(records.hashes, reader.space)
            may_be_present = (counts.high > 0) | (not counted.facts.never_underestimates)
            waiting.append(np.sort(records.hashes[may_be_present]))
            if sum(map(len, waiting)) > hits.hashes.size:
                hits.absorb(_Hits(np.concatenate(waiting)))
                waiting = []
    hits.absorb(_Hits(np.concatenate([hits.hashes[:0], *waiting])))
    return hits


def _count_dataflow(
    tasks: ItemCollection[FileTask], job: Job, tokenizer: Tokenizer, index: HashIndex
) -> ItemCollection[ExactCounts]:
    return tasks | Step(job, _VERIFYING, _count, tokenizer, job.scratch.save(index)) | Sum(job)


def _count(task: FileTask, work: Work, tokenizer: Tokenizer, index: HashIndex) -> ExactCounts:
    return ExactCounts.of(index, task.read(tokenizer, work.report))
