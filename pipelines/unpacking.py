"""The job that comes first where a large file could not otherwise be shared among the workers."""

from dataclasses import replace
from typing import Any

from sketchbound.counting.resources import free_space
from sketchbound.files.finding import staying_unchanged
from sketchbound.files.inputs import Piece
from sketchbound.files.machine import available_cores
from sketchbound.files.scratch import Parcel
from sketchbound.formats.corpus import Corpus
from sketchbound.formats.unpacking import with_unpacked, worth_unpacking
from sketchbound.pipelines.launching import launch
from sketchbound.pipelines.runners import is_remote
from sketchbound.settings.options import RunOptions
from sketchbound.transforms.combiners import Collected, keep_as
from sketchbound.transforms.context import Job
from sketchbound.transforms.hands import Hand, deal_hands
from sketchbound.transforms.steps import Create, FlatMap, Map
from sketchbound.transforms.unpacking import UNPACKING, UnpackTask, unpack_hand


def dataflow(pipeline: Any, hands: list[Hand], job: Job) -> None:
    files = pipeline | "Plan" >> Create(hands) | "Unpack" >> FlatMap(unpack_hand, job)
    _ = files | "List files" >> job.absorb_all(Collected) | "Keep" >> Map(keep_as, "unpacked")


def shared_out(
    corpus: Corpus, run: RunOptions, job: Job, progress: bool, keeps_names: bool = False
) -> Corpus:
    """`corpus`, with shards that read unpacked copies where that pays."""
    files = worth_unpacking(corpus, keeps_names) if run.unpack else []
    if not files:
        return corpus
    needed = sum(Piece(file, 0, file.source.size).weight for file in files)
    room = free_space(job.scratch.url)
    if room is not None and room < 2 * needed:
        note = (
            f"scratch has too little room to unpack {files[0].source.name} for all workers, so one "
            "reads it, as with --no-unpack; name a larger disk with --scratch"
        )
        return replace(corpus, notes=(*corpus.notes, note))
    shard_size = run.shard_size
    tasks = [UnpackTask(at, file, corpus.tokens, keeps_names) for at, file in enumerate(files)]
    job = replace(job, tasks=len(tasks))
    workers = run.workers or available_cores()
    run = replace(run, workers=min(workers, len(tasks)))
    if not is_remote(run):  # an embedded engine would only take longer to start
        run = RunOptions(workers=run.workers)
    hands = deal_hands(tasks, workers, job.scratch)
    work = {UNPACKING: sum(task.size for task in tasks)}
    with staying_unchanged([file.source for file in files]):
        launch(lambda root: dataflow(root, hands, job), run, job.channel, work, progress)
    unpacked = Parcel[Collected](job.scratch, "unpacked").open()
    return with_unpacked(corpus, {file: unpacked[file] for file in files}, shard_size)
