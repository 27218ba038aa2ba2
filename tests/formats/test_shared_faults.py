"""The small faulty files of ../shared/faults, each with its right result.

With FULL=1, each runs through the installed command.
"""

import pytest
from support import FULL, run_command

# Flags besides --ngram 1 or -k 21; the tokens, or None for a refusal; and what is mentioned.
CASES = [
    ("text/array.json", "", None, "--column"),
    ("text/array.json", "--column text", 9, ""),
    ("text/crawl.warc.wet.gz", "", 8, "2 records"),
    ("text/two-columns.jsonl", "--column question --column answer", 14, ""),
    ("text/two-columns.jsonl", "--column question --column answer --ngram 2", 10, ""),
    ("text/chat.jsonl", "--column messages[].content", 14, ""),
    ("text/nested.parquet", "--column meta.text", 8, ""),
    ("text/nan.jsonl", "--column text", 8, ""),
    ("text/half-emoji.jsonl", "--column text", 7, "warning"),
    ("text/bare-quotes.tsv", "--column text --ngram 2", 14, "--quotes none"),
    ("text/bare-quotes.tsv", "--column text --ngram 2 --quotes none", 10, "4 records"),
    ("text/hub-dataset", "--column text", 8, "README.md"),
    ("text/saved-dataset", "--column text", 8, "state.json"),
    ("text/spark-output", "", 8, "_temporary/"),
    ("text/parquet-folder", "--column text", 8, "_metadata"),
    ("text/invisible.txt", "", 11, ""),
    ("text/thai.txt", "", 2, "--split characters"),
    ("text/pretokenised.txt", "--split whitespace", 5, ""),
    ("text/token-ids.jsonl", "--column ids --ngram 2", 4, ""),
    ("text/precounted.txt", "", 4, "table of counts"),
    ("sequences/plus-line.fq", "", 800, ""),
    ("sequences/phred64.fq", "--min-quality 20", 800, "--quality-offset"),
    ("sequences/phred64.fq", "--min-quality 20 --quality-offset 64", 200, ""),
    ("sequences/delivery", "", 800, "MD5.txt"),
    ("sequences/reads.sam", "", 800, ""),
    ("sequences/reads.bam", "", 800, ""),
    ("sequences/genome.gb", "", None, "GenBank"),
    ("sequences/trailing-bytes.fq.gz", "", 800, "trailing"),
    ("open/mixed-chat.jsonl", "--column messages[].content", 8, "1 record"),
    ("open/mixed-chat.jsonl", "--column messages[].content[].text", 8, "1 record"),
    ("open/binary-text.parquet", "--column text", 7, ""),
    ("open/bare-strings.jsonl", "", None, "--column '[]'"),
    ("open/bare-strings.jsonl", "--column []", 8, "2 records"),
    ("open/comment-first.jsonl", "--column text", None, "line 1"),
    ("open/empty-shard", "--column text", 6, "1.jsonl.gz has 0 bytes"),
    ("open/mixed-chat.jsonl", "--column=", None, "--column cannot be empty"),
    ("open/unnamed-reads.sam", "", 60, "3 records"),
]
COUNTS = {
    "text/invisible.txt": {"international": 2, "you": 1, "iyi": 2, "میروم": 1},
    "text/pretokenised.txt": {"c++": 1, "c#": 1, "<eos>": 1, "c": 0},
    "text/token-ids.jsonl": {"17 4": 2},
    "open/bare-strings.jsonl": {"it": 1, "nit": 0},
}
pytestmark = pytest.mark.slow


@pytest.fixture
def run(cli):
    return run_command if FULL else cli


@pytest.mark.parametrize(("name", "flags", "tokens", "mention"), CASES)
def test_a_corpus(shared, run, name, flags, tokens, mention):
    usual = "-k 21" if name.startswith("sequences") or name.endswith(".sam") else "--ngram 1"
    flags += f" {usual}" * ("--ngram" not in flags and not name.endswith(".gb"))
    outcome = run("build", shared / "faults" / name, *flags.split(), "-o", "out")
    if tokens is None:
        return outcome.refused(mention)
    assert mention in outcome.ok().err
    assert run("info", "out", "--json").json()["tokens"] == tokens
    if counts := COUNTS.get(name):
        assert [int(row["lower"]) for row in run("query", "out", *counts).rows()] == [
            *counts.values()
        ]


def test_the_query_files(shared, run):
    text, sequences = shared / "faults" / "text", shared / "faults" / "sequences"
    run("build", text / "pretokenised.txt", "-o", "words").ok()
    assert "--split whitespace" in run("query", "words", "c++").ok().err
    run("build", text / "spark-output", "--ngram", 2, "-o", "pairs").ok()
    [row] = run("query", "pairs", "--queries", text / "queries.jsonl").rows()
    assert (row["token"], row["lower"]) == ("red boat", "1")
    run("build", sequences / "reads.sam", "-o", "kmers").ok()
    rows = run("query", "kmers", "--queries", sequences / "short-query.fa").rows()
    assert [row["lower"] for row in rows if row["record"] == "primer"] == [""]
    rows = run("query", "kmers", "--queries", sequences / "kmer-dump.txt").rows()
    assert [row["lower"] for row in rows] == ["1"] * 3


def test_queries_of_token_ids(shared, run):
    ids, faults = shared / "faults" / "text" / "token-ids.jsonl", shared / "faults" / "open"
    run("build", ids, "--column", "ids", "--ngram", 2, "-o", "ids").ok()
    rows = run("query", "ids", "--queries", faults / "id-queries.parquet").rows()
    assert [(row["token"], row["upper"]) for row in rows] == [("17 4", "2"), ("4 9", "0")]
    run("query", "ids", "red boat").refused("token ids")


def test_queries_of_sequences(shared, run):
    faults = shared / "faults" / "open"
    run("build", faults / "no-header.sam", "-o", "kmers").ok()
    rows = run("query", "kmers", "--queries", faults / "no-header.sam").rows()
    assert [row["lower"] for row in rows] == ["1"] * 40
    outcome = run("query", "kmers", "--queries", faults / "gap.fa")
    assert [row["upper"] for row in outcome.rows()] == ["0"] * 10 + [""] * 30 + ["0"] * 10
    assert "30 of 50 windows hold another letter" in outcome.err
    assert "must be" not in outcome.err
