"""The overview of a result: its figures and warnings, and the lines that show them to a user."""

from typing import Any

from sketchbound.analysis.lengths import is_too_full, typical_lengths
from sketchbound.answers.counted import CountedCorpus
from sketchbound.conformal.calibration import is_conformal
from sketchbound.display.shares import format_percent
from sketchbound.display.sizes import format_limit, format_size
from sketchbound.display.text import plural
from sketchbound.errors import DamagedFiles
from sketchbound.settings.options import SketchOptions
from sketchbound.sketches.packed.width_and_floor import wanted_error_rate
from sketchbound.sketches.packed.widths import capacity_flag
from sketchbound.store import tables
from sketchbound.store.reader import ResultFiles

_NAMED = 20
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
    loss = None if all_exact else _loss(stored, lengths["mean"])
    sized = manifest.options.sketch.memory or manifest.options.sketch.width
    capped = [f"the table's default size cost accuracy: {loss}"] if loss and not sized else []
    if manifest.parts and not all_exact:
        capped = _crowding(counted, len(manifest.parts), options.alpha) + _summed_floors(stored)
    elif (capacity := manifest.options.sketch.capacity) and (
        counted.distinct or 0
    ) > 1.01 * capacity:
        capped = [
            f"the corpus has about {counted.distinct:,} distinct tokens, more than --capacity; its "
            "own table has room for them, but a merge with others of that capacity may not"
        ]
    return {
        "format_version": manifest.format_version,
        "token": answerer.tokenizer.noun,
        "token_rules": answerer.tokenizer.rules,
        "token_rules_version": manifest.options.tokens.token_rules,
        "tokens": totals.tokens,
        "distinct": counted.distinct,
        "distinct_is_exact": counted.complete,
        "records": totals.records if is_kmers or totals.records else None,
        "skipped_windows": totals.skipped_windows if is_kmers else None,
        "inputs": manifest.input_count,
        "skipped_files": list(manifest.skipped),
        "damaged_files": list(manifest.damaged),
        "parts": len(manifest.parts) or 1,
        "layers": counted.facts.layers,
        "sketch": manifest.options.sketch.sketch,
        "depth": layout.depth,
        "width": layout.width,
        "memory": counted.table.memory,
        "error_rate": counted.error_rate,
        "min_count": counted.facts.floor,
        "limit": loss,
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
        else answerer.promise(options),
        "warnings": [
            *manifest.warnings,
            *_left_out(manifest.damaged),
            *answerer.calibration_warnings(options),
            *capped,
            *([_TOO_FULL] if crowded else []),
        ],
    }


def _left_out(damaged: dict[str, str]) -> list[str]:
    return [f"left out by --skip-bad: {DamagedFiles(damaged)}"] if damaged else []


def _loss(stored: ResultFiles, length: float | None) -> str | None:
    """Say what a limit on the table's size cost and what would mend it, or return None."""
    counted, options = stored.counted, stored.manifest.options
    wanted = counted.table.wanted_memory(counted.distinct or 0, options.intervals.alpha)
    if not wanted:
        return None
    floor, rate, lost = counted.facts.floor, counted.error_rate, []
    if floor > (options.sketch.min_count or 1):
        lost.append(f"counts below {floor:,} were dropped, so such tokens get [0, {floor - 1:,}]")
    if not counted.facts.collisions:
        lost.append(f"{format_percent(rate)} of absent tokens collide in so narrow a table")
        lost += [] if length is None else [f"the mean length is {length:,.1f}"]
    elif rate > 1.05 * (usual := wanted_error_rate(options.sketch, options.intervals.alpha)):
        lost.append(f"{format_percent(rate)} of tokens share a cell, not {format_percent(usual)}")
    name = options.sketch.sketch
    flags = f"-M {format_limit(wanted)}"
    if name != SketchOptions.sketch:
        flags = f"--sketch {name} {flags}"
    return f"{', and '.join(lost)}; {flags} would mend that" if lost else None


def _crowding(counted: CountedCorpus, parts: int, alpha: float) -> list[str]:
    """Warn if the collisions of a merge's parts add up to more than alpha."""
    rate = counted.error_rate
    if rate <= alpha:
        return []
    flags = "" if counted.facts.collisions else "--sketch packed "
    return [
        f"{format_percent(rate)} of tokens collide in one of the {parts:,} merged parts, which "
        f"lengthens the intervals; build parts with {flags}"
        f"{capacity_flag(counted.distinct or counted.tokens)}, or all the inputs as one result"
    ]


def _summed_floors(stored: ResultFiles) -> list[str]:
    """Warn if several layers have a floor, since each may have dropped its own part of a count."""
    floored = sum(layer.opened().facts(0).floor > 1 for layer in stored.layers)
    if floored <= 1:
        return []
    return [
        f"{floored:,} merged parts dropped their low counts, and those add up, so a token that "
        f"none kept gets [0, {stored.counted.facts.floor - 1:,}]; build the parts with no "
        "--min-count and enough -M, or all the inputs as one result"
    ]


def _shape(info: dict[str, Any]) -> str:
    size: str = format_size(info["memory"])
    if info["layers"] > 1:
        size += f" in {info['layers']} layers"
    if info["sketch"] != "packed" and info["layers"] > 1:
        return size
    if info["sketch"] != "packed":
        return f"{info['depth']} x {info['width']:,} counters ({size})"
    if info["distinct"]:
        size += f" ({8 * info['memory'] / info['distinct']:,.1f} bits per distinct token)"
    lost = "counts below {:,} may be lost" if info["layers"] > 1 else "no counts below {:,}"
    floor = f", {lost.format(info['min_count'])}" if info["min_count"] > 1 else ""
    rate = format_percent(info["error_rate"])
    return f"{size}, error rate {rate} (tokens that share a cell){floor}"


def summary_lines(info: dict[str, Any]) -> list[tuple[str, str]]:
    """Return an overview in words, as (label, line) pairs."""
    tokens = f"{plural(info['tokens'], info['token'])} in {plural(info['inputs'], 'file')}"
    if info["records"] is not None:
        tokens += f", {plural(info['records'], 'record')}"
    if info["parts"] > 1:
        tokens += f", merged from {info['parts']:,} builds"
    lines = [("tokens", tokens)]
    if info["skipped_files"]:
        lines.append(("skipped", f"{', '.join(info['skipped_files'])} (side files or unfinished)"))
    if damaged := info["damaged_files"]:
        named = ", ".join(damaged[:_NAMED])
        if len(damaged) > _NAMED:
            named += f" and {len(damaged) - _NAMED:,} more, in the manifest"
        lines.append(("damaged", f"{named} (left out whole)"))
    if info["skipped_windows"] is not None:
        lines.append(("skipped", f"{info['skipped_windows']:,} windows with another letter"))
    if info["distinct"] is not None:
        about = "" if info["distinct_is_exact"] else "about "
        lines.append(("distinct", f"{about}{info['distinct']:,}"))
    lines.append(("sketch", f"{info['sketch']}, {_shape(info)}, seed {info['seed']}"))
    if info["limit"]:
        lines.append(("limit", info["limit"]))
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
