"""Runner set-up: the Beam options that this workload needs on each engine."""

import json
import os
import re
import shutil
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import apache_beam as beam
from apache_beam.options.pipeline_options import PipelineOptions

from sketchbound.errors import InputError, suggestion, warn
from sketchbound.pipelines.jars import find_jar
from sketchbound.pipelines.job_server import flink_slots, job_server
from sketchbound.settings.options import RunOptions
from sketchbound.transforms.patches import OptionsWithCachedViews
from sketchbound.transforms.threads import LocalRunner

WORKER_COMMAND = "sketchbound-worker"
_BEAM_RUNNERS = {
    "directrunner": "direct",
    "direct": "direct",
    "fnapirunner": "direct",
    "flinkrunner": "flink",
    "flink": "flink",
    "sparkrunner": "spark",
    "spark": "spark",
    "portablerunner": "portable",
    "portable": "portable",
}
# Beam's names for what we have flags for. We act on them, so they are not passed on.
_OUR_SETTINGS = {
    "runner": "runner",
    "flink_master": "master",
    "spark_master_url": "master",
    "flink_job_server_jar": "job_server_jar",
    "spark_job_server_jar": "job_server_jar",
    "direct_num_workers": "workers",
}


_EMBEDDED = re.compile(r"\[local\]|\[auto\]|local(?:\[(?:(\d+)|\*)(?:, *\d+)?\])?")
_MOST_PROCESSES = 64


def is_remote(run: RunOptions) -> bool:
    """Whether the workers may be on other machines."""
    return run.master is not None or "job_endpoint" in dict(_pairs(run.beam_options))


def _pairs(arguments: tuple[str, ...]) -> list[tuple[str, str | None]]:
    pairs: list[tuple[str, str | None]] = []
    for argument in arguments:
        if argument.startswith("--"):
            name, equals, value = argument[2:].partition("=")
            pairs.append((name, value if equals else None))
        elif pairs and pairs[-1][1] is None:
            pairs[-1] = (pairs[-1][0], argument)
        else:
            raise InputError(f"'{argument}' after -- is not a Beam option; write --name=value")
    return pairs


def resolve_runner(run: RunOptions) -> RunOptions:
    """Fold Beam's options into ours, and refuse now whatever could not run."""
    own: dict[str, Any] = {}
    passed = []
    for name, value in _pairs(run.beam_options):
        if name in _OUR_SETTINGS and value is not None:
            own[_OUR_SETTINGS[name]] = value
        elif name == "direct_running_mode" and value != "in_memory":
            raise InputError(
                f"--direct_running_mode={value} can lose data or hang in Beam, and is not needed: "
                "the local runner already uses every core"
            )
        else:
            passed.append(f"--{name}" if value is None else f"--{name}={value}")
    if "runner" in own:
        if own["runner"].lower() not in _BEAM_RUNNERS:
            raise InputError(f"--runner cannot be '{own['runner']}'; choose direct, flink or spark")
        own["runner"] = _BEAM_RUNNERS[own["runner"].lower()]
    if "workers" in own:
        own["workers"] = int(own["workers"]) or None if own["workers"].isdecimal() else -1
    run = replace(run, **own, beam_options=tuple(passed))
    if run.master and (embedded := _EMBEDDED.fullmatch(run.master)):
        warn(f"--master {run.master} names no cluster, so the engine runs embedded on this machine")
        run = replace(run, master=None, workers=run.workers or int(embedded[1] or 0) or None)
    has_server = "job_endpoint" in dict(_pairs(run.beam_options))
    if run.runner == "portable" and not has_server:
        raise InputError("--runner portable needs a job server: add -- --job_endpoint=HOST:PORT")
    if has_server and run.runner == "direct":
        run = replace(run, runner="portable")
    _check_beam_options(run)
    if run.runner != "direct" and not has_server:
        run = replace(run, job_server_jar=find_jar(run.runner, run.job_server_jar))
    return run


def _check_beam_options(run: RunOptions) -> None:
    if not run.beam_options:
        return
    known = PipelineOptions([]).get_all_options()
    for name, _ in _pairs(run.beam_options) if run.runner == "direct" else ():
        if name not in known and not name.startswith("no_") and f"{name}s" not in known:
            raise InputError(f"Beam has no option --{name}; {suggestion(name, known)[:200]}")
    try:
        PipelineOptions(list(run.beam_options)).get_all_options()
    except SystemExit:
        raise InputError("a Beam option after -- has a wrong value") from None


def _worker_command(run: RunOptions) -> str:
    """By default the one beside this Python, so nodes need the same install in the same place."""
    beside = os.path.join(os.path.dirname(sys.executable), WORKER_COMMAND)
    found = beside if os.path.exists(beside) else shutil.which(WORKER_COMMAND)
    return run.worker_command or found or WORKER_COMMAND


def _processes_per_node(run: RunOptions) -> int:
    """One for each slot, since they would otherwise share a GIL. They start only as needed."""
    slots = flink_slots(run.master) if run.runner == "flink" and run.master else None
    return min(run.workers or 1, slots or _MOST_PROCESSES)


def _portable_options(run: RunOptions, given: dict[str, str | None]) -> list[str]:
    """Not --environment_cache_millis: it keeps a dead process too, and every retry then fails."""
    options = [
        "--runner=PortableRunner",
        f"--sdk_worker_parallelism={_processes_per_node(run)}",
        "--sdk_location=container",  # the package is installed on the nodes, so stage nothing
    ]
    if "environment_type" not in given:
        config = json.dumps({"command": _worker_command(run)})
        options += ["--environment_type=PROCESS", f"--environment_config={config}"]
    if run.runner == "flink":
        options.append(f"--parallelism={run.workers}")
    return options


@contextmanager
def pipeline_on(run: RunOptions) -> Iterator[beam.Pipeline]:
    """An empty pipeline, with any job server that it needs running."""
    if run.runner == "direct":
        # Plain DirectRunner would first try to download Prism.
        yield beam.Pipeline(
            LocalRunner(run.workers or 1), OptionsWithCachedViews(list(run.beam_options))
        )
        return
    given = dict(_pairs(run.beam_options))
    flags = [
        flag for flag in _portable_options(run, given) if flag[2:].partition("=")[0] not in given
    ]
    flags += run.beam_options
    if "job_endpoint" in given:
        yield beam.Pipeline(options=PipelineOptions(flags))
        return
    java_options = [
        value for name, value in _pairs(run.beam_options) if name == "job_server_jvm_properties"
    ]
    with job_server(run, list(filter(None, java_options))) as endpoint:
        yield beam.Pipeline(options=PipelineOptions([*flags, f"--job_endpoint={endpoint}"]))
