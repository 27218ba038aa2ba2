"""Sharing a stream of work among threads, with the results in the order of the stream."""

import queue
import threading
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import Future
from typing import TypeVar

Item = TypeVar("Item")
Done = TypeVar("Done")


def in_order(
    work: Callable[[Item], Done], items: Iterator[Item], threads: int
) -> Generator[Done, None, None]:
    """Yield `work(item)` for each item, as soon as that item and all before it are done.

    The threads take turns to fetch an item, and each works on the item that it fetched. At most two
    results for each thread wait for the caller, which bounds the memory. An error is raised when
    its item's turn comes.

    `Executor.map` would fetch on the caller's thread, where waiting for a slow pipe holds back
    results that are ready. Its threads would also keep a stopped process waiting for that pipe.
    """
    if threads == 1:
        yield from map(work, items)
        return
    results: queue.SimpleQueue[Future[Done]] = queue.SimpleQueue()
    fetching, room, ended = threading.Lock(), threading.Semaphore(2 * threads), threading.Event()

    def take_a_turn() -> None:
        result: Future[Done] = Future()
        try:
            with fetching:
                if ended.is_set():
                    return
                results.put(result)
                item = next(items)
            result.set_result(work(item))
        except BaseException as error:  # StopIteration too, which ends the results
            ended.set()
            result.set_exception(error)

    def take_turns() -> None:
        while room.acquire() and not ended.is_set():
            take_a_turn()

    for _ in range(threads):
        threading.Thread(target=take_turns, daemon=True).start()
    try:
        while not isinstance((result := results.get()).exception(), StopIteration):
            yield result.result()
            room.release()
    finally:
        ended.set()
        room.release(threads)
