"""A merged result keeps no more exact counts than one build, and each of them is true."""

from collections import Counter
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import ROOT, as_batch, covered, write_zipf

from sketchbound.answers.in_memory import count_in_memory
from sketchbound.merging.exact import Known, add_known
from sketchbound.pipelines import build, merge
from sketchbound.settings.options import SketchOptions
from sketchbound.store.reader import open_stored

pytestmark = pytest.mark.filterwarnings("ignore::sketchbound.SketchboundWarning")

OPTIONS = SketchOptions(sketch="cms", width=100, warmup=30, vocabulary_sample=40)


def corpora(sizes, seed):
    rng = np.random.default_rng(seed)
    return [rng.zipf(1.3, size) for size in sizes]


def known_of(corpus):
    return Known.of(count_in_memory(as_batch(corpus), OPTIONS))


def rows_of(known):
    tokens, sampled = known.tracked.tokens.to_pylist(), known.tracked.in_vocabulary.tolist()
    return list(zip(tokens, known.counts.tolist(), sampled, strict=True))


@settings(max_examples=25)
@given(st.lists(st.sampled_from([1, 10, 40, 500]), min_size=2, max_size=6), st.integers(0, 999))
def test_the_vocabulary_sample_is_that_of_one_build(sizes, seed):
    each = corpora(sizes, seed)
    parts, whole = list(map(known_of, each)), np.concatenate(each)
    known, one = add_known(lambda: parts, OPTIONS), known_of(whole)
    assert [row for row in rows_of(known) if row[2]] == [row for row in rows_of(one) if row[2]]
    assert known.vocabulary_fraction == one.vocabulary_fraction
    truth = Counter(map(str, whole))
    assert all(count == truth[token] for token, count, _ in rows_of(known))
    assert known.counts.size <= OPTIONS.vocabulary_sample + OPTIONS.warmup


def test_the_grouping_of_large_parts_changes_nothing():
    a, b, c, d = map(known_of, corpora([500, 900, 300, 10], 0))

    def added(*parts):
        return add_known(lambda: parts, OPTIONS)

    at_once = rows_of(added(a, b, c, d))
    assert ("1", False) in [(token, sampled) for token, _, sampled in at_once]
    assert at_once == rows_of(added(added(d, c), added(b, a)))
    assert at_once == rows_of(added(a, added(added(b, c), d)))


def test_small_parts_that_outgrow_the_sample_keep_their_most_frequent_tokens():
    each = corpora([40] * 30, 0)
    parts = list(map(known_of, each))
    known = add_known(lambda: parts, OPTIONS)
    assert {part.vocabulary_fraction for part in parts} == {1} and known.vocabulary_fraction < 1
    kept = {token: count for token, count, _ in rows_of(known)}
    assert dict(Counter(map(str, np.concatenate(each))).most_common(10)).items() <= kept.items()


def test_cu_keeps_the_sample_that_calibrates_its_middle_counts():
    parts = list(map(known_of, corpora([500] * 4, 0)))
    known = add_known(lambda: parts, replace(OPTIONS, sketch="cu"))
    assert known.vocabulary_fraction == min(part.vocabulary_fraction for part in parts)
    assert known.tracked.in_vocabulary.sum() > 2 * OPTIONS.vocabulary_sample


def test_a_warmup_token_that_is_let_go_is_answered_in_full(tmp_path):
    """Half of each part is its warm-up, which its own table lacks."""
    truth, warmed = Counter(), set()
    for number, sample in enumerate((300, 200, 5000)):
        truth += write_zipf(path := tmp_path / f"{number}.txt", 4000, number)
        build(path, tmp_path / str(number), lines=True, warmup=2000, vocabulary_sample=sample)
        tracked = open_stored(tmp_path / str(number)).counted.tracked
        warmed |= set(tracked.tokens.take(tracked.warmup).to_pylist())
    result = merge([tmp_path / name for name in "012"], tmp_path / "sum")
    assert open_stored(tmp_path / "sum").counted.tracked.in_vocabulary.sum() == 200
    table = result.query(sorted(warmed))
    assert table["exact"].to_pylist().count(False) > 1000
    assert covered(table, truth) == 1
    assert table["lower"] == table["upper"]


def test_a_released_merge_is_thinned_when_it_takes_a_new_part(tmp_path):
    old = open_stored(ROOT / "tests" / "released" / "format-3" / "parts")
    (tmp_path / "more").write_text("t1 t1 new")
    build(tmp_path / "more", tmp_path / "new", ngram=1)
    result = merge([old.root.url, tmp_path / "new"], tmp_path / "sum")
    now = open_stored(tmp_path / "sum").counted
    assert now.tracked.in_vocabulary.sum() == 200 < old.counted.tracked.in_vocabulary.sum()
    assert result.top(1).to_pylist() == [{"token": "t1", "count": old.counted.counts.max() + 2}]
