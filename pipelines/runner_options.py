"""Which runner a job is to run on. Nothing here imports Beam unless the user's options need it."""

import re
from dataclasses import replace
from typing import Any

from sketchbound.errors import InputError, suggestion, warn
from sketchbound.settings.options import RunOptions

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


def is_remote(run: RunOptions) -> bool:
    """Return whether the workers may be on other machines."""
    return run.master is not None or "job_endpoint" in dict(option_pairs(run.beam_options))


def option_pairs(arguments: tuple[str, ...]) -> list[tuple[str, str | None]]:
    """Return Beam's options as pairs of a name and its value, which is None for a bare flag."""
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
    for name, value in option_pairs(run.beam_options):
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
    has_server = "job_endpoint" in dict(option_pairs(run.beam_options))
    if run.runner == "portable" and not has_server:
        raise InputError("--runner portable needs a job server: add -- --job_endpoint=HOST:PORT")
    if has_server and run.runner == "direct":
        run = replace(run, runner="portable")
    _check_beam_options(run)
    if run.worker_archive or run.master == "yarn":
        from sketchbound.pipelines.yarn import check_options

        check_options(run, has_server)
    if run.runner != "direct" and not has_server:
        from sketchbound.pipelines.job_server import job_server_jar

        run = replace(run, job_server_jar=job_server_jar(run))
    return run


def _check_beam_options(run: RunOptions) -> None:
    if not run.beam_options:
        return
    from apache_beam.options.pipeline_options import PipelineOptions

    known = PipelineOptions([]).get_all_options()
    for name, _ in option_pairs(run.beam_options) if run.runner == "direct" else ():
        if name not in known and not name.startswith("no_") and f"{name}s" not in known:
            raise InputError(f"Beam has no option --{name}; {suggestion(name, known)[:200]}")
    try:
        PipelineOptions(list(run.beam_options)).get_all_options()
    except SystemExit:
        raise InputError("a Beam option after -- has a wrong value") from None
