"""How rightly `scan` and `filter` match, against a naive matcher: see docs/filter.md."""

import gzip
import itertools
import json
import random
import re
import sys
import warnings
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import workloads
from timing import DEACON, time_once, verdict
from workloads import READ, WORK

from sketchbound import SketchboundWarning
from sketchbound.kernels.arrays import Array
from sketchbound.pipelines import build, filter_records, scan

N, WORDS, CLEAN, PAIRS, SEEDS = 13, 100, 100_000, 100_000, range(3)
GENOMES = Path("/usr/share/doc/ragout/examples")
"""From Debian's ragout-examples."""
FOLDER = WORK / "matches"
Words = list[str]


def ngrams(words: Words) -> Iterator[tuple[str, ...]]:
    return zip(*(words[at:] for at in range(N)), strict=False)


def words_of(text: str) -> Words:
    return re.findall("[a-z]+", text.lower())


def written(name: str, documents: Iterable[Words]) -> Path:
    with (FOLDER / name).open("w") as stream:
        stream.writelines(f'{{"text": "{" ".join(words)}"}}\n' for words in documents)
    return FOLDER / name


def source_documents() -> Iterator[Words]:
    with workloads.source_code(400_000_000).open() as lines:
        for words in (words_of(json.loads(line)["text"]) for line in lines):
            yield from (words[at : at + WORDS] for at in range(0, len(words) - WORDS, WORDS))


def planted(hosts: list[Words], corpus: Words, size: int, rng: random.Random) -> list[Words]:
    offsets = ((rng.randrange(WORDS), rng.randrange(len(corpus) - size)) for _ in hosts)
    return [
        [*host[:cut], *corpus[at : at + size], *host[cut:]]
        for host, (cut, at) in zip(hosts, offsets, strict=True)
    ]


def naive_spans(words: Words, known: set[tuple[str, ...]]) -> Iterator[tuple[int, int]]:
    starts, at = [0, *itertools.accumulate(len(word) + 1 for word in words)], 0
    for is_known, run in itertools.groupby(ngram in known for ngram in ngrams(words)):
        size = len(list(run))
        if is_known:
            yield starts[at], starts[at + size + N - 1] - 1
        at += size


def documents() -> None:
    """The books are the corpus, and the clean documents are cut from Linux's source."""
    rng, books = random.Random(0), sorted(workloads.DATA.glob("gutenberg/*"))
    corpus = words_of(" ".join(path.read_text("latin-1") for path in books))
    known, result = set(ngrams(corpus)), FOLDER / "books"
    clean = (each for each in source_documents() if known.isdisjoint(ngrams(each)))
    plain = list(itertools.islice(clean, CLEAN))
    repeats = ((each[: rng.randint(1, 20)] * WORDS)[:WORDS] for each in plain)
    repetitive = [each for each in repeats if known.isdisjoint(ngrams(each))]
    kinds = {"clean": plain, "repetitive": repetitive}
    kinds |= {f"{n} shared words": planted(plain[:5000], corpus, n, rng) for n in (13, 15, 18)}
    kinds["repetitive, 18 shared words"] = planted(repetitive[:5000], corpus, 18, rng)
    paths = {name: written(f"{at}.jsonl", each) for at, (name, each) in enumerate(kinds.items())}
    text = written("corpus.jsonl", [corpus])
    for seed in SEEDS:
        build(text, result, column="text", ngram=N, error_rate=1 / 256, seed=seed, overwrite=True)
        for name, path in paths.items():
            rows: pa.Table = scan(result, path)
            matches, loose = rows["match"].to_numpy(), rows["p_value"].to_numpy() <= 0.01
            print(
                f"  seed {seed}, {name}: {matches.sum():,} of {len(rows):,} match, "
                f"and {loose.sum():,} at a false rate of 0.01"
            )

    mixed = [*plain[:20_000], *kinds["13 shared words"], *planted(plain[:5000], corpus, 12, rng)]
    path, spans = written("mixed.jsonl", mixed), FOLDER / "spans.parquet"
    rows = scan(result, path, verify=True, spans=spans)
    found = [tuple(row.values()) for row in pq.read_table(spans).to_pylist()]
    expected = [
        (str(n), *own) for n, each in enumerate(mixed, 1) for own in naive_spans(each, known)
    ]
    present = [sum(ngram in known for ngram in ngrams(each)) for each in mixed]
    columns = (rows[name].to_pylist() for name in ("present_lower", "present", "present_upper"))
    is_same = found == expected and all(column == present for column in columns)
    is_same &= rows["match"].to_pylist() == list(map(bool, present))
    verdict(f"--verify gives the naive {len(expected):,} spans and columns", is_same, 1)

    items = [corpus[at : at + 60] for at in rng.sample(range(len(corpus) - 60), 500)]
    build(written("items.jsonl", items), result, column="text", ngram=N, overwrite=True)
    known = {ngram for item in items for ngram in ngrams(item)}
    joined = list(itertools.chain.from_iterable(items))
    mixed = [
        *plain,
        *planted(plain[:5000], joined, 13, rng),
        *planted(plain[:5000], joined, 12, rng),
    ]
    filter_records(result, written("mixed.jsonl", mixed), FOLDER / "out", drop=True, overwrite=True)
    kept = [each for each in mixed if known.isdisjoint(ngrams(each))]
    is_same = (FOLDER / "out/mixed.jsonl").read_bytes() == written("kept.jsonl", kept).read_bytes()
    verdict(f"500 items drop exactly the naive {len(mixed) - len(kept):,}", is_same, 1)


def bases_of(path: Path) -> Array:
    letters = re.sub(rb">.*|[^ACGT]", b"", gzip.decompress(path.read_bytes()))
    return np.frombuffer(letters.translate(bytes.maketrans(b"ACGT", bytes(range(4)))), np.uint8)


def pairs() -> None:
    """The mates are drawn apart, so a pair has two chances to match."""
    genome, rng = GENOMES / "E.Coli/references/MG1655-K12.fasta.gz", np.random.default_rng(0)
    host, unrelated = bases_of(genome), rng.integers(0, 4, PAIRS * READ, np.uint8)
    other = bases_of(GENOMES / "S.Aureus/references/COL.fasta.gz")
    kinds = {"host": (host, host), "one host mate": (unrelated, host)}
    kinds |= {"random": (unrelated, unrelated), "S. aureus": (other, other)}
    mates, kept = [FOLDER / f"in_{mate}.fq" for mate in (1, 2)], FOLDER / "out" / "in_1.fq"
    for mate, path in enumerate(mates):
        each = (workloads.reads_of(both[mate], PAIRS, 0.01, rng) for both in kinds.values())
        reads = enumerate(read for steps in each for step in steps for read in step)
        with path.open("wb") as stream:
            stream.writelines(b"@%d\n%s\n+\n%s\n" % (n, x.tobytes(), b"F" * READ) for n, x in reads)

    def report(name: str, path: Path) -> None:
        numbers = np.array([int(line[1:]) for line in path.read_bytes().splitlines()[::4]])
        dropped = PAIRS - np.bincount(numbers // PAIRS, minlength=len(kinds))
        shares = (f"{kind} {n / PAIRS:.3%}" for kind, n in zip(kinds, dropped, strict=True))
        print(f"  {name} drops: {', '.join(shares)}", flush=True)

    for seed in SEEDS:
        build(
            genome,
            FOLDER / "host",
            k=31,
            canonical=True,
            error_rate=1 / 256,
            seed=seed,
            overwrite=True,
        )
        filter_records(FOLDER / "host", mates, kept.parent, drop=True, paired=True, overwrite=True)
        report(f"sketchbound, seed {seed},", kept)
    index, first, second = FOLDER / "host.idx", FOLDER / "peer_1.fq", FOLDER / "peer_2.fq"
    time_once([DEACON, "index", "build", genome, "-o", index])
    time_once([DEACON, "filter", "-d", index, *mates, "-o", first, "-O", second])
    report("deacon", first)
    files = {"in1": mates[0], "in2": mates[1], "out1": first, "out2": second, "ref": genome}
    time_once(["bbduk.sh", "-Xmx2g", "k=31", "ow=t", *(f"{key}={files[key]}" for key in files)])
    report("BBDuk", first)


if __name__ == "__main__":
    warnings.simplefilter("ignore", SketchboundWarning)
    FOLDER.mkdir(parents=True, exist_ok=True)
    for section in (documents, pairs):
        if section.__name__ in sys.argv[1:] or not sys.argv[1:]:
            section()
