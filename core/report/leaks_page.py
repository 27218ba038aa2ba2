"""The page of `decontaminate --report`: how much of each benchmark leaked, and some matches."""

from collections.abc import Iterator, Mapping
from html import escape
from importlib import resources
from typing import Any

import pyarrow as pa

from sketchbound.decontamination.catalogue import Catalogue
from sketchbound.decontamination.leaks import Leaks
from sketchbound.decontamination.shared_words import Marked, Marker
from sketchbound.decontamination.shown_matches import drawn_rows, weakest_rows
from sketchbound.display.text import plural
from sketchbound.report.markup import page, section, table, tag

_FILES_LISTED, _MOST_REPEATED = 200, 10
_LIMITS = (
    "Only copies are found, with small changes at most. A paraphrase or a translation is not, and "
    "nor is an answer without its question.",
    "An item that is too short was not looked for, so nothing is known of it.",
    "A match says that a document has the question's words. Where a question quotes a well-known "
    "text, the document may only have that text; whether the answer is there too helps to tell.",
)


def render_leaks(summary: Mapping[str, Any], catalogue: Catalogue, leaks: Leaks) -> str:
    style = resources.files("sketchbound.report").joinpath("leaks.css").read_text()
    limits = "".join(tag("li", limit) for limit in _LIMITS)
    parts = [
        f"<style>{style}</style>",
        *_overview(summary),
        section("rule", "The rule", [tag("p", summary["rule"]), f"<ul>{limits}</ul>"]),
        section("read", "What was read", _inputs(summary)),
    ]
    if leaks.shown:
        parts.append(section("matches", "Matches", _matches(summary, catalogue, leaks.shown)))
    if leaks.by_item.max() > 1:
        parts.append(section("repeated", "Items in most documents", _repeated(catalogue, leaks)))
    return page(
        "Benchmark leaks", [*parts, tag("p", f"Written by sketchbound {summary['version']}.")]
    )


def _percent(part: int, whole: int) -> str:
    """Format a share, never rounding it to 0% or to 100%."""
    if part in (0, whole):
        return "100%" if part else "0%"
    share = part / whole
    return "<0.1%" if share < 0.001 else ">99.9%" if share > 0.999 else f"{share:.1%}"


def _overview(summary: Mapping[str, Any]) -> Iterator[str]:
    benchmarks, read, held = (
        summary["benchmarks"],
        summary["records_in"],
        summary["records_matching"],
    )
    items, found, short = (
        sum(one[key] for one in benchmarks) for key in ("items", "items_found", "too_short")
    )
    yield tag(
        "p",
        f"Items found in the corpus: {found:,} of {items:,} ({_percent(found, items)}). Documents "
        f"that hold one: {held:,} of {read:,} ({_percent(held, read)}). Items too short to look "
        f"for: {short:,}.",
        "promise",
    )
    yield from (tag("p", warning, "warning") for warning in summary["warnings"])
    headings = ("items", "too short", "found", "share found", "documents")
    lines = [tag("th", "benchmark") + "".join(tag("th", one, "number") for one in headings)]
    for one in benchmarks:
        cells = [f"{one[key]:,}" for key in ("items", "too_short", "items_found")]
        cells += [_percent(one["items_found"], one["items"]), f"{one['documents']:,}"]
        bars = "".join(
            f'<div class="{kind}" style="width: {one[key] / one["items"]:.2%}"></div>'
            for kind, key in (("found", "items_found"), ("short", "too_short"))
        )
        numbers = "".join(tag("td", cell, "number") for cell in cells)
        lines.append(f'{tag("td", one["name"])}{numbers}<td><div class="bar">{bars}</div></td>')
    yield "<table>" + "".join(f"<tr>{line}</tr>" for line in lines) + "</table>"
    yield (
        '<p class="key"><span class="found"></span>found &emsp; <span class="short"></span>too '
        "short<br>The share is of all items. One document may hold items of several benchmarks.</p>"
    )


def _matches(summary: Mapping[str, Any], catalogue: Catalogue, shown: pa.Table) -> Iterator[str]:
    yield (
        "<p>Marked are the <mark>question's words</mark> and the "
        '<mark class="answer">answer\'s words</mark> that both sides share. '
        '<mark class="template">Words that many items share</mark> are no evidence. '
        "matches.parquet has every match.</p>"
    )
    marker, rows = Marker(catalogue), catalogue.names.matches(shown).to_pylist()
    benchmarks, items, excerpts = (
        shown[key].to_pylist() for key in ("benchmark", "item", "excerpt")
    )
    kinds = {
        "Drawn at random from the items found": drawn_rows(shown),
        "The weakest matches": weakest_rows(shown),
    }
    for number, benchmark in enumerate(summary["benchmarks"]):
        if benchmark["items_found"]:
            yield tag(
                "h3", f"{benchmark['name']}: {plural(benchmark['items_found'], 'item')} found"
            )
        for kind, chosen in kinds.items():
            own = [at for at in chosen.tolist() if benchmarks[at] == number]
            cards = "".join(_card(rows[at], *marker.marked(items[at], excerpts[at])) for at in own)
            if own:
                yield f"<details open>{tag('summary', f'{kind} ({len(own)})')}{cards}</details>"


def _card(match: Mapping[str, Any], question: Marked, answer: Marked, excerpt: Marked) -> str:
    """Return the HTML of one match, with the item beside the document's excerpt."""
    record = "" if match["record"] == match["file"] else f", record {match['record']}"
    field = f" of '{match['field']}'" if match["field"] else ""
    heading = (
        f"Item {match['item']}: {int(match['share'] * 100 + 1e-9)}% of the question"
        f"{', and the answer' if match['with_answer'] else ''}. In {match['file']}{record}, "
        f"characters {match['start']:,} to {match['end']:,}{field}."
    )
    item = _quoted("question", question) + (_quoted("answer", answer) if answer else "")
    sides = f"<div>{item}</div><div>{_quoted('document, around the passage', excerpt)}</div>"
    return f'<div class="match">{tag("p", heading)}<div class="pair">{sides}</div></div>'


def _quoted(title: str, marked: Marked) -> str:
    segments = "".join(tag("mark", text, kind) if kind else escape(text) for text, kind in marked)
    return f'{tag("h5", title)}<div class="quoted" dir="auto">{segments}</div>'


def _repeated(catalogue: Catalogue, leaks: Leaks) -> Iterator[str]:
    yield tag("p", "An item in very many documents may be a common phrase rather than a leak.")
    most = (-leaks.by_item).argsort(kind="stable")[:_MOST_REPEATED]
    rows = catalogue.table(leaks).take(most[leaks.by_item[most] > 1]).to_pylist()
    for row in rows:
        question = " ".join(row["question"].split())
        row["question"] = question if len(question) <= 160 else f"{question[:160]}…"
    yield table(rows, {key: key for key in ("benchmark", "item", "documents", "question")})


def _inputs(summary: Mapping[str, Any]) -> Iterator[str]:
    columns = {"question_column": "question", "answer_column": "answer", "id_column": "item's name"}
    rows = [
        one | {"answer_column": one["answer_column"] or "none"}
        | {"id_column": one["id_column"] or "its row's number"}
        for one in summary["benchmarks"]
    ]  # fmt: skip
    counts = {"needs_answer": "need their answer"}
    yield table(rows, {"name": "benchmark", "file": "file", **columns, **counts})
    files = [
        one | {"columns": ", ".join(one["columns"]) or "all"}
        for one in summary["files"][:_FILES_LISTED]
    ]
    headings = {"input": "corpus file", "columns": "text", "records_in": "documents"}
    yield "<details>" + tag("summary", f"The corpus: {plural(len(summary['files']), 'file')}")
    yield table(
        files,
        headings | {"records_matching": "with an item", "records_without_tokens": "under 5 words"},
    )
    if (more := len(summary["files"]) - len(files)) > 0:
        yield tag("p", f"summary.json lists {more:,} more files.")
    yield "</details>"
