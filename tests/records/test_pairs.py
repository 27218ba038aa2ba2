"""Mates, names of outputs and one stream, without Beam."""

import random

import pytest
from loops import by_sequence, in_turn, looped
from record_files import fastq
from support import strings

from sketchbound.errors import InputError
from sketchbound.files.inputs import InputFile, Source
from sketchbound.records.copiers import check_one_output
from sketchbound.records.mate_names import are_mates
from sketchbound.records.mates import Pairing
from sketchbound.records.output_names import output_names
from sketchbound.records.parcels import Selection


def file_at(name, form="fastq", url=None, within=None, compression=None):
    return InputFile(Source(name, url or name, 99, "", within), form, compression)


def matching_in(folder, pairing, block_size=30, checks_names=True, **files):
    """Each file is its records' names, with ! after one that matches. Returns the names of those
    that go with the matching records, and the warnings."""
    contents = {
        name: b"".join(fastq(r.rstrip("!"), "TTTTT" if "!" in r else "AAAAA") for r in text.split())
        for name, text in files.items()
    }

    def select(files):
        return [Selection([at], True, None) for at in range(len(files))]

    how = {"pairing": pairing, "checks_names": checks_names, "block_size": block_size, "threads": 2}
    outputs, [parcel] = looped(folder, contents, by_sequence, select, {"k": 5}, **how)
    names = [line[1:].decode() for line in b"".join(outputs).splitlines()[::4]]
    return names, parcel.inputs[0].tally.warnings()


@pytest.mark.parametrize("block_size", [7, 30, 50, 1000])
def test_a_pair_matches_if_either_mate_does_wherever_the_cuts_are(block_size, tmp_path):
    files = {"one": "a/1 b/1! c/1 d/1 e/1", "two": "a/2 b/2 c/2 d/2! e/2"}
    found = matching_in(tmp_path, Pairing.PAIRED, block_size, **files)
    assert found == (["b/1", "d/1", "b/2", "d/2"], [])
    both = "a a b b! c! c d d e e!"
    assert matching_in(tmp_path, Pairing.INTERLEAVED, block_size, both=both) == (list("bbccee"), [])


@pytest.mark.parametrize("block_size", [7, 30, 50, 1000])
def test_a_read_without_a_mate_is_judged_alone(block_size, tmp_path):
    names, [warning] = matching_in(tmp_path, Pairing.INTERLEAVED, block_size, x="a! b b c d! d e!")
    assert names == list("adde") and "3 read(s) have no mate beside them" in warning


@pytest.mark.parametrize(
    "files, problem",
    [
        ({"x": "a b c d", "y": "a b d c"}, r"3 of \S*x \('c'\) and record 3 of \S*y \('d'\)"),
        ({"x": "a b c", "y": "a c"}, r"2 of \S*x \('b'\) and record 2 of \S*y \('c'\).*-no-check"),
        ({"x": "a", "y": "a b c"}, r"2 of \S*y \('b'\) has no mate: \S*x ends after 1 record;"),
        ({"x": "a b c d"}, r"no two neighbours among the first 4 records"),
        ({"x": "a a b", "checks_names": False}, r"record 3 of \S*x, the last, has no mate"),
    ],
)
def test_mates_out_of_step_are_refused_at_the_first(files, problem, tmp_path):
    with pytest.raises(InputError, match=problem):
        matching_in(tmp_path, Pairing.PAIRED if "y" in files else Pairing.INTERLEAVED, **files)


def test_names_need_not_be_checked(tmp_path):
    found = matching_in(tmp_path, Pairing.PAIRED, checks_names=False, x="a b!", y="c d")
    assert found == (["b", "d"], [])
    found = matching_in(tmp_path, Pairing.INTERLEAVED, checks_names=False, x="a b c! d")
    assert found == (["c", "d"], [])


def test_which_names_are_those_of_mates():
    mates = ["r r", "r/1 r/2", "r/2 r/1", "r r/2", "S.7.1 S.7.2", "r_1 r_2", "S.2 S.2"]
    mates += ["S.1/1 S.1/2", "r#AC/1;1 r#AC/2;1", "1/1:ACG 1/2:ACG", "r_R1_7 r_R2_7", "r.f r.r"]
    others = ["r1 r2", "r/1 s/2", "S.2 S.1", "S.2 S.3", "r.1 r_2", "r/1 r/3", "ab ba", "1 2"]
    others += ["r.11 r.12", "r.11 r.21", "1/1:A 2/1:A", "r/1:A r/2:C", "of or"]
    first, second = map(strings, zip(*map(str.split, mates + others), strict=True))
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


def all_in_one(files):
    return [Selection(range(len(files)), True, None)]


def test_files_in_one_stream_do_not_run_into_each_other(tmp_path):
    mark = b"\xef\xbb\xbf"
    files = {"1": mark + b"a\nb", "2": mark, "3": mark + b"c\r\n", "4": b"d"}
    for per, wanted in (("line", b"a\nb\nc\r\nd"), ("paragraph", b"a\nb\n\nc\r\n\nd")):
        [found], _ = looped(tmp_path, files, in_turn([1]), all_in_one, {"ngram": 1}, per=per)
        assert found == mark + wanted


@pytest.mark.parametrize("end", ["\n", "\r\n"])
def test_pairs_in_one_stream_are_interleaved(end, tmp_path):
    rng = random.Random(0)
    reads = [[rng.choice("TAAA") + "ACGT" * (n % 40) * mate for n in range(400)] for mate in (1, 2)]
    one, two = ([fastq(f"r{n}", read, end) for n, read in enumerate(own)] for own in reads)
    one[-1] = fastq("r399", "TTTTT")
    files = {"1": b"# about\n" + b"".join(one)[:-1], "2": b"".join(two)}
    how = {"pairing": Pairing.PAIRED, "block_size": 333, "threads": 2}
    [found], _ = looped(tmp_path, files, by_sequence, all_in_one, {"k": 5}, **how)
    assert found == b"".join(a + b for a, b in zip(one, two, strict=True) if b"\nT" in a + b)


@pytest.mark.parametrize(
    "forms, pairing, problem",
    [
        (["fasta", "fastq"], Pairing.SINGLE, "different formats"),
        (["csv", "csv"], Pairing.SINGLE, "cannot follow each other"),
        (["jsonl", "jsonl"], Pairing.PAIRED, "can be interleaved"),
    ],
)
def test_what_cannot_be_one_stream_is_refused(forms, pairing, problem):
    how = (pairing is Pairing.PAIRED, "one stream", "no remedy")
    check_one_output([file_at("a", forms[0]), file_at("b", "empty")], *how)
    with pytest.raises(InputError, match=problem):
        check_one_output([file_at("a", form) for form in forms], *how)
