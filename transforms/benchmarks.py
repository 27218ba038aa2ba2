"""The public transform that finds benchmarks' items in texts that are already in a pipeline."""

import uuid
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple, Unpack

import apache_beam as beam
from apache_beam.utils.shared import Shared

from sketchbound.decontamination.benchmarks import Benchmarks
from sketchbound.errors import InputError
from sketchbound.settings.keywords import BenchmarkSettings, PathLike

_Keyed = tuple[Any, str | None]
_BATCH_CHARACTERS = 1 << 21


class BenchmarkMatch(NamedTuple):
    """One benchmark item found in one text: a row of `matches.parquet`, with the text's key as its
    `record`."""

    record: Any
    benchmark: str
    item: str
    share: float
    start: int
    end: int
    with_answer: bool
    row: int


class _Find(beam.DoFn):
    """A DoFn that matches each batch of texts against the benchmarks.

    All of a worker's threads use one copy of the side input, so that it is indexed once.
    """

    def __init__(self) -> None:
        self._shared, self._tag = Shared(), uuid.uuid4().hex
        self._benchmarks: Benchmarks | None = None

    def process(self, batch: list[_Keyed], benchmarks: Benchmarks) -> Iterator[BenchmarkMatch]:
        self._benchmarks = self._benchmarks or self._shared.acquire(lambda: benchmarks, self._tag)
        keys, texts = zip(*batch, strict=True)
        rows = self._benchmarks.match(list(texts))
        numbers, *columns = (rows[name].to_pylist() for name in BenchmarkMatch._fields)
        yield from map(BenchmarkMatch, (keys[int(number) - 1] for number in numbers), *columns)


def _size_of(element: Any) -> int:
    """Return an element's weight in a batch, in characters. Refuse all but a key and a text."""
    is_pair = isinstance(element, tuple | list) and len(element) == 2
    if not (is_pair and isinstance(element[1], str | bytes | None)):
        raise InputError("FindBenchmarks takes pairs of a key and a text")
    return len(element[1] or "") + 100


class FindBenchmarks(beam.PTransform):
    """Turn a PCollection of (key, text) into a BenchmarkMatch for each item that a text holds.

    `benchmarks` is a `Benchmarks`, or else the benchmarks' files, to be read with `options`. Files
    are read at once, on the machine that puts the pipeline together, and the workers get the items
    as a side input.
    """

    def __init__(
        self,
        benchmarks: Benchmarks | PathLike | Iterable[PathLike],
        **options: Unpack[BenchmarkSettings],
    ) -> None:
        super().__init__()
        if not isinstance(benchmarks, Benchmarks):
            benchmarks = Benchmarks(benchmarks, **options)
        elif options:
            raise InputError("a Benchmarks has its options already; give them where it is made")
        self._benchmarks = benchmarks

    def expand(self, texts: beam.PCollection[_Keyed]) -> beam.PCollection[BenchmarkMatch]:
        side = beam.pvalue.AsSingleton(texts.pipeline | beam.Create([self._benchmarks]))
        size = _BATCH_CHARACTERS
        batches = texts | beam.BatchElements(size, size, element_size_fn=_size_of)
        return batches | beam.ParDo(_Find(), side)

    def display_data(self) -> dict[str, str]:
        return {"benchmarks": ", ".join(one["name"] for one in self._benchmarks.info())}
