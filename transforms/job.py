"""What every stage of a build knows."""

from dataclasses import dataclass

from sketchbound.corpus.tokenizer import Tokenizer
from sketchbound.counting.scratch import Scratch
from sketchbound.options import IntervalOptions, SketchOptions
from sketchbound.store.folder import Folder
from sketchbound.store.manifest import StoredInput
from sketchbound.transforms.channel import Channel


@dataclass(frozen=True)
class Job:
    tokenizer: Tokenizer
    sketch: SketchOptions
    intervals: IntervalOptions
    staging: Folder
    scratch: Scratch
    channel: Channel
    inputs: tuple[StoredInput, ...] = ()
    shard_size: int | None = None
    notes: tuple[str, ...] = ()
