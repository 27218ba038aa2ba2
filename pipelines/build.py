"""The main job: a corpus in, a stored result out."""

import os
from collections.abc import Iterable, Mapping
from typing import Any, Unpack

import apache_beam as beam

from sketchbound.counting.plan import sample_sizes
from sketchbound.files.finding import staying_unchanged
from sketchbound.pipelines.launching import launch
from sketchbound.pipelines.planning import BuildRequest, LaunchPlan, plan_build
from sketchbound.pipelines.rereading import names_of
from sketchbound.result import Result
from sketchbound.settings.config_files import with_config
from sketchbound.settings.keywords import BuildSettings, PathLike, checked
from sketchbound.store import manifest as manifests
from sketchbound.store.reader import ResultFiles
from sketchbound.store.tables import with_inputs
from sketchbound.transforms.passes import CountTokens, SampleTokens, choose_plan
from sketchbound.transforms.query_set import AnswerQueries, SampleQueries
from sketchbound.transforms.steps import Create, Map
from sketchbound.transforms.writing import WriteResult, stage_manifest


def dataflow(pipeline: Any, launching: LaunchPlan) -> None:
    context = launching.context
    hands = pipeline | "Plan" >> Create(launching.hands)
    asked = None
    if launching.query_hands:
        queries = pipeline | "Plan queries" >> Create(launching.query_hands)
        asked = beam.pvalue.AsSingleton(queries | "Sample queries" >> SampleQueries(context))

    samples = hands | "Pass 1: sample" >> SampleTokens(sample_sizes(context.sketch), context)
    plan = samples | "Choose samples" >> Map(choose_plan, asked, context)
    parts = hands | "Pass 2: sketch and count" >> CountTokens(context, plan)
    manifest = parts | "Write" >> WriteResult(context, plan)

    if launching.query_hands:
        answer = AnswerQueries(context, manifest, launching.validity)
        manifest = queries | "Answer queries" >> answer
    _ = manifest | "Stage" >> Map(stage_manifest, context.staging)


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
    flags |= {} if output is None else {"output": os.fspath(output)}
    return build_from(with_config(config, flags), overwrite, progress)


def build_from(settings: Mapping[str, Any], overwrite: bool, progress: bool) -> Result:
    request = BuildRequest.of(settings, overwrite)
    destination = request.destination
    with destination.claimed(request.scratch):
        launching = plan_build(request, progress)
        try:
            with staying_unchanged(launching.sources):
                launch(
                    lambda root: dataflow(root, launching),
                    launching.run,
                    launching.context.channel,
                    launching.work,
                    progress,
                )
        finally:
            launching.context.scratch.release()
        staged = manifests.read_manifest(destination.staging)
        manifest = with_inputs(staged, launching.inputs, destination.staging)
        destination.publish(manifest)
    return Result._written(ResultFiles(destination.root, manifest))
