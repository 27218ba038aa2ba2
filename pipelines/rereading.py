"""Finding a stored result's corpus again."""

import os
from collections import Counter
from dataclasses import replace

from sketchbound.counting.shard_totals import ShardRecord
from sketchbound.errors import InputError
from sketchbound.files.inputs import EMPTY, InputFile, Source
from sketchbound.files.urls import withheld
from sketchbound.formats.base import Recognised
from sketchbound.formats.corpus import Corpus, plan_corpus
from sketchbound.formats.recognition import FORMATS, sniff
from sketchbound.pipelines.launcher import Launcher
from sketchbound.pipelines.share_out import shared_out
from sketchbound.settings.options import TokenOptions
from sketchbound.store.manifest import Totals
from sketchbound.store.reader import ResultFiles

_CHANGED = "the corpus has changed since the build"


def own_corpus(stored: ResultFiles, launcher: Launcher, moved: list[str]) -> Corpus:
    """Return the corpus that the result counted, found where it was at the build, or else at the
    `moved` names. Each file is read as it was then."""
    inputs, tokens = stored.inputs, stored.manifest.options.tokens
    if not moved and not (inputs and all(file.rereadable for file in inputs)):
        raise InputError(
            "the build read a stream that is gone; give the corpus again with --inputs"
        )
    own, names = {}, [file.name for file in inputs]
    for file in inputs:
        reading = file.reading or tokens
        if FORMATS[file.format].is_running_text:  # it might now pass for another format
            reading = replace(reading, as_text=True, column=None)
        own[file.name] = own[os.path.basename(file.name)] = reading
    alike = [name for name, times in Counter(names).items() if times > 1 and not moved]
    if not stored.manifest.parts and (advice := withheld(alike, "its URLs look alike")):
        raise InputError(advice)
    left_out = {os.path.basename(name) for name in stored.manifest.damaged} - own.keys()

    def recognise(source: Source, options: TokenOptions) -> Recognised:
        if (base := os.path.basename(source.name)) in left_out:
            return InputFile(source, EMPTY), []
        return sniff(source, own.get(source.name) or own.get(base, options))

    try:
        finder, shard_size = launcher.finder(), launcher.options.shard_size
        corpus = plan_corpus(moved or names, tokens, finder, shard_size, recognise)
    except (InputError, PermissionError) as error:
        if moved:
            raise
        raise InputError(
            withheld(names, error)
            or f"{_CHANGED}: {error} (if it has moved, name it with --inputs)"
        ) from None
    sizes = {file.name: file.bytes for file in inputs}
    for source in () if moved else (each.source for each in corpus.files):
        if source.size != sizes.get(source.name):
            problem = f"{source.name} has another size"
            raise InputError(
                withheld([source.name], problem) or f"{_CHANGED}: {problem}; build again"
            )
    return shared_out(corpus, launcher).whole()


def check_same_corpus(read: ShardRecord, totals: Totals) -> None:
    """Refuse a corpus whose tokens, as just `read`, are not those in the result's `totals`."""
    if (read.tokens, f"{read.digest:016x}") != (totals.tokens, totals.digest):
        raise InputError(
            f"{_CHANGED}: its {read.tokens:,} tokens are not the {totals.tokens:,} that were "
            "counted, or an older version read it otherwise; build again"
        )
