"""Running Beam's job server for Flink or Spark, for the length of one job."""

import contextlib
import http.client
import json
import logging
import os
import re
import socket
import subprocess
import tempfile
import threading
import time
import urllib.request
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeVar

from sketchbound.errors import InputError, SketchboundError
from sketchbound.files.urls import redact
from sketchbound.pipelines import yarn
from sketchbound.pipelines.jars import find_jar, find_java
from sketchbound.settings.options import RunOptions

Answer = TypeVar("Answer")
# Java 17 needs these opened. Python does the heavy work, so Java's quick compiler is enough.
JAVA_OPTIONS = ["-XX:TieredStopAtLevel=1"] + [
    f"--add-opens=java.base/{package}=ALL-UNNAMED"
    for package in (
        "java.io", "java.lang", "java.lang.invoke", "java.lang.reflect", "java.net", "java.nio",
        "java.util", "java.util.concurrent", "java.util.concurrent.atomic", "sun.nio.ch",
        "sun.security.action",
    )
]  # fmt: skip
_LOG = logging.getLogger("sketchbound.job_server")
_SECONDS_TO_START = 120
# Runs a command until its input closes, which happens even if the launcher is killed outright.
_TIED_TO_INPUT = 'exec 3<&0; (read _ <&3; kill 0) >/dev/null 2>&1 & exec "$@" </dev/null 3<&-'
_ATTEMPTS = 4  # as Spark allows on a cluster
FLINK_RETRIES = {
    "restart-strategy.type": "fixed-delay",
    "restart-strategy.fixed-delay.attempts": _ATTEMPTS - 1,
}
"""The settings that make Flink retry. Flink 1.20 takes them only from the cluster's own
configuration, never from a batch job."""


def free_port() -> int:
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return int(probe.getsockname()[1])


def is_listening(host: str, port: int) -> bool:
    try:
        socket.create_connection((host, port), timeout=5).close()
    except OSError:
        return False
    return True


def _ask_flink(master: str, page: str, pick: Callable[[Any], Answer]) -> Answer | None:
    """Return what `pick` takes from a page of the master's REST interface, or None on a failure."""
    url = f"{'' if '://' in master else 'http://'}{master.rstrip('/')}/{page}"
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    try:
        with opener.open(url, timeout=5) as reply:
            return pick(json.load(reply))
    except (OSError, ValueError, KeyError, TypeError, http.client.HTTPException):
        return None


def flink_slots(master: str) -> int | None:
    """Return the most slots that any task manager has, or None if the master does not tell."""

    def most(page: Any) -> int:
        return int(max(each["slotsNumber"] for each in page["taskmanagers"]))

    return _ask_flink(master, "taskmanagers", most)


def job_server_jar(run: RunOptions) -> str:
    """Return the jar for this run's engine. Each Flink from 2.0 on has a jar of its own, so the
    master is asked for its version."""
    if run.runner == "flink" and run.master and not run.job_server_jar:
        version = _ask_flink(run.master, "config", lambda page: str(page["flink-version"]))
        if version and re.match(r"[2-9]\.\d", version):
            return find_jar("flink", None, version)
    return find_jar(run.runner, run.job_server_jar)


def _check_master(master: str) -> None:
    """Refuse a master at which nothing listens. An engine would go on trying it, for minutes or for
    ever."""
    addresses = [
        part.rpartition(":") for part in master.rpartition("://")[2].rstrip("/").split(",")
    ]
    if all(port.isdecimal() and not is_listening(host, int(port)) for host, _, port in addresses):
        raise InputError(f"nothing answers at --master {redact(master)}; is the cluster running?")


def _address_toward(master: str) -> str | None:
    """Return this machine's address on its route to the master. Nothing is sent."""
    host = master.rpartition("://")[2].partition(",")[0].partition(":")[0]
    with socket.socket(type=socket.SOCK_DGRAM) as probe, contextlib.suppress(OSError, UnicodeError):
        probe.connect((host, 1))
        return str(probe.getsockname()[0])
    return None


def _engine_arguments(run: RunOptions, work: str) -> tuple[list[str], list[str]]:
    """Return the engine's arguments for Java, and those for the job server. `work` is a temporary
    folder that the engine may use."""
    if run.runner == "flink":
        settings: dict[str, object] = {}
        if run.master is None:
            settings |= FLINK_RETRIES
            hosts = ("rest.bind-address", "jobmanager.bind-host", "taskmanager.bind-host")
            settings |= dict.fromkeys(hosts, "127.0.0.1")
            settings |= {f"taskmanager.memory.network.{end}": "256m" for end in ("min", "max")}
            settings |= {"taskmanager.memory.managed.size": "1g"}
        Path(work, "config.yaml").write_text(json.dumps(settings))  # JSON is YAML
        master = (run.master or "[local]").removeprefix("http://")
        conf = os.environ.get("FLINK_CONF_DIR") or work
        return [], ["--flink-master", master, "--flink-conf-dir", conf]
    properties: dict[str, object] = {"default.parallelism": run.workers}
    properties["locality.wait"] = 0  # a task is a few bytes, and no nearer to one node than another
    if run.master != "yarn":  # on YARN, the cluster's configuration sets these
        properties |= {"ui.enabled": "false", "local.dir": work}
    if run.master is None or any(host in run.master for host in ("//127.0.0.1:", "//localhost:")):
        properties |= {"driver.host": "127.0.0.1", "driver.bindAddress": "127.0.0.1"}
    elif run.master.startswith("spark://") and (address := _address_toward(run.master)):
        # This machine's name may mean nothing to the nodes.
        properties["driver.host"] = os.environ.get("SPARK_LOCAL_IP", address)
    master = run.master or f"local[{run.workers},{_ATTEMPTS}]"
    java = [f"-Dspark.{name}={value}" for name, value in properties.items()]
    return java, ["--spark-master-url", master]


@contextmanager
def job_server(run: RunOptions, java_options: list[str]) -> Iterator[str]:
    """Run a job server for the length of a job, and yield its address. Beam binds it to every
    network."""
    if run.master:
        _check_master(run.master)
    assert run.job_server_jar is not None
    port = free_port()
    with tempfile.TemporaryDirectory(prefix="sketchbound-", ignore_cleanup_errors=True) as work:
        java, arguments = _engine_arguments(run, work)
        java = [f"-Djava.io.tmpdir={work}", *java, *java_options]
        if run.master == "yarn":
            program = yarn.submit_command(run, java)
        else:
            program = [find_java(), *JAVA_OPTIONS, *java, "-jar"]
        command = [
            *program, run.job_server_jar, *arguments, "--artifacts-dir", work,
            "--job-host", "127.0.0.1", "--job-port", str(port),
            "--artifact-port", "0", "--expansion-port", "-1",
        ]  # fmt: skip
        process = subprocess.Popen(
            ["sh", "-c", _TIED_TO_INPUT, "sh", *command],
            start_new_session=True,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            errors="replace",
        )
        last_lines: deque[str] = deque(maxlen=1)
        relay = threading.Thread(target=_relay, args=(process, last_lines), daemon=True)
        relay.start()
        try:
            deadline = time.monotonic() + _SECONDS_TO_START
            while not is_listening("127.0.0.1", port):
                if process.poll() is not None or time.monotonic() > deadline:
                    relay.join(1)
                    raise SketchboundError(f"the job server did not start: {''.join(last_lines)}")
                time.sleep(0.1)
            yield f"127.0.0.1:{port}"
        finally:
            assert process.stdin is not None
            process.stdin.close()
            try:
                process.wait(20)
            except subprocess.TimeoutExpired:
                process.kill()
                process.wait()


def _relay(process: subprocess.Popen[str], last_lines: deque[str]) -> None:
    """Log the job server's output, and keep the last line that might explain a failure."""
    for line in process.stdout or ():
        text = redact(line.rstrip())
        if not text.startswith("\t") and " INFO " not in text:
            last_lines.append(text)
        _LOG.info("%s", text)
