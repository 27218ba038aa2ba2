"""Seeded corpora for benchmarks/decontamination.py. Each is written once, and then reused."""

import functools
import gzip
import importlib
import json
import random
import sys
import sysconfig
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
from workloads import DATA, ROOT, WORK

sys.path.append(str(ROOT / "tests"))
naive: Any = importlib.import_module("naive")
naive_items: Any = importlib.import_module("naive_items")

ITEMS = DATA / "benchmarks" / "items"
HOME = WORK / "decontamination"
Item = tuple[str, str]


def rows_file(name: str, rows: Callable[[], Iterable[dict[str, Any]]]) -> Path:
    if not (path := HOME / name).exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        with (partial := HOME / "partial").open("w") as stream:
            stream.writelines(f"{json.dumps(row)}\n" for row in rows())
        partial.rename(path)
    return path


def corpus(name: str, texts: Callable[[], Iterable[str]]) -> Path:
    return rows_file(name, lambda: ({"text": text} for text in texts()))


@functools.cache
def published() -> dict[str, list[Item]]:
    return dict(naive_items.published_items(ITEMS))


def every_item() -> list[Item]:
    return [item for own in published().values() for item in own]


def items_for_decon() -> Path:
    def rows(name: str) -> Iterator[dict[str, Any]]:
        before = sum(len(own) for other, own in published().items() if other < name)
        for at, (question, answer) in enumerate(published()[name]):
            names = {"eval_key": name, "eval_instance_index": at, "doc_id": before + at + 1}
            facts = {"split": "test", "fingerprint": f"{name}-{at}", "is_correct": True}
            yield {"question": question, "answer": answer, **names, **facts}

    for name in published():
        rows_file(f"decon-items/{name}.jsonl", functools.partial(rows, name))
    return HOME / "decon-items"


@functools.cache
def book_words() -> list[str]:
    books = sorted((DATA / "gutenberg").iterdir())
    return [word for path in books for word in naive.decode(path.read_bytes()).split()]


def _copied(items: Iterable[Item]) -> Iterator[str]:
    return (f"{question}\n{answer}" for question, answer in items)


def _after_a_book() -> Iterator[str]:
    rng, words = random.Random(0), book_words()
    for question, _ in every_item():
        if len(naive.words(question)) == 13:
            start = rng.randrange(len(words) - 1500)
            yield " ".join([*words[start : start + rng.randint(500, 1500)], question])


def _changed() -> Iterator[Item]:
    """Questions of 25 words or more, with one word in every 25 replaced."""
    rng = random.Random(0)
    long = [item for item in every_item() if len(item[0].split()) >= 25]
    for question, answer in rng.sample(long, 1500):
        words = question.split()
        for at in range(rng.randrange(25), len(words), 25):
            words[at] = "something"
        yield " ".join(words), answer


def _public(name: str) -> Iterator[str]:
    with gzip.open(DATA / "benchmarks" / "corpora" / f"{name}.jsonl.gz") as lines:
        yield from (json.loads(line)["text"] for line in lines)


def _innocent() -> Iterator[str]:
    """The books in pieces of 500 words, Debian's licences, and the top of Python's library."""
    words = book_words()
    yield from (" ".join(words[at : at + 500]) for at in range(0, len(words), 500))
    library = Path(sysconfig.get_path("stdlib")).glob("*.py")
    for path in sorted([*Path("/usr/share/common-licenses").glob("*"), *library]):
        yield path.read_text(errors="replace")


LEAKS: dict[str, tuple[Callable[[], Iterable[str]], float]] = {
    "random items, copied whole": (
        lambda: _copied(random.Random(0).sample(every_item(), 3000)),
        2848 / 3000,
    ),
    "TruthfulQA, copied whole": (lambda: _copied(published()["truthfulqa"]), 771 / 813),
    "a question of 13 words after 500 to 1,500 words of a book": (_after_a_book, 1),
    "a question with one word in 25 changed": (lambda: (one for one, _ in _changed()), 1486 / 1500),
    "the same, with its answer": (lambda: _copied(_changed()), 1486 / 1500),
    "GSM8K's test set with other answers": (lambda: _public("gsm8k-test-socratic"), 1),
}
"""Documents that should go, each with the share of them that a prototype of the rule dropped."""
CLEAN: dict[str, Callable[[], Iterable[str]]] = {
    "GSM8K's training set": lambda: _public("gsm8k-train"),
    "books, licences and Python's library": _innocent,
}


def many_items(count: int) -> Path:
    """Items as long as the real ones, of random words from the books, so that no 5-gram repeats."""

    def rows() -> Iterator[dict[str, Any]]:
        rng, words = np.random.default_rng(0), np.array(book_words(), object)
        sizes = [[len(naive.words(text)) for text in item] for item in every_item()]
        for at in range(count):
            cut, more = sizes[at % len(sizes)]
            own = words[rng.integers(0, words.size, cut + more)].tolist()
            yield {"question": " ".join(own[:cut]), "answer": " ".join(own[cut:])}

    return rows_file(f"items-{count}.jsonl", rows)
