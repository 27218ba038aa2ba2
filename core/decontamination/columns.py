"""Finding where a benchmark's file keeps its questions, its answers and its items' names."""

import contextlib
import itertools
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

from sketchbound.display.text import some_of
from sketchbound.errors import InputError
from sketchbound.files.inputs import InputFile, Malformed, Source, Tally
from sketchbound.files.streams import PEEK
from sketchbound.formats.base import NeedsColumn, Recognised
from sketchbound.formats.delimited import find_header, first_rows, widest_first_row
from sketchbound.formats.jsonl import JSON_LINES
from sketchbound.formats.paths import ObjectReader
from sketchbound.formats.recognition import FORMATS, sniff
from sketchbound.settings.options import BenchmarkOptions, TokenOptions

QUESTIONS = ("question", "problem", "prompt", "instruction", "input", "query", "text")
"""The usual names of a column of questions, in the order tried. So too for answers and names."""
ANSWERS = ("answer", "best answer", "solution", "canonical_solution", "output", "target")
NAMES = ("id", "task_id")
_FIRST_ROWS = 20
_JSON_NAME = re.compile(r"\.(?:nd)?jsonl?(?:\.\w+)?$", re.IGNORECASE)


@dataclass(frozen=True)
class Heading:
    """What the start of a file tells of its columns."""

    file: InputFile
    columns: list[str]
    rows: list[dict[str, Any]]
    """The first few rows. None are kept of a CSV file, since no path leads into its cells."""

    @classmethod
    def of(cls, source: Source, options: TokenOptions, wanted: Sequence[str]) -> "Heading":
        """Read the start of a file. The header of a CSV file is the first row that has one of the
        `wanted` columns."""
        try:
            file, _ = sniff(source, options)
        except NeedsColumn:
            file, _ = sniff(source, replace(options, column="[]"))
        if FORMATS[file.format].is_running_text and _JSON_NAME.search(source.name):
            return cls(replace(file, format=JSON_LINES.name), [], [])  # and broken from the start
        if FORMATS[file.format].is_running_text:
            return cls(file, _header(replace(file, quotes=options.quotes), wanted), [])
        rows = []
        with contextlib.suppress(ValueError, RecursionError):  # the reader will name the fault
            for row in itertools.islice(rows_of(replace(file, columns=())), _FIRST_ROWS):
                rows += [row] if isinstance(row, dict) else []
        return cls(file, list(dict.fromkeys(itertools.chain(*rows))), rows)

    def first_of(self, paths: Iterable[str]) -> str | None:
        """Return the first of these paths that the file has, as the file spells it. A column's name
        matches in any letter case."""
        folded = {column.casefold(): column for column in reversed(self.columns)}
        for path in paths:
            if path in self.columns or any(self._leads_somewhere(path, row) for row in self.rows):
                return path
            if path.casefold() in folded:
                return folded[path.casefold()]
        return None

    def _leads_somewhere(self, path: str, row: dict[str, Any]) -> bool:
        with contextlib.suppress(Malformed):
            return bool(values_at(self.file, path, [row])[0])
        return False


def _header(file: InputFile, wanted: Sequence[str]) -> list[str]:
    """Return the cells of a CSV file's header. A title may stand above the header. But below a full
    row, a cell such as "input" is only data."""
    split = first_rows(file)
    cells = widest_first_row(split)[1]
    if header := find_header(split, wanted):
        *above, own = split[header.delimiter][: header.skip]
        is_data = header.columns > 1 and any(sum(map(bool, row)) >= len(own) for row in above)
        cells = cells if is_data else own
    return [cell.strip() for cell in cells]


def rows_of(file: InputFile) -> Iterator[Any]:
    """Yield the rows of JSON or of a typed table as Python's objects."""
    form = FORMATS[file.format]
    if form.rows:
        yield from form.rows(file)
    for batch in form.batches(file, PEEK * 8) if form.batches else ():
        yield from batch.to_pylist()


def values_at(file: InputFile, path: str, rows: Iterable[Any]) -> list[list[Any]]:
    """Return the values that the path leads to in each row."""
    reader = ObjectReader(replace(file, columns=(path,)), Tally())
    return [list(reader.values(row, path)) for row in rows]


def recognise_benchmark(source: Source, options: BenchmarkOptions) -> Recognised:
    """Recognise a benchmark's file. Its `columns` are the questions' and then any answers'."""
    tokens = TokenOptions(
        ngram=1, encoding=options.benchmark_encoding, quotes=options.benchmark_quotes
    )
    questions = (*options.question_column, *QUESTIONS)
    heading = Heading.of(source, tokens, questions)
    if heading.file.is_empty:
        raise InputError(f"{source.name}: is empty, so it holds no benchmark; leave it out")
    question = heading.first_of(questions)
    if not (heading.columns or FORMATS[heading.file.format].is_running_text):
        question = questions[0]  # the file is broken, and its reader will say where
    if question is None:
        raise InputError(_no_question(heading))
    answers = (*options.answer_column, *ANSWERS)
    answer = heading.first_of(path for path in answers if heading.first_of([path]) != question)
    columns = (question, answer) if answer else (question,)
    file, notes = sniff(source, replace(tokens, column=columns))
    return replace(file, id_column=heading.first_of(NAMES)), notes


def _no_question(heading: Heading) -> str:
    found = some_of([f"'{column[:30]}'" for column in heading.columns], 12) or "none"
    if FORMATS[heading.file.format].is_running_text:
        return (
            f"{heading.file.source.name}: no column of questions was found in its header "
            f"({found}); name one with --question-column, or if the file has no header, add one "
            "that says 'question'"
        )
    return (
        f"{heading.file.source.name}: no column of questions was found among its columns "
        f"({found}); name one with --question-column"
    )


def check_named_columns(files: Sequence[InputFile], options: BenchmarkOptions) -> None:
    """Refuse a column that the user named, and that no file gave its questions or answers from."""
    named = {"--question-column": options.question_column, "--answer-column": options.answer_column}
    for at, (flag, paths) in enumerate(named.items()):
        taken = {column.casefold() for file in files for column in file.columns[at:][:1]}
        for path in paths:
            if path.casefold() not in taken:
                raise InputError(
                    f"{flag} '{path}' is used by no benchmark; check its spelling, or leave it out"
                )
