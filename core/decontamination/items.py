"""Reading benchmarks as they are published: each file has its own format and columns."""

import itertools
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sketchbound.decontamination.columns import (
    check_named_columns,
    recognise_benchmark,
    rows_of,
    values_at,
)
from sketchbound.errors import DamagedFiles, InputError
from sketchbound.files.compressors import ENDINGS
from sketchbound.files.input_names import SourceFinder
from sketchbound.files.inputs import InputFile, Malformed, Piece, Tally
from sketchbound.formats.base import Documents
from sketchbound.formats.documents import Row
from sketchbound.formats.recognition import FORMATS
from sketchbound.formats.side_files import sort_out
from sketchbound.kernels.arrays import Ints, Workspace
from sketchbound.kernels.strings import without_halves
from sketchbound.settings.options import BenchmarkOptions

_SCHEMA = pa.schema(dict.fromkeys(("item", "question", "answer"), pa.large_string()))
_ENDINGS = [*ENDINGS, *(ending for form in FORMATS.values() for ending in form.endings if ending)]
_LAST_ENDINGS = re.compile(f"(?<=[^/])(?:{'|'.join(map(re.escape, _ENDINGS))})+$", re.IGNORECASE)
_ITEMS_AT_ONCE = 20_000


@dataclass(frozen=True)
class Benchmark:
    """One file of items, and the columns that were taken from it."""

    name: str
    file: str
    question_column: str
    answer_column: str | None
    id_column: str | None
    items: int


@dataclass(frozen=True)
class BenchmarkItems:
    """The items of all the benchmarks, one benchmark after another."""

    benchmarks: tuple[Benchmark, ...]
    texts: pa.Table
    """A row for each item, with its name as `item`, its `question`, and its `answer` or ""."""
    notes: tuple[str, ...]
    """The readers' warnings."""

    def __len__(self) -> int:
        return len(self.texts)

    @property
    def edges(self) -> Ints:
        """The number of each benchmark's first item, and then the number of all items."""
        return np.cumsum([0, *(benchmark.items for benchmark in self.benchmarks)])


def read_items(
    given: Sequence[str], options: BenchmarkOptions, finder: SourceFinder
) -> BenchmarkItems:
    """Read the items of every file that `given` names."""
    if not given:
        raise InputError("no benchmark was given; name its file or folder with --against")
    sources, tally = finder.find(given, as_given=True), Tally()
    try:
        found, skipped, damaged = sort_out(sources, lambda one: recognise_benchmark(one, options))
        if damaged:
            raise DamagedFiles(damaged)
        if not (files := [file for file, _ in found]):
            raise InputError(f"--against finds only side files ({', '.join(skipped)})")
        check_named_columns(files, options)
        tables = [_read(file, tally) for file in files]
    except InputError as error:
        raise InputError(_with_our_flags(str(error))) from None
    notes = [*finder.notes, *(note for _, own in found for note in own), *tally.warnings()]
    notes += [f"skipped as side files of the benchmarks: {', '.join(skipped)}"] if skipped else []
    benchmarks = tuple(map(_described, _names(files), files, map(len, tables)))
    return BenchmarkItems(benchmarks, pa.concat_tables(tables), tuple(map(_with_our_flags, notes)))


def _described(name: str, file: InputFile, items: int) -> Benchmark:
    return Benchmark(
        name, file.source.name, file.columns[0], _answer_column(file), file.id_column, items
    )


def _answer_column(file: InputFile) -> str | None:
    return file.columns[1] if file.columns[1:] else None


def _with_our_flags(message: str) -> str:
    """Reword a reader's message, which names the flags for a corpus, with those for a benchmark."""
    message = re.sub(r"--(encoding|quotes)\b", r"--benchmark-\1", message)
    message = message.replace("; or count it all --as-text", "")
    return message.replace("--column", "--question-column")


def _names(files: Sequence[InputFile]) -> list[str]:
    """Name each file without its endings, and with as many folders as tell it from the others."""
    stems = [_LAST_ENDINGS.sub("", file.source.name).split("/") for file in files]
    names: dict[int, str] = {}
    for depth in range(1, max(map(len, stems)) + 1):
        tails = ["/".join(stem[-depth:]) for stem in stems]
        counts = Counter(tails)
        names = {at: tail for at, tail in enumerate(tails) if counts[tail] == 1} | names
    return [names.get(at, file.source.name) for at, file in enumerate(files)]


def _read(file: InputFile, tally: Tally) -> pa.Table:
    """Return one file's items, and add anything to warn of to `tally`."""
    name, own = file.source.name, Tally()
    try:
        table = _as_items(_rows(file, own))
    except InputError:
        if not (FORMATS[file.format].rows or FORMATS[file.format].batches):
            raise
        table = _as_items(_rows_with_odd_answers(file, own := Tally()))
    tally.merge(own)
    if not pc.any(pc.match_substring_regex(table["question"], r"\pL")).as_py():
        raise InputError(
            f"{name}: no row has any words in '{file.columns[0]}'; name the column of questions "
            "with --question-column"
        )
    repeated = len(table) - pc.count_distinct(table["item"]).as_py()
    tally.note(
        name, "{count} item(s) have the name of an earlier one; `row` tells them apart", repeated
    )
    return table


def _rows(file: InputFile, tally: Tally) -> Iterator[Row]:
    read = FORMATS[file.format].documents
    assert read is not None
    for documents in read(Piece(file, 0, file.source.size), tally, Workspace()):
        yield from _as_rows(documents)


def _as_rows(documents: Documents) -> list[Row]:
    """Return each document as a row: its questions and its answers, and then its name."""
    texts, count = documents.texts.to_pylist(), len(documents)
    starts = np.arange(count) if documents.starts is None else documents.starts
    owners = (starts.searchsorted(np.arange(len(texts)), "right") - 1).tolist()
    fields = [0] * len(texts) if documents.fields is None else documents.fields.tolist()
    names = [None] * count if documents.names is None else documents.names.to_pylist()
    rows: list[Row] = [([[], []], name) for name in names]
    for text, owner, field in zip(texts, owners, fields, strict=True):
        rows[owner][0][field].append(text)
    return rows


def _rows_with_odd_answers(file: InputFile, tally: Tally) -> Iterator[Row]:
    """Yield the rows of a file that the corpus's reader refused.

    That reader wants text in every row. But an answer is often a number, a list or an object, and
    some rows have no answer or no name. So here only the questions must be text.
    """
    paths = (_answer_column(file), file.id_column)
    objects = rows_of(replace(file, columns=()))
    try:
        for texts, _ in _rows(replace(file, columns=file.columns[:1], id_column=None), tally):
            row = next(objects)
            answers, names = (_as_texts(file, path, row) for path in paths)
            yield [texts[0], answers], next(iter(names), None)
    except InputError as error:
        if "column" not in str(error):
            raise
        raise InputError(f"{error} (the flag is --question-column)") from None
    except (ValueError, StopIteration):
        raise InputError(f"{file.source.name}: each line must be one JSON object") from None


def _as_texts(file: InputFile, path: str | None, row: Any) -> list[str]:
    """Return the values that a path leads to in a row, each as text."""
    try:
        return list(map(_as_text, values_at(file, path, [row])[0])) if path else []
    except Malformed:  # this row lacks it
        return []


def _as_text(value: Any) -> str:
    if isinstance(value, dict | list):
        return "\n".join(map(_as_text, value.values() if isinstance(value, dict) else value))
    return "" if value is None else without_halves(str(value))[0]


def _as_items(rows: Iterator[Row]) -> pa.Table:
    items = (item for number, row in enumerate(rows, 1) for item in _items_of(row, number))
    tables = [_SCHEMA.empty_table()]
    while some := list(itertools.islice(items, _ITEMS_AT_ONCE)):
        tables.append(pa.table(list(zip(*some, strict=True)), schema=_SCHEMA))
    return pa.concat_tables(tables)


def _items_of(row: Row, number: int) -> list[tuple[str, str, str]]:
    """Return a row's items, each as a name, a question and an answer. A row is one item, unless a
    path such as `turns[]` finds several questions in it."""
    (questions, answers), name = row[0], row[1] or str(number)
    if len(questions) <= 1:
        return [(name, "".join(questions), "\n".join(answers))]
    paired = answers if len(answers) == len(questions) else [""] * len(questions)
    both = zip(questions, paired, strict=True)
    return [(f"{name}.{at}", *texts) for at, texts in enumerate(both, 1)]
