"""Running the loop on files, without Beam, with a judge that is told its verdicts."""

import contextlib
import io
import itertools
from dataclasses import replace

import numpy as np

from sketchbound.files.compressors import compressing
from sketchbound.files.input_names import SourceFinder
from sketchbound.files.scratch import Scratch
from sketchbound.formats.base import Reading
from sketchbound.formats.corpus import plan_corpus
from sketchbound.formats.recognition import FORMATS, sniff
from sketchbound.records.loop import Loop, Surroundings, run_loop
from sketchbound.records.parcels import dealt_to_tasks, whole_parcels
from sketchbound.records.verdicts import Verdicts
from sketchbound.settings.options import TokenOptions


def in_turn(chosen):
    """A judge for one thread, which starts again if the file is read again."""
    coming = itertools.cycle(chosen)

    def judge(records, space):
        marks = np.array([next(coming) for _ in range(len(records))], np.uint64)
        return Verdicts(marks, np.zeros(marks.size, bool))

    return judge


def by_sequence(records, space):
    """A judge to which a read matches if it starts with T."""
    sequences = records.content
    starts = np.append(sequences.letters, 0)[sequences.breaks[:-1] + 1]
    return Verdicts((starts == ord("T")).astype(np.uint64), np.zeros(len(records), bool))


def looped(folder, contents, judge, select, options, *, per="file", shard_size=None, **how):
    """Returns the bytes of each output that `select` lists, and the parcels' outcomes."""
    paths = [folder / name for name in contents]
    for path, data in zip(paths, contents.values(), strict=True):
        path.write_bytes(data)
    threads, tokens = how.pop("threads", 1), TokenOptions(**options)
    reading = Reading(tokens, per, True, how.pop("block_size", Reading.block_size))

    def recognise(source, options):
        file, notes = sniff(source, options)
        is_whole = FORMATS[file.format].is_one_record(file, reading)
        return replace(file, splittable=file.splittable and not is_whole), notes

    names = list(map(str, paths))
    corpus = plan_corpus(names, tokens, SourceFinder(None), shard_size, recognise, as_given=True)
    loop, outputs = Loop(judge, reading, **how), select(corpus.files)
    streams = [io.BytesIO() for _ in outputs]

    @contextlib.contextmanager
    def open_sink(share):
        with compressing(streams[share.output], share.compression, 2, share.ends_output) as sink:
            yield sink

    parcels = whole_parcels(corpus.files, loop.pairing, outputs)
    tasks = dealt_to_tasks(parcels, corpus.shards, loop.pairing, reading, 1000)
    around = Surroundings(open_sink, Scratch(str(folder / "scratch")), lambda _: None, threads)
    outcomes = [run_loop(loop, parcel, around) for task in tasks for parcel in task]
    return [stream.getvalue() for stream in streams], outcomes
