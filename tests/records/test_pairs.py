"""Mates, names of outputs and one stream, without Beam."""

import io

import numpy as np
import pytest
from record_files import fastq
from support import strings

from sketchbound.errors import InputError
from sketchbound.files.inputs import InputFile, Piece, Source
from sketchbound.files.scratch import Scratch
from sketchbound.records.ledger import Judged, Ledger
from sketchbound.records.mates import Pairing, are_mates, mate_keys
from sketchbound.records.naming import output_names
from sketchbound.records.one_stream import check_one_stream, write_stream
from sketchbound.records.parts import Part
from sketchbound.records.routing import MATCHING


def file_at(name, form="fastq", url=None, within=None, compression=None):
    return InputFile(Source(name, url or name, 99, "", within), form, compression)


def ledger_of(folder, pairing, **files):
    """Each file is its records' names, with ! after one that matches and | at a cut."""
    judged, names = [], {}
    for name, text in files.items():
        for start, records in enumerate(map(str.split, text.split("|"))):
            piece = Piece(file_at(name), start, start + 1)
            names[piece] = [record.rstrip("!") for record in records]
            matches = np.array([record.endswith("!") for record in records], bool)
            judged.append(Judged.of(piece, matches, strings(names[piece]), 0, Scratch(str(folder))))
    ledger = Ledger(list(files), judged[::-1], pairing)
    ledger.check_mates(lambda piece, record: names[piece][record], lambda: None)
    return [
        name
        for piece, own in names.items()
        for name, route in zip(own, ledger.router_for([piece]).take(len(own)), strict=True)
        if route == MATCHING
    ]


def test_a_pair_matches_if_either_mate_does_wherever_the_cuts_are(tmp_path):
    files = {"one": "a/1 b/1! | | c/1 d/1 | e/1", "two": "a/2 | b/2 c/2 d/2! e/2 |"}
    assert ledger_of(tmp_path, Pairing.PAIRED, **files) == ["b/1", "d/1", "b/2", "d/2"]
    both = "a a b | | b! c! | c | d | d e e!"
    assert ledger_of(tmp_path, Pairing.INTERLEAVED, both=both) == list("bbccee")


@pytest.mark.parametrize(
    "files, problem",
    [
        ({"x": "a b | c d", "y": "a | b d c"}, r"record 3 of x \('c'\) and record 3 of y \('d'\)"),
        ({"x": "a b c", "y": "a c"}, r"record 2 of x \('b'\) and record 2 of y \('c'\)"),
        ({"x": "a", "y": "a | b c"}, r"record 2 of y \('b'\) has no mate.* 3 records, and x has 1"),
        ({"x": "a a b | c c"}, r"record 3 of x \('b'\) and record 4 of x \('c'\)"),
        ({"x": "a a | b"}, r"record 3 of x \('b'\), the last, has no mate"),
    ],
)
def test_mates_out_of_step_are_refused_at_the_first(files, problem, tmp_path):
    with pytest.raises(InputError, match=problem):
        ledger_of(tmp_path, Pairing.PAIRED if "y" in files else Pairing.INTERLEAVED, **files)


def test_which_names_are_those_of_mates():
    mates = [
        "r r",
        "r/1 r/2",
        "r/2 r/1",
        "r r/2",
        "S.7.1 S.7.2",
        "r_1 r_2",
        "S.2 S.2",
        "S.1/1 S.1/2",
    ]
    others = ["r1 r2", "r/1 s/2", "S.2 S.1", "S.2 S.3", "r.1 r_2", "r/1 r/3", "ab ba"]
    first, second = (
        mate_keys(strings(n)) for n in zip(*map(str.split, mates + others), strict=True)
    )
    assert are_mates(first, second).tolist() == [True] * len(mates) + [False] * len(others)


def test_outputs_are_named_below_what_found_them():
    files = {
        "a.fq": file_at("/data/named/a.fq"),
        "x/b.fq": file_at("/data/folder/x/b.fq", within="/data/folder"),
        "run1/c.fq": file_at("/data/runs/run1/c.fq"),
        "2/deep/d.fq": file_at("s3://b/set/2/deep/d.fq", within="s3://b/set/2"),
        "e f.fq.gz": file_at("https://host/x/e%20f.fq.gz", url="/spool/1"),
        "stdin.jsonl.zst": file_at("standard input", "jsonl", "/spool/2", compression="zstd"),
        "63.bam": file_at("/dev/fd/63", "bam", "/spool/3", compression="bgzip"),
    }
    given = ["/data/named/a.fq", "/data/folder", "/data/runs/**/*.fq", "s3://b/set/*"]
    assert output_names(list(files.values()), given) == list(files)


@pytest.mark.parametrize(
    "files, problem",
    [
        ([file_at("/a/x.fq"), file_at("/b/x.fq")], "/a/x.fq and /b/x.fq would both be written"),
        ([file_at("/a/summary.json")], "the summary and"),
        ([file_at("/a/x"), file_at("/b/x/y", within="/b")], "a folder and /a/x"),
        ([file_at("s3://b/in/../../x", within="s3://b/in")], "cannot name an output"),
    ],
)
def test_names_that_would_collide_or_escape_are_refused(files, problem):
    with pytest.raises(InputError, match=problem):
        output_names(files, [])


def streamed(folder, form, pairing, per, *files):
    outputs, stream = [], io.BytesIO()
    for number, parts in enumerate(files):
        paths = [folder / f"{number}-{at}" for at in range(len(parts))]
        sizes = [path.write_bytes(part) for path, part in zip(paths, parts, strict=True)]
        outputs.append((file_at(str(number), form), list(map(Part, map(str, paths), sizes))))
    write_stream(outputs, pairing, per, stream)
    return stream.getvalue()


def test_files_in_one_stream_do_not_run_into_each_other(tmp_path):
    mark = b"\xef\xbb\xbf"
    files = [[mark + b"a\n", b"b"], [mark], [b"", mark + b"c\r\n"], [b"d"]]
    assert streamed(tmp_path, "text", Pairing.SINGLE, "line", *files) == mark + b"a\nb\nc\r\nd"
    paragraphs = streamed(tmp_path, "text", Pairing.SINGLE, "paragraph", *files)
    assert paragraphs == mark + b"a\nb\n\nc\r\n\nd"


def test_pairs_in_one_stream_are_interleaved(tmp_path):
    one, two = (
        [fastq(f"r{n}/{mate}", "ACGT" * n * mate) for n in range(1, 800)] for mate in (1, 2)
    )
    files = [b"# about\n" + b"".join(one[:5]), b"", b"".join(one[5:])[:-1]], [b"".join(two)]
    wanted = b"".join(a + b for a, b in zip(one, two, strict=True))
    assert streamed(tmp_path, "fastq", Pairing.PAIRED, "file", *files) == wanted


@pytest.mark.parametrize(
    "forms, pairing, problem",
    [
        (["fasta", "fastq"], Pairing.SINGLE, "different formats"),
        (["csv", "csv"], Pairing.SINGLE, "cannot follow each other"),
        (["jsonl", "jsonl"], Pairing.PAIRED, "can be interleaved"),
    ],
)
def test_what_cannot_be_one_stream_is_refused(forms, pairing, problem):
    check_one_stream([file_at("a", forms[0]), file_at("b", "empty")], pairing)
    with pytest.raises(InputError, match=problem):
        check_one_stream([file_at("a", form) for form in forms], pairing)
