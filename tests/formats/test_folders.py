"""Folders as they are delivered: what is skipped is named, and what could be data never is."""

import gzip
import io
from pathlib import Path

import fsspec
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from support import read_tokens

from sketchbound import InputError

READ = b"@r\nACGTA\n+\nIIIII\n"
SUMS = b"0123456789abcdef0123456789abcdef  a.fq.gz\n"


def parquet(*texts):
    out = io.BytesIO()
    pq.write_table(pa.table({"text": texts}), out)
    return out.getvalue()


# The options, the files that count with their tokens, and the files that do not.
FOLDERS = {
    "delivery": (
        {"k": 5},
        {"s/a.fq.gz": gzip.compress(READ), "notes.log": READ.replace(b"A", b"T")},
        ["TCGTT", "ACGTA"],
        {
            "md5sum.txt": SUMS,
            "s/a.fq.gz.md5": SUMS[:32],
            "SampleSheet.csv": b"[Header]\n",
            "s/a_fastqc.zip": b"PK\3\4\0",
            "s/a_fastqc.html": b"<html>",
            "Readme": b"Hello",
            "s/b.fq.gz.part": gzip.compress(READ)[:15],
        },
    ),
    "reference": (
        {},
        {"g.fa": b">c\n" + b"A" * 21},
        ["A" * 21],
        {
            "g.fa.fai": b"c\t21\t3\t21\t22\n",
            "g.dict": b"@HD\tVN:1.0\n@SQ\tSN:c\tLN:21\n",
            "g.fa.bwt": b"\0\1",
            "g.1.bt2": b"\1\0",
        },
    ),
    "data set": (
        {"column": "text"},
        {"data/train.parquet": parquet("one")},
        ["one"],
        {
            "README.md": b"---\ntext: x\n",
            "LICENSE": b"MIT",
            "load.py": b"import os",
            "dataset_infos.json": b'{"a": 1}',
            "data/_metadata": b"PAR1\0",
        },
    ),
    "table": ({"column": "text"}, {"a.csv": b"id,text\n1,one"}, ["one"], {"README.md": b"About"}),
    "spark": (
        {},
        {"README.md": b"one", "part-0": b"two", "chapter.part": b"three", "md5.txt": b"four"},
        ["one", "three", "four", "two"],
        {
            "_SUCCESS": b"",
            "_temporary/0/part-0": b"two",
            "_committed_12": b"{}",
            "x._COPYING_": b"x",
        },
    ),
}


def laid_out(root, files):
    store, path = fsspec.url_to_fs(str(root), auto_mkdir=True)
    for name, data in files.items():
        store.pipe_file(f"{path}/{name}", data)
    return root


@pytest.mark.parametrize("name", FOLDERS)
@pytest.mark.parametrize("remote", [False, True])
def test_side_files_are_skipped_and_named(tmp_path, name, remote):
    options, data, tokens, others = FOLDERS[name]
    root = laid_out(f"memory:/{tmp_path}" if remote else tmp_path, data | others)
    found = read_tokens(root, **options)
    assert found.tokens == tokens
    assert set(found.corpus.skipped) == {each.replace("0/part-0", "") for each in others}


@pytest.mark.parametrize(
    ("name", "data"),
    [
        ("b.fq.gz", gzip.compress(READ, mtime=0)[:20]),
        ("b.txt", b"ACGTA"),
        ("README.fq", b"\0"),
        ("b.cram", b"CRAM\3\0"),
    ],
)
def test_a_file_that_could_be_data_is_never_skipped(tmp_path, name, data):
    with pytest.raises(InputError, match=name):
        read_tokens(laid_out(tmp_path, {"a.fq": READ, name: data}), k=5)


def test_a_file_that_is_named_is_never_skipped(tmp_path):
    laid_out(tmp_path, {"_SUCCESS": b"one", "b.txt": b"two"})
    assert read_tokens([tmp_path, tmp_path / "_SUCCESS"]).tokens == ["one", "two"]


@pytest.mark.parametrize(
    ("files", "warned"),
    [
        ({"a.fq": READ, "copy.gz": gzip.compress(READ)}, True),
        ({"a.fq": READ, "old/a (1).fq": READ}, True),
        ({"a.fq": READ, "a.fa": b">r\nACGTA"}, True),
        ({"a_1.fq": READ, "a_2.fq": READ.replace(b"C", b"G")}, False),
    ],
)
def test_the_same_content_twice_is_warned_of(tmp_path, files, warned):
    notes = read_tokens(laid_out(tmp_path, files), k=5).corpus.notes
    assert ["seem to hold the same" in note for note in notes] == [True] * warned


def test_the_summary_names_what_was_skipped_and_hints_at_both_strands(cli):
    laid_out(Path("in").absolute(), {"a.fq": READ, "MD5.txt": SUMS})
    summary = cli("build", "in", "-k", 5, "-o", "out").ok().err
    assert "MD5.txt" in summary
    assert "both strands: -C" in summary
    assert cli("info", "out", "--json").json()["skipped_files"] == ["MD5.txt"]
    assert "-C" not in cli("build", "in", "-k", 5, "-C", "-o", "both").ok().err
