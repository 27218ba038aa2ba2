"""In a corpus of strings, each is one token as it stands."""

import json
from collections import Counter

import apache_beam as beam
import numpy as np
import pyarrow as pa
import pytest
import twins
from apache_beam.runners.portability.fn_api_runner.fn_runner import FnApiRunner
from support import strings

import sketchbound
from sketchbound.pipelines import list_tokens, merge, scan
from sketchbound.settings.options import TokenOptions
from sketchbound.tokens.kinds import make_tokenizer
from sketchbound.transforms import SketchStrings

PRINTABLE = ["a", " a", "a ", " ", "a\nb", "a\r\n", "b", "A", "\u00e9", "e\u0301", "\ufeffa", "abc"]
DISTINCT = [*PRINTABLE, *("abc" + "\0" * size for size in range(1, 15)), "\0", "a\0b", "a b"]
TRUTH = {token: at + 1 for at, token in enumerate(DISTINCT)}
CORPUS = [*Counter(TRUTH).elements(), "", None]


class Exact:
    def __init__(self):
        self.counts = Counter()

    def update(self, hashes):
        self.counts.update(hashes.tolist())

    def query(self, hashes):
        return [self.counts[one] for one in hashes.tolist()]


def sketch(corpus, output, **options):
    with beam.Pipeline(FnApiRunner()) as root:
        _ = root | beam.Create(corpus) | SketchStrings(output, workers=1, **options)
    return output


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    return sketch(CORPUS, tmp_path_factory.mktemp("verbatim") / "out")


def test_the_hash_is_the_documented_one():
    tokenizer = make_tokenizer(TokenOptions(lines=True, verbatim=True), 5)
    texts = ["skipped", *DISTINCT, *("xé\0" * size for size in range(1, 9))]
    batch = tokenizer.encode(strings(texts)[1:]).batch
    expected = [twins.mix(twins.text_hash(text, 5) ^ len(text.encode())) for text in texts[1:]]
    assert batch.hashes.tolist() == expected
    assert batch.spell(np.arange(len(expected))).to_pylist() == texts[1:]


def test_each_string_has_its_own_count(stored):
    for result in (sketchbound.open(stored), sketchbound.calibrate(Exact(), CORPUS)):
        with pytest.warns(sketchbound.SketchboundWarning, match="2 of .* not empty"):
            table = result.query([*DISTINCT, "a\n", "", None])
        assert table["upper"].to_pylist() == [*TRUTH.values(), 0, None, None]
    result = sketchbound.open(stored)
    assert {row["token"]: row["count"] for row in result.top(99).to_pylist()} == TRUTH
    assert result.query(np.array(["a\0b"]))["upper"].to_pylist() == [TRUTH["a\0b"]]
    rows = result.scan(["a\nb", "", "b\na"]).select(["tokens", "median"]).to_pydict()
    assert rows == {"tokens": [1, 0, 1], "median": [TRUTH["a\nb"], None, 0]}


def test_the_manifest_names_the_rule_and_a_merge_keeps_it(stored, tmp_path):
    merged = merge([stored, sketch([" a"], tmp_path / "part")], tmp_path / "sum")
    assert merged.query([" a", "a"])["upper"].to_pylist() == [TRUTH[" a"] + 1, TRUTH["a"]]
    for folder in (stored, tmp_path / "sum"):
        manifest = json.loads((folder / "manifest.json").read_text())
        assert (manifest["format_version"], manifest["options"]["tokens"]["verbatim"]) == (3, True)


def test_lines_are_still_to_be_had():
    calibrated = sketchbound.calibrate(Exact(), ["a", " a", "a\nb", "b"], lines=True)
    assert calibrated.query(["a", "b"])["upper"].to_pylist() == [3, 2]


def test_a_string_over_the_limit_is_refused():
    with pytest.raises(sketchbound.InputError, match="longer than the limit"):
        sketchbound.calibrate(Exact(), ["a" * (2**20 + 1)])


@pytest.mark.parametrize("ending", ["csv", "tsv", "parquet"])
def test_answers_read_back_as_the_same_queries(stored, cli, ending):
    cli("query", stored, "-o", f"first.{ending}", *PRINTABLE).ok()
    table = pa.concat_tables(sketchbound.open(stored).query_file(f"first.{ending}"))
    assert table["token"].to_pylist() == PRINTABLE
    assert table["upper"].to_pylist() == [TRUTH[token] for token in PRINTABLE]


def test_the_strings_of_a_text_file_are_its_lines(stored, tmp_path):
    path, counts = tmp_path / "lines", [TRUTH[" a"], TRUTH["a "], TRUTH["e\u0301"]]
    path.write_bytes(" a\r\na \n\ne\u0301".encode())
    [table] = sketchbound.open(stored).query_file(path)
    assert table["upper"].to_pylist() == counts
    assert scan(stored, path, per="line")["median"].to_pylist() == [*counts[:2], None, counts[2]]
    assert scan(stored, path, per="paragraph")["present"].to_pylist() == [2, 1]
    own = sketch([" a", "a ", "e\u0301"], tmp_path / "own")
    listed = list_tokens(own, min_count=1, inputs=path)
    assert sorted(listed["token"].to_pylist()) == [" a", "a ", "e\u0301"]
