"""What every stage of a job knows."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from sketchbound.files.folder import Folder
from sketchbound.files.scratch import Scratch
from sketchbound.settings.options import IntervalOptions, SketchOptions
from sketchbound.sketches.base import Part
from sketchbound.tokens.tokenizer import Tokenizer
from sketchbound.transforms.channel import Channel
from sketchbound.transforms.combiners import AbsorbAll


@dataclass(frozen=True)
class Job:
    tokenizer: Tokenizer
    scratch: Scratch
    channel: Channel
    tasks: int = 1
    """At least their number."""

    def absorb_all(self, empty: Callable[[], Part], count: int | None = None) -> Any:
        return AbsorbAll(empty, self.scratch, count or self.tasks)


@dataclass(frozen=True, kw_only=True)
class WorkerContext(Job):
    """Of a build."""

    sketch: SketchOptions
    intervals: IntervalOptions
    staging: Folder
    stripes: int = 1
    """About the most that the table may have."""
    corpus_name: str = "the input"
    shard_size: int | None = None
    notes: tuple[str, ...] = ()
    skipped: tuple[str, ...] = ()
    has_queries: bool = False
