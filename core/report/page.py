"""The page of `report`, which describes one result."""

from collections.abc import Iterator

from sketchbound.analysis.depth import Depth
from sketchbound.analysis.evaluation import verdict_of
from sketchbound.analysis.overview import summary_lines
from sketchbound.analysis.spectrum import describe_distinct, sampling_warnings
from sketchbound.report import charts
from sketchbound.report.contents import Report
from sketchbound.report.markup import page, section, table, tag

_INPUTS_LISTED = 200
_FEWEST_TO_PLOT = 30
_TERMS = {
    "token": "One of the things counted: a k-mer, a run of words, or a line.",
    "sketch": "A small table that stands in for the full list of counts. Tokens may share a cell.",
    "error rate": "How often another token changes what the sketch says about yours. "
    "It is not the sequencer's.",
    "interval": "The range in which a token's true count is said to lie, both ends included.",
    "coverage": "The share of intervals that do hold the true count. It is not the depth of reads.",
    "guarantee": "The tokens for which that share is promised.",
    "method": "How the intervals are shaped.",
    "calibration": "Setting the intervals' ends from tokens whose true counts are known.",
    "standard error": "About how far a measured coverage may be off by luck alone.",
    "spectrum": "How many distinct tokens occur once, how many twice, and so on.",
    "vocabulary": "The corpus's distinct tokens, each taken once.",
    "occurrences": "Tokens picked from random places in the corpus, so frequent ones come often.",
    "fresh": "Occurrences that the build set aside, as if they were new data.",
    "fresh-not-exact": "Those of them whose counts are not known exactly.",
    "distinct": "The distinct tokens in each small batch of fresh ones.",
    "absent": "Tokens that are not in the corpus, so their count is 0.",
    "queries": "The tokens of your query file.",
    "exact": "Sampled tokens, which were counted exactly.",
}


def _summary(report: Report) -> Iterator[str]:
    yield tag("p", report.info["promise"], "promise")
    yield from (tag("p", warning, "warning") for warning in report.info["warnings"])
    facts = [("a token", report.info["token_rules"]), *summary_lines(report.info)]
    lines = (tag("th", label) + tag("td", text) for label, text in facts)
    yield "<table>" + "".join(f"<tr>{line}</tr>" for line in lines) + "</table>"
    listed = "".join(tag("li", name) for name in report.inputs[:_INPUTS_LISTED])
    cut = f" (the first {_INPUTS_LISTED})" if len(report.inputs) > _INPUTS_LISTED else ""
    yield f"<details>{tag('summary', f'Input files{cut}')}<ul>{listed}</ul></details>"


def _depth(depth: Depth) -> Iterator[str]:
    facts = {}
    if depth.peak:
        diploid = " A second peak, at half of it, is read as a diploid's heterozygous k-mers."
        facts["depth peak"] = (
            f"{depth.peak:,.1f}×",
            "How often the reads hold a typical k-mer of the genome. The depth of bases is higher, "
            "since a read's ends and errors cost k-mers." + (diploid if depth.heterozygous else ""),
        )
    if depth.genome_size:
        facts["genome size"] = (
            f"{depth.genome_size:,}",
            "In bases, for one haplotype: the occurrences of the k-mers counted "
            f"{depth.solid_from:,} times or more, over that depth.",
        )
    if depth.solid_from:
        facts["error k-mers"] = (
            f"{depth.errors:.1%}",
            f"The share of distinct k-mers that are counted under {depth.solid_from:,} times, up "
            "to the spectrum's trough, and so look like sequencing errors. They are "
            f"{depth.error_occurrences:.1%} of all occurrences.",
        )
    rows = [{"what": what, "value": value, "means": text} for what, (value, text) in facts.items()]
    if rows:
        yield table(rows, {"what": "figure", "value": "estimate", "means": "means"}, ("value",))
    if depth.why_not:
        missing = "genome size" if depth.peak else "depth or genome size"
        yield tag("p", f"No {missing} is given, since {depth.why_not}.")


def _lengths(report: Report) -> Iterator[str]:
    if report.info["all_exact"]:
        yield tag("p", "Every answer is exact. These are the lengths that --no-exact would give.")
    if len(report.tables["lengths"]):
        yield tag(
            "p",
            "Length is upper − lower + 1, so 1 is a single value. The line is the median over the "
            "sampled tokens, answered from the sketch; the band holds the middle 80%. Count 0 "
            "is for tokens that are absent.",
        )
        yield charts.lengths_chart(report.tables["lengths"])


def _coverage(report: Report) -> Iterator[str]:
    rows = report.tables["coverage"].to_pylist() if "coverage" in report.tables else []
    if not rows:
        yield tag("p", "Not measured yet: run 'sketchbound evaluate', then report again.")
        return
    first = rows[0]
    if verdict := verdict_of(report.tables["coverage"]):
        yield tag("p", verdict, "warning" if any(row["short"] for row in rows) else "promise")
    plotted = [
        row | {"counts": "0"} if row["population"] == "absent" else row
        for row in rows
        if row["method"] == first["method"]
        and (row["counts"] != "all" or row["population"] == "absent")
        and row["population"] in ("vocabulary", "occurrences", "absent", "queries")
        and row["tokens"] >= _FEWEST_TO_PLOT
    ]
    yield tag(
        "p",
        f"Measured by recounting tokens that took no part in calibration, for the "
        f"{first['method']} method with guarantee '{first['guarantee']}'. "
        "Bars are two standard errors.",
    )
    if plotted:
        yield charts.coverage_chart(plotted)
    keys = (
        "method",
        "population",
        "promised",
        "tokens",
        "coverage",
        "standard_error",
        "mean_length",
    )
    headings = {key: key.replace("_", " ") for key in keys}
    yield table([row for row in rows if row["counts"] == "all"], headings)


def _spectrum(report: Report) -> Iterator[str]:
    if "spectrum" not in report.tables:
        yield tag("p", "The result has no vocabulary sample.")
        return
    yield tag("p", describe_distinct(report.tables["spectrum"]))
    yield from (tag("p", text, "warning") for text in sampling_warnings(report.tables["spectrum"]))
    yield charts.spectrum_chart(report.tables["spectrum"])


def _top(report: Report) -> Iterator[str]:
    rows = report.tables["top"]
    yield tag("p", rows.schema.metadata[b"statement"].decode())
    yield table(rows.to_pylist(), {"token": "token", "count": "count"})


def _guarantees(report: Report) -> Iterator[str]:
    yield tag(
        "p",
        "Any of these can be chosen when you query. Each holds its level only for the tokens that "
        "it names: shorter intervals usually mean a narrower promise.",
    )
    headings = {
        "guarantee": "guarantee",
        "covers": "covers",
        "rare": "length, rare",
        "frequent": "length, frequent",
        "enough_points": "calibrated",
    }
    yield table(report.tables["guarantees"].to_pylist(), headings)


def _terms() -> Iterator[str]:
    rows = [{"term": term, "meaning": meaning} for term, meaning in _TERMS.items()]
    yield table(rows, {"term": "term", "meaning": "means"})


def render_page(report: Report) -> str:
    is_top = report.tables["top"].schema.metadata[b"is_sample"] == b"0"
    sections = [
        section("summary", "Summary", _summary(report)),
        section("lengths", "Interval length against count", _lengths(report)),
        section("coverage", "How often the intervals hold (coverage)", _coverage(report)),
        section("spectrum", "Spectrum", _spectrum(report)),
        section("top", "Top tokens" if is_top else "A sample of frequent tokens", _top(report)),
        section("guarantees", "Guarantees side by side", _guarantees(report)),
        section("terms", "Terms", _terms()),
    ]
    if report.depth:
        sections.insert(0, section("depth", "Depth and genome size", _depth(report.depth)))
    return page(f"sketchbound report: {report.title}", sections)
