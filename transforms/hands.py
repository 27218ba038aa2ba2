"""Hands: the elements that a pass starts from. Each stands for one worker's tasks.

On a cluster a task's output is kept in scratch as soon as it is done. So an engine that starts a
lost worker's hand again, or everybody's, repeats only the tasks that were under way. A worker that
runs out of tasks takes the last ones of its neighbours, so a slow one holds up only its current
task. Nobody waits for a claim: at worst a task is done twice, with the same output.
"""

import pickle
import uuid
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeVar

from sketchbound.files.locations import for_each
from sketchbound.files.scratch import Parcel, Scratch
from sketchbound.files.streams import second_thread
from sketchbound.files.urls import is_local
from sketchbound.transforms.context import Job

Output = TypeVar("Output")
Report = Callable[..., None]
_NEIGHBOURS = 4


@dataclass(frozen=True)
class Hand:
    deal: str
    index: int
    count: int
    is_only_worker: bool = False
    """Then it keeps to one thread."""

    def tasks(self, scratch: Scratch) -> tuple[Any, ...]:
        return Parcel[tuple[Any, ...]](scratch, f"{self.deal}/hand-{self.index}").open()


def deal_hands(tasks: Sequence[Any], workers: int, scratch: Scratch) -> list[Hand]:
    """A task is anything with an `index` and a `size`."""
    name, count = f"deal-{uuid.uuid4().hex[:12]}", min(workers, len(tasks))

    def keep(index: int) -> Hand:
        scratch.keep(f"{name}/hand-{index}", tuple(tasks[index::count]))
        return Hand(name, index, count, workers == 1)

    return for_each(keep, range(count), is_local(scratch.url))


def play(
    hand: Hand, stage: str, work: Callable[[Any, Report], Output], job: Job
) -> list[tuple[int, Output]]:
    """Each of the hand's tasks by number, with its output, which should be small.

    `work` reports how much of its task is done, and may add facts that add up.
    """
    scratch, outputs, done, facts = job.scratch, [], 0, Counter[str]()
    resumable, reached = not scratch.one_process, 0

    def run(task: Any, owner: int, report: Report) -> Output:
        if resumable:
            scratch.keep(f"{hand.deal}/{stage}/begun-{task.index}", owner == hand.index)
        with second_thread(not hand.is_only_worker):
            output = work(task, report)
        if resumable:
            scratch.keep(f"{hand.deal}/{stage}/done-{task.index}", [output])
        return output

    with job.channel.working(stage, hand.index, hand.count) as report:

        def own(part: int | None = None, **more: int) -> None:
            nonlocal reached
            facts.update(more)
            reached = reached if part is None else part
            report(done + reached)

        for task in hand.tasks(scratch):
            kept = resumable and scratch.kept(f"{hand.deal}/{stage}/done-{task.index}")
            outputs.append((task.index, kept[0] if kept else run(task, hand.index, own)))
            done, reached = done + max(task.size, reached), 0
        shuffled = len(pickle.dumps(outputs)) if resumable else 0
        report(done, final=True, tasks=len(outputs), shuffled=shuffled, **facts)

        for step in range(1, min(_NEIGHBOURS + 1, hand.count) if resumable else 0):
            other = replace(hand, index=(hand.index + step) % hand.count)
            for task in other.tasks(scratch)[:0:-1]:
                by_owner = scratch.kept(f"{hand.deal}/{stage}/begun-{task.index}")
                if by_owner:
                    break
                if by_owner is None:
                    run(task, other.index, lambda *_, **__: report(None))
    return outputs
