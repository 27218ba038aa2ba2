"""The types that the steps of every job share: the items they pass on, the job, and the work."""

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
    """The element of a job's PCollections, whose value is a task, a stripe or a sum.

    Runners copy an element several times, and fail at 2 GB, so a large value waits in scratch.
    """

    value: Saved[Value]
    index: int = 0
    count: int = 1
    """The number of items in this item's PCollection."""

    def __class_getitem__(cls, _: object) -> type:
        """Drop the value's type, which is left to mypy: Beam can only compare whole types."""
        return cls


class ItemCollection(beam.PCollection, Generic[Value]):
    """A PCollection of items whose values have the given type. It is used only in annotations."""

    def __class_getitem__(cls, _: object) -> object:
        return beam.PCollection[Item]

    def __or__(self, transform: "Transform[Value, Output]") -> Output:
        raise NotImplementedError


class Transform(beam.PTransform, Generic[Taken, Output]):
    """A PTransform that takes items with values of type `Taken`, and returns `Output`."""

    if TYPE_CHECKING:

        def __rrshift__(self, label: str) -> Self: ...


def transform(
    expand: Callable[Concatenate[ItemCollection[Whole], More], Output],
) -> Callable[More, Transform[Whole, Output]]:
    """Make a PTransform from a function, as Beam's `ptransform_fn` does, but keep its types."""
    return cast(Callable[More, Transform[Whole, Output]], beam.ptransform_fn(expand))


@dataclass(frozen=True)
class Job:
    """The facts about one run of a pipeline that all of its steps are given."""

    scratch: Scratch
    channel: Channel
    workers: int
    tasks: int
    """An upper bound on the number of tasks, which sets the depth of a sum's tree."""
    is_local: bool = False
    """Whether the job runs in one process, where one group of a sum may have any size."""
    resumes: bool = True
    """Whether steps keep their outputs for a restart. That needs each item to be the same every
    time that the engine starts the job again."""
    lasting: tuple[str, ...] = ()
    """The names of the steps that write only to scratch, so that their kept outputs outlast the
    staging folders."""
    mark: str = ""
    """A suffix that identifies the present staging folders. Steps that are not `lasting` keep their
    outputs under it, and so are done again if those folders are new."""
    receipted: tuple[Folder, ...] = ()
    """The folders that a second run may go on from, if the files in them are still whole."""

    def items(self, values: Iterable[Whole]) -> list[Item[Whole]]:
        """Save the values, and return a numbered item for each."""
        saved = list(map(self.scratch.save, values))
        return [Item(value, index, len(saved)) for index, value in enumerate(saved)]


@dataclass(frozen=True)
class Partitioned(Generic[Value, Other]):
    """One task's output in two kinds: a `whole`, which is added to those of all other tasks, and
    `parts`, each of which is added to the other tasks' parts of the same partition."""

    whole: Saved[Value]
    parts: Mapping[int, Saved[Other]]


@dataclass(frozen=True)
class Work:
    """The context of one call of a step's function: the item's number, the job's scratch, and the
    function that reports progress."""

    index: int
    scratch: Scratch
    report: Reporter

    def partitioned(
        self, whole: Whole, parts: Iterable[tuple[int, Part]]
    ) -> Partitioned[Whole, Part]:
        """Save a whole and its numbered parts, for `SumPartitions` to add."""
        saved = {key: self.scratch.save(part) for key, part in parts}
        return Partitioned(self.scratch.save(whole), saved)
