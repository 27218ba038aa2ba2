"""The JSON kernel against Python's json, on any line that either could meet."""

import json
import random

import pytest
from support import read_tokens

from sketchbound import InputError
from sketchbound.files.inputs import InputFile, Malformed, Source, Tally
from sketchbound.formats import jsonl
from sketchbound.formats.documents import documents_of
from sketchbound.kernels.arrays import Workspace

KEYS = ["a", "b", "é", "a.b", ""]
COLUMNS = ["a", "é", "a.b", "a[]", "a[].b", "a[1]", "a[][]", "a[0].b[]", "[].a", "a.b.a"]
TEXTS = ["", "x y", "é😀", "\ud83d", "\udc00\ud83d!", '\0\t"\\/\b\f\r\n', "long " * 9 + "€"]
SCALARS = [None, True, False, 0, -7, 10**30, 1.5, -2e-30, float("nan"), float("-inf")]
DAMAGE = [*(bytes([byte]) for byte in b' \t"\\,:[]{}0-+.eEun\x00\x1f\x80\xc3\xed'), b"", b"\\u"]
DAMAGE += [b"\xed\xa0\x80", b"\xef\xbb\xbf", b'"a":1,', b"-0", b"[" * 70, b"9" * 5000]


def any_value(rng, depth):
    kind = rng.randrange(5 if depth else 2)
    if kind < 2:
        return rng.choice([TEXTS, SCALARS][kind])
    if kind == 2:
        return rng.choices([0, 12, -100], k=rng.randrange(3))
    values = [any_value(rng, depth - 1) for _ in range(rng.randrange(4))]
    return values if kind == 3 else dict(zip(rng.sample(KEYS, 3), values, strict=False))


def along(rng, steps):
    """A value that mostly has the path."""
    if rng.random() < 0.08:
        return any_value(rng, 2)
    if not steps:
        return rng.choice([*TEXTS, [3, -1], []])
    if not isinstance(steps[0], str):
        return [along(rng, steps[1:]) for _ in range(rng.randrange(3))]
    items = [(key, any_value(rng, 2)) for key in rng.sample(KEYS, 2) if key != steps[0]]
    items.insert(rng.randrange(2), (steps[0], along(rng, steps[1:])))
    return dict(items)


def any_line(rng, column):
    row = along(rng, jsonl.parse_path(column.removeprefix("[]."), ()))
    marks = rng.choice([(",", ":"), (" ,\t", " : ")])
    text = json.dumps(row, ensure_ascii=rng.random() < 0.5, separators=marks)
    line = text.encode(errors="backslashreplace")
    for _ in range(rng.choice([0, 0, 1, 2])):
        at = rng.randrange(len(line) + 1)
        line = line[:at] + rng.choice(DAMAGE) + line[at + rng.randrange(2) :]
    return line * rng.choice([1, 1, 1, 2]) + rng.choice([b"\n", b"\r\n", b" \n\n"])


def as_rows(each):
    """Empty texts hold no token, and may come and go."""
    rows = []
    for documents in each:
        texts, starts = documents.texts.to_pylist(), documents.starts.tolist()
        names = [None] * len(starts) if documents.names is None else documents.names.to_pylist()
        ends = [*starts[1:], len(texts)]
        for start, end, name in zip(starts, ends, names, strict=False):
            rows.append((list(filter(None, texts[start:end])), name))
    return rows


@pytest.mark.parametrize("column", COLUMNS)
def test_what_the_kernel_reads_is_what_python_reads(column):
    rng, space, read, left = random.Random(column), Workspace(), 0, 0
    for _ in range(1500):
        more = rng.choice([{}, {}, {"id_column": "b"}, {"id_column": column}])
        columns = (column, "b") if rng.random() < 0.1 else (column,)
        file = InputFile(Source("input", "", 0, ""), "jsonl", columns=columns, **more)
        data = b"".join(any_line(rng, column) for _ in range(rng.randint(1, 3)))
        data, fast, slow = data[: rng.choice([None, -1])], Tally(), Tally()
        scanners = jsonl._scanners(memoryview(data), file)
        used, documents = jsonl._by_kernel(memoryview(data), scanners, file, fast, space)
        try:
            expected = as_rows(documents_of(jsonl._by_python(data[:used], 0, file, slow)))
        except Malformed as error:
            pytest.fail(f"the kernel took {data[:used]!r}: {error}")
        assert (as_rows([documents]), fast) == (expected, slow), data
        read, left = read + len(documents), left + (used < len(data))
    assert min(read, left) > 100


def test_an_unusual_line_costs_only_its_neighbours_the_kernel(tmp_path, monkeypatch):
    lines = [json.dumps({"text": f"w{at} " * 9}) for at in range(3000)]
    lines[1000] = '{"text": "overruled", "text": "w1000"}'
    (tmp_path / "input").write_text("\n".join(lines))
    sizes, by_python = [], jsonl._by_python

    def watched(data, *rest):
        sizes.append(len(data))
        return by_python(data, *rest)

    monkeypatch.setattr(jsonl, "_by_python", watched)
    tokens = read_tokens(tmp_path / "input", column="text").tokens
    assert tokens == [f"w{at}" for at in range(3000) for _ in range(1 if at == 1000 else 9)]
    assert 0 < sum(sizes) < 20_000

    lines[2500] = '{"text": "cut'
    (tmp_path / "input").write_text("\n".join(lines))
    with pytest.raises(InputError, match="line 2501: this JSON is truncated"):
        read_tokens(tmp_path / "input", column="text")
