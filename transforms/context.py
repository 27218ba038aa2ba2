"""What every stage of a build knows."""

from dataclasses import dataclass

from sketchbound.files.folder import Folder
from sketchbound.files.scratch import Scratch
from sketchbound.settings.options import IntervalOptions, SketchOptions
from sketchbound.tokens.tokenizer import Tokenizer
from sketchbound.transforms.channel import Channel


@dataclass(frozen=True)
class WorkerContext:
    tokenizer: Tokenizer
    sketch: SketchOptions
    intervals: IntervalOptions
    staging: Folder
    scratch: Scratch
    channel: Channel
    corpus_name: str = "the input"
    shard_size: int | None = None
    notes: tuple[str, ...] = ()
    has_queries: bool = False
