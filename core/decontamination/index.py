"""The index of the benchmarks' 5-grams, which tells in which fields each stands, and where.

A *field* is a question or an answer. All fields' words are laid end to end, and an *offset* here is
how far into them something starts, in words. Fields with the same words are one field, however many
items have it. Offset 0 and field 0 are left unused, so that 0 can mean none.

A *template* is a 5-gram that many fields share. A field's *own* words lie under no template.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sketchbound.decontamination.items import BenchmarkItems
from sketchbound.errors import InputError
from sketchbound.files.inputs import Malformed
from sketchbound.formats.documents import in_chunks
from sketchbound.kernels.arrays import Array, Flags, Hashes, Ints, Strings, Workspace
from sketchbound.kernels.hashindex import BLOCK, flagged
from sketchbound.kernels.hashing import GOLDEN, mix
from sketchbound.kernels.intrinsics import LANES, prefetch
from sketchbound.kernels.jit import inline, kernel
from sketchbound.settings.options import TokenOptions
from sketchbound.tokens.kinds import make_tokenizer
from sketchbound.tokens.tokenizer import Tokenizer

GRAM = 5
"""The number of words in an n-gram."""
TEMPLATE_FIELDS = 10
"""A 5-gram that this many different fields have is a template, and is not indexed."""
_MOST_WORDS = 2**31
_SIGNPOST_SHIFT = 4
_AHEAD = 16


def word_tokenizer(split: str) -> Tokenizer:
    """Return the tokenizer for both items and documents. Its 5-grams run across blank lines."""
    return make_tokenizer(TokenOptions(ngram=GRAM, boundary="file", split=split), 0)


class Grams(NamedTuple):
    """A hash table of 5-grams. Each 5-gram leads to a linked list of the offsets where it
    stands."""

    hashes: Hashes
    """The hash of the 5-gram at each offset, or 0 for a template and for a field's last four
    words."""
    slots: Array
    """The table, with open addressing. A slot has a 5-gram's *head*: the first offset of its
    list."""
    sieve: Hashes
    """A Bloom filter, which keeps most of a corpus's 5-grams away from the slots."""
    next_field: Array
    """The links from a 5-gram's offset in one field to its offset in another, or 0 at the end."""
    next_repeat: Array
    """The links from such an offset to the 5-gram's further offsets in the same field."""


class Fields(NamedTuple):
    """Where the fields lie, and how much of each is its own."""

    starts: Ints
    """The offset at which each field starts, and then the end of the last."""
    signposts: Array
    """The field at every sixteenth offset, from which any offset's field is soon found."""
    is_own: Flags
    """Whether the word at each offset lies under no template."""
    own_words: Ints
    """How many own words each field has."""
    own_grams: Ints
    """How many of each field's 5-grams are not templates."""
    indexed_words: Ints
    """How many words those 5-grams cover, which includes up to four at either end of a template. It
    is 0 for a field with no own word, which no document can hold."""


class ItemIndex(NamedTuple):
    """All that a worker needs to know of the benchmarks."""

    grams: Grams
    fields: Fields
    questions: Ints
    """The field of each item's question, or 0 if the question has under five words."""
    answers: Ints
    """The field of each item's answer, or 0 if that is as short or only repeats the question."""
    by_question: Ints
    """The items, in the order of their questions' fields."""
    question_edges: Ints
    """Where in `by_question` each field's items start, and then where the last field's end."""

    def too_short(self, min_words: int) -> Flags:
        """Return whether each item is so short that not even a copy of it would match."""
        question, answer = (
            self.fields.indexed_words[own] for own in (self.questions, self.answers)
        )
        short: Flags = (question == 0) | (question + answer < min_words)
        return short

    def hashes_of(self, field: int) -> Hashes:
        return self.grams.hashes[self.fields.starts[field] : self.fields.starts[field + 1]]


def build_index(items: BenchmarkItems, tokenizer: Tokenizer) -> ItemIndex:
    hashes, sizes, digests = map(np.concatenate, zip(*_tokenised(items, tokenizer), strict=True))
    if hashes.size >= _MOST_WORDS:
        raise InputError(
            f"the benchmarks have {hashes.size:,} words, and the limit is {_MOST_WORDS:,}; take "
            "some at a time"
        )
    _, firsts, same = np.unique(digests, return_index=True, return_inverse=True)
    distinct = np.sort(firsts)
    questions, answers = firsts[same][1:].reshape(2, -1)
    starts, count = np.append(0, np.cumsum(sizes)), int(sizes[distinct].sum())
    signposts = starts.searchsorted(np.arange(0, hashes.size, 1 << _SIGNPOST_SHIFT), "right") - 1
    is_own, own_sizes = np.zeros(hashes.size, np.bool_), np.zeros((3, sizes.size), np.int64)
    fields = Fields(starts, signposts.astype(np.uint32), is_own, *own_sizes)
    slots, sieve = np.zeros(3 * count // 2 + 1, np.uint32), np.zeros(count // 4 + 1, np.uint64)
    grams = Grams(hashes, slots, sieve, *np.zeros((2, hashes.size), np.uint32))
    _link(grams, starts, distinct)
    _drop_templates(grams)
    _measure(grams, fields, distinct)
    order = np.argsort(questions, kind="stable")
    edges = questions[order].searchsorted(np.arange(starts.size))
    answers = np.where(answers == questions, 0, answers)
    return ItemIndex(grams, fields, questions, answers, order, edges)


def _tokenised(
    items: BenchmarkItems, tokenizer: Tokenizer
) -> Iterator[tuple[Hashes, Ints, Hashes]]:
    """Yield three arrays for some fields at a time: the hash of the 5-gram at each word, each
    field's number of words, and each field's digest. All the questions come before all the
    answers."""
    yield np.zeros(1, np.uint64), np.ones(1, np.int64), np.zeros(1, np.uint64)  # field 0
    space = Workspace()
    arrays: list[Strings] = [*items.texts["question"].chunks, *items.texts["answer"].chunks]
    for texts in (some for array in arrays if len(array) for some in in_chunks(array)):
        try:
            tokens = tokenizer.of_texts(texts, space)
        except Malformed as error:
            raise InputError(f"in a benchmark's item, {error}") from None
        hashes, digests = _by_word(tokens.hashes, tokens.edges, tokens.units)
        yield hashes, np.diff(tokens.units), digests


@kernel
def _by_word(hashes: Hashes, edges: Ints, units: Ints) -> tuple[Hashes, Hashes]:
    """Return the hash of the 5-gram that starts at each word, or 0, and a digest of each text.

    `edges` has each text's first 5-gram in `hashes`, and `units` its first word. A text with no
    5-gram gets the digest 0, which is field 0's.
    """
    spread, digests = np.zeros(units[-1], np.uint64), np.zeros(units.size - 1, np.uint64)
    for text in range(digests.size):
        for i in range(edges[text + 1] - edges[text]):
            spread[units[text] + i] = hashes[edges[text] + i]
            digests[text] = mix(digests[text] * GOLDEN + hashes[edges[text] + i])
    return spread, digests


@inline
def _scaled(hashed: np.uint64, size: int) -> np.uint64:
    """Return a number below `size`, made from the hash's upper half."""
    return (hashed >> np.uint64(32)) * np.uint64(size) >> np.uint64(32)


@inline
def _sieve_bits(hashed: np.uint64) -> np.uint64:
    """Return a mask of the three bits that a hash sets in its word of the sieve."""
    one, low = np.uint64(1), np.uint64(63)
    first, second, third = hashed, hashed >> np.uint64(6), hashed >> np.uint64(12)
    return one << (first & low) | one << (second & low) | one << (third & low)


@inline
def _slot(slots: Array, hashes: Hashes, hashed: np.uint64) -> int:
    """Return the slot that has this 5-gram, or else the empty slot where it belongs."""
    at = int(np.int64(_scaled(hashed, slots.size)))
    while slots[at] and hashes[slots[at]] != hashed:
        at = at + 1 if at + 1 < slots.size else 0
    return at


@kernel
def _link(grams: Grams, starts: Ints, distinct: Ints) -> None:
    """Enter the 5-grams of the `distinct` fields in `grams`: fill its slots and both its links."""
    hashes, slots = grams.hashes, grams.slots
    for field in distinct:
        for offset in range(starts[field], starts[field + 1] - GRAM + 1):
            prefetch(slots, _scaled(hashes[min(offset + _AHEAD, hashes.size - 1)], slots.size))
            at = _slot(slots, hashes, hashes[offset])
            known = slots[at]
            if known >= starts[field]:
                grams.next_repeat[offset] = grams.next_repeat[known]
                grams.next_repeat[known] = offset
            else:
                grams.next_field[offset] = known
                slots[at] = offset


@kernel
def _drop_templates(grams: Grams) -> None:
    """Set `grams.hashes` to 0 wherever a template stands. The templates' slots stay taken, but with
    a hash of 0 nothing finds them."""
    for at in range(grams.slots.size):
        prefetch(grams.next_field, grams.slots[min(at + _AHEAD, grams.slots.size - 1)])
        offset, fields = grams.slots[at], 0
        while offset and fields < TEMPLATE_FIELDS:
            offset, fields = grams.next_field[offset], fields + 1
        offset = grams.slots[at]
        while offset and fields == TEMPLATE_FIELDS:
            repeat = offset
            while repeat:
                grams.hashes[repeat] = 0
                repeat = grams.next_repeat[repeat]
            offset = grams.next_field[offset]


@kernel
def _measure(grams: Grams, fields: Fields, distinct: Ints) -> None:
    """Fill in `is_own` and the three sizes of the `distinct` fields, and put every 5-gram of theirs
    that is not a template into the sieve."""
    for field in distinct[1:]:
        start, end = fields.starts[field], fields.starts[field + 1]
        own_from = indexed_to = start
        for offset in range(start, end):
            hashed = grams.hashes[offset]
            if hashed:
                grams.sieve[_scaled(hashed, grams.sieve.size)] |= _sieve_bits(hashed)
                fields.own_grams[field] += 1
                indexed_to = offset + GRAM
            elif offset + GRAM <= end:
                own_from = offset + GRAM
            fields.is_own[offset] = offset >= own_from
            fields.own_words[field] += offset >= own_from
            fields.indexed_words[field] += offset < indexed_to
        if not fields.own_words[field]:
            fields.indexed_words[field] = 0


@kernel
def find_hits(grams: Grams, hashes: Hashes, tokens: Ints, heads: Ints) -> int:
    """Find the `hashes` that are indexed. Fill `tokens` with the index of each such hit in
    `hashes`, and `heads` with the first offset of its list. Return the number of hits."""
    passed, flags = np.empty(BLOCK + 1, np.int64), np.empty(BLOCK + LANES, np.uint8)
    sieve, slots, found = grams.sieve, grams.slots, 0
    for start in range(0, hashes.size, BLOCK):
        block = hashes[start : start + BLOCK]
        for i in range(block.size):
            bits = _sieve_bits(block[i])
            flags[i] = sieve[_scaled(block[i], sieve.size)] & bits == bits
        count = flagged(flags, block.size, 0, passed, 0)
        for j in range(count):
            prefetch(slots, _scaled(block[passed[min(j + _AHEAD, count - 1)]], slots.size))
            offset = slots[_slot(slots, grams.hashes, block[passed[j]])]
            if offset:
                tokens[found], heads[found] = start + passed[j], offset
                found += 1
    return found


@kernel
def in_each_field(grams: Grams, fields: Fields, heads: Ints) -> tuple[Ints, Ints]:
    """Pair each hit with each field that has its 5-gram, given the hits' `heads`.

    Return two arrays with an entry for each pair. The first has a key, with the field in its upper
    half and the pair's number in its lower, so that keys sort by field and then in the order of the
    hits. The second has a row with the hit's number and the 5-gram's offset.
    """
    most = heads.size * (TEMPLATE_FIELDS - 1)
    keys, pairs, count = np.empty(most, np.int64), np.empty((most, 2), np.int64), 0
    for hit in range(heads.size):
        offset = heads[hit]
        while offset:
            field = np.int64(fields.signposts[offset >> _SIGNPOST_SHIFT])
            while fields.starts[field + 1] <= offset:
                field += 1
            keys[count], pairs[count, 0], pairs[count, 1] = field << 32 | count, hit, offset
            offset, count = grams.next_field[offset], count + 1
    return keys[:count], pairs[:count]
