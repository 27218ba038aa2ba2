"""A result in a few numbers."""

from typing import Any

from sketchbound.analysis.lengths import is_too_full, typical_lengths
from sketchbound.conformal.calibration import is_conformal, promise
from sketchbound.display.sizes import format_size
from sketchbound.display.text import plural
from sketchbound.store import tables
from sketchbound.store.reader import ResultFiles

_TOO_FULL = (
    "the sketch is too full to be useful: for most occurrences, the interval is longer than the "
    "count; 'sketchbound size' tells what --memory a shorter interval needs"
)


def overview(stored: ResultFiles) -> dict[str, Any]:
    manifest, counted, answerer = stored.manifest, stored.counted, stored.answerer
    totals, layout, options = manifest.totals, manifest.layout, manifest.options.intervals
    rule = answerer.rule(options)
    all_exact = counted.complete and options.exact
    crowded = not all_exact and not rule.warnings and is_too_full(counted, rule)
    is_kmers = manifest.options.tokens.k is not None
    lengths = typical_lengths(counted, rule)
    return {
        "format_version": manifest.format_version,
        "token": answerer.tokenizer.noun,
        "tokens": totals.tokens,
        "distinct": counted.distinct,
        "records": totals.records if is_kmers or manifest.options.tokens.column else None,
        "skipped_windows": totals.skipped_windows if is_kmers else None,
        "inputs": len(manifest.inputs),
        "sketch": manifest.options.sketch.sketch,
        "depth": layout.depth,
        "width": layout.width,
        "memory": counted.table.memory,
        "warmup": totals.warmup,
        "vocabulary_sample": int(counted.tracked.in_vocabulary.sum()),
        "exact_tokens": counted.counts.size,
        "all_exact": all_exact,
        "queries": totals.queries,
        "seed": manifest.hash.seed,
        "bytes": {
            "sketch": stored.bytes_in(tables.SKETCH, tables.MODEL),
            "exact": stored.bytes_in(tables.EXACT, tables.WARMUP),
            "total": sum(entry.bytes for entry in manifest.files.values()),
        },
        "alpha": options.alpha,
        "guarantee": options.guarantee if is_conformal(options) else "none",
        "method": options.method,
        "interval_length": dict.fromkeys(lengths, 1.0) if all_exact else lengths,
        "promise": "Every distinct token was counted exactly, so every answer is exact."
        if all_exact
        else promise(options),
        "warnings": [*manifest.warnings, *answerer.warnings(options), *[_TOO_FULL] * crowded],
    }


def summary_lines(info: dict[str, Any]) -> list[tuple[str, str]]:
    """An overview in words, each line with its label."""
    tokens = f"{plural(info['tokens'], info['token'])} in {plural(info['inputs'], 'file')}"
    if info["records"] is not None:
        tokens += f", {plural(info['records'], 'record')}"
    lines = [("tokens", tokens)]
    if info["skipped_windows"] is not None:
        lines.append(("skipped", f"{info['skipped_windows']:,} windows with another letter"))
    if info["distinct"] is not None:
        about = "" if info["distinct"] == info["vocabulary_sample"] else "about "
        lines.append(("distinct", f"{about}{info['distinct']:,}"))
    shape = f"{info['depth']} x {info['width']:,} counters ({format_size(info['memory'])})"
    lines.append(("sketch", f"{info['sketch']}, {shape}, seed {info['seed']}"))
    sizes = {name: format_size(size) for name, size in info["bytes"].items()}
    exact = f"{sizes['exact']} for {info['exact_tokens']:,} exact counts"
    lines.append(("stored", f"{sizes['total']}: {sizes['sketch']} for the sketch, {exact}"))
    if info["queries"] is not None:
        lines.append(("queries", f"{info['queries']:,} answered in {tables.INTERVALS}"))
    lengths = info["interval_length"]
    if lengths["mean"] is not None and not info["all_exact"]:
        typical = f"{lengths['rare']:,.1f} for rare tokens, {lengths['frequent']:,.1f} for frequent"
        lines.append(("intervals", f"mean length {lengths['mean']:,.1f}: {typical}"))
    return lines
