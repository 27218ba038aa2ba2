"""Runs, matches and spans, held against a naive matcher."""

import gzip
import itertools
import json
import random
from collections import Counter
from pathlib import Path

import naive
import numpy as np
import pyarrow.parquet as pq
import pytest
from hypothesis import given, settings
from hypothesis import strategies as some
from support import random_dna, strings

import sketchbound
from sketchbound.files.input_names import SourceFinder
from sketchbound.files.inputs import Tally
from sketchbound.formats.base import Reading
from sketchbound.formats.corpus import plan_corpus
from sketchbound.formats.recognition import read_records
from sketchbound.kernels.arrays import Workspace
from sketchbound.matching.matcher import Matcher
from sketchbound.matching.run_search import have_runs
from sketchbound.matching.runs import Judged, RunRule, Runs
from sketchbound.pipelines import build, scan
from sketchbound.settings.options import MatchOptions, TokenOptions
from sketchbound.tokens import kmers, ngrams
from sketchbound.tokens.kinds import make_tokenizer
from sketchbound.tokens.records import RecordTokens, hash_at

pytestmark = pytest.mark.filterwarnings("ignore::sketchbound.SketchboundWarning")
FEW = {"warmup": 100, "vocabulary_sample": 100}
SEEDED = settings(derandomize=True, deadline=None, database=None, max_examples=300)


def spans_of(path):
    return [tuple(row.values()) for row in pq.read_table(path).to_pylist()]


def verdicts(result, path, per="file", **options):
    stored, tally = result._stored, Tally()
    corpus = plan_corpus([str(path)], stored.tokenizer.options, SourceFinder(None), 1 << 30)
    matcher, space = Matcher(stored, MatchOptions(**options)), Workspace()
    blocks = read_records(corpus.shards[0].pieces[0], Reading(corpus.tokens, per), tally)
    each = filter(None, (block.parsed(space) for block in blocks))
    return [bool(mark) for records in each for mark in matcher(records, space).marks]


@pytest.fixture(scope="module")
def genome(tmp_path_factory):
    folder, rng = tmp_path_factory.mktemp("genome"), random.Random(0)
    sequence = random_dna(rng, 6000) + "AC" * 40
    (folder / "host.fa").write_text(f">host\n{sequence}\n>again\n{sequence[:2000]}\n")
    result = build(folder / "host.fa", folder / "out", k=15, canonical=True, error_rate=0.1, **FEW)

    def part():
        start = rng.randrange(len(sequence))
        shared = sequence[start : start + rng.choice([15, 17, 20, 24, 60, 900])]
        return rng.choice([shared, naive.reverse_complement(shared), "N", "AC" * 30, "G" * 50, ""])

    reads = [
        "".join(part() + random_dna(rng, rng.randrange(60)) for _ in range(rng.randrange(6)))
        for _ in range(300)
    ]
    (folder / "in.fa").write_text("".join(f">r{at}\n{read}\n" for at, read in enumerate(reads)))
    return folder, result, reads, Counter(naive.kmers([sequence, sequence[:2000]], 15, True))


def naive_rows(reads, is_hit, chance, rate):
    rows, spans = [], []
    for at, read in enumerate(reads):
        windows = [next(naive.kmers([read[i : i + 15]], 15, True), None) for i in range(len(read))]
        tokens = sum(map(bool, windows))
        runs = naive.runs(window and is_hit(window) for window in windows)
        values = [min(1, tokens * chance ** min(len(set(windows[a:b])), 30)) for a, b in runs]
        own = [(a, b + 14) for (a, b), value in zip(runs, values, strict=True) if value <= rate]
        covered = len({base for span in own for base in range(*span)}) / max(1, len(read))
        longest = max((b - a for a, b in runs), default=0)
        rows.append((longest, pytest.approx(min(values, default=1), abs=1e-20), bool(own), covered))
        spans += [(f"r{at}", *span) for span in own]
    return rows, spans


def run_columns(table):
    names = ("longest_run", "p_value", "match", "covered")
    return [tuple(row.values()) for row in table.select(names).to_pylist()]


@pytest.mark.parametrize("batch", [1 << 21, 700, 37])
@pytest.mark.slow
def test_reads_on_a_crowded_table_and_verified(genome, batch, tmp_path, monkeypatch):
    monkeypatch.setattr(kmers, "BATCH", batch)
    folder, result, reads, truth = genome
    asked = sorted(set(naive.kmers(reads, 15, True)))
    answers = result.query(asked, method="fixed", guarantee="marginal")
    hits = dict(zip(asked, answers["upper"].to_pylist(), strict=True))
    rows, spans = naive_rows(reads, hits.get, result.info()["error_rate"], 0.001)
    assert 50 < sum(row[2] for row in rows) < 250
    options = {"false_rate": 0.001, "spans": tmp_path / "spans.parquet", "shard_size": 9000}
    table = scan(folder / "out", folder / "in.fa", **options)
    assert (run_columns(table), spans_of(options["spans"])) == (rows, spans)
    assert verdicts(result, folder / "in.fa", false_rate=0.001) == [row[2] for row in rows]
    assert verdicts(result, folder / "in.fa", min_run=9) == [row[0] >= 9 for row in rows]
    halves = verdicts(result, folder / "in.fa", false_rate=0.001, min_share=0.5)
    assert halves == [row[3] >= 0.5 for row in rows]
    twice, _ = naive_rows(reads, lambda kmer: hits[kmer] >= 2, 0, 0)
    assert verdicts(result, folder / "in.fa", min_run=9, min_count=2) == [r[0] >= 9 for r in twice]
    if batch == 700:
        table = scan(folder / "out", folder / "in.fa", verify=True, **options)
        assert (run_columns(table), spans_of(options["spans"])) == naive_rows(
            reads, truth.get, 0, 0
        )
        present = [sum(kmer in truth for kmer in naive.kmers([read], 15, True)) for read in reads]
        assert table["present_lower"].to_pylist() == table["present_upper"].to_pylist() == present
        assert table["median_lower"] == table["median_upper"]


@pytest.mark.parametrize("canonical", [False, True])
@pytest.mark.parametrize("k", [1, 15, 31, 32])
def test_kmers_that_are_hashed_on_demand_are_the_same(k, canonical, tmp_path, monkeypatch):
    monkeypatch.setattr(kmers, "BATCH", 400)
    rng, options = random.Random(k), TokenOptions(k=k, canonical=canonical)
    reads = ["".join(rng.choices("ACGTacgUN", [9] * 8 + [1], k=n)) for n in range(0, 200, 3)]
    (tmp_path / "in.fa").write_text("".join(f">r\n{read}\n" for read in reads))
    [shard] = plan_corpus([str(tmp_path / "in.fa")], options, SourceFinder(None), 1 << 30).shards
    tokenizer, hashes, sizes, unhashed = make_tokenizer(options, 3), [], [], 0
    blocks, space = read_records(shard.pieces[0], Reading(options), Tally()), Workspace()
    every = (tokenizer.of_records(block.parsed(space), space, sparse=True) for block in blocks)
    for each in itertools.chain.from_iterable(every):
        chains = each.chains.searchsorted(np.arange(each.edges[-1]), "right") - 1
        hashes += [hash_at(each.unhashed or each.hashes, *own) for own in enumerate(chains)]
        sizes += np.diff(each.edges).tolist()
        unhashed += each.unhashed is not None
    expected = tokenizer.of_texts(strings(reads), Workspace())
    assert (hashes, sizes) == (expected.hashes.tolist(), np.diff(expected.edges).tolist())
    assert unhashed > 2


@SEEDED
@given(
    some.lists(some.lists(some.lists(some.integers(0, 9), min_size=1, max_size=40), max_size=3)),
    some.sets(some.integers(0, 9)),
    some.sampled_from([None, 1, 2, 7]),
    some.sampled_from([0, 0.01, 0.1]),
)
def test_asking_for_few_tokens_finds_what_asking_for_all_does(records, present, min_run, chance):
    chains = [chain for record in records for chain in record]
    hashes = np.array([token for chain in chains for token in chain], np.uint64)
    starts = np.cumsum([0, *map(len, chains)])
    edges = starts[np.cumsum([0, *map(len, records)])]
    tokens = RecordTokens(hashes, edges, 2 * edges, starts, 2 * starts[:-1])
    rule, asked = RunRule(MatchOptions(0.01, min_run), chance, 0), []

    def hits_of(questions):
        asked.append(questions.size)
        return np.isin(questions, list(present))

    runs = Runs.of(tokens, np.isin(hashes, list(present)), rule)
    expected = Judged.of(runs, np.diff(edges), np.diff(tokens.units), 1, rule).match
    assert have_runs(tokens, rule, hits_of, Workspace()).tolist() == expected.tolist()
    assert sum(asked) <= hashes.size


def test_a_read_that_matches_takes_three_lookups_and_a_clean_one_a_third_of_its_own():
    hashes, edges, asked = np.arange(240, dtype=np.uint64), np.array([0, 120, 240]), []

    def hits_of(questions):
        asked.extend(questions.tolist())
        return questions < 120

    tokens, rule = RecordTokens.of_units(hashes, edges), RunRule(MatchOptions(), 1 / 256, 0)
    assert have_runs(tokens, rule, hits_of, Workspace()).tolist() == [True, False]
    assert sorted(asked) == sorted([0, 1, 2, 120, 121, 237, 238, *range(122, 240, 3)])


def prose(rng, words):
    gaps = [" "] * 12 + [", ", ".  ", "\r\n", "\n", " -- "]
    return "".join(f"W{rng.randrange(10**6)}'s{rng.choice(gaps)}" for _ in range(words))


@pytest.fixture(scope="module")
def book(tmp_path_factory):
    """With texts that share passages of many lengths with it, some across a blank line."""
    folder, rng = tmp_path_factory.mktemp("book"), random.Random(0)
    (folder / "book.txt").write_text(text := prose(rng, 4000), newline="")
    build(folder / "book.txt", folder / "out", ngram=4, error_rate=1 / 256, **FEW)
    words = text.split()

    def passage():
        start = rng.randrange(len(words))
        gap = rng.choice([" ", " ", " ", "\n\n"])
        some = words[start : start + rng.choice([4, 5, 12, 150])]
        return f"{' '.join(some[:6]).lower()}{gap}{' '.join(some[6:])} "

    texts = [
        "".join(prose(rng, rng.randrange(30)) + passage() for _ in range(rng.randrange(4)))
        for _ in range(90)
    ]
    return folder / "out", set(naive.ngrams(text, 4)), texts


def expected_of(texts, truth):
    """The columns of one record, and its spans by text."""
    each = [naive.shared_passages(text, 4, truth) for text in texts]
    longest = max((run[0] for _, runs in each for run in runs), default=0)
    covered = sum(len({word for run in runs for word in run[1]}) for _, runs in each)
    share = covered / max(1, sum(words for words, _ in each))
    row = (longest, float(not longest), longest > 0, share)
    return row, [[run[2] for run in runs] for _, runs in each]


def test_verified_documents_with_several_fields(book, tmp_path):
    out, truth, texts = book
    rows = [texts[at : at + 3] for at in range(0, len(texts), 3)]
    lines = [json.dumps({"q": row[0], "turns": row[1:]}) + "\n" for row in rows]
    (tmp_path / "in.jsonl").write_text("".join(lines))
    (tmp_path / "in.json").write_text(f"[{','.join(lines)}]")
    expected = [expected_of(row, truth) for row in rows]
    fields = [("q", 0), ("turns[]", 0), ("turns[]", 1)]
    spans = [
        (str(number), *span, *field)
        for number, (_, each) in enumerate(expected, 1)
        for field, own in zip(fields, each, strict=True)
        for span in own
    ]
    for name in ("in.jsonl", "in.json"):
        options = {"column": ["q", "turns[]"], "spans": tmp_path / "spans.parquet"}
        table = scan(out, tmp_path / name, verify=True, shard_size=9000, **options)
        assert run_columns(table) == [row for row, _ in expected]
        assert spans_of(options["spans"]) == spans != []


@pytest.mark.parametrize(("shard_size", "chunk"), [(None, 1 << 24), (None, 900), (700, 1 << 24)])
@pytest.mark.slow
def test_a_text_file_is_one_record_however_it_is_shared(book, shard_size, chunk, cli, monkeypatch):
    monkeypatch.setattr(ngrams, "BULK", chunk)
    out, truth, texts = book
    files = {"a.txt": texts[1], "b.txt": "".join(texts), "c.txt": "".join(texts[:9]), "d.txt": "x"}
    for name, text in files.items():
        Path(name).write_text(text, newline="")
    expected = [expected_of([text], truth) for text in files.values()]
    table = scan(out, list(files), verify=True, spans="spans.bed", shard_size=shard_size)
    assert run_columns(table) == [row for row, _ in expected]
    assert Path("spans.bed").read_text().splitlines() == [
        f"{Path(name).absolute()}\t{start}\t{end}"
        for name, (_, [spans]) in zip(files, expected, strict=True)
        for start, end in spans
    ]
    sizes = [len(list(naive.ngrams(text, 4))) for text in files.values()]
    assert table["tokens"].to_pylist() == sizes
    if shard_size:
        log = cli("scan", out, "b.txt", "--shard-size", shard_size, "--workers", 3, "-v").ok().err
        assert log.count("task stage=scanning") == 3
        Path("b.gz").write_bytes(gzip.compress(files["b.txt"].encode()))
        assert scan(out, "b.gz", shard_size=shard_size)["tokens"].to_pylist() == sizes[1:2]


LETTERS = "aBß1 \n'’-\u00ad\u200b\u0301\u0323"
LETTERS += "\u0338=e\u212b\u0130\u304b\u3099\u4e2d\uf900\u1100\u1161\u0e01\0"


@SEEDED
@given(some.text(LETTERS, max_size=30), some.sampled_from(["words", "whitespace", "characters"]))
def test_each_word_is_found_where_it_is_stored(text, split):
    tokenizer = make_tokenizer(TokenOptions(ngram=1, split=split), 0)
    hashes = tokenizer.of_texts(strings([text]), Workspace()).hashes.tolist()
    starts, ends = tokenizer.offsets(text)
    assert starts.size == ends.size == len(hashes)
    pieces = [text[start:end] for start, end in zip(starts, ends, strict=True)]
    found = tokenizer.of_texts(strings(pieces), Workspace())
    for at, hashed in enumerate(hashes):
        assert hashed in found.hashes[found.edges[at] : found.edges[at + 1]]


def test_a_span_counts_characters_as_they_are_stored(cli):
    Path("corpus.txt").write_text("le café noir\nune ligne")
    text = "中 «Le cafe\u0301 no\u00adir» ici\r\n  une ligne \n"
    Path("in.txt").write_text(text, newline="")
    for flags, passage in (("--ngram 3", "Le cafe\u0301 no\u00adir"), ("--lines", "une ligne")):
        cli("build", "corpus.txt", *flags.split(), "-o", "out", "--overwrite").ok()
        cli("scan", "out", "in.txt", "--spans", "spans.parquet").ok()
        [(_, start, end)] = spans_of("spans.parquet")
        assert text[start:end] == passage


@pytest.mark.slow
def test_clean_records_match_no_more_often_than_the_false_rate(genome):
    """Of 20,000 at a rate of 0.01, more than 255 match with chance 0.0001."""
    _, result, _, _ = genome
    rng = random.Random(1)
    plain = [random_dna(rng, 100) for _ in range(20_000)]
    repetitive = [random_dna(rng, rng.choice([7, 8, 9])) * 12 for _ in range(20_000)]
    for reads in (plain, repetitive):
        assert sum(result.scan(reads, false_rate=0.01)["match"].to_pylist()) <= 255
    assert sum(result.scan(plain, false_rate=0.5)["match"].to_pylist()) > 1000


def test_what_cannot_match_is_said(cli):
    Path("corpus.txt").write_text("one two three four")
    cli("build", "corpus.txt", "--ngram", 3, "-o", "out").ok()
    rows = [{"id": 2, "text": "one two\n\nthree four"}, {"id": None, "text": "two three four"}]
    Path("in.jsonl").write_text("".join(json.dumps(row) + "\n" for row in rows))
    outcome = cli("scan", "out", "in.jsonl", "--column", "text", "--id-column", "id")
    assert [(row["record"], row["match"]) for row in outcome.rows()] == [
        ("2", "false"),
        ("", "true"),
    ]
    for said in ("1 of 2 records are too short", "hold a blank line", "null 'record'"):
        assert said in outcome.err
    assert "warning" not in cli("scan", "out", "corpus.txt").ok().err


def test_one_strand_is_warned_of(cli):
    Path("in.fa").write_text(f">r\n{random_dna(random.Random(0), 50)}\n")
    for flags in ([], ["-C"]):
        cli("build", "in.fa", "-o", "out", "--overwrite", *flags).ok()
        assert ("build with -C" in cli("scan", "out", "in.fa").ok().err) == (not flags)
    with pytest.warns(sketchbound.SketchboundWarning, match="-C"):
        build("in.fa", "one").scan(["A" * 30])


def test_wrong_options_are_refused_before_the_work(genome, cli):
    out, reads = genome[0] / "out", genome[0] / "in.fa"
    cli("scan", out, reads, "--false-rate", 0).refused("--false-rate")
    cli("scan", out, reads, "--spans", "spans.txt").refused(".bed")
    cli("scan", out, reads, "--spans", "a.csv", "-o", "./a.csv").refused("both")
    cli("scan", out, reads, "--inputs", reads).refused("--verify")
    cli("scan", out, reads, "--verify", "--inputs", reads).refused("has changed")
