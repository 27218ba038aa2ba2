"""Planning the records that are held against a stored result: its tokens, and their own forms."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from sketchbound.errors import InputError, warn
from sketchbound.files.inputs import Source
from sketchbound.formats.base import NeedsColumn, Recognised
from sketchbound.formats.corpus import Corpus, plan_corpus
from sketchbound.formats.plain_text import TABLE_NAME
from sketchbound.formats.recognition import sniff
from sketchbound.pipelines.launcher import Launcher
from sketchbound.pipelines.share_out import shared_out
from sketchbound.settings.keywords import apply
from sketchbound.settings.options import READING, RECORDS, TokenOptions, check_choice
from sketchbound.store.reader import ResultFiles


def plan_records(
    stored: ResultFiles,
    launcher: Launcher,
    inputs: list[str],
    settings: Mapping[str, Any],
    shares_records: bool = False,
    may_be_empty: bool = False,
) -> Corpus:
    """It gives the plan's warnings. A text file that is one record is cut only if the job
    `shares_records`."""
    built, per = stored.manifest.options.tokens, settings.get("per", "file")
    check_choice("--per", per, RECORDS)
    fresh = replace(built, **{name: getattr(TokenOptions, name) for name in READING})
    tokens, id_column = apply(fresh, settings), settings.get("id_column")
    cuts_text = shares_records or per != "file"

    def recognise(source: Source, options: TokenOptions) -> Recognised:
        """A table whose column is not named has the corpus's."""
        like_corpus = replace(options, column=built.column, as_text=False)
        guess = built.column is not None and not (options.columns or options.as_text)
        try:
            is_table = guess and (TABLE_NAME.search(source.name) or ".json" in source.name)
            file, notes = sniff(source, like_corpus if is_table else options)
        except NeedsColumn:
            if not guess:
                raise
            file, notes = sniff(source, like_corpus)
        if id_column is not None and not file.columns and file.format != "empty":
            raise InputError(f"{source.name}: has no columns; leave out --id-column")
        splittable = file.splittable and (cuts_text or file.format != "text")
        return replace(file, id_column=id_column, splittable=splittable), notes

    finder, shard_size = launcher.finder(), launcher.options.shard_size
    corpus = plan_corpus(
        inputs, tokens, finder, shard_size, recognise, as_given=True, may_be_empty=may_be_empty
    )
    if "per" in settings and corpus.shards and all(file.format != "text" for file in corpus.files):
        raise InputError("--per applies only to plain text; leave it out")
    whole = () if cuts_text else ("text",)
    corpus = shared_out(corpus, launcher, keeps_names=True, leaves=whole).whole()
    skipped = [f"skipped as side files: {', '.join(corpus.skipped)}"] * bool(corpus.skipped)
    for message in (*corpus.notes, *skipped):
        warn(message)
    return corpus
