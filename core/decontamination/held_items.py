"""Which fields and items some documents hold, given their *hits*: the 5-grams that are indexed.

The hits are sorted by field. A *stretch* of the document, twice as long as the field, slides over
each field's hits, and the best stretch is the *passage*. A hit is in fewer than ten fields, so the
time is in proportion to the number of hits. `index` says what fields, offsets and own words are.
"""

from typing import NamedTuple

import numpy as np

from sketchbound.decontamination.index import GRAM, Fields, ItemIndex, find_hits, in_each_field
from sketchbound.kernels.arrays import Array, Buffer, Flags, Floats, Ints, Workspace
from sketchbound.kernels.jit import inline, kernel
from sketchbound.settings.options import BenchmarkOptions
from sketchbound.tokens.records import RecordTokens

_HEAD, _WORD, _HIT_RECORD = range(3)
"""The rows of an array of hits: each hit's head in the index, the number of its first word among
the records' words, and its record."""
_RECORD, _FIELD, _OWN, _HITS, _COVERED, _FIRST, _LAST = range(7)
"""The columns of an array of held fields: the record; the field; how many of the field's own words
the passage covers; its hits; how many words it covers in all; and its first and last words."""
_COLUMNS = _LAST + 1
_TOKENS_AT_ONCE = 1 << 16
_LOWER_HALF = (1 << 32) - 1
_HIT_TOKENS = Buffer(np.int64)
_HIT_HEADS = Buffer(np.int64)


class Matches(NamedTuple):
    """A row for each record and item that it holds, in the order of both."""

    records: Ints
    items: Ints
    shares: Floats
    """The share of the question's own words that the passage covers."""
    has_answers: Flags
    """Whether the record holds the answer too."""
    firsts: Ints
    """The first word of the passage with the question. The records' words are numbered end to
    end."""
    lasts: Ints
    """The last word of that passage."""


class Search:
    """A search for items in some records, or in one record given in parts, in bounded memory."""

    def __init__(self, index: ItemIndex, options: BenchmarkOptions, longest: int) -> None:
        """Start a search. `longest` is the number of words in the longest field."""
        self._index, self._options, self._longest = index, options, longest
        self._recent = np.zeros((3, 0), np.int64)
        self._held = [np.zeros((0, _COLUMNS), np.int64)]
        self._words_before = 0

    def add(self, tokens: RecordTokens, space: Workspace) -> None:
        """Search the tokens of the records, or of the record's next part."""
        step = max(_TOKENS_AT_ONCE, 8 * self._longest)
        found, heads = space.get(_HIT_TOKENS, step), space.get(_HIT_HEADS, step)
        waiting = []
        for start in range(0, tokens.hashes.size, step):
            count = find_hits(self._index.grams, tokens.hashes[start : start + step], found, heads)
            own = found[:count] + start
            chain = tokens.chains.searchsorted(own, "right") - 1
            words = self._words_before + tokens.offsets[chain] + own - tokens.chains[chain]
            records = tokens.edges.searchsorted(own, "right") - 1
            waiting.append(np.stack((heads[:count], words, records)))
            is_last = start + step >= tokens.hashes.size
            if is_last or sum(hits.shape[1] for hits in waiting) >= step:
                self._slide(np.hstack([self._recent, *waiting]))
                waiting = []
        self._words_before += int(tokens.units[-1])

    def _slide(self, hits: Ints) -> None:
        """Note the fields that these hits show to be held. The last hits are kept, since a stretch
        that ends among later hits may start among them."""
        if not hits.size:
            return
        grams, fields = self._index.grams, self._index.fields
        keys, pairs = in_each_field(grams, fields, hits[_HEAD])
        keys.sort()
        rule = (float(self._options.min_share), self._longest)
        self._held.append(_held_fields(keys, pairs, hits, fields, grams.next_repeat, *rule))
        if sum(map(len, self._held[1:])) > len(self._held[0]):
            self._held = [_best_of_each(np.vstack(self._held))]
        self._recent = hits[:, hits[_WORD] > hits[_WORD, -1] - 2 * self._longest]

    def matches(self) -> Matches:
        """Return the matches in all that was added."""
        index, held = self._index, _best_of_each(np.vstack(self._held))
        tables = (index.by_question, index.question_edges, index.answers)
        rows, items, has_answers = _held_items(held, *tables, self._options.min_words).T
        order = np.lexsort((items, held[rows, _RECORD]))
        own = held[rows[order]].T
        shares = own[_OWN] / index.fields.own_words[own[_FIELD]]
        return Matches(
            own[_RECORD], items[order], shares, has_answers[order] > 0, own[_FIRST], own[_LAST]
        )


def _best_of_each(held: Ints) -> Ints:
    """Keep the row with the best passage for each record and field, sorted by record and field."""
    own = held.T
    held = held[np.lexsort((own[_LAST], -own[_HITS], -own[_OWN], own[_FIELD], own[_RECORD]))]
    best: Ints = held[np.diff(held[:, : _FIELD + 1], axis=0, prepend=-1).any(axis=1)]
    return best


@inline
def _count(
    offset: int, change: int, start: int, fields: Fields, repeats: Array, tally: Ints
) -> None:
    """Add a hit to a stretch, or with a `change` of -1 take it out. The hit's 5-gram is at
    `offset`, in the field that begins at `start`.

    `tally` is updated. It has a row for each of the field's words, with the hits of the 5-gram that
    starts at the word, and the number of 5-grams with a hit that lie over the word. Its last row
    has the number of own words that are covered, and the number of all words that are.
    """
    before = tally[offset - start, 0]
    tally[offset - start, 0] += change
    while offset and (before == 0 or before + change == 0):
        for word in range(offset, offset + GRAM):
            was_covered = tally[word - start, 1] > 0
            tally[word - start, 1] += change
            if was_covered != (tally[word - start, 1] > 0):
                tally[-1, 0] += change if fields.is_own[word] else 0
                tally[-1, 1] += change
        offset = repeats[offset]


@inline
def _best_stretch(
    words: Ints, offsets: Ints, field: int, fields: Fields, repeats: Array, tally: Ints, best: Ints
) -> None:
    """Fill in the row `best` with the passage, given one record's hits in one field.

    `words` has where each hit is in the record, and `offsets` where it is in the index. `tally`
    must be all 0, and is left so. The best stretch covers the most own words. Among equals it has
    the most hits, up to as many as the field has own 5-grams, so that the passage of a copy is the
    whole copy. Among those it ends first, and then is shortest.
    """
    start = fields.starts[field]
    reach = 2 * (fields.starts[field + 1] - start) - GRAM
    first = most_own = most_hits = best_last = 0
    for last in range(words.size):
        _count(offsets[last], 1, start, fields, repeats, tally)
        while words[last] - words[first] > reach:
            _count(offsets[first], -1, start, fields, repeats, tally)
            first += 1
        own, hits = tally[-1, 0], min(last + 1 - first, fields.own_grams[field])
        if own > most_own or (own == most_own and hits > most_hits):
            most_own, most_hits, best_last = own, hits, last
    for hit in range(first, words.size):
        _count(offsets[hit], -1, start, fields, repeats, tally)
    first = best_last + 1
    while tally[-1, 0] < most_own or best_last + 1 - first < most_hits:
        first -= 1
        _count(offsets[first], 1, start, fields, repeats, tally)
    best[_OWN], best[_HITS], best[_COVERED] = most_own, most_hits, tally[-1, 1]
    best[_FIRST], best[_LAST] = words[first], words[best_last] + GRAM - 1
    for hit in range(first, best_last + 1):
        _count(offsets[hit], -1, start, fields, repeats, tally)


@kernel
def _held_fields(
    keys: Ints, pairs: Ints, hits: Ints, fields: Fields, repeats: Array, min_share: float,
    longest: int,
) -> Ints:  # fmt: skip
    """Return a row for each record and field whose passage covers `min_share` of the field's own
    words. `keys` and `pairs` are what `in_each_field` returned for these `hits`, with the keys
    sorted."""
    words, offsets = np.empty(keys.size, np.int64), np.empty(keys.size, np.int64)
    held, tally = np.empty((keys.size, _COLUMNS), np.int64), np.zeros((longest + 1, 2), np.int64)
    found = at = 0
    while at < keys.size:
        field, record = keys[at] >> 32, hits[_HIT_RECORD, pairs[keys[at] & _LOWER_HALF, 0]]
        size = 0
        while at < keys.size and keys[at] >> 32 == field:
            pair = keys[at] & _LOWER_HALF
            if hits[_HIT_RECORD, pairs[pair, 0]] != record:
                break
            words[size], offsets[size] = hits[_WORD, pairs[pair, 0]], pairs[pair, 1]
            at, size = at + 1, size + 1
        best = held[found]
        best[_RECORD], best[_FIELD] = record, field
        _best_stretch(words[:size], offsets[:size], field, fields, repeats, tally, best)
        if best[_OWN] and best[_OWN] / fields.own_words[field] >= min_share:
            found += 1
    return held[:found].copy()


@inline
def _covered_in(held: Ints, record: int, field: int) -> int:
    """Return how many words of a field a record covers, or 0 if the sorted `held` lacks the two."""
    low, high = 0, len(held)
    while low < high:
        middle = (low + high) // 2
        if (held[middle, _RECORD], held[middle, _FIELD]) < (record, field):
            low = middle + 1
        else:
            high = middle
    is_held = low < len(held) and held[low, _RECORD] == record and held[low, _FIELD] == field
    return held[low, _COVERED] if is_held else 0


@kernel
def _held_items(held: Ints, by_question: Ints, edges: Ints, answers: Ints, min_words: int) -> Ints:
    """Turn the sorted rows of `held` fields into matches of items, which need `min_words` covered.

    Return a row for each match: the question's row in `held`, the item, and whether the answer is
    held too. The first of the two rounds only counts the matches.
    """
    found, count = np.empty((0, 3), np.int64), 0
    for is_filling in range(2):
        found, count = np.empty((count, 3), np.int64), 0
        for row in range(len(held)):
            for at in range(edges[held[row, _FIELD]], edges[held[row, _FIELD] + 1]):
                item = by_question[at]
                answer = _covered_in(held, held[row, _RECORD], answers[item])
                if held[row, _COVERED] + answer >= min_words:
                    if is_filling:
                        found[count, 0], found[count, 1], found[count, 2] = row, item, answer > 0
                    count += 1
    return found
