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


def _tree(pairs: Any, start: Callable[[Any], tuple[Any, ...]], absorb: Absorb, levels: int) -> Any:
    """To pairs of (key, 0) and the key's sum. `start` gives an element's key, number and parcel."""

    def regroup(element: Any, level: int) -> Any:
        key, number, parcel = start(element) if level == 1 else (*element[0], element[1])
        return (key, 0 if level == levels else number // FAN_IN), parcel

    for level in range(1, levels + 1):
        group = beam.Map(regroup, level).with_output_types(tuple[tuple[int, int], Any])
        pairs = pairs | f"Group {level}" >> group | f"Add {level}" >> beam.CombinePerKey(absorb)
    return pairs


def _levels(count: int, scratch: Scratch) -> int:
    """In one process a group holds only names, and so may have any size."""
    levels = 1
    while FAN_IN**levels < count and not scratch.one_process:
        levels += 1
    return levels


@beam.ptransform_fn
def AbsorbPerKey(numbered: Any, empty: Callable[[], Part], scratch: Scratch, count: int) -> Any:
    """From triples of a key, a number below about `count` and a parcel, to each key and its sum."""
    sums = _tree(numbered, tuple, Absorb(empty, scratch), _levels(count, scratch))
    return sums | beam.MapTuple(lambda group, parcel: (group[0], parcel))


@beam.ptransform_fn
def AbsorbAll(numbered: Any, empty: Callable[[], Part], scratch: Scratch, count: int) -> Any:
    """From pairs of a number and a parcel to one parcel."""
    sums = _tree(numbered, lambda pair: (0, *pair), Absorb(empty, scratch), _levels(count, scratch))
    return sums | beam.Map(lambda pair: pair[1])


def keep_as(parcel: Parcel[Any], name: str) -> None:
    """Where the launcher will look for it."""
    parcel.scratch.keep(name, parcel.open())
