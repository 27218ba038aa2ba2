"""The step that every job is made of: a plain function, called on each item.

The engine deals the items, tries them again and balances them. What it lacks is memory: Flink
starts a whole job again when one worker is lost. So each output is kept in scratch under the
step's name and the item's number, and doing it again is free.
"""

import functools
import threading
from collections.abc import Callable, Iterable, Iterator
from typing import Any, Concatenate, Generic, TypeVar, cast

import apache_beam as beam
from apache_beam.transforms.window import GlobalWindows

from sketchbound.files.locations import noting_sizes
from sketchbound.files.receipts import keep_receipts
from sketchbound.files.scratch import Saved
from sketchbound.files.streams import second_thread
from sketchbound.store.workplace import DONE
from sketchbound.transforms.job import Item, ItemCollection, Job, Transform, Work
from sketchbound.transforms.threads import LocalRunner, on_threads

Given = TypeVar("Given")
Made = TypeVar("Made")


class _Call(beam.DoFn):
    """The DoFn behind `Step`. On the local runner it holds back a bundle's items, and then shares
    them among `threads`. On other runners `threads` is 0, and each item is done as it comes."""

    def __init__(self, job: Job, name: str, function: Callable[..., object], threads: int) -> None:
        self._job, self._name, self._function, self._threads = job, name, function, threads

    def setup(self) -> None:
        self._loaded: dict[Saved[object], object] = {}
        self._waiting: list[Callable[[], Item[object]]] = []
        self._lock = threading.Lock()

    def process(self, item: Item[object], *arguments: Any) -> Iterator[Item[object]]:
        if self._threads:
            self._waiting.append(functools.partial(self._output, item, arguments))
        else:
            yield self._output(item, arguments)

    def finish_bundle(self) -> Iterator[Item[object]]:
        if self._threads:
            outputs = on_threads(self._waiting, self._threads, self._job.channel.stop)
            self.setup()
            yield from map(GlobalWindows.windowed_value, outputs)

    def _output(self, item: Item[object], arguments: tuple[object, ...]) -> Item[object]:
        """Return the step's output for an item: as an earlier attempt kept it, or newly made."""
        job = self._job
        name = f"{DONE}/{self._name}-{item.index}"
        if self._name not in job.lasting:
            name += job.mark
        with job.channel.working(self._name, item.index, item.count) as report:
            if not (job.resumes and (saved := job.scratch.kept(name))):
                given = item.value.load(), Work(item.index, job.scratch, report)
                with second_thread(job.workers > 1), noting_sizes() as sizes:
                    saved = job.scratch.save(self._function(*given, *map(self._load, arguments)))
                report(output=len(saved.content))
                if job.resumes:
                    keep_receipts(sizes, job.receipted)
                    job.scratch.keep(name, saved)
        return Item(saved, item.index, item.count)

    def _load(self, argument: object) -> object:
        """Return an argument's value. A saved value is loaded only once."""
        saved = argument.value if isinstance(argument, Item) else argument
        if not isinstance(saved, Saved):
            return argument
        with self._lock:
            if saved not in self._loaded:
                self._loaded[saved] = saved.load()
            return self._loaded[saved]


class Step(Transform[Given, ItemCollection[Made]], Generic[Given, Made]):
    """A transform that calls `function(value, work, *arguments)` with each item's value.

    An argument that is `Saved`, or a PCollection of one item, reaches the function as its value.
    That value is loaded once for all of a worker's calls, which must not change it.
    """

    def __init__(
        self,
        job: Job,
        name: str,
        function: Callable[Concatenate[Given, Work, ...], Made],
        *arguments: object,
    ) -> None:
        super().__init__(name)
        self._job, self._name, self._function, self._arguments = job, name, function, arguments

    def expand(self, items: ItemCollection[Given]) -> ItemCollection[Made]:
        runner = items.pipeline.runner
        threads = runner.threads if isinstance(runner, LocalRunner) else 0
        sides = (
            beam.pvalue.AsSingleton(each) if isinstance(each, beam.PCollection) else each
            for each in self._arguments
        )
        call = _Call(self._job, self._name, self._function, threads)
        return cast(ItemCollection[Made], items | beam.ParDo(call, *sides))


@beam.ptransform_fn
def Tasks(begin: beam.pvalue.PBegin, job: Job, tasks: Iterable[Given]) -> ItemCollection[Given]:
    """Start a dataflow with an item for each task."""
    return cast(
        ItemCollection[Given], begin | beam.Create(job.items(tasks), reshuffle=not job.is_local)
    )
