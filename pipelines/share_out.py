"""The job that first unpacks a large file, where the workers could not otherwise share it."""

from dataclasses import dataclass, replace

from sketchbound.counting.resources import free_space
from sketchbound.errors import InputError
from sketchbound.files.input_names import staying_unchanged
from sketchbound.files.inputs import InputFile, Piece
from sketchbound.formats.corpus import Corpus
from sketchbound.formats.unpacked_files import Unpacked, unpack, with_unpacked, worth_unpacking
from sketchbound.pipelines.launcher import Launcher
from sketchbound.pipelines.progress import Meter
from sketchbound.pipelines.runner_options import is_remote
from sketchbound.settings.options import RunOptions, TokenOptions
from sketchbound.transforms.combiners import Collected, Sum
from sketchbound.transforms.job import ItemCollection, Job, Work
from sketchbound.transforms.steps import Step

_UNPACKING = "unpacking"
Outcomes = Collected[InputFile, Unpacked | str]
"""Each file's unpacked copy, or for a damaged file, what is wrong with it."""


@dataclass(frozen=True)
class _Unpacking:
    tokens: TokenOptions
    keeps_names: bool

    def dataflow(self, files: ItemCollection[InputFile], job: Job) -> ItemCollection[Outcomes]:
        return files | Step(job, _UNPACKING, self._unpack) | Sum(job)

    def _unpack(self, file: InputFile, work: Work) -> Outcomes:
        try:
            unpacked = unpack(file, self.tokens, self.keeps_names, work.scratch, work.report)
        except InputError as error:
            return Collected({file: str(error)})
        return Collected({file: unpacked})


def shared_out(corpus: Corpus, launcher: Launcher, keeps_names: bool = False) -> Corpus:
    """Return `corpus` with shards that read unpacked copies of its files, where that pays. With
    `keeps_names`, the copies keep the records' names."""
    options = launcher.options
    files = worth_unpacking(corpus, keeps_names) if options.unpack else []
    if not files:
        return corpus
    needed = sum(Piece(file, 0, file.source.size).weight for file in files)
    room = free_space(launcher.scratch.url)
    if room is not None and room < 2 * needed:
        note = (
            f"scratch has too little room to unpack {files[0].source.name} for all workers, so one "
            "reads it, as with --no-unpack; name a larger disk with --scratch"
        )
        return replace(corpus, notes=(*corpus.notes, note))
    if not is_remote(options):  # an embedded engine would only take longer to start
        launcher = replace(launcher, options=RunOptions(workers=options.workers))
    meter = Meter(_UNPACKING, "pass 0: unpacking", sum(file.source.size for file in files))
    with staying_unchanged([file.source for file in files]):
        dataflow = _Unpacking(corpus.tokens, keeps_names).dataflow
        found = launcher.run(files, dataflow, [meter], [_UNPACKING])
    unpacked = {file: each for file in files if isinstance(each := found[file], Unpacked)}
    damaged = {file.source.name: each for file, each in found.items() if isinstance(each, str)}
    corpus = with_unpacked(corpus, unpacked, options.shard_size)
    return corpus.without(damaged, options.shard_size) if damaged else corpus
