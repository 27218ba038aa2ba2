"""Tables of queries: which column holds the tokens, and what the others are called."""

from collections.abc import Sequence
from typing import Any

import pyarrow as pa

from sketchbound.errors import InputError, suggestion
from sketchbound.kernels.strings import as_strings

HEADERS = ("token", "tokens", "kmer", "k-mer", "ngram", "n-gram", "query", "word", "sequence")
"""The names by which a column of queries is recognised, most preferred first."""
_ANSWERS = ("estimate", "lower", "upper", "exact")
_CALLS = ("p_value", "at_least")


def which_column(
    where: str, names: list[str], remedy: str = "give the right one with --query-column"
) -> InputError:
    """Return the error for a table in which no column is recognised as the queries."""
    shown = ", ".join(name[:30] for name in names[:10])
    return InputError(f"{where}: none of the columns ({shown}) is called 'token'; {remedy}")


def token_column(names: list[str], column: str | None, where: str) -> int:
    """Return the number of the column of queries: the one called `column`, or else one with a name
    in HEADERS, or else the only one. `where` names the table in an error."""
    if column is not None:
        if column not in names:
            raise InputError(f"{where}: has no column '{column}'; {suggestion(column, names[:20])}")
        return names.index(column)
    folded = [name.casefold() for name in names]
    known = [folded.index(header) for header in HEADERS if header in folded]
    if not known and len(names) != 1:
        raise which_column(where, names)
    return known[0] if known else 0


def beside_tokens(columns: Sequence[Any], names: list[str], tokens: int) -> pa.Table:
    """Return a table with column number `tokens` first, as `token`, and the others after it.

    The columns of an earlier answer are dropped, to make way for the new. Any other column whose
    name is taken gets `query_` in front.
    """
    taken, kept = ("token", *_ANSWERS, *_CALLS), {"token": as_strings(columns[tokens])}
    answered = set(_ANSWERS) <= set(names)
    for at, (name, values) in enumerate(zip(names, columns, strict=True)):
        if at != tokens and not (answered and name in taken[1:]):
            name = name or f"column_{at + 1}"
            while name in taken or name in kept:
                name = f"query_{name}"
            kept[name] = values
    return pa.table(kept)


def with_tokens_first(table: pa.Table, column: str | None, where: str) -> pa.Table:
    """Find the table's column of queries, and arrange the table as `beside_tokens` does."""
    at = token_column(table.column_names, column, where)
    try:
        return beside_tokens(table.columns, table.column_names, at)
    except InputError:
        field = table.field(at)
        raise InputError(
            f"{where}: column '{field.name}' holds {field.type}; name one of text or of token ids"
        ) from None


def _from_pandas(frame: Any) -> pa.Table:
    try:
        return pa.Table.from_pandas(frame, preserve_index=False)
    except UnicodeEncodeError:
        return pa.table({str(name): _from_series(values) for name, values in frame.items()})


def _from_series(values: Any) -> Any:
    try:
        return pa.array(values)
    except UnicodeEncodeError:
        return as_strings(values)


def as_queries(given: Any) -> pa.Table:
    """Return a table of queries, given strings in any form, or an Arrow table or a data frame with
    a column of them."""
    if not (hasattr(given, "columns") and hasattr(given, "__arrow_c_stream__")):
        return pa.table({"token": as_strings(given)})
    try:
        is_pandas = type(given).__module__.startswith("pandas")
        table = _from_pandas(given) if is_pandas else pa.table(given)
    except (pa.ArrowException, TypeError, ValueError) as error:
        raise InputError(
            f"this table cannot be read ({error}); pass its column of tokens"
        ) from None
    names = table.column_names
    if len(names) != 1 and not {name.casefold() for name in names} & set(HEADERS):
        raise which_column("the table", names, "rename it, or pass that column alone")
    return with_tokens_first(table, None, "the table")
