"""The Parquet tables of a result: their names, and how each is written and read."""

import json
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import fields, replace

import numpy as np
import pyarrow as pa

from sketchbound.answers.answerer import Answerer
from sketchbound.answers.counted import CountedCorpus
from sketchbound.conformal.evidence import SketchFacts
from sketchbound.conformal.family import FAR
from sketchbound.conformal.rule import TableRule
from sketchbound.counting.plan import Tracked
from sketchbound.files.folder import FileEntry, Folder
from sketchbound.kernels.arrays import Array, Ints
from sketchbound.settings.options import IntervalOptions
from sketchbound.store.manifest import ListedInputs, Manifest, StoredInput

SKETCH = "sketch"
EXACT = "exact.parquet"
WARMUP = "warmup.parquet"
PROBES = "probes.parquet"
CALIBRATION = "calibration.parquet"
CONTENTS = "contents.parquet"
MODEL = "model.parquet"
DICTIONARY = "dictionary.parquet"
INPUTS = "inputs.parquet"
INTERVALS = "intervals.parquet"
EVALUATION = "evaluation.parquet"
EVALUATION_JSON = "evaluation.json"
OUR_NAMES = (
    SKETCH, EXACT, WARMUP, PROBES, CALIBRATION, CONTENTS, MODEL, DICTIONARY, INTERVALS,
    INPUTS, EVALUATION, EVALUATION_JSON, "table.index",
)  # fmt: skip
"""The name of every file and folder that a result may hold besides its manifest."""

_INPUTS_IN_MANIFEST = 2000
_RULE_ARRAYS = ("knots", "lower", "upper", "range_starts", "estimate_knots", "estimate")


def part_name(folder: str, index: int) -> str:
    return f"{folder}/part-{index:05d}.parquet"


def stripe_name(index: int, layer: int | None = None) -> str:
    return part_name(SKETCH if layer is None else f"{SKETCH}/layer-{layer:03d}", index)


def column(table: pa.Table, name: str) -> Array:
    """Return a table's column as a writable NumPy array."""
    values: Array = table[name].combine_chunks().to_numpy(zero_copy_only=False, writable=True)
    return values


def write_samples(folder: Folder, counted: CountedCorpus) -> dict[str, FileEntry]:
    """Write the exact counts, the warm-up and the probes. Return each file's entry by name."""
    tracked = counted.tracked
    exact = {
        "token": tracked.tokens,
        "count": counted.counts,
        "warmup_count": counted.warmup_counts,
        "sketch_value": counted.values,
        "in_vocabulary": tracked.in_vocabulary,
        "in_queries": tracked.in_queries,
        "hash": tracked.hashes,
        **({} if counted.slack is None else {"slack": counted.slack}),
    }
    tables = {
        EXACT: exact,
        WARMUP: {"row": tracked.warmup, "role": tracked.roles},
        PROBES: {"sketch_value": counted.probe_values},
    }
    return {name: folder.put_table(name, pa.table(columns)) for name, columns in tables.items()}


def write_answers(
    folder: Folder, answerer: Answerer, options: IntervalOptions, with_intervals: bool
) -> dict[str, FileEntry]:
    """Calibrate, and write all that a result holds besides its table and its manifest."""
    with ThreadPoolExecutor(1) as pool:
        writing = pool.submit(write_samples, folder, answerer.counted)
        rule, files = answerer.rule(options), {}
        if isinstance(rule, TableRule):
            files[CALIBRATION] = write_rule(folder, rule)
        if answerer.tokenizer.words is not None:
            words = pa.table({"word": answerer.tokenizer.words})
            files[DICTIONARY] = folder.put_table(DICTIONARY, words)
        if with_intervals:
            files[INTERVALS] = folder.put_table(INTERVALS, answerer.sampled_table(options))
        return writing.result() | files


def tracked_from(exact: pa.Table, warmup: pa.Table) -> Tracked:
    """Return the tracked tokens, from the tables that `write_samples` wrote."""
    tokens = exact["token"].combine_chunks()
    return Tracked(
        column(exact, "hash"),
        tokens if tokens.type == pa.large_string() else tokens.cast(pa.large_string()),
        column(exact, "in_vocabulary"),
        column(exact, "in_queries"),
        column(warmup, "row"),
        column(warmup, "role"),
    )


def write_arrays(folder: Folder, name: str, arrays: Mapping[str, Ints]) -> FileEntry:
    """Write a table with a row for each array: its name, and its values in row-major order."""
    values = pa.array([array.ravel() for array in arrays.values()], pa.list_(pa.int64()))
    return folder.put_table(name, pa.table({"name": list(arrays), "values": values}))


def arrays_from(table: pa.Table) -> dict[str, Ints]:
    """Return the arrays, flat and by name, from a table that `write_arrays` wrote."""
    rows = zip(table["name"].to_pylist(), table["values"], strict=True)
    return {name: np.array(values.values, np.int64) for name, values in rows}


def write_rule(folder: Folder, rule: TableRule) -> FileEntry:
    arrays = {name: np.atleast_1d(getattr(rule, name)) for name in (*_RULE_ARRAYS, "open_from")}
    return write_arrays(folder, CALIBRATION, arrays)


def rule_from(table: pa.Table, sketch: SketchFacts, warnings: tuple[str, ...]) -> TableRule:
    """Return the calibrated rule, from the table that `write_rule` wrote."""
    arrays = arrays_from(table)
    for name in ("lower", "upper"):
        arrays[name] = arrays[name].reshape(arrays["knots"].size, -1)
    open_from = int(arrays.pop("open_from", [FAR])[0])
    return TableRule(
        **arrays,
        open_from=open_from,
        most=sketch.sketched,
        never_underestimates=sketch.never_underestimates,
        warnings=warnings,
    )


def with_inputs(manifest: Manifest, inputs: tuple[StoredInput, ...], folder: Folder) -> Manifest:
    """Return the manifest with its inputs. If they are many, they go to a file in `folder`."""
    if len(inputs) <= _INPUTS_IN_MANIFEST:
        return replace(manifest, inputs=inputs)
    columns = {
        each.name: [getattr(file, each.name) for file in inputs] for each in fields(StoredInput)
    }
    columns["reading"] = [own and json.dumps(vars(own)) for own in columns["reading"]]
    entry = folder.put_table(INPUTS, pa.table(columns))
    return replace(manifest, listed_inputs=ListedInputs(len(inputs), entry))
