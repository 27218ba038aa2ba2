"""A comparison as one HTML page, and as a table for MultiQC."""

import heapq
import math
from collections.abc import Iterator, Sequence
from typing import Any

import pyarrow as pa

from sketchbound.comparing.outcome import MEANINGS, Assembly, Comparison, short_name
from sketchbound.comparing.quality import base_error, phred
from sketchbound.display.multiqc import Column, custom_table
from sketchbound.display.text import printable
from sketchbound.report.comparison_charts import copy_number_chart, joint_chart
from sketchbound.report.markup import page, section, table, tag

_WORST = 20
_TITLES = {
    "qv": "QV",
    "completeness": "Completeness",
    "distinct_first": "Distinct in first",
    "distinct_second": "Distinct in second",
    "shared": "Shared",
    "jaccard": "Jaccard",
    "first_in_second": "First in second",
    "second_in_first": "Second in first",
}
_SHARES = ("completeness", "jaccard", "first_in_second", "second_in_first")


def _shown(name: str, value: float) -> str:
    if name in _SHARES:
        return f"{value:.3%}"
    return f"{value:,.0f}" if name != "qv" else "∞" if math.isinf(value) else f"{value:.2f}"


def _figures(comparison: Comparison) -> str:
    rows = [
        {
            "figure": title,
            "estimate": _shown(name, found.estimate),
            "interval": f"{_shown(name, found.lower)} to {_shown(name, found.upper)}",
            "meaning": MEANINGS[name],
        }
        for name, title in _TITLES.items()
        if (found := comparison.figures.get(name))
    ]
    level = f"{100 * (1 - comparison.alpha):.10g}% interval"
    headings = {"figure": "figure", "estimate": "estimate", "interval": level, "meaning": "means"}
    return table(rows, headings, numbers=("estimate", "interval"))


def _worst_contigs(assembly: Assembly) -> Iterator[str]:
    columns = ["contig", "absent", "kmers"]
    each = (row for one in assembly.contigs.corrected() for row in one.select(columns).to_pylist())
    rows = heapq.nlargest(_WORST, (row for row in each if row["absent"]), lambda row: row["absent"])
    for row in rows:
        row["qv"] = _shown("qv", phred(base_error(row["absent"], row["kmers"], assembly.contigs.k)))
    if rows:
        yield tag("h3", "The contigs with the most errors")
        yield tag("p", "contigs.qv has every contig, and errors.bed the places of the errors.")
        headings = ("contig", "k-mers that no read has", "all k-mers", "QV")
        yield table(rows, dict(zip([*columns, "qv"], headings, strict=True)), numbers=("qv",))


def _parts(first: str, comparison: Comparison, joint: pa.Table) -> Iterator[str]:
    """Yield the HTML of one comparison's section."""
    assembly = comparison.assembly
    kinds = (", the reads,", ", the assembly,") if assembly else ("", "")
    second = f"The second{kinds[1]} is {printable(comparison.second)}."
    if comparison.is_both:
        second = "The second is all the assemblies, taken as the haplotypes of one genome."
    yield tag("p", f"The first{kinds[0]} is {printable(first)}. {second}")
    yield from (tag("p", f"Warning: {text}.", "warning") for text in comparison.warnings)
    yield _figures(comparison)
    if not assembly:
        yield tag("h3", "Joint spectrum")
        yield tag(
            "p",
            "How many distinct tokens have each pair of counts. The bottom row is only in the "
            "first, and the left column only in the second.",
        )
        yield joint_chart(joint)
        return
    yield tag("h3", "Copy-number spectrum")
    solid_from = assembly.solid.least_count if assembly.solid else None
    caption = "The reads' k-mers by their count, stacked by their copies in the assembly. "
    if solid_from:
        caption += (
            f"Those from the dotted line on, counted {solid_from:,} times or more, are solid: grey "
            "there is sequence that the assembly lacks. "
        )
    yield tag("p", caption + "The bar at 0 has the assembly's errors.")
    yield copy_number_chart(joint, solid_from)
    if not comparison.is_both:
        yield from _worst_contigs(assembly)


def comparison_page(
    first: str, rules: str, comparisons: Sequence[Comparison], joints: Sequence[pa.Table]
) -> str:
    """Return the page. `rules` says what a token is, and `joints` has each joint spectrum."""
    how = (
        f"A token is: {rules}. A table finds a few absent tokens by chance. The estimates are "
        "corrected for that, and each interval allows for it."
    )
    sections = [
        section(f"second-{number}", short_name(one.second), _parts(first, one, joint))
        for number, (one, joint) in enumerate(zip(comparisons, joints, strict=True), 1)
    ]
    return page(f"sketchbound comparison: {short_name(first)}", [tag("p", how), *sections])


def multiqc_table(first: str, names: Sequence[str], comparisons: Sequence[Comparison]) -> bytes:
    """Return MultiQC's table, with a row for each comparison and its shares in percent."""
    columns, rows = {}, dict[str, dict[str, Any]]()
    for key, title in _TITLES.items():
        style = ("{:,.2f}", "" if key == "qv" else "%") if key in (*_SHARES, "qv") else ()
        columns[key] = Column(title, MEANINGS[key], *style)
    for name, comparison in zip(names, comparisons, strict=True):
        row = rows[f"{name} vs {short_name(first)}"] = {}
        for key, found in comparison.figures.items():
            scale = 100 if key in _SHARES else 1
            row[key] = None if math.isinf(found.estimate) else found.estimate * scale
    what = "Each row is named by its second corpus, then its first. summary.json has the intervals."
    return custom_table("compare", what, columns, rows)
