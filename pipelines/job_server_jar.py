"""Preparing a machine to launch on Flink or Spark."""

from pathlib import Path

from sketchbound.pipelines.jars import FLINK_VERSION, SPARK_VERSION, assemble_jar
from sketchbound.settings.options import check_choice


def assemble_job_server(
    engine: str, *, spark_version: str | None = None, flink_version: str | None = None
) -> Path:
    """Assemble Beam's job server for "flink" or "spark" with Maven, where jobs will find it."""
    check_choice("engine", engine, ("flink", "spark"))
    return assemble_jar(engine, spark_version or SPARK_VERSION, flink_version or FLINK_VERSION)
