"""Progress on standard error: a bar on a terminal, plain lines elsewhere."""

import contextlib
import sys
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

_SECONDS_BETWEEN_LINES, _SECONDS_BETWEEN_LOOKS = 10, 0.2


@dataclass(frozen=True)
class Meter:
    """The description of how one step's progress is shown."""

    step: str
    label: str
    total: int | None
    """The amount of work in `unit`s. None means the number of the step's items, and 0 means
    unknown, as for a pipe."""
    unit: str = "B"


class Progress:
    """The display of a job's meters, one after another."""

    def __init__(self, meters: Sequence[Meter]) -> None:
        self._meters = {meter.step: meter for meter in meters}
        self._began: dict[str, float] = {}
        self._finished: set[str] = set()
        self._bar: Any = None
        self._last_line = self._last_look = time.monotonic()

    @property
    def unfinished(self) -> list[str]:
        return [step for step in self._meters if step not in self._finished]

    def show(self, reports: Sequence[Mapping[str, Any]], ended: bool = False) -> None:
        """Show the workers' latest reports. Only some elements report, so a stage is known to be
        over only when a later one begins, or the job has `ended`."""
        looked, self._last_look = self._last_look, time.monotonic()
        begun = [stage for stage in self.unfinished if any(r["stage"] == stage for r in reports)]
        for stage in begun:
            own = [report for report in reports if report["stage"] == stage]
            total = self._meters[stage].total or own[0]["of"]
            done = round(sum(report["done"] * report["weight"] for report in own))
            self._began.setdefault(stage, looked)
            if total:
                self.show_stage(
                    stage, total if ended or stage != begun[-1] else min(total, done), total
                )

    def show_stage(self, stage: str, done: int, total: int | None) -> None:
        """Show that `done` of a stage's `total` is done. Off a terminal, lines are seconds
        apart."""
        from tqdm import tqdm

        meter = self._meters[stage]
        units = {"unit": meter.unit, "unit_scale": meter.unit == "B"}
        now = time.monotonic()
        self._began.setdefault(stage, self._last_look)
        if sys.stderr.isatty():
            if self._bar is None:
                self._bar = tqdm(desc=meter.label, total=total, mininterval=0, smoothing=0, **units)
                self._bar.start_t -= now - self._began[stage]
            self._bar.update(done - self._bar.n)
        elif done == total or now - self._last_line > _SECONDS_BETWEEN_LINES:
            self._last_line = now
            layout = "{desc}: {percentage:.0f}% in {elapsed}, {rate_fmt}, {remaining} left"
            if total is None:
                layout = "{desc}: {n_fmt}{unit} in {elapsed}, {rate_fmt}"
            elapsed = now - self._began[stage]
            line = tqdm.format_meter(
                done, total, elapsed, prefix=meter.label, bar_format=layout, **units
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


@contextlib.contextmanager
def showing_progress(meter: Meter, is_wanted: bool) -> Iterator[Callable[[int], None]]:
    """Show the progress of work in this process. Yield a function to call with the amount done."""
    progress, due, done = Progress([meter]), time.monotonic() + _SECONDS_BETWEEN_LOOKS, 0

    def show(so_far: int) -> None:
        nonlocal due, done
        done, is_all = so_far, 0 < (meter.total or 0) <= so_far  # which is shown only at the end
        if is_wanted and not is_all and time.monotonic() >= due:
            progress.show_stage(meter.step, done, meter.total or None)
            due = time.monotonic() + _SECONDS_BETWEEN_LOOKS

    try:
        yield show
        if is_wanted and (total := meter.total or done):
            progress.show_stage(meter.step, total, total)
    finally:
        progress.close()
