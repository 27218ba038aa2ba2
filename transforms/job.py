"""What every stage of a build knows."""

from dataclasses import dataclass

from sketchbound.corpus.tokenizer import Tokenizer
from sketchbound.counting.scratch import Scratch
from sketchbound.options import IntervalOptions, SketchOptions
from sketchbound.store.folder import Folder
from sketchbound.transforms.channel import Channel


@dataclass(frozen=True)
class Job:
    tokenizer: Tokenizer
    sketch: SketchOptions
    intervals: IntervalOptions
    staging: Folder
    scratch: Scratch
    channel: Channel
    corpus_name: str = "the input"
    shard_size: int | None = None
    notes: tuple[str, ...] = ()
