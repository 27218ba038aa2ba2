"""The test that tells a corpus of token ids from one of text, by its first rows."""

import contextlib
import itertools
from collections.abc import Iterator, Sequence
from typing import Any

from sketchbound.errors import InputError
from sketchbound.files.inputs import InputFile, Tally
from sketchbound.files.streams import PEEK
from sketchbound.formats.paths import ObjectReader, is_ids
from sketchbound.formats.recognition import FORMATS

_FILES, _ROWS = 3, 8


def holds_ids(files: Sequence[InputFile]) -> bool:
    """Tell whether the first rows hold lists of integers. A row that cannot be read is passed over
    here, and reported when it is counted."""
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
    form = FORMATS[file.format]
    if form.rows:
        yield from form.rows(file)
    for batch in form.batches(file, PEEK) if form.batches else ():
        yield from batch.slice(0, _ROWS).to_pylist()
