"""The tutorial's files: simulated reads with their host and assembly, and made-up documents."""

import gzip
import json
import os
import random
from collections.abc import Iterator

from sketchbound.errors import InputError

_READ, _FRAGMENT, _READ_ERRORS = 150, 400, 0.003
_COMPLEMENT = str.maketrans("ACGT", "TGCA")
_PEOPLE = ("the baker", "a sailor", "the old miller", "her neighbour", "the clerk", "a farmer")
_DEEDS = ("carried", "counted", "sold", "found", "lost", "mended", "painted", "borrowed")
_THINGS = ("apples", "baskets", "lamps", "letters", "nets", "coins", "chairs", "ropes")
_PLACES = ("at the market", "by the river", "in the barn", "on the ferry", "behind the mill")


def _bases(rng: random.Random, size: int) -> str:
    return "".join(rng.choices("ACGT", k=size))


def _changed(rng: random.Random, bases: str, chance: float) -> str:
    return "".join(
        rng.choice("ACGT".replace(base, "")) if rng.random() < chance else base for base in bases
    )


def _sequences(rng: random.Random) -> Iterator[tuple[str, str]]:
    """A third of the pairs are the host's. The assembly has errors, and lacks 3% of the microbe."""
    host, microbe = _bases(rng, 300_000), _bases(rng, 200_000)
    yield "host.fa", f">host\n{host}\n"
    contigs = (_changed(rng, microbe[at : at + 97_000], 0.0001) for at in (0, 100_000))
    yield "assembly.fa", "".join(f">contig{at}\n{one}\n" for at, one in enumerate(contigs, 1))
    mates: tuple[list[str], list[str]] = [], []
    for number in range(30_000):
        genome = microbe if number % 3 else host
        start = rng.randrange(len(genome) - _FRAGMENT)
        ends = genome[start : start + _READ], genome[start + _FRAGMENT - _READ : start + _FRAGMENT]
        for own, read in zip(mates, (ends[0], ends[1][::-1].translate(_COMPLEMENT)), strict=True):
            own.append(f"@read{number}\n{_changed(rng, read, _READ_ERRORS)}\n+\n{'F' * _READ}\n")
    yield from ((f"sample_{at}.fq.gz", "".join(own)) for at, own in enumerate(mates, 1))


def _sentence(rng: random.Random) -> str:
    who, did, what, where = map(rng.choice, (_PEOPLE, _DEEDS, _THINGS, _PLACES))
    return f"{who.capitalize()} {did} {rng.randint(2, 99)} {what} {where}."


def _texts(rng: random.Random) -> Iterator[tuple[str, str]]:
    """Every hundredth document quotes a question of the benchmark."""
    questions = [
        f"If {_sentence(rng)[:-1].lower()} and gave {rng.randint(100, 999)} away, what is left?"
        for _ in range(200)
    ]
    rows = ({"id": f"q{at}", "question": text} for at, text in enumerate(questions))
    yield "benchmark.jsonl", "".join(json.dumps(row) + "\n" for row in rows)
    lines = []
    for number in range(4000):
        sentences = [_sentence(rng) for _ in range(12)]
        sentences[5:5] = [] if number % 100 else [questions[number // 100]]
        lines.append(json.dumps({"id": f"doc{number}", "text": " ".join(sentences)}) + "\n")
    yield "corpus.jsonl", "".join(lines)


def write_files(folder: str, seed: int) -> list[str]:
    """Returns their names."""
    if os.path.lexists(folder) and not (os.path.isdir(folder) and not os.listdir(folder)):
        raise InputError(f"{folder}: is there already, so it is left alone; name a new folder")
    files = dict((*_sequences(random.Random(seed)), *_texts(random.Random(seed))))
    try:
        os.makedirs(folder, exist_ok=True)
    except OSError as error:
        raise InputError(f"'{folder}': cannot be made ({error.strerror}); name another") from error
    for name, text in files.items():
        with open(os.path.join(folder, name), "wb") as stream:
            data = text.encode()
            stream.write(gzip.compress(data, 1, mtime=0) if name.endswith(".gz") else data)
    return list(files)
