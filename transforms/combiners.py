"""The CombineFns. Each gives the same in any order and grouping, and counts a repeat once."""

from collections.abc import Callable, Iterable
from typing import Any

import apache_beam as beam

from sketchbound.counting.samples import EMPTY, Sample, smallest
from sketchbound.counting.survey import Survey, SurveySpec, merge_surveys


class _ByMerging(beam.CombineFn):
    """For values that are their own accumulators."""

    def add_input(self, accumulator: Any, element: Any) -> Any:
        return self.merge_accumulators([accumulator, element])

    def extract_output(self, accumulator: Any) -> Any:
        return accumulator


class MergeSurveys(_ByMerging):
    """Keeps the smallest keys: the warm-up and the vocabulary sample."""

    def __init__(self, spec: SurveySpec) -> None:
        self._spec = spec

    def create_accumulator(self) -> Survey:
        return Survey()

    def merge_accumulators(self, accumulators: Iterable[Survey]) -> Survey:
        merged = Survey()
        for survey in accumulators:
            merged = merge_surveys([merged, survey], self._spec)
        return merged


class MergeSamples(_ByMerging):
    def __init__(self, size: int) -> None:
        self._size = size

    def create_accumulator(self) -> Sample:
        return EMPTY

    def merge_accumulators(self, accumulators: Iterable[Sample]) -> Sample:
        return smallest(list(accumulators), self._size)


class Absorb(_ByMerging):
    """Adds up exact counts, a linear sketch's stripes, or the lists of a stripe's spill files."""

    def __init__(self, empty: Callable[[], Any]) -> None:
        self._empty = empty

    def create_accumulator(self) -> Any:
        return self._empty()

    def merge_accumulators(self, accumulators: Iterable[Any]) -> Any:
        merged = self._empty()
        for accumulator in accumulators:
            merged.absorb(accumulator)
        return merged
