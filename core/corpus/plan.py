"""Planning a corpus: which files, which tokens, and which shards."""

import heapq
import itertools
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from typing import TypeVar

from sketchbound.corpus.compression import next_bgzip_block
from sketchbound.corpus.delimited import text_lines
from sketchbound.corpus.model import InputFile, Piece, Shard, Source, Tally
from sketchbound.corpus.sniffing import SEQUENCE_FORMATS, sniff, sniff_encoding
from sketchbound.corpus.sources import SourceFinder
from sketchbound.corpus.streams import open_source
from sketchbound.errors import InputError
from sketchbound.locations import is_local
from sketchbound.options import TokenOptions

Found = TypeVar("Found")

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
    "keep_case": ("--keep-case", "ngram lines"),
    "column": ("--column", "ngram lines"),
}


@dataclass(frozen=True)
class Corpus:
    files: tuple[InputFile, ...]
    tokens: TokenOptions
    """With the kind of token filled in."""
    shard_size: int
    shards: tuple[Shard, ...]
    notes: tuple[str, ...]

    @property
    def size(self) -> int:
        return sum(shard.size for shard in self.shards)


def plan_corpus(
    inputs: Sequence[str], options: TokenOptions, finder: SourceFinder, shard_size: int | None
) -> Corpus:
    sources = finder.find(inputs)
    if not sources:
        raise InputError("nothing to count: no input files were given")
    sniffed = for_each(sources, lambda source: sniff(source, options))
    files = tuple(file for file, _ in sniffed)
    notes = [note for _, found in sniffed for note in found]
    if len(notes) > _MAX_NOTES:
        notes[_MAX_NOTES:] = [f"and {len(notes) - _MAX_NOTES:,} more warnings like those"]
    filled = [file for file in files if file.format != "empty"]
    if not filled:
        more = f" (as are the other {len(files) - 1:,} inputs)" if len(files) > 1 else ""
        raise InputError(f"nothing to count: {files[0].source.name} is empty{more}")
    tokens = _choose_tokens(options, filled)
    if shard_size is None:
        # Not a function of the number of workers, which must not change the result.
        total = sum(file.source.size for file in filled)
        shard_size = min(max(total // _SHARDS_WANTED + 1, _MIN_SHARD), _MAX_SHARD)
    return Corpus(files, tokens, shard_size, _pack(filled, shard_size), (*finder.notes, *notes))


def for_each(sources: Sequence[Source], look: Callable[[Source], Found]) -> list[Found]:
    """`look` at every source; many at a time where each look waits for a network."""
    if all(is_local(source.url) for source in sources):
        return [look(source) for source in sources]
    with ThreadPoolExecutor(16) as pool:
        return list(pool.map(look, sources))


def _choose_tokens(options: TokenOptions, files: list[InputFile]) -> TokenOptions:
    if not (options.k or options.ngram or options.lines):
        kinds = {file.format in SEQUENCE_FORMATS: file.source.name for file in files}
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
    return options


def _pieces(file: InputFile, shard_size: int) -> Iterator[Piece]:
    size = file.source.size
    count = -(-size // shard_size) if file.splittable else 1
    cuts = {size * i // count for i in range(1, count)}
    if file.compression and cuts:
        with open_source(file.source, 1 << 18) as stream:
            cuts = {block for cut in cuts if (block := next_bgzip_block(stream, cut))}
    for start, end in itertools.pairwise([0, *sorted(cuts), size]):
        yield Piece(file, start, end)


def _pack(files: list[InputFile], shard_size: int) -> tuple[Shard, ...]:
    groups: list[list[Piece]] = []
    room = 0
    for piece in itertools.chain.from_iterable(_pieces(file, shard_size) for file in files):
        weight = Shard(0, (piece,)).weight
        if weight > room:
            groups.append([])
            room = shard_size
        groups[-1].append(piece)
        room -= weight
    return tuple(Shard(index, tuple(group)) for index, group in enumerate(groups))


def deal(shards: Sequence[Shard], hands: int) -> list[tuple[Shard, ...]]:
    """At most `hands` groups of about equal work."""
    dealt: list[list[Shard]] = [[] for _ in range(min(hands, len(shards)))]
    loads = [(0, hand) for hand in range(len(dealt))]
    for shard in sorted(shards, key=lambda shard: -shard.weight):
        load, hand = loads[0]
        dealt[hand].append(shard)
        heapq.heapreplace(loads, (load + shard.weight, hand))
    return [tuple(sorted(hand, key=lambda shard: shard.index)) for hand in dealt]


def read_dictionary(name: str, finder: SourceFinder, encoding: str | None) -> tuple[str, ...]:
    file, _ = sniff_encoding(finder.one(name), encoding)
    words = tuple(filter(None, map(str.strip, text_lines(file, Tally()))))
    if not words:
        raise InputError(f"{file.source.name}: the dictionary is empty; list one word a line")
    return words
