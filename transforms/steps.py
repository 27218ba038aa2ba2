"""Beam's Create, Map and FlatMap, at less cost, and on all of one machine's cores.

Each worker of Beam's local runner sets up every stage for itself, with the GIL, so 32 of them take
seconds to do nothing. `LocalRunner` has one, and these steps share their elements among threads.
"""

from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import FIRST_EXCEPTION, wait
from typing import Any

import apache_beam as beam
from apache_beam.runners.portability.fn_api_runner import FnApiRunner
from apache_beam.runners.worker import statesampler
from apache_beam.transforms.window import GlobalWindows
from apache_beam.utils.thread_pool_executor import shared_unbounded_instance

_SAMPLING_MS = 10


class LocalRunner(FnApiRunner):
    def __init__(self, threads: int) -> None:
        super().__init__()
        self.threads = threads

    def run_pipeline(self, pipeline: Any, options: Any) -> Any:
        """Each stage ends by waiting for Beam's state sampler to wake, which takes up to 200 ms
        and has no option."""
        create = statesampler.StateSampler.__init__
        create.__defaults__ = (_SAMPLING_MS,)
        try:
            return super().run_pipeline(pipeline, options)
        finally:
            create.__defaults__ = (statesampler.DEFAULT_SAMPLING_PERIOD_MS,)


def _on_threads(work: Callable[..., Any], calls: Sequence[Any], threads: int) -> list[Any]:
    """The first error is raised at once, and no more calls begin."""
    if len(calls) < 2:
        return [work(*call) for call in calls]
    waiting, results = deque(enumerate(calls)), [None] * len(calls)

    def take_turns() -> None:
        while True:
            try:
                at, call = waiting.popleft()
            except IndexError:
                return
            results[at] = work(*call)

    pool = shared_unbounded_instance()  # whose threads do not keep a stopped process alive
    turns = [pool.submit(take_turns) for _ in range(min(threads, len(calls)))]
    ended = wait(turns, return_when=FIRST_EXCEPTION).done
    waiting.clear()
    for turn in ended:
        turn.result()
    return results


class _Call(beam.DoFn):
    def __init__(self, function: Callable[..., Any], gives_many: bool) -> None:
        self._function, self._gives_many, self.threads = function, gives_many, 1

    def _outputs(self, *arguments: Any) -> list[Any]:
        found = self._function(*arguments)
        return list(found) if self._gives_many else [found]

    def start_bundle(self) -> None:
        self._calls: list[tuple[Any, ...]] = []

    def process(self, element: Any, *arguments: Any) -> list[Any]:
        if self.threads == 1:
            return self._outputs(element, *arguments)
        self._calls.append((element, *arguments))
        return []

    def finish_bundle(self) -> Iterator[Any]:
        for outputs in _on_threads(self._outputs, self._calls, self.threads):
            for output in outputs:
                if isinstance(output, beam.pvalue.TaggedOutput):
                    windowed = GlobalWindows.windowed_value(output.value)
                    yield beam.pvalue.TaggedOutput(output.tag, windowed)
                else:
                    yield GlobalWindows.windowed_value(output)

    def default_label(self) -> str:
        return self._function.__name__

    def __dir__(self) -> list[str]:
        """Beam inspects every method that is listed, several times, for state and timers."""
        return []


class _Step(beam.ParDo):
    def expand(self, elements: Any) -> Any:
        runner = elements.pipeline.runner
        self.fn.threads = runner.threads if isinstance(runner, LocalRunner) else 1
        return super().expand(elements)


def Map(function: Callable[..., Any], *arguments: Any) -> Any:
    return _Step(_Call(function, False), *arguments)


def FlatMap(function: Callable[..., Iterable[Any]], *arguments: Any) -> Any:
    return _Step(_Call(function, True), *arguments)


def LightMap(function: Callable[..., Any], *arguments: Any) -> Any:
    """For work that is not worth a thread."""
    return beam.ParDo(_Call(function, False), *arguments)


def _given(_: bytes, values: Sequence[Any]) -> Sequence[Any]:
    return values


@beam.ptransform_fn
def Create(begin: Any, values: Sequence[Any]) -> Any:
    if isinstance(begin.pipeline.runner, LocalRunner):
        return begin | beam.Impulse() | FlatMap(_given, values)
    return begin | beam.Create(values)
