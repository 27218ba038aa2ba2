"""The tutorial's files: simulated reads with their host and assembly, and made-up documents."""

import gzip
import json
import os
import random
from collections.abc import Iterator

from sketchbound.errors import InputError

_READ, _FRAGMENT, _READ_ERRORS = 150, 400, 0.003
_PAIRS, _VIRAL_PAIRS, _TAIL = 30_000, 40, "A" * 45
_COMPLEMENT = str.maketrans("ACGT", "TGCA")
_PEOPLE = ("the baker", "a sailor", "the old miller", "her neighbour", "the clerk", "a farmer")
_DEEDS = ("carried", "counted", "sold", "found", "lost", "mended", "painted", "borrowed")
_THINGS = ("apples", "baskets", "lamps", "letters", "nets", "coins", "chairs", "ropes")
_SCENES = ("at the market", "by the river", "in the barn", "on the ferry", "behind the mill")


def _bases(rng: random.Random, size: int) -> str:
    return "".join(rng.choices("ACGT", k=size))


def _changed(rng: random.Random, bases: str, chance: float) -> str:
    """Return the bases with each one replaced by another, with probability `chance`."""
    return "".join(
        rng.choice("ACGT".replace(base, "")) if rng.random() < chance else base for base in bases
    )


def _fragment(rng: random.Random, genome: str) -> str:
    start = rng.randrange(len(genome) - _FRAGMENT)
    return genome[start : start + _FRAGMENT]


def _pair(rng: random.Random, name: str, fragment: str) -> list[str]:
    """Return the FASTQ records of a fragment's two ends."""
    reads = fragment[:_READ], fragment[-_READ:][::-1].translate(_COMPLEMENT)
    return [f"@{name}\n{_changed(rng, read, _READ_ERRORS)}\n+\n{'F' * _READ}\n" for read in reads]


def _sequences(rng: random.Random) -> Iterator[tuple[str, str]]:
    """Yield the name and content of each file of sequences: reads of a microbe, its host and a
    virus, the host's genome, and an assembly of the microbe.

    The assembly has errors, and lacks 3% of the microbe. A quarter of the virus's pairs end in its
    poly-A tail, and the host has such a stretch too.
    """
    host, microbe = _bases(rng, 300_000), _bases(rng, 200_000)
    host = host[:150_000] + _TAIL + host[150_000 + len(_TAIL) :]
    yield "host.fa", f">host\n{host}\n"
    contigs = (_changed(rng, microbe[at : at + 97_000], 0.0001) for at in (0, 100_000))
    yield "assembly.fa", "".join(f">contig{at}\n{one}\n" for at, one in enumerate(contigs, 1))
    pairs = [
        _pair(rng, f"read{number}", _fragment(rng, microbe if number % 3 else host))
        for number in range(_PAIRS)
    ]
    virus = _bases(rng, 5000) + _TAIL
    for number in range(_VIRAL_PAIRS):
        with_tail = virus[-rng.randint(2 * _READ, 2 * _FRAGMENT) :]
        fragment = _fragment(rng, virus[: -len(_TAIL)]) if number % 4 else with_tail
        pairs.append(_pair(rng, f"virus{number}", fragment))
    for mate in (0, 1):
        yield f"sample_{mate + 1}.fq.gz", "".join(pair[mate] for pair in pairs)


def _sentence(rng: random.Random) -> str:
    who, did, what, where = map(rng.choice, (_PEOPLE, _DEEDS, _THINGS, _SCENES))
    return f"{who.capitalize()} {did} {rng.randint(2, 99)} {what} {where}."


def _texts(rng: random.Random) -> Iterator[tuple[str, str]]:
    """Yield the name and content of a benchmark, and of a corpus in which every hundredth document
    quotes one of its questions."""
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
    """Write the tutorial's files into a new or empty folder, and return their names."""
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
