"""Running a pipeline to its end: watching it, stopping it, and saying plainly why it failed."""

import logging
import re
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

import apache_beam as beam
from apache_beam.runners.runner import PipelineResult

from sketchbound.errors import OUT_OF_MEMORY, SketchboundError
from sketchbound.files.urls import redact
from sketchbound.pipelines.progress import Meter, Progress
from sketchbound.pipelines.runners import pipeline_on
from sketchbound.settings.options import RunOptions
from sketchbound.transforms.channel import Channel

_LOG = logging.getLogger("sketchbound")
_NOISY = ("common", "worker.sdk_worker", "portability.portable_runner")
_SECONDS_TO_STOP = 15
_BEAM_SUFFIX = re.compile(r" \[while running .*", re.DOTALL)


class _PipelineThread(threading.Thread):
    """A thread that runs the pipeline, so that the calling thread can watch and stop it."""

    def __init__(self, pipeline: beam.Pipeline) -> None:
        super().__init__(daemon=True)
        self._pipeline = pipeline
        self.handle: PipelineResult | None = None
        self.error: BaseException | None = None
        # Not `join`: after a KeyboardInterrupt inside it, a thread that still runs counts as dead.
        self.ended = threading.Event()

    def run(self) -> None:
        try:
            self.handle = self._pipeline.run()
            state = self.handle.wait_until_finish()
            if state != "DONE":
                raise RuntimeError(f"the job ended as {state}")
        except BaseException as error:
            self.error = error
        finally:
            self.ended.set()


@contextmanager
def _quiet_failures() -> Iterator[None]:
    """Keep Beam from logging the traceback of a task's error, unless the log is verbose. The error
    is raised here in plain words instead."""

    def is_news(record: logging.LogRecord) -> bool:
        return record.levelno < logging.ERROR or _LOG.isEnabledFor(logging.INFO)

    loggers = [logging.getLogger(f"apache_beam.runners.{name}") for name in _NOISY]
    for logger in loggers:
        logger.addFilter(is_news)
    try:
        yield
    finally:
        for logger in loggers:
            logger.removeFilter(is_news)


def run_to_the_end(
    dataflow: Callable[[beam.Pipeline], None],
    run: RunOptions,
    channel: Channel,
    meters: Sequence[Meter],
) -> None:
    """Run the pipeline that `dataflow` lays out, show its progress, and raise if it fails."""
    progress = Progress(meters) if meters else None
    with _quiet_failures(), pipeline_on(run, channel) as pipeline:
        dataflow(pipeline)
        channel.open()
        running = _PipelineThread(pipeline)
        running.start()
        try:
            failure = None
            while not running.ended.is_set() and failure is None:
                running.ended.wait(channel.period)
                failure = channel.failure()
                if progress:
                    ended = running.ended.is_set() and not running.error
                    progress.show(channel.reports(progress.unfinished), ended)
            failure = failure or channel.failure()
        finally:
            if progress:
                progress.close()
            channel.stop()
            if not running.ended.is_set() and running.handle is not None and run.runner != "direct":
                _cancel(running.handle)
            running.ended.wait(_SECONDS_TO_STOP)
    if failure:
        raise failure
    if running.error:
        raise _explained(running.error, run) from running.error
    if _LOG.isEnabledFor(logging.INFO):
        _log_work(channel)


def _cancel(handle: PipelineResult) -> None:
    try:
        handle.cancel()
    except Exception as error:  # it may have just ended by itself
        _LOG.info("the job could not be cancelled: %s", error)


def _explained(error: BaseException, run: RunOptions) -> SketchboundError:
    """Return our own error from among the causes of a runner's, or else a summary of the
    runner's."""
    cause: BaseException | None = error
    while cause is not None:
        if isinstance(cause, SketchboundError):
            return type(cause)(_BEAM_SUFFIX.sub("", str(cause)))
        if isinstance(cause, MemoryError):
            return SketchboundError(OUT_OF_MEMORY)
        cause = cause.__cause__ or cause.__context__
    lines = [line.strip() for line in str(error).splitlines() if re.search(r"\w", line)]
    lines = [line for line in lines if not line.startswith(("at ", "... "))]
    reason = redact(lines[-1] if lines else type(error).__name__)[:500]
    if run.runner == "flink" and run.master:
        reason += "; Flink retries only if the cluster's configuration sets restart-strategy.type"
    return SketchboundError(
        f"the {run.runner} runner gave up, and nothing was published: {reason} "
        "(--verbose shows the runner's log)"
    )


def _log_work(channel: Channel) -> None:
    for report in channel.reports():
        facts = " ".join(f"{name}={value}" for name, value in report.items())
        _LOG.info("task %s", facts)
