"""The local runner: one Beam worker, whose steps share their elements among threads.

Each of Beam's own workers would set up every stage for itself, with the GIL, so that 32 of them
take seconds to do nothing. Kernels release the GIL, so threads use every core.
"""

from collections import deque
from collections.abc import Callable, Sequence
from typing import TypeVar

from apache_beam.options.pipeline_options import PipelineOptions
from apache_beam.pipeline import Pipeline
from apache_beam.runners.portability.fn_api_runner import FnApiRunner
from apache_beam.runners.runner import PipelineResult
from apache_beam.utils.thread_pool_executor import shared_unbounded_instance

from sketchbound.transforms.patches import quick_state_sampler

Done = TypeVar("Done")


class LocalRunner(FnApiRunner):
    """Beam's in-memory runner, with the number of threads that each `Step` is to use."""

    def __init__(self, threads: int) -> None:
        super().__init__()
        self.threads = threads

    def run_pipeline(self, pipeline: Pipeline, options: PipelineOptions) -> PipelineResult:
        with quick_state_sampler():
            return super().run_pipeline(pipeline, options)


def on_threads(
    calls: Sequence[Callable[[], Done]], threads: int, stop: Callable[[], None]
) -> list[Done]:
    """Make the calls on several threads, and return their results in any order. At the first error
    no more calls begin, and `stop` ends those under way."""
    if len(calls) < 2:
        return [call() for call in calls]
    waiting, done, errors = deque(calls), list[Done](), list[BaseException]()

    def take_turns() -> None:
        while not errors:
            try:
                call = waiting.popleft()
            except IndexError:
                return
            try:
                done.append(call())
            except BaseException as error:
                errors.append(error)
                stop()

    pool = shared_unbounded_instance()  # its threads do not keep a stopped process alive
    for turn in [pool.submit(take_turns) for _ in range(min(threads, len(calls)))]:
        turn.result()
    if errors:
        raise errors[0]
    return done
