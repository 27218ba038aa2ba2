"""A slow, obvious twin of `decontaminate`'s rule. It shares no code with the package."""

import csv
import gzip
import io
import json
import re
from collections import defaultdict

import naive

_HAN = "\u3005-\u3007\u3041-\u3096\u30a1-\u30fa\u3400-\u9fff"
_LETTERS = rf"(?:(?![{_HAN}])[^\W_]|[\u0300-\u036f\u20d0-\u20f0])+"
_WORD = re.compile(rf"[{_HAN}]|{_LETTERS}(?:['’‘]{_LETTERS})*")


def grams_of(words):
    return [tuple(words[at : at + 5]) for at in range(len(words) - 4)]


def under(places):
    return {word for place in places for word in range(place, place + 5)}


class Twin:
    def __init__(self, items, min_share=0.8, min_words=8):
        """`items` are pairs of a question and an answer."""
        self.min_share, self.min_words = min_share, min_words
        self.items = [tuple(tuple(naive.words(text)) for text in item) for item in items]
        self.fields_with, self.items_with = defaultdict(set), defaultdict(list)
        for number, (question, answer) in enumerate(self.items):
            self.items_with[question].append(number)
            for field in (question, answer):
                for gram in grams_of(field):
                    self.fields_with[gram].add(field)

    def is_indexed(self, gram):
        return 0 < len(self.fields_with.get(gram, ())) < 10

    def held(self, field, grams):
        """If a document with those 5-grams, by their first word, holds the field: its share, the
        words covered, and the first and last word of the passage."""
        places, templates = defaultdict(list), []
        for place, gram in enumerate(grams_of(field)):
            (places[gram] if self.is_indexed(gram) else templates).append(place)
        own = set(range(len(field))) - under(templates)
        hits = [(word, gram) for word, gram in grams.items() if gram in places]
        most_hits = sum(map(len, places.values()))

        def covered(some):
            return under(place for _, gram in some for place in places[gram])

        def worth(some):
            return len(covered(some) & own), min(len(some), most_hits)

        if not (hits and own) or len(covered(hits) & own) / len(own) < self.min_share:
            return None
        stretches = (
            [hit for hit in hits if 0 <= last - hit[0] <= 2 * len(field) - 5] for last, _ in hits
        )
        best = max(stretches, key=worth)
        while worth(best[1:]) == worth(best):
            best = best[1:]
        share = len(covered(best) & own) / len(own)
        found = share, len(covered(best)), best[0][0], best[-1][0] + 4
        return found if share >= self.min_share else None

    def in_words(self, texts):
        """Each item that a document of those lists of words holds, with its share, whether its
        answer is held, and the passage's first and last word."""
        grams, before = {}, 0
        for words in texts:
            each = enumerate(grams_of(words), before)
            grams |= {word: gram for word, gram in each if self.is_indexed(gram)}
            before += len(words)
        found = []
        for field in {field for gram in grams.values() for field in self.fields_with[gram]}:
            question = self.held(field, grams) if field in self.items_with else None
            for number in self.items_with[field] if question else ():
                own = self.items[number][1]
                answer = None if own == field else self.held(own, grams)
                if question[1] + (answer[1] if answer else 0) >= self.min_words:
                    found.append((number, question[0], bool(answer), *question[2:]))
        return sorted(found)

    def matches(self, text):
        """The same for one text, with the passage's start and end in characters."""
        words = naive.words(text)
        found = self.in_words([words])
        spans = [word.span() for word in _WORD.finditer(text)] if found else []
        assert not found or len(spans) == len(words), "this twin cannot place such words"
        return [(*row, spans[first][0], spans[last][1]) for *row, first, last in found]

    def too_short(self, number):
        """Whether not even the question and the answer themselves hold the item."""
        return number not in [row[0] for row in self.in_words(self.items[number])]


def published_items(folder):
    """The five benchmarks of the public data, in the order of their names."""
    columns = {
        "humaneval": ("prompt", "canonical_solution"),
        "truthfulqa": ("Question", "Best Answer"),
    }
    found = {}
    for path in sorted(folder.iterdir()):
        name, text = path.name.split(".")[0], gzip.decompress(path.read_bytes()).decode("utf-8-sig")
        rows = (
            csv.DictReader(io.StringIO(text, newline=""))
            if ".csv" in path.name
            else map(json.loads, filter(None, text.split("\n")))
        )
        question, answer = columns.get(name, ("question", "answer"))
        found[name] = [(row[question], row[answer]) for row in rows]
    return found
