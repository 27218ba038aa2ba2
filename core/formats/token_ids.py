"""Telling a corpus of token ids from one of text, by its first rows."""

import contextlib
import itertools
import json
from collections.abc import Iterator, Sequence
from typing import Any

from sketchbound.errors import InputError
from sketchbound.files.as_text import text_lines
from sketchbound.files.inputs import InputFile, Tally
from sketchbound.files.streams import PEEK
from sketchbound.formats.arrow import arrow_batches
from sketchbound.formats.json_values import values_of
from sketchbound.formats.parquet import batches_by_size, open_parquet, reading_arrow
from sketchbound.formats.paths import ObjectReader, is_ids, top_fields

_FILES, _ROWS = 3, 8


def holds_ids(files: Sequence[InputFile]) -> bool:
    """What cannot be read is passed over here, and reported when it is counted."""
    for file in files[:_FILES]:
        reader = ObjectReader(file, Tally())
        with contextlib.suppress(InputError, ValueError, KeyError, RecursionError, OverflowError):
            for row in itertools.islice(_rows(file), _ROWS):
                found = [[*filter(None, reader.values(row, column))] for column in file.columns]
                if not all(map(is_ids, itertools.chain(*found))):
                    return False
                if all(found):
                    return True
    return False


def _rows(file: InputFile) -> Iterator[Any]:
    if file.format == "jsonl":
        yield from map(json.loads, filter(str.strip, text_lines(file, Tally(), PEEK)))
    elif file.format == "json":
        yield from values_of(file, Tally())
    elif file.format == "parquet":
        with open_parquet(file) as table:
            fields = top_fields(file, table.schema_arrow.names)
            for batch in batches_by_size(table, range(table.num_row_groups), fields, PEEK):
                yield from batch.slice(0, _ROWS).to_pylist()
    elif file.format == "arrow":
        with reading_arrow(file, "Arrow data") as stream:
            for batch in arrow_batches(stream, PEEK):
                fields = top_fields(file, batch.schema.names)
                yield from batch.select(fields).slice(0, _ROWS).to_pylist()
