"""The JSON kernel against Python's json, on any line that either could meet."""

import json
from collections import Counter

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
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


def objects(values):
    return st.dictionaries(st.sampled_from(KEYS), values, max_size=3)


def containers(values):
    numbers = st.lists(st.sampled_from([0, 12, -100]), max_size=2)
    return values | numbers | st.lists(values, max_size=3) | objects(values)


ANY_VALUE = containers(containers(st.sampled_from(TEXTS + SCALARS)))


@st.composite
def along(draw, steps):
    """A value that mostly has the path."""
    if draw(st.sampled_from(range(12))) == 11:
        return draw(ANY_VALUE)
    if not steps:
        return draw(st.sampled_from([*TEXTS, [3, -1], []]))
    if not isinstance(steps[0], str):
        return draw(st.lists(along(steps[1:]), max_size=2))
    items = [item for item in draw(objects(ANY_VALUE)).items() if item[0] != steps[0]]
    items.insert(draw(st.integers(0, 1)), (steps[0], draw(along(steps[1:]))))
    return dict(items)


@st.composite
def inputs(draw, column):
    """Some lines: whole, cut short, run together, and with each kind of damage in some place."""
    row = draw(along(jsonl.parse_path(column.removeprefix("[]."), ())))
    end = draw(st.sampled_from([b"\n", b"\r\n", b" \n\n"]))
    forms = [
        json.dumps(row, ensure_ascii=escaped, separators=marks).encode(errors="backslashreplace")
        for escaped in (False, True)
        for marks in ((",", ":"), (" ,\t", " : "))
    ]
    found = [end.join(forms) + end, (forms[0] + end)[:-1], forms[1] * 2 + end]
    picks = draw(st.binary(min_size=3 * len(DAMAGE), max_size=3 * len(DAMAGE)))
    for damage, place, how, other in zip(DAMAGE, picks[::3], picks[1::3], picks[2::3], strict=True):
        line = forms[how & 3]
        at = place * (len(line) + 1) // 256
        line = line[:at] + damage + line[at + bool(how & 4) :]
        if how & 8 and how & 16:
            at = other * (len(line) + 1) // 256
            line = line[:at] + DAMAGE[other % len(DAMAGE)] + line[at:]
        found.append((forms[3] + end) * bool(how & 32) + line + end + forms[2] * bool(how & 64))
    return found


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
    space, lines = Workspace(), Counter()

    @settings(max_examples=45)
    @given(
        inputs(column),
        st.sampled_from([(column,)] * 4 + [(column, "b")]),
        st.sampled_from([{}, {}, {"id_column": "b"}, {"id_column": column}]),
    )
    def check(each, columns, more):
        file = InputFile(Source("input", "", 0, ""), "jsonl", columns=columns, **more)
        for data in each:
            fast, slow = Tally(), Tally()
            scanners = jsonl._scanners(memoryview(data), file)
            used, documents = jsonl._by_kernel(memoryview(data), scanners, file, fast, space)
            try:
                expected = as_rows(documents_of(jsonl._by_python(data[:used], 0, file, slow)))
            except Malformed as error:
                pytest.fail(f"the kernel took {data[:used]!r}: {error}")
            assert (as_rows([documents]), fast) == (expected, slow), data
            lines.update(read=len(documents), left=used < len(data))

    check()
    assert min(lines["read"], lines["left"]) > 100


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
