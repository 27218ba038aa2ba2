"""The main job, which counts a corpus into a stored result."""

import functools
from collections.abc import Iterable
from typing import Unpack

from sketchbound.counting import resources
from sketchbound.errors import DamagedFiles
from sketchbound.pipelines.build_plan import BuildRequest, PlannedBuild, plan_build
from sketchbound.pipelines.progress import Meter
from sketchbound.result import Result
from sketchbound.settings.config_files import with_config
from sketchbound.settings.keywords import BuildSettings, PathLike, checked, name_of, names_of
from sketchbound.store.manifest import Manifest
from sketchbound.store.outputs import Outputs
from sketchbound.store.reader import ResultFiles
from sketchbound.store.resume_key import resumable
from sketchbound.store.tables import with_inputs
from sketchbound.transforms.job import ItemCollection, Job
from sketchbound.transforms.passes import COUNTING, SAMPLING, CountTokens, PlanCounting
from sketchbound.transforms.query_set import ANSWERING, AnswerQueries, SampleQueries
from sketchbound.transforms.result_writer import WRITING, WriteResult
from sketchbound.transforms.steps import Tasks
from sketchbound.transforms.tasks import FileTask

_SKIP_BAD = "--skip-bad leaves out such files, and lists them"


def dataflow(
    tasks: ItemCollection[FileTask], job: Job, planned: PlannedBuild
) -> ItemCollection[ResultFiles]:
    """Lay out a build: sample the corpus, sketch and count it, write, and answer any queries."""
    build, asked, query_tasks = planned.build, None, planned.query_tasks
    if query_tasks:
        queries = tasks.pipeline | "Query tasks" >> Tasks(job, query_tasks)
        asked = queries | "Sample queries" >> SampleQueries(job, build, len(query_tasks))

    plan = tasks | "Pass 1: sample" >> PlanCounting(job, build, asked)
    exact, stripes = tasks | "Pass 2: sketch and count" >> CountTokens(job, build, plan)
    staged = stripes | "Write" >> WriteResult(job, build, exact, plan)

    if query_tasks:
        answer = AnswerQueries(job, staged, planned.validity, len(query_tasks))
        staged = queries | "Answer queries" >> answer
    return staged


def build(
    inputs: PathLike | Iterable[PathLike] | None = None,
    output: PathLike | None = None,
    *,
    config: PathLike | None = None,
    overwrite: bool = False,
    progress: bool = False,
    **options: Unpack[BuildSettings],
) -> Result:
    """Count `inputs` into a result at `output`, and open it.

    The options are the flags of `sketchbound build`, with underscores: `k=21, memory="256MiB"`.
    They override `config`, which may also name the inputs and the output.
    """
    flags = checked(options, BuildSettings)
    flags |= {"inputs": paths} if (paths := names_of(inputs)) else {}
    flags |= {} if output is None else {"output": name_of(output)}
    request = BuildRequest.of(settings := with_config(config, flags))
    read, queries = [*request.inputs, request.tokens.dictionary], settings.get("queries")
    resume = resumable("build", [request.output], filter(None, [*read, queries]), settings)
    with Outputs(read, overwrite=overwrite, resume=resume) as outputs:
        result = outputs.result(request.output, queries)
        planned = plan_build(request, outputs, result, progress)
        while True:
            try:
                manifest = _count(planned)
                break
            except DamagedFiles as error:
                if not request.skip_bad:
                    raise DamagedFiles(error.problems, _SKIP_BAD) from None
                planned = planned.without(error.problems)
        result.add(manifest)
        outputs.publish()
    return Result._written(ResultFiles(result.root, manifest))


def _count(planned: PlannedBuild) -> Manifest:
    """Run the build's pipeline, and return the manifest of the staged result."""
    build, parts = planned.build, sum(len(task.parts) for task in planned.query_tasks)
    later = [
        Meter(WRITING, "finishing the sketch", None, " parts"),
        Meter(ANSWERING, "answering queries", parts, " parts"),
    ]
    flow = functools.partial(dataflow, planned=planned)
    size = resources.least_task_size(build.sketch)
    staged = planned.launcher.read(planned.corpus, flow, (SAMPLING, COUNTING), later, size)
    return with_inputs(staged.manifest, planned.inputs, build.staging)
