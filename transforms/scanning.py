"""The pass of `scan`: each shard's rows go to scratch, where the launcher finds them in order."""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from sketchbound.answers.scanning import Scanner
from sketchbound.files.frames import Frames
from sketchbound.files.inputs import Shard, Tally
from sketchbound.files.scratch import Parcel
from sketchbound.files.streams import fetched_ahead
from sketchbound.kernels.arrays import Ints, Workspace
from sketchbound.store.reader import ResultFiles, shared_result
from sketchbound.tokens.tokenizer import Stretch
from sketchbound.transforms.combiners import Collected
from sketchbound.transforms.context import Job
from sketchbound.transforms.hands import Hand, Report, play
from sketchbound.transforms.tasks import FileTask

SCANNING = "scanning"


@dataclass(frozen=True)
class Scanning:
    result: Parcel[ResultFiles]
    alpha: float
    per: str


@dataclass(frozen=True)
class Scanned:
    rows: Frames
    """With a last column, `file`, that numbers the shard's pieces."""
    tally: Tally


def scan_hand(hand: Hand, scanning: Scanning, job: Job) -> list[tuple[int, Parcel[Any]]]:
    stored, space = shared_result(scanning.result.open()), Workspace()
    scanner = Scanner(stored.counted, scanning.alpha)

    def rows(shard: Shard, tally: Tally, report: Report) -> Iterator[pa.Table]:
        files: deque[Ints] = deque()

        def stretches() -> Iterator[Stretch]:
            for number, piece in enumerate(fetched_ahead(shard.pieces)):
                for stretch in job.tokenizer.records(piece, tally, space, scanning.per):
                    files.append(np.full(stretch.starts.size, number, np.int32))
                    report(tally.bytes_read)
                    yield stretch

        for table in scanner.rows(stretches()):
            waiting = np.concatenate(files)
            files.clear()
            files.append(waiting[len(table) :])
            yield table.append_column("file", pa.array(waiting[: len(table)]))

    def scan(task: FileTask, report: Report) -> Parcel[Collected]:
        found = Collected()
        for shard, done in task.each_shard(report):
            tally = Tally()
            own = rows(shard, tally, lambda part, done=done: report(done + part))
            found[shard.index] = Scanned(Frames.written(job.scratch, "rows", own), tally)
        return job.scratch.wrap(found)

    return play(hand, SCANNING, scan, job)
