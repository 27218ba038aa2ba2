"""A report as one HTML page. All text goes through `escape`, and the page may load nothing."""

from collections.abc import Iterable, Iterator, Mapping
from html import escape
from importlib import resources
from typing import Any

from sketchbound.analysis.evaluation import verdict_of
from sketchbound.analysis.overview import summary_lines
from sketchbound.analysis.spectrum import describe_distinct, sampling_warnings
from sketchbound.display.text import format_cell
from sketchbound.report import charts
from sketchbound.report.contents import Report

_INPUTS_LISTED = 200
_FEWEST_TO_PLOT = 30
_TERMS = {
    "token": "One of the things counted: a k-mer, a run of words, or a line.",
    "sketch": "A small table that stands in for the full list of counts. Tokens may share a cell.",
    "error rate": "How often another token changes what the sketch says about yours.",
    "interval": "The range in which a token's true count is said to lie, both ends included.",
    "coverage": "The share of intervals that do hold the true count.",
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


def _tag(name: str, text: object, kind: str = "") -> str:
    attribute = f' class="{kind}"' if kind else ""
    return f"<{name}{attribute}>{escape(str(text))}</{name}>"


def _table(rows: list[dict[str, Any]], headings: Mapping[str, str]) -> str:
    kinds = {key: "" if not rows or isinstance(rows[0][key], str) else "number" for key in headings}
    lines = [[_tag("th", heading, kinds[key]) for key, heading in headings.items()]]
    lines += [[_tag("td", format_cell(row[key]), kinds[key]) for key in headings] for row in rows]
    return "<table>" + "".join(f"<tr>{''.join(cells)}</tr>" for cells in lines) + "</table>"


def _section(name: str, heading: str, parts: Iterable[str]) -> str:
    return f'<section id="{name}">{_tag("h2", heading)}' + "\n".join(parts) + "</section>"


def _summary(report: Report) -> Iterator[str]:
    yield _tag("p", report.info["promise"], "promise")
    yield from (_tag("p", warning, "warning") for warning in report.info["warnings"])
    facts = [("a token", report.info["token_rules"]), *summary_lines(report.info)]
    lines = (_tag("th", label) + _tag("td", text) for label, text in facts)
    yield "<table>" + "".join(f"<tr>{line}</tr>" for line in lines) + "</table>"
    listed = "".join(_tag("li", name) for name in report.inputs[:_INPUTS_LISTED])
    cut = f" (the first {_INPUTS_LISTED})" if len(report.inputs) > _INPUTS_LISTED else ""
    yield f"<details>{_tag('summary', f'Input files{cut}')}<ul>{listed}</ul></details>"


def _lengths(report: Report) -> Iterator[str]:
    if report.info["all_exact"]:
        yield _tag("p", "Every answer is exact. These are the lengths that --no-exact would give.")
    if len(report.tables["lengths"]):
        yield _tag(
            "p",
            "Length is upper − lower + 1, so 1 is a single value. The line is the median over the "
            "sampled tokens, answered from the sketch; the band holds the middle 80%. Count 0 "
            "is for tokens that are absent.",
        )
        yield charts.lengths_chart(report.tables["lengths"])


def _coverage(report: Report) -> Iterator[str]:
    rows = report.tables["coverage"].to_pylist() if "coverage" in report.tables else []
    if not rows:
        yield _tag("p", "Not measured yet: run 'sketchbound evaluate', then report again.")
        return
    first = rows[0]
    if verdict := verdict_of(report.tables["coverage"]):
        yield _tag("p", verdict, "warning" if any(row["short"] for row in rows) else "promise")
    plotted = [
        row | {"counts": "0"} if row["population"] == "absent" else row
        for row in rows
        if row["method"] == first["method"]
        and (row["counts"] != "all" or row["population"] == "absent")
        and row["population"] in ("vocabulary", "occurrences", "absent", "queries")
        and row["tokens"] >= _FEWEST_TO_PLOT
    ]
    yield _tag(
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
    yield _table([row for row in rows if row["counts"] == "all"], headings)


def _spectrum(report: Report) -> Iterator[str]:
    if "spectrum" not in report.tables:
        yield _tag("p", "The result has no vocabulary sample.")
        return
    yield _tag("p", describe_distinct(report.tables["spectrum"]))
    yield from (_tag("p", text, "warning") for text in sampling_warnings(report.tables["spectrum"]))
    yield charts.spectrum_chart(report.tables["spectrum"])


def _top(report: Report) -> Iterator[str]:
    table = report.tables["top"]
    yield _tag("p", table.schema.metadata[b"statement"].decode())
    yield _table(table.to_pylist(), {"token": "token", "count": "count"})


def _guarantees(report: Report) -> Iterator[str]:
    yield _tag(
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
    yield _table(report.tables["guarantees"].to_pylist(), headings)


def _terms() -> Iterator[str]:
    rows = [{"term": term, "meaning": meaning} for term, meaning in _TERMS.items()]
    yield _table(rows, {"term": "term", "meaning": "means"})


def render_page(report: Report) -> str:
    style = resources.files("sketchbound.report").joinpath("report.css").read_text()
    title = f"sketchbound report: {report.title}"
    sections = [
        _section("summary", "Summary", _summary(report)),
        _section("lengths", "Interval length against count", _lengths(report)),
        _section("coverage", "Coverage by count", _coverage(report)),
        _section("spectrum", "Spectrum", _spectrum(report)),
        _section("top", "Top tokens", _top(report)),
        _section("guarantees", "Guarantees side by side", _guarantees(report)),
        _section("terms", "Terms", _terms()),
    ]
    return "\n".join(
        [
            '<!doctype html><html lang="en"><head><meta charset="utf-8">',
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            '<meta http-equiv="Content-Security-Policy" '
            "content=\"default-src 'none'; style-src 'unsafe-inline'\">",
            f"{_tag('title', title)}<style>{style}</style></head><body>{_tag('h1', title)}",
            *sections,
            "</body></html>\n",
        ]
    )
