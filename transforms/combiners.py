"""Adding up items: one CombineFn, in a tree in which no group grows with the job.

A value is added to another by its `absorb`, which gives the same in any order and grouping, and
counts a repeat once.
"""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any, TypeAlias, TypeVar, cast

import apache_beam as beam

from sketchbound.sketches.sketch import StripePart, added_up
from sketchbound.transforms.job import Item, ItemCollection, Job, Partitioned, transform

FAN_IN = 32
Key = TypeVar("Key")
Value = TypeVar("Value")
Total: TypeAlias = Any
"""The type of the terms, which mypy cannot carry through Beam's operators."""
Grouped = tuple[tuple[int, int], Item[StripePart]]
"""The number of a sum and of a group of its terms, and one term."""


class Collected(dict[Key, Value]):
    """Values that are only gathered by name."""

    def absorb(self, other: "Collected[Key, Value]") -> None:
        self.update(other)


class Absorb(beam.CombineFn):
    """Its accumulator is a few items, which are loaded once they are too many, or at the end."""

    def create_accumulator(self) -> list[Item[StripePart]]:
        return []

    def add_input(
        self, accumulator: list[Item[StripePart]], element: Item[StripePart]
    ) -> list[Item[StripePart]]:
        return self.merge_accumulators([accumulator, [element]])

    def merge_accumulators(
        self, accumulators: Iterable[list[Item[StripePart]]]
    ) -> list[Item[StripePart]]:
        held: list[Item[StripePart]] = []
        for accumulator in accumulators:
            held += accumulator
            if len(held) > FAN_IN:
                held = [self.extract_output(held)]
        return held

    def extract_output(self, accumulator: list[Item[StripePart]]) -> Item[StripePart]:
        first = accumulator[0]
        if len(accumulator) == 1:
            return first
        total = added_up(item.value.load() for item in accumulator)
        return replace(first, value=first.value.scratch.save(total))


def _as_term(item: Item[StripePart], fan_in: int) -> Grouped:
    return (0, item.index // fan_in), Item(item.value)


def _as_terms(item: Item[Partitioned[StripePart, StripePart]], fan_in: int) -> Iterator[Grouped]:
    """The whole is sum -1."""
    own, group = item.value.load(), item.index // fan_in
    yield (-1, group), Item(own.whole)
    for key, part in own.parts.items():
        yield (key, group), Item(part, key, len(own.parts))


def _regroup(term: Grouped, fan_in: int) -> Grouped:
    (key, group), item = term
    return (key, group // fan_in), item


def _fan_ins(job: Job, terms: int) -> list[int]:
    """For each level of a tree. The last takes all that is left."""
    levels = 1
    while FAN_IN**levels < terms and not job.is_local:
        levels += 1
    return [*[FAN_IN] * (levels - 1), 1 << 62]


def _add(terms: beam.PCollection[Grouped], later: list[int]) -> beam.PCollection[Grouped]:
    for level, fan_in in enumerate(later, 1):
        terms |= f"Add {level}" >> beam.CombinePerKey(Absorb())
        terms |= f"Regroup {level}" >> beam.Map(_regroup, fan_in)
    return terms | "Add" >> beam.CombinePerKey(Absorb())


def _sums(summed: Grouped, of_parts: bool) -> Iterator[Item[StripePart]]:
    (key, _), item = summed
    if (key >= 0) == of_parts:
        yield item


@transform
def Sum(
    items: ItemCollection[StripePart], job: Job, count: int | None = None
) -> ItemCollection[Total]:
    """One item, from those of the tasks or from about `count` others."""
    first, *later = _fan_ins(job, count or job.tasks)
    sums = _add(items | beam.Map(_as_term, first), later)
    return cast(ItemCollection[Total], sums | beam.FlatMap(_sums, True))


@transform
def SumPartitions(
    items: ItemCollection[Partitioned[StripePart, StripePart]], job: Job, count: int | None = None
) -> tuple[ItemCollection[Total], ItemCollection[Total]]:
    """One item for the tasks' wholes, and one for each partition."""
    first, *later = _fan_ins(job, count or job.tasks)
    sums = _add(items | beam.FlatMap(_as_terms, first), later)
    whole = sums | "Whole" >> beam.FlatMap(_sums, False)
    return whole, sums | "Partitions" >> beam.FlatMap(_sums, True)
