"""The plan of a corpus: which files, which tokens, and which shards."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

from sketchbound.errors import DamagedFiles, InputError
from sketchbound.files.as_text import sniff_encoding, text_lines
from sketchbound.files.input_names import SourceFinder
from sketchbound.files.inputs import InputFile, Shard, Source, Tally
from sketchbound.files.shards import pack
from sketchbound.formats.base import Recognised
from sketchbound.formats.recognition import FORMATS, sniff
from sketchbound.formats.side_files import copies, sort_out
from sketchbound.formats.token_ids import holds_ids
from sketchbound.settings.options import TokenOptions

DEFAULT_K = 21
_SHARDS_WANTED = 64
_MIN_SHARD, _MAX_SHARD = 1 << 20, 1 << 26
_MAX_NOTES = 5
_APPLIES_TO = {
    "canonical": ("-C", "k"),
    "alphabet": ("--alphabet", "k"),
    "min_quality": ("--min-quality", "k"),
    "boundary": ("--boundary", "ngram"),
    "dictionary": ("--dictionary", "ngram"),
    "quality_offset": ("--quality-offset", "k"),
    "split": ("--split", "ngram"),
    "token_rules": ("--token-rules", "ngram"),
    "quotes": ("--quotes", "ngram lines"),
    "as_text": ("--as-text", "ngram lines"),
    "keep_case": ("--keep-case", "ngram lines"),
    "column": ("--column", "ngram lines"),
}


@dataclass(frozen=True)
class Corpus:
    """The input files of a job, recognised and cut into shards."""

    files: tuple[InputFile, ...]
    tokens: TokenOptions
    """The token options, with the kind of token filled in if the user named none."""
    shard_size: int
    shards: tuple[Shard, ...]
    notes: tuple[str, ...]
    """Warnings for the user."""
    skipped: tuple[str, ...]
    """The names of the side files that were found in folders and left out."""
    damaged: dict[str, str]
    """The files that were left out since they cannot be read, with what is wrong with each."""

    def without(self, damaged: Mapping[str, str], shard_size: int | None) -> "Corpus":
        """Return the corpus planned as if the `damaged` files had not been named."""
        files = tuple(file for file in self.files if file.source.name not in damaged)
        read = dict.fromkeys(piece.file for shard in self.shards for piece in shard.pieces)
        filled = [file for file in read if file.source.name not in damaged]
        if not filled:
            raise DamagedFiles({**self.damaged, **damaged})
        size = shard_size or usual_shard_size(filled)
        shards, damaged = pack(filled, size), {**self.damaged, **damaged}
        return replace(self, files=files, shard_size=size, shards=shards, damaged=damaged)

    def whole(self) -> "Corpus":
        """Return this corpus, or refuse it if a damaged file was left out."""
        if self.damaged:
            raise DamagedFiles(self.damaged)
        return self

    @property
    def size(self) -> int:
        return sum(shard.size for shard in self.shards)

    @property
    def weight(self) -> int:
        return sum(shard.weight for shard in self.shards)


def plan_corpus(
    inputs: Sequence[str],
    options: TokenOptions,
    finder: SourceFinder,
    shard_size: int | None,
    recognise: Callable[[Source, TokenOptions], Recognised] = sniff,
    as_given: bool = False,
    goes_on: bool = False,
    may_be_empty: bool = False,
) -> Corpus:
    """Find and recognise the inputs, choose the kind of token, and cut the files into shards.

    Files are taken in the order of their names, unless `as_given`. The files that cannot be read
    are refused together, or with `goes_on` are left out.
    """
    sources = finder.find(inputs, as_given)
    if not sources:
        raise InputError("nothing to count: no input files were given")
    sniffed, skipped, damaged = sort_out(sources, lambda source: recognise(source, options))
    if damaged and not (goes_on and any(not file.is_empty for file, _ in sniffed)):
        raise DamagedFiles(damaged)
    if not sniffed:
        raise InputError(f"nothing to count: there are only side files ({', '.join(skipped)})")
    files = tuple(file for file, _ in sniffed)
    notes = [note for _, found in sniffed for note in found]
    if len(notes) > _MAX_NOTES:
        notes[_MAX_NOTES:] = [f"and {len(notes) - _MAX_NOTES:,} more warnings like those"]
    filled = [file for file in files if not file.is_empty]
    if not filled and not may_be_empty:
        more = f" (as are the other {len(files) - 1:,} inputs)" if len(files) > 1 else ""
        raise InputError(f"nothing to count: {files[0].source.name} is empty{more}")
    tokens = _choose_tokens(options, filled)
    shard_size = shard_size or usual_shard_size(filled)
    return Corpus(
        files,
        tokens,
        shard_size,
        pack(filled, shard_size),
        (*finder.notes, *copies(filled), *notes),
        skipped,
        damaged,
    )


def usual_shard_size(files: list[InputFile]) -> int:
    """Return the default size of a shard. It must not depend on the number of workers, or the
    result would too."""
    total = sum(file.source.size for file in files)
    return min(max(total // _SHARDS_WANTED + 1, _MIN_SHARD), _MAX_SHARD)


def _choose_tokens(options: TokenOptions, files: list[InputFile]) -> TokenOptions:
    """Fill in the kind of token from the files' formats, and refuse flags that do not apply to
    it."""
    if not (options.k or options.ngram or options.lines):
        kinds = {bool(FORMATS[file.format].letters): file.source.name for file in files}
        if len(kinds) > 1:
            raise InputError(
                f"{kinds[True]} holds sequences and {kinds[False]} holds text; "
                "count them separately, or choose with -k, --ngram or --lines"
            )
        options = replace(options, k=DEFAULT_K) if True in kinds else replace(options, ngram=1)
    for name, (flag, kinds_allowed) in _APPLIES_TO.items():
        allowed = kinds_allowed.split()
        given = getattr(options, name) != getattr(TokenOptions, name)
        if given and not any(getattr(options, kind) for kind in allowed):
            flags = " or ".join("-k" if kind == "k" else f"--{kind}" for kind in allowed)
            raise InputError(f"{flag} applies only with {flags}; leave it out")
    return replace(options, ids=True) if options.ngram and holds_ids(files) else options


def read_dictionary(name: str, finder: SourceFinder, encoding: str | None) -> tuple[str, ...]:
    file, _ = sniff_encoding(finder.one(name), encoding)
    words = tuple(filter(None, map(str.strip, text_lines(file, Tally()))))
    if not words:
        raise InputError(f"{file.source.name}: the dictionary is empty; list one word a line")
    return words
