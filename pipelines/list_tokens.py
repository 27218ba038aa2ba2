"""The job that lists the frequent tokens, all of them and with exact counts."""

import functools
from collections.abc import Generator, Iterable, Mapping
from typing import Any, Unpack

import pyarrow as pa

from sketchbound.counting.reading import total
from sketchbound.errors import InputError
from sketchbound.files.scratch import Parcel
from sketchbound.listing.ordering import SCHEMA, merged
from sketchbound.listing.threshold import expected_candidates, partitions_for, thresholds_for
from sketchbound.pipelines.rereading import check_same_corpus, delivered, names_of, workshop
from sketchbound.settings.keywords import PathLike, RunSettings, checked
from sketchbound.settings.options import check_range
from sketchbound.store.reader import ResultFiles, open_stored
from sketchbound.transforms.combiners import AbsorbPerKey, Collected, keep_as
from sketchbound.transforms.context import Job
from sketchbound.transforms.hands import Hand
from sketchbound.transforms.listing import LISTING, Listing, count_candidates, order_partition
from sketchbound.transforms.steps import Create, FlatMap, Map

_KEPT = ("records", "listed")


def dataflow(pipeline: Any, hands: list[Hand], listing: Listing, job: Job) -> None:
    count = FlatMap(count_candidates, listing, job).with_outputs("records", main="runs")
    counted = pipeline | "Plan" >> Create(hands) | "Count candidates" >> count
    records = counted.records | "List shards" >> job.absorb_all(Collected)
    runs = counted.runs | "Partition" >> AbsorbPerKey(Collected, job.scratch, job.tasks)
    lists = runs | "Add and order" >> Map(order_partition, listing, job)
    listed = lists | "List partitions" >> job.absorb_all(Collected, listing.partitions)
    _ = records | "Keep records" >> Map(keep_as, "records")
    _ = listed | "Keep partitions" >> Map(keep_as, "listed")


def list_tokens(
    result: PathLike,
    output: PathLike | None = None,
    *,
    min_count: int | None = None,
    n: int | None = None,
    inputs: PathLike | Iterable[PathLike] = (),
    progress: bool = False,
    **options: Unpack[RunSettings],
) -> pa.Table | None:
    """Every `token` whose `count` is `min_count` or more, or the `n` most frequent, from the top.

    The corpus is read again; `inputs` names it if it has moved. With `output`, a name ending in
    .parquet, .csv or .tsv, the rows go there and are not held.
    """
    stored, moved = open_stored(result), names_of(inputs)
    rows = listed(stored, min_count, n, moved, checked(options, RunSettings), progress)
    return delivered(rows, output, moved or (file.name for file in stored.inputs))


def listed(
    stored: ResultFiles,
    min_count: int | None,
    most: int | None,
    moved: list[str],
    settings: Mapping[str, Any],
    progress: bool,
) -> Generator[pa.Table, None, None]:
    if (min_count is None) == (most is None):
        raise InputError("give either --min-count C or -n N")
    check_range("--min-count", min_count, 1, 1 << 62)
    check_range("-n", most, 1, 1 << 62)
    counted = stored.counted
    with workshop(stored, settings, progress) as shop:
        corpus = shop.own_corpus(moved)
        for least in thresholds_for(counted, most) if most else [min_count or 1]:
            job, hands = shop.dealt(corpus)
            candidates = expected_candidates(counted, least)
            partitions = partitions_for(candidates, shop.run.workers or 1)
            listing = Listing(job.scratch.wrap(stored), least, most, candidates, partitions)
            run = functools.partial(dataflow, hands=hands, listing=listing, job=job)
            shop.launch(run, corpus, LISTING)
            records, lists = (Parcel[Collected](job.scratch, name).open() for name in _KEPT)
            check_same_corpus(total(records.values()), stored.manifest.totals)
            if sum(size for _, size in lists.values()) >= (most or 0):
                break
        yield SCHEMA.empty_table()
        yield from merged([frames for frames, _ in lists.values()], most)
