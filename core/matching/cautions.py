"""What a user must know of a result, or of the records, to read their matches rightly."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from sketchbound.answers.counted import CountedCorpus
from sketchbound.display.text import plural
from sketchbound.errors import InputError
from sketchbound.kernels.arrays import Ints
from sketchbound.matching.counts import Reference
from sketchbound.matching.runs import RunRule
from sketchbound.settings.options import MatchOptions
from sketchbound.tokens.records import RecordTokens
from sketchbound.tokens.tokenizer import Tokenizer

_MANY = 0.05
"""The share of the records that may hold no token before a warning is given."""


def check_matchable(counted: CountedCorpus, options: MatchOptions) -> list[str]:
    """Refuse a result that cannot judge records, and return the warnings about one that can."""
    facts = counted.facts
    if counted.complete:
        return []
    if facts.name == "learned":
        raise InputError("the learned sketch bounds no count, so it cannot scan; build with packed")
    found = []
    if facts.floor > options.min_count:
        found.append(
            f"counts below {facts.floor:,} were dropped, so rarer tokens may be present unseen: "
            f"'present', the lower bounds and matches are sure to see only those from "
            f"{facts.floor:,} up"
        )
    if over := RunRule.of(Reference.of(counted), options).over:
        found.append(
            f"the sketch is too full to tell counts up to {over:,} from 0; 'present', the lower "
            "bounds and matches leave such tokens out. Build with --sketch packed, and no -M or "
            "a larger one"
        )
    return found


def describe_rule(counted: CountedCorpus, tokenizer: Tokenizer, options: MatchOptions) -> str:
    """Return a sentence that tells the user when a record matches."""
    sizes = np.array([100, 10_000])
    short, long = RunRule.of(Reference.of(counted), options).needed(sizes).tolist()
    noun = tokenizer.noun
    run = f"{plural(short, noun)} in a row" if short > 1 else f"one {noun}"
    if long > short:
        run += f" if it has 100 tokens, or {long} if it has 10,000"
    if options.min_count > 1:
        run += f", each counted {options.min_count:,} times or more"
    if options.min_share:
        run += f", over at least {options.min_share:.0%} of it"
    return f"A record matches where it shares {run}."


@dataclass
class Shapes:
    """How many records there were, and how many could not match, or not in full."""

    records: int = 0
    without_tokens: int = 0
    kept_apart: int = 0
    """The number of records that lost tokens to a boundary, such as a blank line."""

    def add(self, tokens: Ints, kept_apart: Ints) -> None:
        """Count some records, given how many tokens each has and how many it lost to boundaries."""
        without, apart = int(np.count_nonzero(tokens == 0)), int(np.count_nonzero(kept_apart))
        self.absorb(Shapes(tokens.size, without, apart))

    def watch(self, each: Iterable[RecordTokens]) -> Iterator[RecordTokens]:
        """Pass the batches on, and count each record when its last part has come."""
        so_far = np.zeros((2, 1), np.int64)
        for records in each:
            tokens = np.diff(records.edges)
            sizes = np.stack(
                (tokens, 0 * tokens if records.kept_apart is None else records.kept_apart)
            )
            if records.part is None:
                self.add(*sizes)
            elif records.part.is_last:
                self.add(*(so_far + sizes))
                so_far[:] = 0
            else:
                so_far += sizes
            yield records

    @classmethod
    def of_one(cls, pieces: Sequence["Shapes"]) -> "Shapes":
        """Return the counts for one record, given those of its pieces, each counted as a record."""
        without = all(piece.without_tokens for piece in pieces)
        return cls(1, int(without), int(any(piece.kept_apart for piece in pieces)))

    def absorb(self, other: "Shapes") -> None:
        self.records += other.records
        self.without_tokens += other.without_tokens
        self.kept_apart += other.kept_apart

    def warnings(self, tokenizer: Tokenizer) -> list[str]:
        found, noun, options = [], tokenizer.noun, tokenizer.options
        if self.without_tokens > _MANY * self.records:
            found.append(
                f"{self.without_tokens:,} of {self.records:,} records are too short to hold a "
                f"{noun}, so they can never match"
            )
        if options.k and options.alphabet == "dna" and not options.canonical:
            found.append(
                "the result holds only the strand that was read, so records from the other, such "
                "as half of all reads, are not found; build with -C to find both"
            )
        if self.kept_apart:
            what = "a blank line" if options.boundary == "paragraph" else "a line break"
            found.append(
                f"{self.kept_apart:,} of {self.records:,} records hold {what}, which no {noun} "
                "crosses, so a passage counts only between two; a build with --boundary file "
                "would join them"
            )
        return found
