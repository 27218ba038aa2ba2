"""Java, and the jar of Beam's job server: finding it, or assembling it with Maven."""

import os
import shutil
import subprocess
import tempfile
from importlib import metadata, resources
from pathlib import Path

from sketchbound.errors import InputError, SketchboundError
from sketchbound.files.machine import user_cache
from sketchbound.files.urls import redact
from sketchbound.settings.options import check_choice

SPARK_VERSION = "3.5.0"
FLINK_VERSION = "1.20"


def flink_series(version: str) -> str:
    """Return the part of a Flink version that Beam has a runner for: 2.1 of 2.1.3."""
    return ".".join(version.split(".")[:2])


def _artifact(engine: str, flink_version: str) -> str:
    series = flink_series(flink_version) if engine == "flink" else "3"
    return f"beam-runners-{engine}-{series}"


def jar_name(engine: str, flink_version: str = FLINK_VERSION) -> str:
    return f"{_artifact(engine, flink_version)}-job-server-{metadata.version('apache-beam')}.jar"


def cache_folder() -> Path:
    return Path(os.environ.get("SKETCHBOUND_JARS") or user_cache())


def find_java() -> str:
    home = os.environ.get("JAVA_HOME")
    java = (home and shutil.which("java", path=f"{home}/bin")) or shutil.which("java")
    if not java:
        raise InputError(
            "Flink and Spark need Java 11 or 17, and none was found; install it "
            "(on Debian, openjdk-17-jre-headless) or set JAVA_HOME"
        )
    return java


def find_jar(engine: str, given: str | None, flink_version: str = FLINK_VERSION) -> str:
    """Return the path of the job server's jar: the `given` one, or one in our cache, Beam's or
    Maven's. Refuse if there is none, or no Java to run it."""
    find_java()
    if given is not None:
        if not os.path.isfile(given):
            raise InputError(f"{given}: no such job-server jar; 'sketchbound job-server' makes one")
        return os.path.abspath(given)
    name, version = jar_name(engine, flink_version), metadata.version("apache-beam")
    artifact = f"{_artifact(engine, flink_version)}-job-server"
    maven = Path.home() / ".m2/repository/org/apache/beam" / artifact
    for folder in (cache_folder(), Path.home() / ".apache_beam/cache/jars", maven / version):
        if (folder / name).is_file():
            return str(folder / name)
    series = flink_series(flink_version)
    which = engine if series == FLINK_VERSION else f"{engine} --flink-version {series}"
    raise InputError(
        f"{name} was not found; run 'sketchbound job-server {which}' once to assemble it with "
        "Maven, or give its path with --job-server-jar"
    )


def assemble_job_server(
    engine: str, *, spark_version: str | None = None, flink_version: str | None = None
) -> Path:
    """Assemble Beam's job server for "flink" or "spark" with Maven, where jobs will find it."""
    check_choice("engine", engine, ("flink", "spark"))
    return assemble_jar(engine, spark_version or SPARK_VERSION, flink_version or FLINK_VERSION)


def assemble_jar(
    engine: str, spark_version: str = SPARK_VERSION, flink_version: str = FLINK_VERSION
) -> Path:
    """Build the job server from Beam's runner artifact into the cache, and return its path."""
    maven = shutil.which("mvn")
    if not maven:
        raise InputError("assembling a job server needs Maven; install it (on Debian, maven)")
    target = cache_folder() / jar_name(engine, flink_version)
    target.parent.mkdir(parents=True, exist_ok=True)
    pom = resources.files("sketchbound.pipelines").joinpath("job-server.pom.xml").read_bytes()
    versions = [
        f"-Dbeam.version={metadata.version('apache-beam')}",
        f"-Dspark.version={spark_version}",
        f"-Dflink.version={flink_series(flink_version)}",
    ]
    with tempfile.TemporaryDirectory(dir=target.parent) as work:
        Path(work, "pom.xml").write_bytes(pom)
        command = [maven, "-B", "-q", "package", "-P", engine, *versions]
        done = subprocess.run(command, cwd=work, capture_output=True, text=True, check=False)
        if done.returncode:
            reason = next(
                (line for line in done.stdout.splitlines() if "ERROR" in line), done.stderr
            )
            raise SketchboundError(f"Maven could not assemble the job server: {redact(reason)}")
        os.replace(Path(work, "target", "job-server.jar"), target)
    return target
