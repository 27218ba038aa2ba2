"""Opening a stored result. Every file is checked against the manifest before it is believed."""

import contextlib
import functools
import json
import logging
import math
import os
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from typing import Any

import msgspec
import numpy as np
import pyarrow as pa

from sketchbound.answers.answerer import Answerer
from sketchbound.answers.counted import CountedCorpus
from sketchbound.conformal.calibration import opened
from sketchbound.display.sizes import parse_size
from sketchbound.errors import warn
from sketchbound.files.folder import Folder, parse_table
from sketchbound.files.urls import absolute, is_local
from sketchbound.kernels.arrays import Ints
from sketchbound.settings.keywords import PathLike, name_of
from sketchbound.settings.options import check_range
from sketchbound.sketches.kinds import STORAGES
from sketchbound.sketches.layers import LayeredTable
from sketchbound.sketches.packed.pockets import Pockets
from sketchbound.sketches.packed.table import PackedTable
from sketchbound.sketches.stored import StoredTable, Warmup
from sketchbound.sketches.table import Table
from sketchbound.store import tables
from sketchbound.store.index import INDEX, UnusableIndex, map_index
from sketchbound.store.manifest import Manifest, StoredInput, read_manifest
from sketchbound.tokens.kinds import make_tokenizer
from sketchbound.tokens.tokenizer import Tokenizer

_VERIFY_ALL_UP_TO = 1 << 29
VERIFY_AT_ONCE_UP_TO = 1 << 23
_SLOW_TO_LOAD = 1 << 26
"""The bytes of stripes that take one core about a second to load."""
_NOTE_LOCK = threading.Lock()


class ResultFiles:
    """The files of a stored result, each read and checked when it is first needed.

    `table_memory` is the most bytes of the table that are held at once.
    """

    def __init__(self, folder: Folder, manifest: Manifest, table_memory: int | None = None) -> None:
        self._table_memory = table_memory
        self.root = folder
        self.manifest = manifest
        self._folder = folder / manifest.staged_in if manifest.staged_in else folder
        self._lock, self._loaded_bytes = threading.Lock(), 0
        self._index_problem: str | None = None

    @classmethod
    def at(cls, folder: Folder) -> "ResultFiles":
        return cls(folder, read_manifest(folder))

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle only the location, manifest and memory limit, and nothing that is loaded."""
        return ResultFiles, (self.root, self.manifest, self._table_memory)

    def for_threads(self) -> Answerer:
        """Return the answerer, made under a lock so that all threads share one table."""
        with self._lock:
            _ = self.answerer.counted.index
        return self.answerer

    def verify(self, up_to: int = _VERIFY_ALL_UP_TO) -> None:
        """Check every file against the manifest, and warn of an unusable index.

        If the result is remote or larger than `up_to` bytes, only sizes are checked. Each checksum
        is then checked when its file is read.
        """
        self._check_index(up_to)
        files = self.manifest.files
        small = sum(entry.bytes for entry in files.values()) <= up_to
        if not (small and is_local(self.root.url)):
            return self._folder.check_sizes(files)
        with ThreadPoolExecutor(4) as pool:
            list(pool.map(self._folder.check, files, files.values()))

    def _map_index(self, check_up_to: int) -> list[Pockets]:
        """Return each layer's pockets, or an empty list if the result has no index or is remote."""
        with contextlib.suppress(FileNotFoundError):
            if is_local(self.root.url):
                return map_index((self.root / INDEX).url, self.manifest, check_up_to)
        return []

    def _check_index(self, up_to: int) -> None:
        """Warn, once, if the result has an index that cannot be used."""
        try:
            self._map_index(up_to)
        except UnusableIndex as problem:
            if (message := f"{self.root / INDEX} {problem}") != self._index_problem:
                self._index_problem = message
                warn(f"{message}; run 'sketchbound index {self.root}' again, or delete that file")

    def table(self, name: str) -> pa.Table:
        """Return the Parquet file `name` as an Arrow table, once its checksum is checked."""
        return parse_table(self._folder.get_checked(name, self.manifest.files[name]))

    def _arrays(self, name: str) -> dict[str, Ints]:
        return tables.arrays_from(self.table(name)) if name in self.manifest.files else {}

    def names_in(self, name: str) -> list[str]:
        """Return the result's files under `name`: that file, or the parts in that folder."""
        return [file for file in sorted(self.manifest.files) if file.partition("/")[0] == name]

    def bytes_in(self, *names: str) -> int:
        return sum(
            self.manifest.files[file].bytes for name in names for file in self.names_in(name)
        )

    @functools.cached_property
    def tokenizer(self) -> Tokenizer:
        words = None
        if tables.DICTIONARY in self.manifest.files:
            words = tuple(self.table(tables.DICTIONARY)["word"].to_pylist())
        return make_tokenizer(self.manifest.options.tokens, self.manifest.hash.seed, words)

    @functools.cached_property
    def _contents(self) -> dict[str, Ints]:
        bits = np.array([self.manifest.counter_bits])
        return self._arrays(tables.CONTENTS) | {"counter_bits": bits}

    @functools.cached_property
    def layers(self) -> list[StoredTable]:
        """The result's tables, not yet loaded. Only a merged result may have more than one."""
        manifest = self.manifest
        kind = STORAGES[manifest.options.sketch.sketch]
        if not manifest.layers:
            sketch = kind(manifest.layout, self._arrays(tables.MODEL))
            return [StoredTable(sketch, self.stripe, self._contents)]
        return [
            StoredTable(
                kind(layout, {}),
                functools.partial(self.stripe, layer=layer),
                {
                    name.removeprefix(f"{layer}/"): values
                    for name, values in self._contents.items()
                    if name.startswith(f"{layer}/")
                },
            )
            for layer, layout in enumerate(manifest.layers)
        ]

    def whole_layers(self) -> list[StoredTable]:
        """Return `layers`, each with the counts of the warm-up, which its cells leave out."""
        counted = self.counted
        rows = np.flatnonzero(counted.warmup_counts)
        hashes, left_out = counted.tracked.hashes[rows], counted.warmup_counts[rows]
        warmup = Warmup(hashes, left_out, counted.counts[rows])
        return [replace(layer, warmup=warmup) for layer in self.layers]

    @functools.cached_property
    def filled(self) -> Table:
        """The table that lookups read: all the layers as one, through the index if there is one."""
        layers = [
            replace(layer, load=functools.partial(self._load_for_lookups, layer.load))
            for layer in self.layers
        ]
        each = [layer.opened(self._table_memory) for layer in layers]
        if self._table_memory and len(each) > 1:  # each layer gets its share
            share = self._table_memory / sum(table.memory for table in each)
            both = zip(layers, each, strict=True)
            each = [layer.opened(math.ceil(share * table.memory)) for layer, table in both]
        with contextlib.suppress(UnusableIndex):  # of which `verify` warns
            index = [] if self._index_problem else self._map_index(VERIFY_AT_ONCE_UP_TO)
            for table, pockets in zip(each, index, strict=False):
                assert isinstance(table, PackedTable)
                table.use_index(pockets)
        return each[0] if len(each) == 1 else LayeredTable(each, self._contents)

    def _load_for_lookups(self, load: Callable[[int], bytes], stripe: int) -> bytes:
        """Load a stripe. Once much has been loaded, suggest an index if one would have helped."""
        content, path = load(stripe), (self.root / INDEX).url
        self._loaded_bytes += len(content)
        is_packed = self.manifest.options.sketch.sketch == "packed"
        would_help = is_packed and is_local(path) and not self._table_memory
        if self._loaded_bytes >= _SLOW_TO_LOAD and would_help and not os.path.exists(path):
            with _NOTE_LOCK:
                _suggest_an_index(str(self.root))
        return content

    @functools.cached_property
    def counted(self) -> CountedCorpus:
        """The table with the exact counts of the samples: all that calibration needs."""
        manifest, exact = self.manifest, self.table(tables.EXACT)
        return CountedCorpus(
            self.filled,
            tables.tracked_from(exact, self.table(tables.WARMUP)),
            tables.column(exact, "count"),
            tables.column(exact, "sketch_value"),
            tables.column(self.table(tables.PROBES), "sketch_value"),
            manifest.totals.tokens,
            manifest.totals.vocabulary_fraction,
            manifest.hash.seed,
            bool(manifest.parts),
            tables.column(exact, "slack") if "slack" in exact.column_names else None,
        )

    def forget_samples(self) -> None:
        """Drop `counted` to free its memory. It is read again if it is needed."""
        vars(self).pop("counted", None)

    @functools.cached_property
    def inputs(self) -> tuple[StoredInput, ...]:
        """The files of the corpus, from the manifest or from the file that lists them."""
        listed = self.manifest.listed_inputs
        if listed is None:
            return self.manifest.inputs
        rows = parse_table(self._folder.get_checked(tables.INPUTS, listed.file)).to_pylist()
        for row in rows:
            row["reading"] = row["reading"] and json.loads(row["reading"])
        return msgspec.convert(rows, tuple[StoredInput, ...])

    def stripe(self, index: int, layer: int | None = None) -> bytes:
        """Return the bytes of one stripe's file, once its checksum is checked."""
        name = tables.stripe_name(index, layer)
        return self._folder.get_checked(name, self.manifest.files[name])

    @functools.cached_property
    def answerer(self) -> Answerer:
        """The answerer of queries. It is given the rule that the build calibrated, if that was
        stored, so the build's own interval options need no calibrating."""
        answerer, manifest = Answerer(self.counted, self.tokenizer), self.manifest
        if tables.CALIBRATION in manifest.files:
            stored, warnings = self.table(tables.CALIBRATION), manifest.calibration_warnings
            rule = tables.rule_from(stored, self.counted.facts, warnings)
            options, is_old = manifest.options.intervals, manifest.format_version == 1
            answerer.remember(
                options, opened(rule, self.counted.evidence, options) if is_old else rule
            )
        return answerer


@functools.cache
def _suggest_an_index(root: str) -> None:
    """Suggest `sketchbound index`, once for each result, on the logger that says why we wait."""
    logging.getLogger("sketchbound.compiling").info(
        "loading the table takes a while. After 'sketchbound index %s' it opens at once.", root
    )


def open_stored(location: PathLike, table_memory: int | str | None = None) -> ResultFiles:
    """Open the result at a path or URL, with the checks that are quick."""
    folder = Folder(absolute(name_of(location)))
    limit = None if table_memory is None else parse_size(table_memory, "--table-memory")
    check_range("--table-memory", limit, 1, 1 << 60)
    stored = ResultFiles(folder, read_manifest(folder), limit)
    stored.verify(VERIFY_AT_ONCE_UP_TO)
    return stored
