"""The job that tells what two corpora share, or how good an assembly is."""

import contextlib
import functools
import itertools
import os
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any, Unpack

import numpy as np

from sketchbound.analysis.depth import Depth, depth_of
from sketchbound.analysis.spectrum import spectrum
from sketchbound.comparing.cautions import cautions
from sketchbound.comparing.comparable import check_alike, check_comparable, check_holds_reads
from sketchbound.comparing.outcome import BOTH, Assembly, Comparison, Contigs
from sketchbound.comparing.overlap import Overlap
from sketchbound.comparing.shares import Vocabulary, Walked
from sketchbound.counting.shard_totals import total
from sketchbound.errors import InputError, SketchboundError, warn
from sketchbound.files.folder import Folder
from sketchbound.files.urls import absolute, escaped, public_name
from sketchbound.formats.corpus import Corpus
from sketchbound.pipelines.compare_steps import READING, WALKING, files_dataflow, tables_dataflow
from sketchbound.pipelines.launcher import Launcher, launcher_for
from sketchbound.pipelines.progress import Meter
from sketchbound.pipelines.record_inputs import RecordOptions, plan_shared_records
from sketchbound.pipelines.rereading import check_same_corpus
from sketchbound.settings.keywords import (
    CompareSettings,
    PathLike,
    apply,
    checked,
    name_of,
    names_of,
)
from sketchbound.settings.options import RunOptions, check_range
from sketchbound.sketches.layout import ADDRESSES, Layout
from sketchbound.sketches.packed.cell_order import CellReader
from sketchbound.sketches.packed.collisions import MOST_OCCUPIED, even_width_of
from sketchbound.sketches.packed.sketch import PackedSketch
from sketchbound.store import tables
from sketchbound.store.claims import COMPARISON
from sketchbound.store.definition import first_difference
from sketchbound.store.manifest import NAME, read_ours
from sketchbound.store.outputs import Outputs
from sketchbound.store.reader import ResultFiles, open_stored
from sketchbound.transforms.tasks import task_count
from sketchbound.version import __version__

_RANGES_PER_TASK = 64


def compare(
    result: PathLike,
    others: PathLike | Iterable[PathLike],
    output: PathLike | None = None,
    *,
    assembly: bool = False,
    solid_from: int | None = None,
    together: bool = False,
    overwrite: bool = False,
    progress: bool = False,
    **options: Unpack[CompareSettings],
) -> dict[str, Any]:
    """Tell what `result` shares with each of `others`: results, or files read by its token rules.

    With `assembly`, `result` holds reads and each of `others` is an assembly, whose QV and
    completeness are added. With `together` too, a last row takes the assemblies as haplotypes of
    one genome. Return what `summary.json` holds. If `output` is given, that folder gets the
    summary, the spectra and a report.
    """
    names, settings = names_of(others), checked(options, CompareSettings)
    if not names:
        raise InputError("name a result or a file to compare with")
    if solid_from is not None and not assembly:
        raise InputError("--solid-from applies only with --assembly")
    if together and not (assembly and len(names) > 1):
        raise InputError("--together applies only with --assembly and two assemblies or more")
    check_range("--solid-from", solid_from, 1, 1 << 50)
    first = open_stored(result, settings.get("table_memory"))
    check_comparable(first)
    alpha = apply(first.manifest.options.intervals, settings).alpha
    depth = None
    if assembly:
        check_holds_reads(first)
        depth = depth_of(spectrum(first.counted, alpha), first.tokenizer.reach)
    seconds = [_result_at(name, first, assembly) for name in names]

    with Outputs(names, overwrite=overwrite) as outputs:
        folder = None if output is None else outputs.folder(name_of(output), COMPARISON)
        run = apply(RunOptions(), settings)
        with launcher_for(first.root, run, progress, outputs) as launcher:
            records = RecordOptions.of(first.manifest.options.tokens, settings)
            job = _Comparer(first, launcher, records, alpha, depth, solid_from)
            corpora = [job.plan(*each) for each in zip(names, seconds, strict=True)]
            found = list(map(job.run, names, seconds, corpora))
            if together:
                found.append(job.run_together([corpus for corpus in corpora if corpus]))
        found = _with_warnings(found, first)
        rows = [one.summary() for one in found]
        name = escaped(str(first.root))
        summary = {
            "format": COMPARISON.format,
            "version": __version__,
            "token": first.tokenizer.noun,
            "alpha": alpha,
            "first": name,
            **(rows[0] if len(rows) == 1 else {}),
            "comparisons": rows,
        }
        if folder:
            from sketchbound.report.comparison_files import write_comparisons

            write_comparisons(name, first.tokenizer.rules, found, folder)
            summary = folder.write_summary(summary)
        outputs.publish()
    return summary


def _with_warnings(comparisons: list[Comparison], first: ResultFiles) -> list[Comparison]:
    """Give each warning once, and keep it with every comparison that it concerns."""
    tokens = first.manifest.options.tokens
    comparisons = [replace(one, warnings=cautions(one, tokens)) for one in comparisons]
    for message in dict.fromkeys(text for one in comparisons for text in one.warnings):
        warn(message)
    return comparisons


def _result_at(name: str, first: ResultFiles, is_assembly: bool) -> ResultFiles | None:
    """Open the result at `name`, or return None if the name is that of input files."""
    folder = Folder(absolute(name))
    is_result = all(os.path.isfile(f"{folder.url}/{each}") for each in (NAME, tables.EXACT))
    with contextlib.suppress(OSError):
        is_result = is_result or ("?" not in name and read_ours(folder) is not None)
    if not is_result:
        return None
    second = open_stored(name)
    if not is_assembly:
        check_comparable(second)
        check_alike(first, second)
    return second


@dataclass(frozen=True)
class _Comparer:
    """The runner of the comparisons between the `first` result and each other result or file."""

    first: ResultFiles
    launcher: Launcher
    records: RecordOptions
    alpha: float
    depth: Depth | None
    """The depth that the first result's spectrum shows, or None unless the others are
    assemblies."""
    solid_from: int | None

    def plan(self, name: str, second: ResultFiles | None) -> Corpus | None:
        """Return the files to read for one comparison, or None if two tables are enough. An
        assembly's result does not know its contigs, so the files that it was built from are
        read."""
        if not second:
            return plan_shared_records(self.launcher, [name], self.records)
        if not self.depth:
            return None
        try:
            if not second.inputs or not all(file.rereadable for file in second.inputs):
                raise InputError("it was built from a stream")
            inputs = [file.name for file in second.inputs]
            return plan_shared_records(self.launcher, inputs, self.records)
        except InputError as error:
            raise InputError(
                f"--assembly reads the contigs that {second.root} was built from, and cannot: "
                f"{error}; name the assembly's FASTA file in its place"
            ) from None

    def run(self, name: str, second: ResultFiles | None, corpus: Corpus | None) -> Comparison:
        """Compare the first result with the `corpus` if there is one, or else with `second`."""
        if corpus:
            shown = name if name == "-" else public_name(absolute(name))
            return self._with_files(shown, corpus, second)
        assert second
        # The wider table asks, since it then finds least by chance.
        asker, other = sorted((self.first, second), key=_fineness, reverse=True)
        own, theirs = _cells(asker, other.manifest.layout), _cells(other, asker.manifest.layout)
        layout = own.layout
        count = max(layout.stripes, other.manifest.layout.stripes)
        edges = (at * layout.width // count for at in range(count + 1))
        ranges = list(itertools.starmap(range, itertools.pairwise(edges)))
        size = -(-count // task_count(count, self.launcher.workers, _RANGES_PER_TASK))
        tasks = [list(filter(None, ranges[at : at + size])) for at in range(0, count, size)]
        flow = functools.partial(tables_dataflow, asker=own, other=theirs)
        overlap = self.launcher.run(tasks, flow, [Meter(WALKING, WALKING, count, " parts")])
        tokens = asker.manifest.totals.tokens
        walked = _walked(overlap, tokens, layout, Vocabulary.of(asker.counted), other)
        return Comparison.of(str(second.root), walked, asker is self.first, self.alpha, None)

    def run_together(self, corpora: list[Corpus]) -> Comparison:
        """Compare all assemblies as one genome. They are read again as one corpus, so that the
        bounds are those of any single assembly."""
        shards = (shard for corpus in corpora for shard in corpus.shards)
        joined = replace(
            corpora[0],
            files=tuple(file for corpus in corpora for file in corpus.files),
            shards=tuple(replace(shard, index=index) for index, shard in enumerate(shards)),
        )
        return self._with_files(BOTH, joined, None)

    def _with_files(self, name: str, corpus: Corpus, built: ResultFiles | None) -> Comparison:
        """Compare the first result with files. `built` is any result that was built from them,
        against which they are checked for changes."""
        first, is_assembly = self.first, self.depth is not None
        sketch = PackedSketch.by_address(corpus.weight, first.manifest.layout)
        sketch.repeats = 1 if is_assembly else sketch.repeats
        other = _cells(first, sketch.layout)
        flow = functools.partial(
            files_dataflow, stored=first, other=other, sketch=sketch, is_assembly=is_assembly
        )
        walking = Meter(WALKING, WALKING, sketch.layout.stripes, " parts")
        overlap, read = self.launcher.read(corpus, flow, [READING], [walking])
        whole = total(read.records.values())
        if not whole.tokens:
            empty = f"nothing to compare: {name} holds no {first.tokenizer.noun}"
            raise InputError("; ".join([empty, *whole.tally.warnings()]))
        for message in whole.tally.warnings() if name != BOTH else ():
            warn(message)
        if built and not first_difference(first, built):
            check_same_corpus(whole, built.manifest.totals)
        own = Vocabulary.seen(overlap.pairs.of_first(), sketch.layout.width)
        walked, assembly = _walked(overlap, whole.tokens, sketch.layout, own, first), None
        if self.depth:
            frames = [read.contigs[shard] for shard in sorted(read.contigs)]
            rate = 0.0 if first.counted.complete else first.counted.error_rate
            contigs = Contigs(frames, first.tokenizer.reach, rate)
            assembly = Assembly.of(walked, contigs, self.depth, self.solid_from, self.alpha)
        return Comparison.of(name, walked, False, self.alpha, assembly)


def _fineness(stored: ResultFiles) -> tuple[int, int]:
    """Return a key by which the table that tells more tokens apart sorts higher."""
    return stored.manifest.layout.bands, stored.manifest.layout.width


def _cells(stored: ResultFiles, partner: Layout) -> CellReader:
    """Return a reader of the result's cells, folded so that they line up with the `partner`'s."""
    [table] = stored.whole_layers()
    return CellReader(table, table.sketch.layout.beside(partner))


def _walked(
    overlap: Overlap, tokens: int, asker: Layout, own: Vocabulary, other: ResultFiles
) -> Walked:
    """Check a finished walk and add what its estimates need. Refuse one that missed some of the
    asker's `tokens`, or in which too much would be found by chance."""
    if (seen := int(overlap.pairs.counts[:, 0] @ overlap.pairs.times)) != tokens:
        raise SketchboundError(
            f"tokens were lost or repeated: {seen:,} of {tokens:,} were compared"
        )
    even_width = even_width_of(np.diff(asker.edges), ADDRESSES)
    walked = Walked(overlap, even_width, own, Vocabulary.of(other.counted))
    if walked.occupied > MOST_OCCUPIED:
        raise InputError(
            f"cannot compare: {other.root} would be found by chance at {walked.chance:.0%} of the "
            "other's tokens; build both again with the default size"
        )
    return walked
