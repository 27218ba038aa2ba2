"""Query files in, interval tables out."""

import csv
import gzip
import io
import os

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from support import run_command

import sketchbound
from sketchbound.answers import answerer as answering
from sketchbound.files import cuts, streams
from sketchbound.pipelines import build

AWKWARD = ["NA", "null", "007", "=1+1", "+x", "-x", "@x", "'=x", 'a,"b"', "a\tb", "é"]


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    folder = tmp_path_factory.mktemp("results")
    (folder / "lines.txt").write_text(
        "\n".join(t for n, t in enumerate(AWKWARD, 1) for _ in range(n))
    )
    (folder / "words.txt").write_text("the café the end, the café")
    (folder / "reads.fa").write_text(">r\nAACGTTTGA\n")
    build(folder / "lines.txt", folder / "lines", lines=True)
    build(folder / "words.txt", folder / "words", ngram=2)
    build(folder / "reads.fa", folder / "kmers", k=4, canonical=True)
    return folder


def parquet(**columns):
    out = io.BytesIO()
    pq.write_table(pa.table(columns), out)
    return out.getvalue()


@pytest.mark.parametrize(
    ("name", "content", "flags"),
    [
        ("q.txt", "the café\nno such\nthe café".encode(), []),
        ("q.txt", "\ufeffthe café \r\n\r\nno such\r\nthe café\r\n".encode(), []),
        ("q.txt", "the café\rno such\rthe café\r".encode("cp1252"), []),
        ("q.txt", "the café\nno such\nthe café".encode("cp437"), ["--query-encoding", "cp437"]),
        ("q.gz", gzip.compress("the café\nno such\nthe café".encode(), mtime=0), []),
        ("q.csv", 'Token\n"the café"\nno such\nthe café\n'.encode(), []),
        ("q.csv", 'id, token\n1, the café\n2, "no such"\n3, the café\n'.encode(), []),
        ("q.csv", "the café\nno such\nthe café\n".encode(), []),
        (
            "q.csv",
            "My list;\r\n;\r\nid;token\r\n1;the café\r\n2;no such\r\n;\r\n3;the café".encode(),
            [],
        ),
        (
            "q.csv",
            "sep=,\nid,phrase\n1,the café\n2,no such\n3,the café".encode(),
            ["--query-column", "phrase"],
        ),
        ("q.csv", "1,the café\n2,no such\n3,the café".encode(), ["--query-column", 2]),
        ("q.csv", '"id", "token"\n1, "the café"\n2, "no such"\n3, "the café"'.encode(), []),
        (
            "q.csv",
            'id, "a, b", token, c\n1,,the café,x y\n2,,no such,x y\n3,,the café,x y'.encode(),
            [],
        ),
        ("q.txt", "id\ttoken\r\n1\tthe café\r\n2\tno such\r\n3\tthe café\r\n".encode("utf-16"), []),
        ("q", parquet(id=[1, 2, 3], token=["the café", "no such", "the café"]), []),
    ],
)
def test_every_form_of_query_file_keeps_order_and_repeats(
    results, cli, tmp_path, name, content, flags
):
    (tmp_path / name).write_bytes(content)
    rows = cli("query", results / "words", "--queries", name, *flags).rows()
    assert [(row["token"], row["upper"]) for row in rows] == [
        ("the café", "2"),
        ("no such", "0"),
        ("the café", "2"),
    ]


@pytest.mark.parametrize(
    ("name", "content", "mention"),
    [
        ("q.csv", b"id,phrase\n1,a b\n", "--query-column"),
        ("q", parquet(a=["x y"], b=["x y"]), "--query-column"),
        ("q.txt", b"\n\n", "holds no queries"),
        ("q.txt", b"one\ntwo\n", "no query can be a token"),
        ("q.txt", "Капитанская дочка".encode("cp1251"), "--query-encoding"),
    ],
)
def test_unusable_query_files(results, cli, tmp_path, name, content, mention):
    (tmp_path / name).write_bytes(content)
    cli("query", results / "words", "--queries", name).refused(mention)
    cli("query", results / "words", "--queries", name, "-o", "out.csv").refused(mention)
    assert sorted(path.name for path in tmp_path.iterdir()) == [name]


def test_a_query_that_cannot_be_a_token_keeps_its_row(results, cli):
    outcome = cli("query", results / "kmers", "aacg", "ACNT", "ACG", " CGUU ")
    assert [row["lower"] for row in outcome.rows()] == ["2", "", "", "2"]
    assert "2 of 4 queries have null bounds" in outcome.err
    cli("query", results / "kmers", "ACG").refused("4 letters from ACGT")


@pytest.mark.parametrize("chunk", [2, 1 << 19])
@pytest.mark.parametrize(
    "text",
    [
        ">one a gene\nAAC\nGTN\n>short\nAC\n>two\ntcaa",
        "@one a gene\nAACGTN\n+\nIIIIII\n@short\nAC\n+\nII\n@two\ntcaa\n+\nIIII\n",
    ],
)
def test_every_kmer_of_a_sequence_file(results, cli, tmp_path, monkeypatch, text, chunk):
    monkeypatch.setattr(cuts, "content", lambda *a, **o: streams.content(*a, **o | {"size": chunk}))
    (tmp_path / "genes").write_text(text)
    rows = cli("query", results / "kmers", "--queries", "genes").rows()
    assert [(r["token"], r["record"], r["position"], r["upper"]) for r in rows] == [
        ("AACG", "one", "1", "2"),
        ("ACGT", "one", "2", "1"),
        ("CGTN", "one", "3", ""),
        ("AC", "short", "1", ""),
        ("tcaa", "two", "1", "1"),
    ]


def test_a_dump_of_kmers_and_counts_is_a_query_file(results, cli, tmp_path):
    (tmp_path / "dump").write_text("AACG\t7\nACGT\t9\n")
    assert [
        row["upper"] for row in cli("query", results / "kmers", "--queries", "dump").rows()
    ] == ["2", "1"]


@pytest.mark.parametrize("ending", ["csv", "tsv", "parquet"])
def test_tokens_stay_text_and_never_become_formulas(results, cli, ending):
    cli("query", results / "lines", "-o", f"out.{ending}", "--", *AWKWARD).ok()
    if ending != "parquet":
        with open(f"out.{ending}", newline="") as stream:
            written = [
                row["token"] for row in csv.DictReader(stream, delimiter=",\t"[ending == "tsv"])
            ]
        assert written == [*AWKWARD[:3], "'=1+1", "'+x", "'-x", "'@x", "''=x", *AWKWARD[8:]]
    cli("query", results / "lines", "--queries", f"out.{ending}", "-o", "again.parquet").ok()
    again = pq.read_table("again.parquet")
    assert again["token"].to_pylist() == AWKWARD
    assert again["upper"].to_pylist() == list(range(1, len(AWKWARD) + 1))


def test_the_tables_types_and_metadata(zipf_result, cli):
    flags = ["--alpha", 0.1, "--guarantee", "marginal", "--method", "fixed"]
    cli("query", zipf_result[0], "t1", "x", *flags, "-o", "out.parquet").ok()
    schema = pq.read_schema("out.parquet")
    assert list(zip(schema.names, map(str, schema.types), strict=True)) == [
        ("token", "string"), ("estimate", "int64"), ("lower", "int64"), ("upper", "int64"),
        ("exact", "bool"),
    ]  # fmt: skip
    assert [schema.metadata[key] for key in (b"alpha", b"guarantee", b"method")] == [
        b"0.1",
        b"marginal",
        b"fixed",
    ]


@pytest.mark.parametrize("method", ["classical", "bootstrap", "bootstrap-two-sided", "bayes"])
def test_a_baseline_is_marked_as_not_conformal(zipf_result, cli, method):
    assert (
        "not conformal"
        in cli("query", zipf_result[0], "x", "--method", method, "-o", "o.parquet").ok().err
    )
    metadata = pq.read_schema("o.parquet").metadata
    assert (metadata[b"conformal"], metadata[b"guarantee"]) == (b"false", b"none")


def test_the_stored_default_is_not_refitted_and_equals_a_refit(zipf_result, monkeypatch):
    tokens, result = list(zipf_result[2]), sketchbound.open(zipf_result[0])
    refitted = result.query(tokens, bins=6)  # which the default guarantee does not use
    monkeypatch.delattr(answering, "calibrate")
    assert result.query(tokens).equals(refitted)
    assert not any(result.query(tokens, exact=False)["exact"].to_pylist())


def test_more_queries_than_the_distinct_guarantees_batch(zipf_result, cli):
    query = ["query", zipf_result[0], "--guarantee", "distinct", "--batch", 2, "a", "b"]
    assert cli(*query).ok().err == ""
    assert "promises nothing for these 3" in cli(*query, "c").ok().err


def test_lists_numpy_and_arrow_give_the_same(zipf_result):
    result, tokens = sketchbound.open(zipf_result[0]), ["t1", "t999999", "t1"]
    arrow = pa.array(["skipped", *tokens])[1:]
    forms = [
        tuple(tokens),
        iter(tokens),
        np.array(tokens),
        np.array(tokens, "S"),
        np.array(tokens, object),
    ]
    for form in (
        *forms,
        arrow,
        arrow.dictionary_encode(),
        pa.chunked_array([arrow[:1], arrow[1:]]),
    ):
        assert result.query(form).equals(result.query(tokens))
    assert (len(result.query("t1")), len(result.query([]))) == (1, 0)
    with pytest.raises(sketchbound.InputError, match="must be text"):
        result.query([1.5])


def test_an_ascii_locale(results):
    ascii_only = os.environ | {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    [row] = run_command("query", results / "words", "the café", env=ascii_only).rows()
    assert (row["token"], row["upper"]) == ("the café", "2")


def test_queries_from_standard_input(results):
    outcome = run_command("query", results / "words", "--queries", "-", input="the end\n")
    assert outcome.ok().out == "token\testimate\tlower\tupper\texact\nthe end\t1\t1\t1\ttrue\n"
