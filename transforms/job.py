"""What the steps of every job pass to each other, and what each of them knows."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Concatenate, Generic, ParamSpec, Self, TypeVar, cast

import apache_beam as beam

from sketchbound.files.folder import Folder
from sketchbound.files.scratch import Saved, Scratch
from sketchbound.transforms.channel import Channel, Reporter

Value = TypeVar("Value", covariant=True)
Other = TypeVar("Other", covariant=True)
Taken = TypeVar("Taken", contravariant=True)
Output = TypeVar("Output")
More = ParamSpec("More")
Whole = TypeVar("Whole")
Part = TypeVar("Part")


@dataclass(frozen=True)
class Item(Generic[Value]):
    """The one kind of element: a task, a stripe or a sum. Runners copy an element several times,
    and fail at 2 GB, so a large value waits in scratch."""

    value: Saved[Value]
    index: int = 0
    count: int = 1
    """Of the items in its PCollection."""

    def __class_getitem__(cls, _: object) -> type:
        """Beam's checks can only compare whole types, so the value's is left to mypy."""
        return cls


class ItemCollection(beam.PCollection, Generic[Value]):
    """Only for annotations: a PCollection of items with such values."""

    def __class_getitem__(cls, _: object) -> object:
        return beam.PCollection[Item]

    def __or__(self, transform: "Transform[Value, Output]") -> Output:
        raise NotImplementedError


class Transform(beam.PTransform, Generic[Taken, Output]):
    """One that takes items with such values."""

    if TYPE_CHECKING:

        def __rrshift__(self, label: str) -> Self: ...


def transform(
    expand: Callable[Concatenate[ItemCollection[Whole], More], Output],
) -> Callable[More, Transform[Whole, Output]]:
    """Beam's `ptransform_fn`, with types."""
    return cast(Callable[More, Transform[Whole, Output]], beam.ptransform_fn(expand))


@dataclass(frozen=True)
class Job:
    scratch: Scratch
    channel: Channel
    workers: int
    tasks: int
    """At least their number."""
    is_local: bool = False
    """Whether it runs in one process, where a group may have any size."""
    resumes: bool = True
    """Whether an item is the same each time that the engine starts the job again."""
    lasting: tuple[str, ...] = ()
    """The steps that write to scratch alone."""
    mark: str = ""
    """Of the folders in which outputs wait. The other steps are done again if those are new."""
    receipted: tuple[Folder, ...] = ()
    """The folders that a second run may go on from, if the files in them are still whole."""

    def items(self, values: Iterable[Whole]) -> list[Item[Whole]]:
        saved = list(map(self.scratch.save, values))
        return [Item(value, index, len(saved)) for index, value in enumerate(saved)]


@dataclass(frozen=True)
class Partitioned(Generic[Value, Other]):
    """What a task adds to one sum of all tasks, and to the sum of each partition."""

    whole: Saved[Value]
    parts: Mapping[int, Saved[Other]]


@dataclass(frozen=True)
class Work:
    """What a step's function is told about the item at hand."""

    index: int
    scratch: Scratch
    report: Reporter

    def partitioned(
        self, whole: Whole, parts: Iterable[tuple[int, Part]]
    ) -> Partitioned[Whole, Part]:
        saved = {key: self.scratch.save(part) for key, part in parts}
        return Partitioned(self.scratch.save(whole), saved)
