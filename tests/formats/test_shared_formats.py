"""Biopython's and khmer's test files, against their listed verdicts."""

import csv

import pytest
from support import read_tokens

from sketchbound import InputError


def verdicts(shared, verdict):
    folder = shared / "data" / "formats"
    with (folder / "expected.tsv").open() as stream:
        rows = [row for row in csv.DictReader(stream, delimiter="\t") if row["verdict"] == verdict]
    assert rows
    return [(folder / row["file"], row) for row in rows]


@pytest.mark.parametrize("shard_size", [None, 97])
def test_valid(shared, shard_size):
    for path, row in verdicts(shared, "valid"):
        if row["kmers_k5"] == "0":
            with pytest.raises(InputError, match="nothing to count"):
                read_tokens(path, k=5)
            continue
        found = read_tokens(path, shard_size, k=5)
        assert (len(found.tokens), found.tally.records) == (
            int(row["kmers_k5"]),
            int(row["records"]),
        )


@pytest.mark.parametrize("shard_size", [None, 97])
def test_invalid(shared, shard_size):
    for path, _ in verdicts(shared, "invalid"):
        with pytest.raises(InputError, match=rf"{path.name}.*(line|byte) \d"):
            read_tokens(path, shard_size, k=5)


def test_protein(shared):
    for path, row in verdicts(shared, "protein"):
        with pytest.raises(InputError, match=r"looks like protein.*--alphabet protein"):
            read_tokens(path, k=5)
        found = read_tokens(path, k=5, alphabet="protein")
        assert found.tally.records == int(row["records"] or 1)
        assert found.tokens


def test_wrong_quality_characters_are_counted_or_refused(shared):
    for path, _ in verdicts(shared, "either"):
        try:
            assert len(read_tokens(path, k=5).tokens) == 5 * 21
        except InputError as error:
            assert f"{path.name}, line" in str(error)
