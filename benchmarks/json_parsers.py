"""Our compiled JSON parser beside msgspec and pyarrow: see "Choices" in docs/architecture.md.

Each takes the `text` column out of JSON Lines that is already in memory, in the blocks of whole
lines that our reader would cut, and gives it as Arrow's strings, which the tokenisers need.
"""

import json
import statistics
import sys
import threading
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import msgspec
import pyarrow as pa
import pyarrow.json
import workloads
from timing import run_sections

from sketchbound.files.streams import BULK
from sketchbound.formats.json_rows import PathScanner
from sketchbound.kernels.arrays import Strings, Workspace
from sketchbound.kernels.strings import as_bytes

SIZE = 100_000_000
BLOCK = BULK // 4
PASSES = 3
"""How many times one timing parses the whole input."""

Parser = Callable[[bytes], Strings]


class _Row(msgspec.Struct, gc=False):
    """The one field that msgspec builds. It passes over the others."""

    text: str


class _PerThread(threading.local):
    def __init__(self) -> None:
        self.space = Workspace()


_THREAD = _PerThread()
_SCANNER = PathScanner("text", ("text",), is_name=False)
_DECODER = msgspec.json.Decoder(_Row)
_ONLY_TEXT = pyarrow.json.ParseOptions(
    explicit_schema=pa.schema({"text": pa.large_string()}), unexpected_field_behavior="ignore"
)


def by_ours(block: bytes) -> Strings:
    return _SCANNER.scan(as_bytes(block), _THREAD.space).texts


def by_msgspec(block: bytes) -> Strings:
    return pa.array([row.text for row in _DECODER.decode_lines(block)], pa.large_string())


def by_pyarrow(block: bytes) -> Strings:
    """Parse the block as one chunk, on the calling thread, which lets go of the GIL meanwhile."""
    reading = pyarrow.json.ReadOptions(use_threads=False, block_size=len(block))
    return pyarrow.json.read_json(pa.BufferReader(block), reading, _ONLY_TEXT)["text"].chunk(0)


PARSERS: dict[str, Parser] = {"ours": by_ours, "msgspec": by_msgspec, "pyarrow": by_pyarrow}


def _blocks_of(path: Path) -> list[bytes]:
    with path.open("rb") as stream:
        return list(iter(lambda: stream.read(BLOCK) + stream.readline(), b""))


def _time(parse: Parser, blocks: Sequence[bytes], pool: ThreadPoolExecutor) -> tuple[float, float]:
    """Return the seconds that one pass takes, by the clock and of processor time."""
    clock, processor = time.perf_counter(), time.process_time()
    sum(pool.map(lambda block: len(parse(block)), [*blocks] * PASSES))
    return (time.perf_counter() - clock) / PASSES, (time.process_time() - processor) / PASSES


def _race(blocks: Sequence[bytes], rounds: int) -> None:
    """Check that the parsers agree, and print medians of rounds in which they take turns."""
    for block in blocks:
        if not all(by_ours(block).equals(peer(block)) for peer in (by_msgspec, by_pyarrow)):
            sys.exit("the parsers do not find the same texts")
    size, rows = sum(map(len, blocks)), sum(block.count(b"\n") for block in blocks)
    print(f"  {size / 1e6:.0f} MB in {rows:,} rows")
    for threads in (1, 2):
        with ThreadPoolExecutor(threads) as pool:
            for parse in PARSERS.values():  # so that each thread has its memory
                _time(parse, blocks[: 2 * threads], pool)
            taken = [
                {name: _time(parse, blocks, pool) for name, parse in PARSERS.items()}
                for _ in range(rounds)
            ]
        for name in PARSERS:
            clock, processor = (statistics.median(one[name][at] for one in taken) for at in (0, 1))
            print(
                f"  {name:<8} {threads} thread(s) {size / clock / 1e6:7.0f} MB/s"
                f"{clock:8.3f} s{processor:8.3f} s of processor",
                flush=True,
            )


def long_rows(rounds: int) -> None:
    """Time rows that each hold a file of Linux's source."""
    _race(_blocks_of(workloads.source_code(SIZE)), rounds)


def short_rows(rounds: int) -> None:
    """Time rows that hold 200 characters of that source, beside the fields of a web crawl."""
    with workloads.source_code(SIZE).open() as lines:
        files = [json.loads(line) for line in lines.readlines(SIZE // 2)]
    rows = [
        json.dumps({
            "id": f"{file['id']}#{start}",
            "url": f"https://example.org/linux/{file['id']}",
            "text": file["text"][start : start + 200],
            "date": "2024-05-18T09:41:07Z",
            "score": start % 997 / 997,
            "meta": {"language": "en", "offset": start, "tags": ["code", "kernel"]},
        }).encode() + b"\n"
        for file in files
        for start in range(0, len(file["text"]), 200)
    ]  # fmt: skip
    step = BLOCK * len(rows) // sum(map(len, rows))
    _race([b"".join(rows[first : first + step]) for first in range(0, len(rows), step)], rounds)


if __name__ == "__main__":
    run_sections(__doc__, (long_rows, short_rows))
