"""Runner set-up: the Beam options that this workload needs on each engine."""

import json
import os
import shutil
import sys
from collections.abc import Iterator
from contextlib import contextmanager

import apache_beam as beam
from apache_beam.options.pipeline_options import PipelineOptions

from sketchbound.pipelines import yarn
from sketchbound.pipelines.job_server import flink_slots, job_server
from sketchbound.pipelines.runner_options import option_pairs
from sketchbound.settings.options import RunOptions
from sketchbound.transforms.channel import Channel
from sketchbound.transforms.patches import OptionsWithCachedViews
from sketchbound.transforms.threads import LocalRunner

WORKER_COMMAND = "sketchbound-worker"
_MOST_PROCESSES = 64


def _worker_process(run: RunOptions) -> dict[str, object]:
    """Return the command with which the engine starts a worker. Without an archive, it is by
    default the one beside this Python, so the nodes need the same installation at the same path."""
    if run.worker_archive:
        programs = f"{yarn.UNPACKED}/bin"  # a packed script looks for its Python on the PATH
        command = run.worker_command or f"{programs}/{WORKER_COMMAND}"
        return {"command": command, "env": {"PATH": f"{programs}:/usr/local/bin:/usr/bin:/bin"}}
    beside = os.path.join(os.path.dirname(sys.executable), WORKER_COMMAND)
    found = beside if os.path.exists(beside) else shutil.which(WORKER_COMMAND)
    return {"command": run.worker_command or found or WORKER_COMMAND}


def _processes_per_node(run: RunOptions) -> int:
    """Return the most worker processes on a node: one for each slot, since slots would otherwise
    share a GIL. The processes start only as needed."""
    slots = flink_slots(run.master) if run.runner == "flink" and run.master else None
    return min(run.workers or 1, slots or _MOST_PROCESSES)


def _portable_options(run: RunOptions, given: dict[str, str | None]) -> list[str]:
    """Return Beam's options for a job on Flink or Spark. --environment_cache_millis is left out on
    purpose: it keeps a dead process too, and every retry then fails."""
    options = [
        "--runner=PortableRunner",
        f"--sdk_worker_parallelism={_processes_per_node(run)}",
        "--sdk_location=container",  # the package is installed on the nodes, so stage nothing
    ]
    if "environment_type" not in given:
        config = json.dumps(_worker_process(run))
        options += ["--environment_type=PROCESS", f"--environment_config={config}"]
    if run.runner == "flink":
        options.append(f"--parallelism={run.workers}")
    return options


@contextmanager
def pipeline_on(run: RunOptions, channel: Channel) -> Iterator[beam.Pipeline]:
    """Yield an empty pipeline on the chosen runner, with any job server that it needs running."""
    if run.runner == "direct":
        # Plain DirectRunner would first try to download Prism.
        yield beam.Pipeline(
            LocalRunner(run.workers or 1), OptionsWithCachedViews(list(run.beam_options))
        )
        return
    given = dict(option_pairs(run.beam_options))
    flags = [
        flag for flag in _portable_options(run, given) if flag[2:].partition("=")[0] not in given
    ]
    flags += run.beam_options
    if experiment := channel.as_experiment():
        flags.append(f"--experiments={experiment}")
    if "job_endpoint" in given:
        yield beam.Pipeline(options=PipelineOptions(flags))
        return
    java_options = [
        value
        for name, value in option_pairs(run.beam_options)
        if name == "job_server_jvm_properties"
    ]
    with job_server(run, list(filter(None, java_options))) as endpoint:
        yield beam.Pipeline(options=PipelineOptions([*flags, f"--job_endpoint={endpoint}"]))
