"""The one CombineFn. It gives the same in any order and grouping, and counts a repeat once."""

from collections.abc import Callable, Iterable
from typing import Any

import apache_beam as beam

from sketchbound.sketches.base import Part


class Absorb(beam.CombineFn):
    """Adds up values that are their own accumulators: samples, exact counts, a stripe's parts."""

    def __init__(self, empty: Callable[[], Part]) -> None:
        self._empty = empty

    def create_accumulator(self) -> Part:
        return self._empty()

    def add_input(self, accumulator: Part, element: Part) -> Part:
        return self.merge_accumulators([accumulator, element])

    def merge_accumulators(self, accumulators: Iterable[Part]) -> Part:
        merged = self._empty()
        for accumulator in accumulators:
            merged.absorb(accumulator)
        return merged

    def extract_output(self, accumulator: Part) -> Part:
        return accumulator


def absorb_all(empty: Callable[[], Part]) -> Any:
    return beam.CombineGlobally(Absorb(empty)).without_defaults()
