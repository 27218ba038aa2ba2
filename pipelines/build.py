"""The main job: a corpus in, a stored result out."""

import os
from collections.abc import Iterable
from dataclasses import replace
from typing import Any, Unpack

import apache_beam as beam

from sketchbound.answering import warn
from sketchbound.config import with_config
from sketchbound.corpus.plan import for_each
from sketchbound.corpus.sources import check_unchanged
from sketchbound.counting.design import survey_spec
from sketchbound.counting.samples import EMPTY
from sketchbound.pipelines.launching import launch
from sketchbound.pipelines.planning import BuildPlan, BuildRequest, plan_build
from sketchbound.result import Result
from sketchbound.settings import BuildSettings, PathLike, checked
from sketchbound.store import manifest as manifests
from sketchbound.transforms.passes import CountTokens, SampleTokens, choose_design
from sketchbound.transforms.query_set import AnswerQueries, SampleQueries
from sketchbound.transforms.writing import WriteResult


def dataflow(pipeline: Any, plan: BuildPlan) -> None:
    job = plan.job
    tasks = pipeline | "Plan" >> beam.Create(plan.tasks)
    query_sample = EMPTY
    if plan.query_tasks:
        queries = pipeline | "Plan queries" >> beam.Create(plan.query_tasks)
        query_sample = beam.pvalue.AsSingleton(queries | "Sample queries" >> SampleQueries(job))

    spec = survey_spec(job.sketch)
    survey = tasks | "Pass 1: sample" >> SampleTokens(job.tokenizer, spec, job.channel)
    design = survey | "Choose samples" >> beam.Map(choose_design, query_sample, job)
    counted = tasks | "Pass 2: sketch and count" >> CountTokens(job, design)
    manifest = counted | "Write" >> WriteResult(job, design, sampled_intervals=not plan.query_tasks)

    if plan.query_tasks:
        manifest = queries | "Answer queries" >> AnswerQueries(job, manifest, plan.validity)
    staging = job.staging
    _ = manifest | "Stage" >> beam.Map(lambda done: staging.put(manifests.NAME, done.encode()))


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
    paths = [inputs] if isinstance(inputs, str | os.PathLike) else list(inputs or ())
    flags |= {"inputs": [os.fspath(path) for path in paths]} if paths else {}
    flags |= {} if output is None else {"output": os.fspath(output)}
    request = BuildRequest.of(with_config(config, flags), overwrite)

    destination = request.destination
    with destination.claimed(request.scratch):
        plan = plan_build(request)
        try:
            launch(
                lambda root: dataflow(root, plan), plan.run, plan.job.channel, plan.work, progress
            )
        except Exception:
            for_each(plan.sources, check_unchanged)  # the likeliest cause, and the clearest
            raise
        finally:
            plan.job.scratch.release()
        for_each(plan.sources, check_unchanged)
        destination.publish(
            replace(manifests.read_manifest(destination.staging), inputs=plan.inputs)
        )
    result = Result(destination.root.url)
    for message in result.info()["warnings"]:
        warn(message)
    return result
