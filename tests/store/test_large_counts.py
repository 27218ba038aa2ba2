"""Counts past 2^32, in a cell, a merge and the total, through the stages that store them."""

import dataclasses

import numpy as np
import pytest
from support import as_batch

import sketchbound
from sketchbound.answers.in_memory import plan_in_memory
from sketchbound.counting.exact import ExactCounts
from sketchbound.counting.second_pass import SecondPass
from sketchbound.counting.shard_totals import ShardRecord
from sketchbound.files.folder import Folder
from sketchbound.files.scratch import Scratch
from sketchbound.settings.options import IntervalOptions, SketchOptions, TokenOptions
from sketchbound.sketches.dense import linear
from sketchbound.sketches.dense.linear import StripeSum
from sketchbound.tokens.kinds import make_tokenizer
from sketchbound.transforms.combiners import Collected
from sketchbound.transforms.job import Work
from sketchbound.transforms.passes import Build
from sketchbound.transforms.result_writer import write_result, write_stripe

SCALE, SHARDS = 2_000_000, 3


@pytest.mark.parametrize("sketch", ["cms", "cs"])
def test_six_billion_of_one_token(sketch, tmp_path, monkeypatch):
    """A shard's real table and counts are scaled up, as if its text were repeated."""
    monkeypatch.setattr(linear, "INLINE_BYTES", 1 << 20)
    batch, scratch = as_batch(["many"] * 1000 + ["few"]), Scratch(str(tmp_path))
    options = SketchOptions(sketch, 9000, warmup=0)
    plan = plan_in_memory(batch, options, None)
    counter = SecondPass(plan, plan.sketch.filler(scratch))
    counter.read(0, [batch], ShardRecord())
    records = {shard: ShardRecord(1001 * SCALE) for shard in range(SHARDS)}
    plan = dataclasses.replace(plan, records=records)
    tokenizer = make_tokenizer(TokenOptions(lines=True), 0)
    build = Build(tokenizer, options, IntervalOptions(), Folder(str(tmp_path)))

    def work(index):
        return Work(index, scratch, lambda *_: None)

    exact, stripes = ExactCounts(), Collected()
    for shard in records:
        exact.absorb(ExactCounts(counter.exact.counts * SCALE, {shard: records[shard]}))
    for index, part in counter.parts():
        merged = StripeSum()
        for shard in records:
            assert part.counters.dtype == np.int32
            merged.absorb(StripeSum(frozenset([shard]), part.counters * SCALE, part.tokens * SCALE))
        stripes.absorb(write_stripe(merged, work(index), plan, build))
    staged = write_result(stripes, work(0), exact, plan, build)
    (tmp_path / "manifest.json").write_bytes(staged.manifest.encode())

    result = sketchbound.open(tmp_path)
    assert result.info()["tokens"] == 6_006_000_000
    assert result.query(["many", "few"])["lower"].to_pylist() == [6_000_000_000, 6_000_000]
    from_sketch = result.query(["many", "few"], exact=False)
    assert from_sketch["estimate"].to_pylist() == [6_000_000_000, 6_000_000]
