"""What is not prose is not counted as prose in silence; and the limits."""

import json
import subprocess
import sys
from pathlib import Path

import pyarrow as pa
import pytest
from support import read_tokens

from sketchbound import InputError
from sketchbound.formats import fastq

STRUCTURED = {
    "GenBank": b"LOCUS       AB1   4 bp    DNA\nORIGIN\n        1 acgt\n//\n",
    "EMBL": b"ID   X1; SV 1; linear; mRNA; STD; PLN; 4 BP.\nSQ\n     acgt\n//\n",
    "GFA": b"H\tVN:Z:1.0\nS\t1\tACGT\n",
    "VCF": b"##fileformat=VCFv4.2\n",
    "Git LFS": b"version https://git-lfs.github.com/spec/v1\noid sha256:00\nsize 9\n",
    "HTML": b"<!DOCTYPE html>\n<p>one</p>",
}
BINARY = {
    "lz4 -d": b"\x04\x22\x4d\x18" + pa.compress(b"one two", "lz4", asbytes=True)[4:],
    "twoBitToFa": b"\x43\x27\x41\x1a\0\0\0\0",
    "samtools fastq": b"CRAM\3\0\xff\xfe",
    "pdftotext": b"%PDF-1.4\n%\xe2\xe3\xcf\xd3\n",
}


@pytest.fixture
def read(tmp_path):
    def read(data, **options):
        (tmp_path / "input").write_bytes(data)
        return read_tokens(tmp_path / "input", **options)

    return read


@pytest.mark.parametrize("name", STRUCTURED)
def test_structured_text_is_refused_by_name_unless_words_are_asked_for(read, name):
    for options in ({}, {"k": 3}, {"ngram": 1, "column": "text"}):
        with pytest.raises(InputError, match=f"input: is (a )?{name}.*'"):
            read(STRUCTURED[name], **options)
    for options in ({"ngram": 1}, {"lines": True}):
        found = read(STRUCTURED[name], **options)
        assert found.tokens
        assert name in found.corpus.notes[0]


@pytest.mark.parametrize("command", BINARY)
def test_binary_formats_are_refused_with_their_converter(read, command):
    with pytest.raises(InputError, match=command):
        read(BINARY[command], ngram=1)


@pytest.mark.parametrize("indent", [None, 2])
@pytest.mark.parametrize("value", [[{"a": "b c"}] * 3000, {"a": ["b"]}, ["a b", "c"]])
def test_json_needs_a_column_or_to_be_called_text(read, value, indent):
    data = json.dumps(value, indent=indent).encode()
    with pytest.raises(InputError, match=r"--column.*--as-text"):
        read(data, ngram=1)
    assert read(data, ngram=1, as_text=True).tokens[:2] == ["a", "b"]
    assert read(data, lines=True).tokens


@pytest.mark.parametrize(
    "text",
    [
        "[Emma by Jane Austen]\n",
        '["Hello", she said] and left',
        "{note} one",
        "LOCUS of control",
        "CRAM it in",
        "In 1901\nand so on",
    ],
)
def test_prose_that_only_starts_like_a_format(read, text):
    found = read(text.encode())
    assert (found.corpus.files[0].format, found.corpus.notes) == ("text", ())


@pytest.mark.parametrize(
    "text", ["of the\t90\nin a\t4\n", "     90 the\n      4 a\n", "the,90\na,4\n"]
)
def test_a_table_of_counts_is_warned_of(read, text):
    assert "table of counts" in read(text.encode(), ngram=1).corpus.notes[0]


def test_qualities_at_an_offset_of_64(read):
    old, new = (f"@r\nACGTAC\n+other title\n{scores}\n".encode() for scores in ("hhhhBB", "IIII##"))
    assert "--quality-offset" in read(old, k=3, min_quality=20).corpus.notes[0]
    for data, offset in ((old, 64), (new, None)):
        found = read(data, k=3, min_quality=20, quality_offset=offset)
        assert (found.tokens, found.corpus.notes) == (["ACG", "CGT"], ())
    with pytest.raises(InputError, match="below Phred\\+64"):
        read(new, k=3, min_quality=20, quality_offset=64)


@pytest.mark.parametrize("shard_size", [None, 1000, 77])
@pytest.mark.parametrize("before", [0, 300])
def test_a_fastq_record_past_the_limit_is_refused(read, monkeypatch, shard_size, before):
    monkeypatch.setattr(fastq, "MAX_DOCUMENT", 20_000)

    def file(size):
        return b"@s\nACG\n+\nIII\n" * before + b"@r\n%s\n+\n%s\n@t\nA\n+\nI" % (
            b"A" * size,
            b"I" * size,
        )

    assert len(read(file(9000), k=3, shard_size=shard_size).tokens) == before + 8998
    with pytest.raises(InputError, match="longer than the limit"):
        read(file(10_500), k=3, shard_size=shard_size)


def test_an_option_given_twice_is_warned_of(cli):
    Path("in.csv").write_text("a,b\none two,three")
    twice = (
        "--ngram",
        3,
        "--ngram=1",
        "-t1",
        "-t",
        1,
        "--column",
        "a",
        "--column",
        "b",
        "-q",
        "-q",
    )
    lines = cli("build", "in.csv", "-o", "out", *twice).ok().err.splitlines()
    assert [line.split()[2] for line in lines] == ["--ngram", "--workers"]
    assert cli("info", "out", "--json").json()["tokens"] == 3


@pytest.mark.slow
def test_pythons_build_prints_no_traceback_for_bad_input(tmp_path):
    (tmp_path / "in.fa").write_text(">a\n" + "ACGT\n" * 5000 + "AC9T\n")
    program = (
        "import sketchbound.pipelines as p, sketchbound as s\n"
        "try: p.build('in.fa', 'out')\nexcept s.InputError as error: print(error)"
    )
    done = subprocess.run(
        [sys.executable, "-c", program], cwd=tmp_path, capture_output=True, text=True
    )
    assert ("line 5002" in done.stdout, "Traceback" in done.stderr) == (True, False)
