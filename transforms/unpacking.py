"""The stage that unpacks large compressed files, one to a task."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from sketchbound.files.inputs import InputFile
from sketchbound.files.scratch import Parcel, Scratch
from sketchbound.formats.unpacking import Unpacked, unpack
from sketchbound.settings.options import TokenOptions
from sketchbound.transforms.combiners import Collected
from sketchbound.transforms.context import Job
from sketchbound.transforms.hands import Hand, Report, play

UNPACKING = "unpacking"


@dataclass(frozen=True)
class UnpackTask:
    index: int
    file: InputFile
    options: TokenOptions
    keeps_names: bool

    @property
    def size(self) -> int:
        return self.file.source.size

    def run(self, scratch: Scratch, report: Callable[[int], None]) -> Unpacked:
        return unpack(self.file, self.options, self.keeps_names, scratch, report)


def unpack_hand(hand: Hand, job: Job) -> list[tuple[int, Parcel[Any]]]:
    def work(task: UnpackTask, report: Report) -> Parcel[Collected]:
        return job.scratch.wrap(Collected({task.file: task.run(job.scratch, report)}))

    return play(hand, UNPACKING, work, job)
