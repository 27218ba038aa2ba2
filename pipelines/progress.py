"""Progress on standard error: a bar on a terminal, plain lines elsewhere."""

import contextlib
import sys
import time
from collections.abc import Mapping, Sequence
from typing import Any

from sketchbound.transforms.listing import LISTING
from sketchbound.transforms.passes import COUNTING, SAMPLING
from sketchbound.transforms.query_set import ANSWERING
from sketchbound.transforms.scanning import SCANNING
from sketchbound.transforms.unpacking import UNPACKING
from sketchbound.transforms.writing import WRITING

_LABELS = {
    UNPACKING: "pass 0: unpacking",
    SAMPLING: "pass 1: sampling",
    COUNTING: "pass 2: counting",
    WRITING: "finishing the sketch",
    ANSWERING: "answering queries",
    SCANNING: "pass 1: scanning",
    LISTING: "pass 1: counting candidates",
}
_IN_PARTS = (WRITING, ANSWERING)
_SECONDS_BETWEEN_LINES = 10


class Progress:
    def __init__(self, work: Mapping[str, int]) -> None:
        self._work = work
        self._began: dict[str, float] = {}
        self._finished: set[str] = set()
        self._bar: Any = None
        self._last_line = self._last_look = time.monotonic()

    @property
    def unfinished(self) -> list[str]:
        return [
            stage
            for stage in _LABELS
            if stage not in self._finished and (stage in self._work or stage == WRITING)
        ]

    def show(self, reports: Sequence[Mapping[str, Any]], ended: bool = False) -> None:
        """Where only some elements report, a stage is known to be over when a later one begins."""
        looked, self._last_look = self._last_look, time.monotonic()
        begun = [stage for stage in self.unfinished if any(r["stage"] == stage for r in reports)]
        for stage in begun:
            own = [report for report in reports if report["stage"] == stage]
            total = self._work.get(stage) or max(report.get("of", 0) for report in own)
            done = round(sum(report["done"] * report["weight"] for report in own))
            self._began.setdefault(stage, looked)
            if total:
                self._show(stage, total if ended or stage != begun[-1] else min(total, done), total)

    def _show(self, stage: str, done: int, total: int) -> None:
        from tqdm import tqdm

        in_bytes = stage not in _IN_PARTS
        units = {"unit": "B" if in_bytes else " parts", "unit_scale": in_bytes}
        now = time.monotonic()
        if sys.stderr.isatty():
            if self._bar is None:
                self._bar = tqdm(
                    desc=_LABELS[stage], total=total, mininterval=0, smoothing=0, **units
                )
                self._bar.start_t -= now - self._began[stage]
            self._bar.update(done - self._bar.n)
        elif done == total or now - self._last_line > _SECONDS_BETWEEN_LINES:
            self._last_line = now
            layout = "{desc}: {percentage:.0f}% in {elapsed}, {rate_fmt}, {remaining} left"
            elapsed = now - self._began[stage]
            line = tqdm.format_meter(
                done, total, elapsed, prefix=_LABELS[stage], bar_format=layout, **units
            )
            with contextlib.suppress(OSError):  # nobody is reading, and the job goes on
                print(line, file=sys.stderr, flush=True)
        if done == total:
            self._finished.add(stage)
            self.close()

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()
            self._bar = None
