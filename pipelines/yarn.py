"""Spark on YARN: the cluster's own spark-submit starts Beam's job server, as the job's driver.

So the job has that cluster's Spark and configuration, and YARN takes a packed environment to the
nodes as it does for any Spark job.
"""

import os
import shlex
import shutil

from sketchbound.errors import InputError
from sketchbound.files.urls import absolute, is_local
from sketchbound.settings.options import RunOptions

UNPACKED = "environment"
"""The name of the unpacked archive in a container's working folder."""
_JOB_SERVER = "org.apache.beam.runners.spark.SparkJobServerDriver"


def find_spark_submit() -> str:
    home = os.environ.get("SPARK_HOME")
    found = shutil.which("spark-submit", path=f"{home}/bin" if home else None)
    if not found:
        raise InputError(
            "--master yarn needs the cluster's spark-submit, and none was found; "
            "launch from a node that has it on the PATH, or set SPARK_HOME"
        )
    return found


def check_options(run: RunOptions, has_server: bool) -> None:
    """Refuse a job on YARN, or one with an archive, that could not start."""
    if (run.runner, run.master, has_server) != ("spark", "yarn", False):
        raise InputError(
            "--worker-archive needs --runner spark --master yarn, and no --job_endpoint"
            if run.worker_archive
            else "--master yarn needs --runner spark, and no --job_endpoint"
        )
    find_spark_submit()
    archive = run.worker_archive
    if archive and is_local(archive) and not os.path.isfile(absolute(archive)):
        raise InputError(f"{archive}: no such archive; conda-pack makes one")


def submit_command(run: RunOptions, java_options: list[str]) -> list[str]:
    """Return the spark-submit command, up to the job server's jar and arguments. Spark's settings
    among the `java_options` override the cluster's."""
    settings = [option for option in java_options if option.startswith("-Dspark.")]
    others = shlex.join(option for option in java_options if option not in settings)
    command = ["env", f"SPARK_SUBMIT_OPTS={os.environ.get('SPARK_SUBMIT_OPTS', '')} {others}"]
    command += [find_spark_submit(), "--master", "yarn", "--deploy-mode", "client"]
    command += ["--class", _JOB_SERVER]
    for setting in settings:
        command += ["--conf", setting.removeprefix("-D")]
    if run.worker_archive:
        command += ["--archives", f"{absolute(run.worker_archive)}#{UNPACKED}"]
    return command
