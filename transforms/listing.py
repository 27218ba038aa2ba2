"""The pass of `list`, and the ordering of what it counted."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import apache_beam as beam

from sketchbound.files.frames import Frames
from sketchbound.files.scratch import Parcel
from sketchbound.listing.candidates import CandidateCounter
from sketchbound.listing.ordering import ordered
from sketchbound.store.reader import ResultFiles, shared_result
from sketchbound.transforms.combiners import Collected
from sketchbound.transforms.context import Job
from sketchbound.transforms.hands import Hand, Report, play
from sketchbound.transforms.tasks import Task

LISTING = "listing"


@dataclass(frozen=True)
class Listing:
    result: Parcel[ResultFiles]
    least: int
    most: int | None
    candidates: int
    partitions: int


def count_candidates(hand: Hand, listing: Listing, job: Job) -> Iterator[Any]:
    stored, scratch = shared_result(listing.result.open()), job.scratch

    def count(task: Task, report: Report) -> tuple[Parcel[Any], dict[int, Parcel[Any]]]:
        sizes = (listing.least, listing.candidates, listing.partitions)
        counter, records = CandidateCounter(stored.counted, *sizes, scratch), Collected()
        for shard, batches, record in task.read(job.tokenizer, report):
            for batch, _ in record.watch(batches):
                counter.add(batch)
            records[shard] = record
        runs = counter.runs().items()
        parts = {at: scratch.wrap(Collected({task.index: own})) for at, own in runs}
        return scratch.wrap(records), parts

    for task, (records, parts) in play(hand, LISTING, count, job):
        yield beam.pvalue.TaggedOutput("records", (task, records))
        yield from ((partition, task, part) for partition, part in parts.items())


def order_partition(
    keyed: tuple[int, Parcel[Collected]], listing: Listing, job: Job
) -> tuple[int, Parcel[Collected]]:
    """With how many tokens it lists."""
    partition, runs = keyed[0], itertools.chain.from_iterable(keyed[1].open().values())
    with job.channel.working("ordering", partition, listing.partitions):
        blocks = list(ordered(runs, listing.least, listing.most, listing.partitions))
        written = Frames.written(job.scratch, "ordered", blocks), sum(map(len, blocks))
        return partition, job.scratch.wrap(Collected({partition: written}))
