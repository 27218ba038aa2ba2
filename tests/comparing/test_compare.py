"""`compare`, as its users run it. At an alpha of 1e-4, a right interval all but never misses."""

import json
import os
import shutil
from collections import Counter
from pathlib import Path

import naive
import numpy as np
import pyarrow.parquet as pq
import pytest
from browser import Page, rendered
from genomes import (
    exact_figures,
    exact_joint,
    fasta,
    holds,
    kmer_counts,
    mutated,
    random_genome,
)
from support import ROOT

from sketchbound.pipelines import build, compare, merge

SURE = ("--alpha", 1e-4)
SMALL = {"canonical": True, "warmup": 2000, "vocabulary_sample": 2000}


@pytest.fixture(scope="module")
def strains(tmp_path_factory):
    """Their folder, with a file and a result for each, and their counts."""
    folder, random = tmp_path_factory.mktemp("strains"), np.random.default_rng(0)
    genome = random_genome(random, 60_000)
    genomes = {
        "a": [genome, genome[:9000], *[genome[:50]] * 700],
        "b": [mutated(genome[:45_000], 0.01, random), genome[:3000]],
        "c": [random_genome(random, 20_000)],
    }
    for (name, own), rate in zip(genomes.items(), (1 / 256, 0.02, 0.01), strict=True):
        (folder / f"{name}.fa").write_text(fasta(own))
        build(folder / f"{name}.fa", folder / name, error_rate=rate, **SMALL)
    return folder, {name: kmer_counts(own) for name, own in genomes.items()}


@pytest.mark.parametrize(
    ("first", "second"), [("a", "b"), ("b", "a"), ("a", "c"), ("b", "a.fa"), ("c", "b.fa")]
)
def test_the_figures_and_the_joint_spectrum_hold_the_exact_ones(cli, strains, first, second):
    folder, counts = strains
    both = counts[first], counts[second[0]]
    found = cli("compare", folder / first, folder / second, "--json", "-o", "out", *SURE).json()
    assert found == json.loads(Path("out/summary.json").read_text())
    for name, value in exact_figures(*both).items():
        assert holds(found[name], value), name
        assert found[name]["upper"] - found[name]["lower"] < (
            500 if isinstance(value, int) else 0.03
        )
    rows, truth = pq.read_table("out/joint.parquet").to_pylist(), exact_joint(*both)
    assert list(rows[0])[:3] == ["count_first", "count_second", "tokens"]
    assert all(holds(row, truth[row["count_first"], row["count_second"]]) for row in rows)
    listed = {(row["count_first"], row["count_second"]) for row in rows}
    assert {pair for pair, tokens in truth.items() if tokens > 3} <= listed


def test_a_result_shares_all_with_itself(strains):
    found = compare(strains[0] / "a", strains[0] / "a")
    assert found["jaccard"]["estimate"] == 1
    assert found["jaccard"]["lower"] > 0.999


def test_several_others_get_a_row_and_a_folder_each(cli, strains):
    folder, counts = strains
    others = [folder / "b", folder / "c.fa", folder / "b.fa"]
    rows = cli("compare", folder / "a", *others, "-o", "out", *SURE).rows()
    assert [row["second"] for row in rows] == list(map(str, others))
    for row, name in zip(rows, "bcb", strict=True):
        shared = exact_figures(counts["a"], counts[name])["shared"]
        assert int(row["shared_lower"]) <= shared <= int(row["shared_upper"])
    assert sorted(map(str, Path("out").glob("*/*"))) == [
        f"out/second-{number}/joint.parquet" for number in (1, 2, 3)
    ]
    assert len(json.loads(Path("out/sketchbound_compare_mqc.json").read_text())["data"]) == 3

    cli("compare", folder / "a", folder / "b", "-o", "out").refused("--overwrite")
    cli("compare", folder / "a", folder / "b", "-o", "out", "--overwrite").ok()
    assert sorted(os.listdir("out")) == [
        "joint.parquet", "report.html", "sketchbound_compare_mqc.json", "summary.json"
    ]  # fmt: skip


def test_the_answer_does_not_depend_on_how_the_work_is_cut(strains):
    for second in (strains[0] / "b", strains[0] / "b.fa"):
        cut = {"workers": 3, "shard_size": 5000, "task_size": 10_000, "table_memory": 1}
        assert compare(strains[0] / "a", second, workers=1) == compare(
            strains[0] / "a", second, **cut
        )


def test_text_and_a_merged_result(cli):
    texts = [
        " ".join(f"w{value}" for value in np.random.default_rng(seed).zipf(1.3, 30_000))
        for seed in range(3)
    ]
    for at, text in enumerate(texts):
        Path(f"{at}.txt").write_text(text)
        build(f"{at}.txt", str(at), ngram=2, sketch="packed", width=1 << 22, vocabulary_sample=500)
    merge(["0", "1"], "both")
    counts = [Counter(naive.ngrams(text, 2)) for text in texts]
    Path("2.jsonl").write_text(json.dumps({"body": texts[2]}))
    for second in (["2"], ["2.txt"], ["2.jsonl", "--column", "body"]):
        found = cli("compare", "both", *second, "--json", *SURE).json()
        exact = exact_figures(counts[0] + counts[1], counts[2])
        assert all(holds(found[name], value) for name, value in exact.items())


@pytest.mark.parametrize(
    ("options", "reasons"),
    [
        ({"seed": 1}, ("--seed is 0", "input files")),
        ({"k": 22}, ("-k is 21",)),
        ({"canonical": False}, ("--canonical is given",)),
        ({"min_count": 2}, ("floor", "no --min-count")),
        ({"sketch": "cms", "width": 1000}, ("cms sketch", "build it again")),
    ],
)
def test_what_cannot_be_compared_is_refused_with_the_reason(cli, strains, options, reasons):
    build(strains[0] / "c.fa", "other", **SMALL | options)
    cli("compare", strains[0] / "a", "other", "-o", "out").refused(*reasons)
    assert not Path("out").exists()


def test_more_refusals(cli, strains):
    first = strains[0] / "a"
    Path("short.fa").write_text(">a\nACGT\n")
    Path("words.txt").write_text("no bases here")
    shutil.copytree(strains[0] / "b", "damaged")
    Path("damaged/manifest.json").write_text("{")
    merge([strains[0] / "b", strains[0] / "c"], "layers")
    old = ROOT / "tests/released/format-1/cu"
    cli("compare", first, "short.fa", "-q").refused("holds no canonical 21-mer")
    cli("compare", first, "words.txt").refused("words.txt")
    cli("compare", first, "nowhere").refused("nowhere")
    cli("compare", first, "damaged").refused("is damaged")
    cli("compare", first, "layers").refused("2 layers", "--capacity")
    cli("compare", old, first).refused("cu sketch")
    cli("compare", first, first, "--solid-from", 3).refused("--assembly")
    cli("compare", first, first, "-o", strains[0] / "b").refused("left alone")


def test_the_page_in_a_browser(cli, strains, tmp_path):
    shutil.copy(strains[0] / "b.fa", "<b>old & new.fa")
    found = cli("compare", strains[0] / "a", "<b>old & new.fa", "--json", "-o", "out").json()
    page = Page(rendered(tmp_path / "out/report.html", tmp_path))
    assert (page.tags.count("svg"), {"b", "image", "script"} & set(page.tags)) == (1, set())
    shown = {"<b>old & new", f"{found['shared']['estimate']:,}", "count in the second"}
    assert shown | {"How many different tokens both have."} <= set(page.texts)
