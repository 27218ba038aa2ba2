"""What `deplete` tells of a run: its rule, each host's claims, and the table for MultiQC."""

from collections.abc import Mapping, Sequence
from typing import Any

from sketchbound.display.multiqc import Column, custom_table
from sketchbound.records.multiqc import row_name
from sketchbound.records.verdicts import RecordTotals
from sketchbound.settings.options import SHORT_READ_SHARE, DepleteOptions

_MANY = 0.05
"""The share of the reads that may be too short to judge before a warning is given."""
_PERCENT = ("{:,.2f}", "%")
_COLUMNS = {
    "records_in": Column("Reads in", "Reads that were read; a pair is two"),
    "records_out": Column("Reads out", "Those that no host claimed"),
    "removed": Column("Removed", "Share of the reads that a host claimed", *_PERCENT),
    "bases_removed": Column("Bases removed", "Share of the bases in those reads", *_PERCENT),
    "records_too_short": Column("Too short", "Reads that could not be judged"),
}


def describe_rule(options: DepleteOptions, has_spared: bool) -> str:
    """Return a sentence that tells the user when a host claims a read."""
    ignored = [] if options.count_simple else ["simple repeats"]
    ignored += ["what is spared"] if has_spared else []
    return (
        f"A host claims a read if they share {options.min_bases:,} bases, or "
        f"{SHORT_READ_SHARE:.0%} of a shorter read, and at least {100 * options.min_share:g}% of it"
        + (f", leaving out {' and '.join(ignored)}." if ignored else ".")
    )


def counts_of(totals: RecordTotals, names: Sequence[str]) -> dict[str, Any]:
    """Return the counts for the summary, given the hosts' `names`. A read that is removed because
    of its mate counts as claimed by the mate's hosts."""
    claims = totals.by_marks.items()
    return {
        "records_in": totals.records,
        "records_out": totals.records - totals.matching,
        "bases_in": totals.bases,
        "bases_out": totals.bases - totals.matching_bases,
        "records_too_short": totals.too_short,
        "hosts": [
            {
                "name": name,
                "records": sum(count for marks, count in claims if marks >> host & 1),
                "only": totals.by_marks[1 << host],
            }
            for host, name in enumerate(names)
        ],
    }


def too_short_warnings(totals: RecordTotals, shortest: int) -> list[str]:
    if totals.too_short <= _MANY * totals.records:
        return []
    return [
        f"{totals.too_short:,} of {totals.records:,} reads are too short to be judged, and stay "
        f"unless their mate goes: it takes {shortest} known bases in a row. Remove such reads "
        "first, or align them to the host"
    ]


def multiqc_table(summary: Mapping[str, Any], written_to: str) -> bytes:
    """Return MultiQC's table, with a row for each input and a column for each host's share."""
    columns, rows = dict(_COLUMNS), dict[str, dict[str, float]]()
    for file in summary["files"]:
        read, bases = max(1, file["records_in"]), max(1, file["bases_in"])
        row = file | {
            "removed": 100 * (file["records_in"] - file["records_out"]) / read,
            "bases_removed": 100 * (file["bases_in"] - file["bases_out"]) / bases,
        }
        for host in file["hosts"]:
            key, meaning = f"host {host['name']}", "Share of the reads that this host claims"
            columns[key], row[key] = (
                Column(host["name"], meaning, *_PERCENT),
                100 * host["records"] / read,
            )
        rows[row_name(file["input"], written_to, rows)] = {key: row[key] for key in columns}
    return custom_table("deplete", "Reads from which the hosts' were removed.", columns, rows)
