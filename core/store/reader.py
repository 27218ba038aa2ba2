"""Opening a stored result. Every file is checked against the manifest before it is believed."""

import functools
from concurrent.futures import ThreadPoolExecutor

import pyarrow as pa

from sketchbound.arrays import Array
from sketchbound.conformal.rule import TableRule
from sketchbound.corpus.tokenizer import Tokenizer
from sketchbound.corpus.tokens import make_tokenizer
from sketchbound.sketches.kinds import KINDS
from sketchbound.store import tables
from sketchbound.store.folder import Folder, parse_table
from sketchbound.store.manifest import Manifest
from sketchbound.summary import CounterTable, Summary

_VERIFY_ALL_UP_TO = 1 << 29


class StoredResult:
    def __init__(self, folder: Folder, manifest: Manifest) -> None:
        self.root = folder
        self.manifest = manifest
        self._folder = folder / manifest.staged_in if manifest.staged_in else folder

    def verify(self) -> None:
        """Check every file; of a large result only the sizes, until a file is read."""
        files = self.manifest.files
        small = sum(entry.bytes for entry in files.values()) <= _VERIFY_ALL_UP_TO

        def check(name: str) -> None:
            (self._folder.get_checked if small else self._folder.check_size)(name, files[name])

        with ThreadPoolExecutor(4) as pool:
            list(pool.map(check, files))

    def table(self, name: str) -> pa.Table:
        return parse_table(self._folder.get_checked(name, self.manifest.files[name]))

    def names_in(self, name: str) -> list[str]:
        """The file of that name, or the parts in the folder of that name."""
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
    def summary(self) -> Summary:
        manifest = self.manifest
        model = tables.arrays_from(self.table(tables.MODEL)) if self.names_in(tables.MODEL) else {}
        sketch = KINDS[manifest.options.sketch.sketch](manifest.layout, model)
        exact = self.table(tables.EXACT)
        return Summary(
            CounterTable(sketch, manifest.counter_bits == 64, self.stripe),
            tables.tracked_from(exact, self.table(tables.WARMUP)),
            tables.column(exact, "count"),
            tables.column(exact, "sketch_value"),
            tables.column(self.table(tables.PROBES), "sketch_value"),
            manifest.totals.tokens,
            manifest.totals.vocabulary_fraction,
            manifest.hash.seed,
        )

    def stripe(self, index: int) -> Array:
        return tables.stripe_from(self.table(tables.part_name(tables.SKETCH, index)))

    def default_rule(self) -> TableRule | None:
        """The rule for the build's own interval options, unless its method has no table form."""
        if tables.CALIBRATION not in self.manifest.files:
            return None
        facts = self.summary.table.facts(self.manifest.totals.sketched)
        warnings = self.manifest.calibration_warnings
        return tables.rule_from(self.table(tables.CALIBRATION), facts, warnings)
