"""The one CombineFn, and the tree of them in which no group grows with the job.

They give the same in any order and grouping, and count a repeat once.
"""

from collections.abc import Callable, Iterable
from typing import Any

import apache_beam as beam

from sketchbound.files.scratch import Parcel, Scratch
from sketchbound.sketches.base import Part

FAN_IN = 32


class Absorb(beam.CombineFn):
    """Adds up parcels of parts: samples, exact counts, a stripe's runs. Its accumulator is a few
    parcels, which are opened only once they are too many, or at the end."""

    def __init__(self, empty: Callable[[], Part], scratch: Scratch) -> None:
        self._empty, self._scratch = empty, scratch

    def create_accumulator(self) -> list[Parcel[Any]]:
        return []

    def add_input(self, accumulator: list[Parcel[Any]], element: Parcel[Any]) -> list[Parcel[Any]]:
        return self.merge_accumulators([accumulator, [element]])

    def merge_accumulators(self, accumulators: Iterable[list[Parcel[Any]]]) -> list[Parcel[Any]]:
        held: list[Parcel[Any]] = []
        for accumulator in accumulators:
            held += accumulator
            if len(held) > FAN_IN:
                held = [self.extract_output(held)]
        return held

    def extract_output(self, accumulator: list[Parcel[Any]]) -> Parcel[Any]:
        if len(accumulator) == 1:
            return accumulator[0]
        merged = self._empty()
        for parcel in accumulator:
            merged.absorb(parcel.open())
        return self._scratch.wrap(merged)


class Collected(dict[Any, Any]):
    """A part that only gathers values by name."""

    def absorb(self, other: "Collected") -> None:
        self.update(other)


def _grouped(element: Any, last: bool) -> tuple[tuple[int, int], Parcel[Any]]:
    key, number, parcel = element
    return (key, 0 if last else number // FAN_IN), parcel


@beam.ptransform_fn
def AbsorbPerKey(numbered: Any, empty: Callable[[], Part], scratch: Scratch, count: int) -> Any:
    """From triples of a key, a number below about `count` and a parcel, to each key and its sum."""
    levels = 1
    while FAN_IN**levels < count and not scratch.one_process:
        levels += 1
    for level in range(1, levels + 1):
        group = beam.Map(_grouped, level == levels).with_output_types(tuple[tuple[int, int], Any])
        numbered = (
            numbered
            | f"Group {level}" >> group
            | f"Add {level}" >> beam.CombinePerKey(Absorb(empty, scratch))
            | f"Number {level}" >> beam.MapTuple(lambda group, parcel: (*group, parcel))
        )
    return numbered | beam.MapTuple(lambda key, _, parcel: (key, parcel))


@beam.ptransform_fn
def AbsorbAll(numbered: Any, empty: Callable[[], Part], scratch: Scratch, count: int) -> Any:
    """From pairs of a number and a parcel to one parcel."""
    keyed = numbered | beam.MapTuple(lambda number, parcel: (0, number, parcel))
    return keyed | AbsorbPerKey(empty, scratch, count) | beam.Values()


def keep_as(parcel: Parcel[Any], name: str) -> None:
    """Where the launcher will look for it."""
    parcel.scratch.keep(name, parcel.open())
