"""Lines and paragraphs of running text are the same however the file is cut."""

import io
import itertools
import random
import sys

import pytest
from record_files import compressed

from sketchbound.errors import InputError
from sketchbound.files.character_sets import decode
from sketchbound.files.input_names import SourceFinder
from sketchbound.files.inputs import Tally
from sketchbound.formats.base import Reading
from sketchbound.formats.corpus import plan_corpus
from sketchbound.formats.recognition import read_records
from sketchbound.settings.options import TokenOptions


def by_hand(data, per):
    lines = list(io.StringIO(decode(data)[0], newline=""))
    runs = itertools.groupby(lines, str.isspace)
    return lines if per == "line" else ["".join(own) for is_blank, own in runs if not is_blank]


def by_piece(path, data, per, shard_size=None):
    path.write_bytes(data)
    corpus = plan_corpus([str(path)], TokenOptions(ngram=1), SourceFinder(None), shard_size)
    return [
        [
            text
            for records in read_records(piece, Reading(corpus.tokens, per), Tally())
            for text in records.content.texts.to_pylist()
        ]
        for shard in corpus.shards
        for piece in shard.pieces
    ]


@pytest.mark.parametrize("per", ["line", "paragraph"])
@pytest.mark.parametrize("kind, shard_size", [(None, 3), (None, 64), ("bgzip", 100)])
def test_pieces_share_the_passages(per, kind, shard_size, tmp_path):
    bits = [*(text.encode() for text in ("é", "日本", "\u3000", " ", "\n", "\r", "\r\n")), b" \xa0"]
    data = b"start " + b"".join(random.Random(0).choices(bits, k=600))
    found = by_piece(tmp_path / "text", compressed(data, kind), per, shard_size)
    assert sum(map(bool, found)) > 3
    assert list(itertools.chain(*found)) == by_hand(data, per)


def test_a_blank_line_holds_only_white_space(tmp_path):
    points = [point for point in range(1, sys.maxunicode + 1) if chr(point).isspace()]
    near = sorted({point + step for point in points for step in (-1, 0, 1)})
    data = "".join(f"{point}\n{chr(point)}\n" for point in near).encode()
    assert by_piece(tmp_path / "text", data, "paragraph") == [by_hand(data, "paragraph")]


def test_a_nul_is_refused_with_its_line(tmp_path):
    with pytest.raises(InputError, match="line 5001: holds a NUL"):
        by_piece(tmp_path / "text", b"some words\n" * 5000 + b"a\0b\n", "line", 9000)
