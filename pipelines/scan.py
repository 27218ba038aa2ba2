"""The job that tells, for each read or document, how much of it is in the corpus."""

from collections import Counter
from collections.abc import Generator, Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Any, Unpack

import numpy as np
import pyarrow as pa

from sketchbound.answers.scanning import SCHEMA, check_scannable
from sketchbound.errors import InputError, warn
from sketchbound.files.inputs import Source, Tally
from sketchbound.files.scratch import Parcel
from sketchbound.formats.base import NeedsColumn, Recognised
from sketchbound.formats.corpus import Corpus, plan_corpus
from sketchbound.formats.plain_text import TABLE_NAME
from sketchbound.formats.recognition import sniff
from sketchbound.kernels import compute as pc
from sketchbound.pipelines.rereading import Workshop, delivered, names_of, workshop
from sketchbound.settings.keywords import PathLike, ScanSettings, apply, checked
from sketchbound.settings.options import READING, RECORDS, TokenOptions, check_choice
from sketchbound.store.reader import open_stored
from sketchbound.transforms.combiners import Collected, keep_as
from sketchbound.transforms.context import Job
from sketchbound.transforms.hands import Hand
from sketchbound.transforms.scanning import SCANNING, Scanned, Scanning, scan_hand
from sketchbound.transforms.steps import Create, FlatMap, Map


def dataflow(pipeline: Any, hands: list[Hand], scanning: Scanning, job: Job) -> None:
    shares = pipeline | "Plan" >> Create(hands)
    rows = shares | "Scan" >> FlatMap(scan_hand, scanning, job)
    _ = rows | "List shards" >> job.absorb_all(Collected) | "Keep" >> Map(keep_as, "scanned")


def scan(
    result: PathLike,
    inputs: PathLike | Iterable[PathLike],
    output: PathLike | None = None,
    *,
    progress: bool = False,
    **options: Unpack[ScanSettings],
) -> pa.Table | None:
    """A row for each record of `inputs`, in order, as `Result.scan` gives for strings.

    With `output`, a name ending in .parquet, .csv or .tsv, the rows go there and are not held.
    """
    names = names_of(inputs)
    return delivered(
        scanned(result, names, checked(options, ScanSettings), progress), output, names
    )


def scanned(
    result: PathLike, inputs: list[str], settings: Mapping[str, Any], progress: bool
) -> Generator[pa.Table, None, None]:
    stored, per = open_stored(result), settings.get("per", "file")
    check_choice("--per", per, RECORDS)
    alpha = apply(stored.manifest.options.intervals, settings).alpha
    notes = check_scannable(stored.counted)
    with workshop(stored, settings, progress) as shop:
        corpus = _plan(shop, inputs, settings)
        skipped = [f"skipped as side files: {', '.join(corpus.skipped)}"] * bool(corpus.skipped)
        for message in (*notes, *corpus.notes, *skipped):
            warn(message)
        job, hands = shop.dealt(corpus)
        scanning = Scanning(job.scratch.wrap(stored), alpha, per)
        shop.launch(lambda root: dataflow(root, hands, scanning, job), corpus, SCANNING)
        found: dict[int, Scanned] = Parcel[Collected](job.scratch, "scanned").open()
        tally = Tally()
        for each in found.values():
            tally.merge(each.tally)
        for message in tally.warnings():
            warn(message)
        yield SCHEMA.empty_table().replace_schema_metadata({"alpha": repr(alpha)})
        yield from _numbered(corpus, found)


def _plan(shop: Workshop, inputs: list[str], settings: Mapping[str, Any]) -> Corpus:
    built = shop.stored.manifest.options.tokens
    fresh = replace(built, **{name: getattr(TokenOptions, name) for name in READING})
    tokens, id_column = apply(fresh, settings), settings.get("id_column")

    def recognise(source: Source, options: TokenOptions) -> Recognised:
        """A table whose column is not named has the corpus's."""
        like_corpus = replace(options, column=built.column, as_text=False)
        guess = built.column is not None and not (options.columns or options.as_text)
        try:
            is_table = guess and (TABLE_NAME.search(source.name) or ".json" in source.name)
            file, notes = sniff(source, like_corpus if is_table else options)
        except NeedsColumn:
            if not guess:
                raise
            file, notes = sniff(source, like_corpus)
        if id_column is not None and not file.columns and file.format != "empty":
            raise InputError(f"{source.name}: has no columns; leave out --id-column")
        splittable = file.splittable and file.format != "text"
        return replace(file, id_column=id_column, splittable=splittable), notes

    corpus = plan_corpus(inputs, tokens, shop.finder, shop.run.shard_size, recognise, as_given=True)
    if "per" in settings and all(file.format != "text" for file in corpus.files):
        raise InputError("--per applies only to plain text; leave it out")
    return shop.shared_out(corpus, keeps_names=True)


def _numbered(corpus: Corpus, found: dict[int, Scanned]) -> Iterator[pa.Table]:
    """A record with no name gets its number, after its file's name if there are several."""
    seen = Counter[str]()
    for shard in corpus.shards:
        for table in found[shard.index].rows.tables():
            files, table = table["file"].to_numpy(), table.drop_columns("file")
            labels = []
            for piece, size in zip(*np.unique(files, return_counts=True), strict=True):
                name = shard.pieces[piece].file.source.name
                if table["record"].null_count:
                    numbers = pa.array(np.arange(size) + seen[name] + 1).cast(pa.string())
                    prefix = f"{name}:" * (len(corpus.files) > 1)
                    labels.append(pc.binary_join_element_wise(prefix, numbers, ""))
                seen[name] += size
            if labels:
                names = pc.coalesce(table["record"], pa.concat_arrays(labels))
                table = table.set_column(0, "record", names)
            yield table
