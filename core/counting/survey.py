"""Pass 1: count the tokens, and sample both their occurrences and the distinct ones."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

from sketchbound.batch import Batch
from sketchbound.counting.reading import ShardRecord
from sketchbound.counting.samples import EMPTY, DistinctSampler, OccurrenceSampler, Sample, smallest
from sketchbound.hashing import Stream, derive


@dataclass(frozen=True)
class SurveySpec:
    occurrences: int
    distinct: int
    seed: int
    stream: Stream = Stream.WARMUP
    """Any other stream gives samples independent of the build's own."""


@dataclass(frozen=True)
class Survey:
    occurrences: Sample = EMPTY
    distinct: Sample = EMPTY
    records: dict[int, ShardRecord] = field(default_factory=dict)
    """By shard, so that a shard surveyed twice counts once."""


def merge_surveys(surveys: Sequence[Survey], spec: SurveySpec) -> Survey:
    filled = [survey for survey in surveys if survey.records]
    if len(filled) <= 1:
        return filled[0] if filled else Survey()
    return Survey(
        smallest([survey.occurrences for survey in filled], spec.occurrences),
        smallest([survey.distinct for survey in filled], spec.distinct),
        {shard: record for survey in filled for shard, record in survey.records.items()},
    )


class Surveyor:
    def __init__(self, spec: SurveySpec) -> None:
        self._occurrences = OccurrenceSampler(spec.occurrences, spec.seed, spec.stream)
        salt = None if spec.stream == Stream.WARMUP else derive(spec.seed, spec.stream)
        self._distinct = DistinctSampler(spec.distinct, salt)
        self._records: dict[int, ShardRecord] = {}

    def read(self, shard: int, batches: Iterable[Batch], record: ShardRecord) -> None:
        for batch, start in record.watch(batches):
            self._occurrences.add(batch, shard, start)
            self._distinct.add(batch)
        self._records[shard] = record

    def result(self) -> Survey:
        return Survey(self._occurrences.result(), self._distinct.result(), self._records)
