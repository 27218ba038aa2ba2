"""The public `Benchmarks`: items that were read from files, to be looked for in texts."""

import dataclasses
import functools
import tempfile
from collections.abc import Iterable, Iterator
from typing import Any, Unpack

import numpy as np
import pyarrow as pa

from sketchbound.decontamination.catalogue import Catalogue
from sketchbound.decontamination.items import read_items
from sketchbound.decontamination.leaks import MATCHES, with_file
from sketchbound.errors import InputError, warn
from sketchbound.files.input_names import SourceFinder
from sketchbound.files.inputs import Malformed
from sketchbound.formats.base import Documents, Records
from sketchbound.formats.documents import in_chunks
from sketchbound.kernels.arrays import Flags, Workspace
from sketchbound.kernels.strings import as_strings, is_list
from sketchbound.records.verdicts import Verdicts
from sketchbound.settings.keywords import BenchmarkSettings, PathLike, apply, checked, names_of
from sketchbound.settings.options import BenchmarkOptions


class Benchmarks:
    """The items of some benchmarks, read from files or folders as `decontaminate` reads them.

    The options are that command's flags, with underscores. A pickle holds the items, and so needs
    no file. Threads may share one object.
    """

    def __init__(
        self, files: PathLike | Iterable[PathLike], **options: Unpack[BenchmarkSettings]
    ) -> None:
        chosen = apply(BenchmarkOptions(), checked(options, BenchmarkSettings))
        with tempfile.TemporaryDirectory(prefix="sketchbound-") as spool:
            items = read_items(names_of(files), chosen, SourceFinder(spool))
        self._catalogue = Catalogue(items, chosen)
        for message in self._catalogue.warnings():
            warn(message)

    def __getstate__(self) -> dict[str, Any]:
        """Leave out the index, which is several times the items' size and is made again if
        needed."""
        return {"_catalogue": dataclasses.replace(self._catalogue)}

    def __repr__(self) -> str:
        each = (f"{one.name} ({one.items:,})" for one in self._catalogue.items.benchmarks)
        return f"<Benchmarks: {', '.join(each)}>"

    def info(self) -> list[dict[str, Any]]:
        """Describe each benchmark: its name and file, the columns that were taken from it, how many
        `items` it has, and how many of them are `too_short` to find."""
        return self._catalogue.descriptions()

    @functools.cached_property
    def items(self) -> pa.Table:
        """The rows of `items.parquet`, without `documents`."""
        return self._catalogue.table()

    def match(self, texts: Iterable[str] | Any) -> pa.Table:
        """Return the rows of `matches.parquet` for texts in memory: one for each text and item that
        it holds. `record` is the text's number, from 1, and `file` is null."""
        tables, before = [MATCHES.empty_table()], 0
        for verdicts in self._judged(texts, finds_spans=True):
            if rows := verdicts.findings:
                numbers = pa.array(rows["record"].to_numpy() + before + 1).cast(pa.string())
                named = with_file(rows.set_column(0, "record", numbers), None)
                tables.append(self._catalogue.names.matches(named))
            before += verdicts.marks.size
        return pa.concat_tables(tables)

    def found_in(self, texts: Iterable[str] | Any) -> Flags:
        """Return whether each text holds any item."""
        each = (verdicts.marks > 0 for verdicts in self._judged(texts, finds_spans=False))
        return np.concatenate([np.zeros(0, np.bool_), *each])

    def _judged(self, texts: Any, finds_spans: bool) -> Iterator[Verdicts]:
        texts = texts if hasattr(texts, "__len__") else list(texts)
        if _are_token_ids(texts):
            raise InputError("these are token ids, and benchmarks are words; decode them first")
        judge, space = self._catalogue.finder(finds_spans), Workspace()
        for some in filter(len, in_chunks(as_strings(texts).fill_null(""))):
            try:
                yield judge(Records.of(Documents(some)), space)
            except Malformed as error:
                raise InputError(f"in a text, {error}") from None


def _are_token_ids(texts: Any) -> bool:
    if isinstance(texts, pa.Array | pa.ChunkedArray):
        return is_list(texts.type)
    first = next(iter(texts), None)
    is_list_like = isinstance(first, list | np.ndarray)
    return is_list_like and any(isinstance(one, int | np.integer) for one in first)  # type: ignore[union-attr]
