"""The answerer, which turns query strings into the interval table and its warnings."""

import contextlib
import io
import tempfile
from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from sketchbound.answers import cautions
from sketchbound.answers.calls import Calls
from sketchbound.answers.counted import CountedCorpus
from sketchbound.conformal.calibration import calibrate, is_conformal, is_too_narrow, promise
from sketchbound.conformal.rule import Rule
from sketchbound.errors import InputError, warn
from sketchbound.files.folder import Folder, encode_table, parse_table
from sketchbound.files.inputs import Malformed
from sketchbound.files.machine import available_cores
from sketchbound.kernels.arrays import Strings, Workspace
from sketchbound.kernels.strings import as_strings, narrowed, take_strings
from sketchbound.settings.options import IntervalOptions
from sketchbound.tokens.query_tables import as_queries
from sketchbound.tokens.tokenizer import Encoded, Tokenizer

_ROWS = 1 << 18
_ENOUGH_TO_TELL = 1 << 14


def encode(tokenizer: Tokenizer, queries: Strings) -> Encoded:
    """Hash queries as tokens. A null is taken as the empty string."""
    try:
        return tokenizer.encode(queries.fill_null("") if queries.null_count else queries)
    except Malformed as error:
        raise InputError(f"in a query, {error}") from None


@dataclass
class Validity:
    """A tally of the queries that cannot be tokens or that tokenising alters, for the warnings."""

    queries: int = 0
    invalid: int = 0
    example: str = ""
    """The start of an invalid query; if possible, of one that is not among the `gaps`."""
    too_long: bool = False
    """Whether the example holds several tokens, as a whole read or document does."""
    altered: int = 0
    """The number of valid queries of which some characters are no part of the token."""
    altered_example: str = ""
    gaps: int = 0
    """The number of queries that are invalid only for spanning an unknown letter, such as N."""

    def encode(self, tokenizer: Tokenizer, texts: Any) -> Encoded:
        """Hash some queries as tokens, and add them to the tally."""
        encoded = encode(tokenizer, queries := as_strings(texts))
        found = Validity(len(queries), len(queries) - encoded.batch.hashes.size)
        if found.invalid:
            invalid = take_strings(queries.fill_null(""), np.flatnonzero(~encoded.valid))
            gaps = tokenizer.spans_gap(invalid)
            example = invalid[int(gaps.argmin())].as_py()
            found.gaps, found.example = int(gaps.sum()), example[:60]
            with contextlib.suppress(Malformed):
                some = as_strings(example[:_ENOUGH_TO_TELL])
                found.too_long = tokenizer.of_texts(some, Workspace()).hashes.size > 1
        lossy = tokenizer.loses_characters(queries.fill_null(""))
        if lossy is not None and (rows := np.flatnonzero(lossy & encoded.valid)).size:
            spelled = encoded.batch.spell(encoded.valid[: rows[0]].sum(keepdims=True))[0].as_py()
            found.altered = rows.size
            found.altered_example = f"{queries[int(rows[0])].as_py()[:60]!r} is {spelled[:60]!r}"
        self.absorb(found)
        return encoded

    def absorb(self, later: "Validity") -> None:
        """Add the tally of later queries. The earliest telling examples are kept."""
        if not self.invalid or (self.invalid == self.gaps and later.invalid > later.gaps):
            self.example, self.too_long = later.example, later.too_long
        self.altered_example = self.altered_example or later.altered_example
        self.queries += later.queries
        self.invalid += later.invalid
        self.gaps += later.gaps
        self.altered += later.altered

    def verdict(self, tokenizer: Tokenizer) -> list[str]:
        """Return warnings about invalid and altered queries. Raise if all are invalid."""
        reason = f"a query must be {tokenizer.requirement}, and {self.example!r} is not"
        if self.too_long:
            reason += "; 'sketchbound scan' takes whole reads and documents"
        if self.invalid and self.invalid == self.queries:
            raise InputError(f"no query can be a token of this result: {reason}")
        share, gaps = f"{self.invalid:,} of {self.queries:,}", "hold another letter, such as N"
        if self.gaps:
            reason += f"; {self.gaps:,} of them only {gaps}"
        found = []
        if self.invalid > self.gaps:
            found.append(f"{share} queries have null bounds: {reason}")
        elif self.invalid:
            found.append(f"{share} windows {gaps}, and so have null bounds")
        if self.altered:
            found.append(
                f"{self.altered:,} of {self.queries:,} queries lose characters that are no part of "
                f"a word: {self.altered_example}; a build with --split whitespace keeps them"
            )
        return found


class Answerer:
    """The answerer of one counted corpus, which calibrates each choice of options only once."""

    def __init__(self, counted: CountedCorpus, tokenizer: Tokenizer) -> None:
        self.counted = counted
        self.tokenizer = tokenizer
        self._rules: dict[IntervalOptions, Rule] = {}

    def remember(self, options: IntervalOptions, rule: Rule) -> None:
        """Take a stored rule for these options, so that they need not be calibrated again.

        The rule is ignored if the sketch is too narrow, since it may then rest on a proof that does
        not apply.
        """
        if not is_too_narrow(self.counted.facts, options):
            self._rules[options.calibration] = rule

    def rule(self, options: IntervalOptions) -> Rule:
        if options.calibration not in self._rules:
            self._rules[options.calibration] = calibrate(self.counted.evidence, options)
        return self._rules[options.calibration]

    def promise(self, options: IntervalOptions) -> str:
        return promise(self.counted.facts, options)

    def calibration_warnings(self, options: IntervalOptions) -> tuple[str, ...]:
        """Return the warnings from calibrating these options; none if every answer is exact."""
        found = (*self.rule(options).warnings, *cautions.about_width(self.counted.facts, options))
        if options.exact and self.counted.complete:
            return ()
        return found if is_conformal(options) else (self.promise(options), *found)

    def warnings(self, options: IntervalOptions) -> tuple[str, ...]:
        """Return all the warnings for someone who queries with these options."""
        found = self.calibration_warnings(options)
        if (options.exact and self.counted.complete) or not is_conformal(options):
            return found
        return (*found, *cautions.about_alpha(self.counted, options.alpha))

    def table(
        self,
        queries: pa.Table,
        options: IntervalOptions,
        validity: Validity,
        calls: Calls | None = None,
    ) -> pa.Table:
        """Return `queries` with the answers after its `token` column, and add them to `validity`.

        With `calls`, the table also gets p-values, and the tokens are added to `calls`.
        """
        rule = self.rule(options)
        tokens = as_strings(queries["token"])
        valid = np.zeros(len(tokens), np.bool_)
        columns = {name: np.zeros(len(tokens), np.int64) for name in ("estimate", "lower", "upper")}
        exact, p_values = np.zeros(len(tokens), np.bool_), np.zeros(len(tokens) if calls else 0)

        def answer(start: int) -> Validity:
            rows, own = slice(start, start + _ROWS), Validity()
            encoded = own.encode(self.tokenizer, tokens[rows])
            answers = self.counted.answer(encoded.batch, rule, options.exact)
            valid[rows] = encoded.valid
            where = slice(None) if encoded.valid.all() else encoded.valid
            for name, values in (columns | {"exact": exact}).items():
                values[rows][where] = getattr(answers, name)
            if calls:
                found = self.counted.p_values(encoded.batch, calls.least, options.exact)
                p_values[rows][where] = found
                calls.add(encoded.batch.hashes, answers, found)
            return own

        starts = range(0, len(tokens), _ROWS)
        with ThreadPoolExecutor(available_cores()) as pool:
            for own in (pool.map if len(starts) > 1 else map)(answer, starts):
                validity.absorb(own)
        nulls = None if valid.all() else ~valid
        return pa.table(
            {
                "token": narrowed(tokens),
                **{name: pa.array(values, mask=nulls) for name, values in columns.items()},
                "exact": exact,
                **({"p_value": pa.array(p_values, mask=nulls)} if calls else {}),
                **{name: queries[name] for name in queries.column_names if name != "token"},
            },
            metadata=self._metadata(options),
        )

    def sampled_table(self, options: IntervalOptions) -> pa.Table:
        """Return the interval table of the tracked tokens, the most frequent first."""
        counted = self.counted
        rows = np.argsort(-counted.counts, kind="stable")
        counts = counted.counts[rows]
        columns = dict.fromkeys(("estimate", "lower", "upper"), counts)
        if not options.exact:
            bounds = self.rule(options).apply(counted.readings(rows))
            columns = {
                name: getattr(bounds, name) + counted.warmup_counts[rows] for name in columns
            }
        tokens = narrowed(take_strings(counted.tracked.tokens, rows))
        exact = np.full(rows.size, options.exact)
        return pa.table(
            {"token": tokens, **columns, "exact": exact}, metadata=self._metadata(options)
        )

    def query(
        self, tokens: Iterable[str] | Any, options: IntervalOptions, least: int | None
    ) -> pa.Table:
        """Return the interval table of `tokens`, and give any warnings.

        With `least`, the table also calls the tokens whose count is at least that.
        """
        calls = None if least is None else Calls(self.counted, options, least, io.BytesIO())
        validity = Validity()
        table = self.table(as_queries(tokens), options, validity, calls)
        messages = [*self.verdicts(validity, options), *self.warnings(options)]
        if calls:
            table, messages = calls.called(table), messages + calls.warnings()
        else:
            facts = self.counted.facts
            messages += cautions.about_floor(facts, cautions.undecided(facts, table), len(table))
        for message in messages:
            warn(message)
        return table

    def stream(
        self, queries: Iterable[pa.Table], options: IntervalOptions, least: int | None, spool: str
    ) -> Iterator[pa.Table]:
        """Answer as `query` does, a table at a time.

        A call depends on all the queries, so with `least` the answers wait in the folder `spool`
        until the last is known.
        """
        if least is None:
            yield from self._answered(queries, options, None)
            return
        folder, names = Folder(spool), []
        with tempfile.TemporaryFile(dir=spool) as held:
            calls = Calls(self.counted, options, least, held)
            for number, table in enumerate(self._answered(queries, options, calls)):
                names.append(f"answers-{number}")
                folder.put(names[-1], encode_table(table), durable=False)
            for message in calls.warnings():
                warn(message)
            yield from (calls.called(parse_table(folder.get(name))) for name in names)

    def _answered(
        self, queries: Iterable[pa.Table], options: IntervalOptions, calls: Calls | None
    ) -> Iterator[pa.Table]:
        for message in self.warnings(options):
            warn(message)
        validity, facts, undecided = Validity(), self.counted.facts, 0
        held: list[pa.Table] = []  # until a query is valid, the whole file may yet be refused
        for table in queries:
            held.append(self.table(table, options, validity, calls))
            undecided += 0 if calls else cautions.undecided(facts, held[-1])
            if validity.invalid < validity.queries or len(held) > 1:
                yield from held
                held = []
        floor = cautions.about_floor(facts, undecided, validity.queries)
        for message in (*self.verdicts(validity, options), *floor):
            warn(message)
        yield from held

    def verdicts(self, validity: Validity, options: IntervalOptions) -> list[str]:
        """Return the warnings that can be given only once a whole set of queries has been seen."""
        found = validity.verdict(self.tokenizer)
        if options.guarantee == "distinct" and validity.queries > options.batch:
            found.append(
                f"the distinct guarantee was calibrated for {options.batch:,} queries at a time, "
                f"and promises nothing for these {validity.queries:,} as one set; raise --batch"
            )
        return found

    def _metadata(self, options: IntervalOptions) -> dict[str, str]:
        conformal = is_conformal(options)
        return {
            "alpha": repr(options.alpha),
            "method": options.method,
            "guarantee": options.guarantee if conformal else "none",
            "conformal": str(conformal).lower(),
            "bins": str(options.bins),
            "bin_rule": options.bin_rule,
            "batch": str(options.batch),
            "promise": self.promise(options),
        }
