"""The job that adds stored results, stripe by stripe. It reads no corpus."""

import functools
import itertools
from collections.abc import Iterable
from typing import Unpack

from sketchbound.errors import InputError, warn
from sketchbound.files.folder import Folder
from sketchbound.files.locations import identity
from sketchbound.merging.agreement import check_mergeable
from sketchbound.merging.layers import WrittenStripe, write_stripes
from sketchbound.merging.merged_result import finish_merge
from sketchbound.merging.plan import MergePlan, plan_merge
from sketchbound.pipelines.launcher import Launcher, scratch_parent
from sketchbound.pipelines.progress import Meter
from sketchbound.pipelines.runner_options import resolve_runner
from sketchbound.result import Result
from sketchbound.settings.keywords import MergeSettings, PathLike, apply, checked, name_of, names_of
from sketchbound.settings.options import RunOptions
from sketchbound.store.manifest import Manifest
from sketchbound.store.outputs import Outputs
from sketchbound.store.reader import ResultFiles, open_stored
from sketchbound.transforms.combiners import Collected, Sum
from sketchbound.transforms.job import ItemCollection, Job, Work
from sketchbound.transforms.steps import Step
from sketchbound.transforms.tasks import task_count

_ADDING = "adding"
_STRIPES_PER_TASK = 64
Stripes = tuple[int, range]
"""A task: a layer's number, and some of its stripes."""
Written = Collected[tuple[int, int], WrittenStripe]
"""The stripes that have been written, by layer and stripe number."""


def dataflow(
    tasks: ItemCollection[Stripes], job: Job, plan: MergePlan, staging: Folder
) -> ItemCollection[Manifest]:
    saved = job.scratch.save(plan)
    written = tasks | Step(job, _ADDING, _add, saved, staging) | Sum(job)
    return written | Step(job, "calibrating", _finish, saved, staging)


def _add(task: Stripes, work: Work, plan: MergePlan, staging: Folder) -> Written:
    (layer, indices), written = task, Written()
    for index, stripe in write_stripes(plan.layers[layer], indices, plan.asked, staging):
        written[layer, index] = stripe
        work.report(len(written))
    return written


def _finish(written: Written, _: Work, plan: MergePlan, staging: Folder) -> Manifest:
    return finish_merge(plan, written, staging)


def _tasks(plan: MergePlan, workers: int) -> list[Stripes]:
    tasks = []
    for number, layer in enumerate(plan.layers):
        stripes = layer.sketch.layout.stripes
        count = min(stripes, task_count(stripes, workers, _STRIPES_PER_TASK))
        edges = (at * stripes // count for at in range(count + 1))
        tasks += [(number, range(*ends)) for ends in itertools.pairwise(edges)]
    return tasks


def merge(
    results: Iterable[PathLike],
    output: PathLike,
    *,
    overwrite: bool = False,
    progress: bool = False,
    **options: Unpack[MergeSettings],
) -> Result:
    """Add two or more stored `results` into a new one at `output`, and open it.

    Any interval options become the new result's defaults for queries.
    """
    settings, names, name = checked(options, MergeSettings), names_of(results), name_of(output)
    if len(names) < 2:
        raise InputError("name two or more results to merge")
    parts = [open_stored(each, settings.get("table_memory")) for each in names]
    check_mergeable(parts)
    for stored in parts:
        if identity(stored.root.url) == identity(name or "."):
            raise InputError(
                f"{stored.root}: is read by this command, and would be written over; "
                "merge into a new folder"
            )
    run = resolve_runner(apply(RunOptions(), settings))
    with Outputs(overwrite=overwrite) as outputs:
        result = outputs.result(name)
        workplace = outputs.workplace(scratch_parent(run, result.root))
        plan = plan_merge(parts, settings)
        launcher = Launcher(run, workplace, result.root, progress)
        if plan.loss:
            warn(plan.loss)
        tasks = _tasks(plan, launcher.workers)
        meter = Meter(_ADDING, _ADDING, sum(len(indices) for _, indices in tasks), " parts")
        flow = functools.partial(dataflow, plan=plan, staging=result.staging)
        result.add(manifest := launcher.run(tasks, flow, [meter]))
        outputs.publish()
    return Result._written(ResultFiles(result.root, manifest))
