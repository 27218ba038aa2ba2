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
"""The number of terms that one node of the tree adds."""
Key = TypeVar("Key")
Value = TypeVar("Value")
Total: TypeAlias = Any
"""The type of the terms, which mypy cannot carry through Beam's operators."""
Grouped = tuple[tuple[int, int], Item[StripePart]]
"""One term, keyed by the number of its sum and the number of its group within that sum."""


class Collected(dict[Key, Value]):
    """A dictionary that can be summed: adding two gathers the entries of both."""

    def absorb(self, other: "Collected[Key, Value]") -> None:
        self.update(other)


class Absorb(beam.CombineFn):
    """The CombineFn that adds items. Its accumulator is a short list of items, whose values are
    loaded and added only when the list grows too long, or at the end."""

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
    """Yield a term for each partition's sum, and one for the sum of the wholes, numbered -1."""
    partitioned, group = item.value.load(), item.index // fan_in
    yield (-1, group), Item(partitioned.whole)
    for key, part in partitioned.parts.items():
        yield (key, group), Item(part, key, len(partitioned.parts))


def _regroup(term: Grouped, fan_in: int) -> Grouped:
    """Move a group's total to the group that adds it at the next level of the tree."""
    (key, group), item = term
    return (key, group // fan_in), item


def _fan_ins(job: Job, terms: int) -> list[int]:
    """Return the size of a group at each level of the tree. The last level takes all that is
    left."""
    levels = 1
    while FAN_IN**levels < terms and not job.is_local:
        levels += 1
    return [*[FAN_IN] * (levels - 1), 1 << 62]


def _add(terms: beam.PCollection[Grouped], later: list[int]) -> beam.PCollection[Grouped]:
    """Add the terms within each group, and then again for each of the `later` levels' fan-ins."""
    for level, fan_in in enumerate(later, 1):
        terms |= f"Add {level}" >> beam.CombinePerKey(Absorb())
        terms |= f"Regroup {level}" >> beam.Map(_regroup, fan_in)
    return terms | "Add" >> beam.CombinePerKey(Absorb())


def _sums(summed: Grouped, of_parts: bool) -> Iterator[Item[StripePart]]:
    """Yield a finished sum if it is of the kind wanted: a part's (numbered from 0), or the
    wholes'."""
    (key, _), item = summed
    if (key >= 0) == of_parts:
        yield item


@transform
def Sum(
    items: ItemCollection[StripePart], job: Job, count: int | None = None
) -> ItemCollection[Total]:
    """Add the items into one. `count` is about how many there are, if not one for each task."""
    first, *later = _fan_ins(job, count or job.tasks)
    sums = _add(items | beam.Map(_as_term, first), later)
    return cast(ItemCollection[Total], sums | beam.FlatMap(_sums, True))


@transform
def SumPartitions(
    items: ItemCollection[Partitioned[StripePart, StripePart]], job: Job, count: int | None = None
) -> tuple[ItemCollection[Total], ItemCollection[Total]]:
    """Add `Partitioned` items. Return two PCollections: one item that is the sum of the wholes, and
    an item for each partition that is the sum of its parts. `count` is as for `Sum`."""
    first, *later = _fan_ins(job, count or job.tasks)
    sums = _add(items | beam.FlatMap(_as_terms, first), later)
    whole = sums | "Whole" >> beam.FlatMap(_sums, False)
    return whole, sums | "Partitions" >> beam.FlatMap(_sums, True)
