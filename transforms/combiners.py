"""The one CombineFn, and the tree of them in which no group grows with the job.

They give the same in any order and grouping, and count a repeat once.
"""

from collections.abc import Callable, Iterable
from typing import Any

import apache_beam as beam

from sketchbound.files.scratch import Parcel, Scratch
from sketchbound.sketches.base import Part
from sketchbound.transforms.steps import LightMap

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


def _regroup(element: Any, is_first: bool, is_last: bool) -> Any:
    *key, number, parcel = element if is_first else (*element[0], element[1])
    return (key[0] if key else 0, 0 if is_last else number // FAN_IN), parcel


def _tree(pairs: Any, absorb: Absorb, levels: int) -> Any:
    """From elements of maybe a key, a number and a parcel, to pairs of (key, 0) and a sum."""
    for level in range(1, levels + 1):
        group = LightMap(_regroup, level == 1, level == levels)
        pairs = pairs | f"Group {level}" >> group.with_output_types(tuple[tuple[int, int], Any])
        pairs = pairs | f"Add {level}" >> beam.CombinePerKey(absorb)
    return pairs


def _by_key(summed: tuple[tuple[int, int], Parcel[Any]]) -> tuple[int, Parcel[Any]]:
    return summed[0][0], summed[1]


def _sum(summed: tuple[Any, Parcel[Any]]) -> Parcel[Any]:
    return summed[1]


def _levels(count: int, scratch: Scratch) -> int:
    """In one process a group holds only names, and so may have any size."""
    levels = 1
    while FAN_IN**levels < count and not scratch.one_process:
        levels += 1
    return levels


@beam.ptransform_fn
def AbsorbPerKey(numbered: Any, empty: Callable[[], Part], scratch: Scratch, count: int) -> Any:
    """From triples of a key, a number below about `count` and a parcel, to each key and its sum."""
    return _tree(numbered, Absorb(empty, scratch), _levels(count, scratch)) | LightMap(_by_key)


@beam.ptransform_fn
def AbsorbAll(numbered: Any, empty: Callable[[], Part], scratch: Scratch, count: int) -> Any:
    """From pairs of a number and a parcel to one parcel."""
    return _tree(numbered, Absorb(empty, scratch), _levels(count, scratch)) | LightMap(_sum)


def keep_as(parcel: Parcel[Any], name: str) -> None:
    """Where the launcher will look for it."""
    parcel.scratch.keep(name, parcel.open())
