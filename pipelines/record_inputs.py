"""Planning the records that a job judges: finding the files, and how each is to be read."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from sketchbound.errors import InputError, warn
from sketchbound.files.inputs import Source
from sketchbound.formats.base import NeedsColumn, Reading, Recognised
from sketchbound.formats.corpus import Corpus, plan_corpus
from sketchbound.formats.plain_text import TABLE_NAME
from sketchbound.formats.recognition import FORMATS, needs_file, sniff
from sketchbound.pipelines.launcher import Launcher
from sketchbound.settings.keywords import apply
from sketchbound.settings.options import (
    DEFAULT_RECORD,
    READING,
    RECORDS,
    TokenOptions,
    check_choice,
)

_OF_READING = (*READING, "per", "id_column")


@dataclass(frozen=True)
class RecordOptions:
    """The options for reading the records that a job judges."""

    tokens: TokenOptions
    usual_column: str | tuple[str, ...] | None
    """The column that holds the text of a table, if the user names none."""
    per: str | None
    """The parcel of plain text that is a record, or None if the user did not say."""
    id_column: str | None
    given: tuple[tuple[str, object], ...]
    """The settings for reading that the user gave, by name, for a summary to repeat."""

    @classmethod
    def of(cls, built: TokenOptions, settings: Mapping[str, Any]) -> "RecordOptions":
        """Return the options for records that are held against a corpus `built` with those token
        options. Tokens are the corpus's, but where a file's text is comes only from `settings`."""
        if "per" in settings:
            check_choice("--per", settings["per"], RECORDS)
        fresh = replace(built, **{name: getattr(TokenOptions, name) for name in READING})
        return cls(
            apply(fresh, settings),
            built.column,
            settings.get("per"),
            settings.get("id_column"),
            tuple((name, settings[name]) for name in _OF_READING if name in settings),
        )

    def reading(self, copies: bool = False) -> Reading:
        return Reading(self.tokens, self.per or DEFAULT_RECORD, copies)


def plan_records(
    launcher: Launcher, inputs: list[str], options: RecordOptions, reading: Reading
) -> Corpus:
    """Find and cut the inputs of the loop, and give the warnings from that. A local job reads a
    pipe as it arrives, where the format allows. Any input may be empty."""
    finder = launcher.finder(keeps_pipes=launcher.is_plainly_local)

    def recognise(source: Source, tokens: TokenOptions) -> Recognised:
        file, notes = _recognise(source, tokens, options)
        if source.pipe and needs_file(file, reading):
            file = replace(file, source=finder.saved(source))
        is_one_record = FORMATS[file.format].is_one_record(file, reading)
        return replace(file, splittable=file.splittable and not is_one_record), notes

    size = launcher.options.shard_size
    corpus = plan_corpus(
        inputs, options.tokens, finder, size, recognise, as_given=True, may_be_empty=True
    )
    finder.let_pipes_flow()
    return _checked(corpus, options)


def plan_shared_records(launcher: Launcher, inputs: list[str], options: RecordOptions) -> Corpus:
    """Find and cut the inputs of a job whose workers share every large file, even a file that is a
    single record. Give the warnings from that."""
    from sketchbound.pipelines.share_out import shared_out

    def recognise(source: Source, tokens: TokenOptions) -> Recognised:
        return _recognise(source, tokens, options)

    finder, size = launcher.finder(), launcher.options.shard_size
    corpus = plan_corpus(inputs, options.tokens, finder, size, recognise, as_given=True)
    return _checked(shared_out(corpus, launcher, keeps_names=True).whole(), options)


def _recognise(source: Source, tokens: TokenOptions, options: RecordOptions) -> Recognised:
    """Recognise a file's format, trying the usual column for a table if none is named."""
    as_usual = replace(tokens, column=options.usual_column, as_text=False)
    guess = options.usual_column is not None and not (tokens.columns or tokens.as_text)
    try:
        is_table = guess and (TABLE_NAME.search(source.name) or ".json" in source.name)
        file, notes = sniff(source, as_usual if is_table else tokens)
    except NeedsColumn:
        if not guess:
            raise
        file, notes = sniff(source, as_usual)
    if options.id_column is not None and not file.columns and not file.is_empty:
        raise InputError(f"{source.name}: has no columns; leave out --id-column")
    return replace(file, id_column=options.id_column), notes


def _checked(corpus: Corpus, options: RecordOptions) -> Corpus:
    """Refuse --per where no input is plain text, give the plan's warnings, and return the
    corpus."""
    has_text = any(FORMATS[file.format].is_running_text for file in corpus.files)
    if options.per and corpus.shards and not has_text:
        raise InputError("--per applies only to plain text; leave it out")
    for message in planning_warnings(corpus):
        warn(message)
    return corpus


def planning_warnings(corpus: Corpus) -> list[str]:
    """Return the warnings that finding and recognising the corpus's files gave rise to."""
    skipped = [f"skipped as side files: {', '.join(corpus.skipped)}"] if corpus.skipped else []
    return [*corpus.notes, *skipped]
