"""The job behind `index`. It reads only the result, so it runs in this process, without Beam."""

import contextlib
import itertools
import math
import os
from collections.abc import Callable, Iterator
from typing import Any

from sketchbound.errors import InputError
from sketchbound.files.folder import Folder
from sketchbound.files.machine import available_cores
from sketchbound.files.urls import absolute, is_local
from sketchbound.pipelines.progress import Meter, Progress
from sketchbound.settings.keywords import PathLike, name_of
from sketchbound.sketches.packed.table import Contents
from sketchbound.store.index import INDEX, UnusableIndex, map_index
from sketchbound.store.index_writer import write_index
from sketchbound.store.outputs import Outputs
from sketchbound.store.reader import ResultFiles

_MOST_THREADS = 8
"""The most threads that prepare stripes. One thread writes, and keeps up with about this many. Each
holds some 20 MB."""


def index(result: PathLike, *, progress: bool = False) -> dict[str, Any]:
    """Add an index to a local result of the packed sketch: a file that lookups map into memory.

    An index that is already there is checked, and kept if it is whole and belongs to this table.
    Return its `path`, its `bytes`, the `presence_bytes` of those that `filter` reads, the number of
    occupied `cells` in the table, and whether it was `written` by this call.
    """
    root = Folder(absolute(name_of(result)))
    stored, path = ResultFiles.at(root), (root / INDEX).url
    _check_indexable(stored)
    try:
        layers, written = map_index(path, stored.manifest, check_up_to=math.inf), False
    except (FileNotFoundError, UnusableIndex):
        _write(stored, progress)
        layers, written = map_index(path, stored.manifest, check_up_to=0), True
    return {
        "path": path,
        "bytes": os.path.getsize(path),
        "presence_bytes": sum(layer.bytes_read(with_counts=False) for layer in layers),
        "cells": sum(Contents.of(layer.contents).cells.total for layer in stored.layers),
        "written": written,
    }


def _check_indexable(stored: ResultFiles) -> None:
    if (sketch := stored.manifest.options.sketch.sketch) != "packed":
        raise InputError(
            f"{stored.root}: holds the {sketch} sketch, and only the packed sketch has an index; "
            "use the result as it is, or build it again with --sketch packed"
        )
    if not is_local(stored.root.url):
        raise InputError(
            f"{stored.root}: is not a local folder, and only a local file can be mapped into "
            "memory; use the result as it is, or copy it here and index the copy"
        )


def _write(stored: ResultFiles, progress: bool) -> None:
    root, threads = stored.root, min(available_cores(), _MOST_THREADS)
    if not os.access(root.url, os.W_OK):
        raise InputError(
            f"{root}: cannot be written, so it cannot be given an index; use the result as it is, "
            "or copy it and index the copy"
        )
    if os.path.lexists(path := (root / INDEX).url) and not os.path.isfile(path):
        raise InputError(f"{root / INDEX}: is not a file, and the index would go there; move it")
    stripes = sum(layer.sketch.layout.stripes for layer in stored.layers)
    with Outputs() as outputs, _counting_to(stripes, progress) as on_stripe:
        with outputs.file(path).create() as stream:
            write_index(stream, stored.manifest, stored.layers, threads, on_stripe)
        outputs.publish()


@contextlib.contextmanager
def _counting_to(stripes: int, is_shown: bool) -> Iterator[Callable[[], None]]:
    """Yield a function to call after each stripe, which moves the progress bar on."""
    bar, done = Progress([Meter("indexing", "indexing", stripes, " parts")]), itertools.count(1)

    def on_stripe() -> None:
        if is_shown:
            bar.show([{"stage": "indexing", "done": next(done), "weight": 1}])

    with contextlib.closing(bar):
        yield on_stripe
