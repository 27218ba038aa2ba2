"""Flink, Spark and YARN clusters on loopback, for tests and for trying the cluster path.

    python scripts/cluster.py install
    python scripts/cluster.py start flink     prints the address for --master
    python scripts/cluster.py stop flink
    python scripts/cluster.py start yarn      prints the variables that a launcher must export

Each cluster has a master and two workers. The engines come from their PyPI packages, and Hadoop
from Maven. YARN comes with HDFS.
"""

import argparse
import contextlib
import json
import os
import shlex
import shutil
import subprocess
import sys
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import hadoop
import psutil

from sketchbound.errors import InputError
from sketchbound.pipelines import jars, job_server

HOME = Path(__file__).resolve().parent.parent / "build" / "engines"
PACKAGES = {
    "flink": "apache-flink-libraries==1.20.3",
    "flink2": "apache-flink-libraries==2.1.3",
    "spark": f"pyspark=={jars.SPARK_VERSION}",
    "yarn": f"pyspark=={jars.SPARK_VERSION}",
}
RUNNERS = {"flink": "flink", "flink2": "flink", "spark": "spark", "yarn": "spark"}
WORKERS = 2
_SECONDS_TO_START = 180
_FETCH = (
    "import sys, urllib.request as web; "
    "print(web.build_opener(web.ProxyHandler({})).open(sys.argv[1], timeout=5).read().decode())"
)


@dataclass(frozen=True)
class Node:
    host: str = "127.0.0.1"
    prefix: tuple[str, ...] = ()
    """What to put before a command to run it there."""


def install(engine: str) -> None:
    target = HOME / PACKAGES[engine].replace("==", "-")
    if not target.exists():
        partial = f"{target}.part"
        pip = [sys.executable, "-m", "pip", "install", "--quiet", "--no-deps", "--no-compile"]
        subprocess.run([*pip, "--upgrade", "--target", partial, PACKAGES[engine]], check=True)
        os.rename(partial, target)
    if engine == "yarn":
        hadoop.install(HOME)
    flink = PACKAGES[engine].partition("==")[2] if engine == "flink2" else jars.FLINK_VERSION
    try:
        jars.find_jar(RUNNERS[engine], None, flink)
    except InputError:
        jars.assemble_jar(RUNNERS[engine], flink_version=flink)


class Cluster:
    """Its logs and its processes' ids are kept in `folder`."""

    def __init__(
        self,
        engine: str,
        folder: Path,
        environment: Mapping[str, str] = os.environ,
        nodes: Sequence[Node] = (Node(),) * (1 + WORKERS),
    ) -> None:
        """The first of `nodes` is the master's."""
        self._master, *self._workers = nodes
        self.engine, self.folder = engine, folder
        self._environment = dict(environment)
        self._package = HOME / PACKAGES[engine].replace("==", "-")
        self._ids = folder / "processes.json"

    def start(self) -> str:
        """Returns the master's address, once both workers have joined."""
        self.stop()
        shutil.rmtree(self.folder, ignore_errors=True)
        self.folder.mkdir(parents=True)
        starts = {"spark": self._start_spark, "yarn": self._start_yarn}
        try:
            return starts.get(self.engine, self._start_flink)()
        except BaseException:
            self.stop()
            raise

    def processes(self) -> list[psutil.Process]:
        """Those that were started here and still run, with their descendants."""
        found = []
        for pid, created in json.loads(self._ids.read_text()) if self._ids.exists() else ():
            with contextlib.suppress(psutil.NoSuchProcess):
                process = psutil.Process(pid)
                if abs(process.create_time() - created) < 2:
                    found += [process, *process.children(recursive=True)]
        return found

    def stop(self) -> None:
        running = self.processes()
        for process in running:
            with contextlib.suppress(psutil.NoSuchProcess):
                process.kill()
        psutil.wait_procs(running, timeout=5)
        self._ids.unlink(missing_ok=True)

    def _spawn(
        self, node: Node, name: str, classes: Path, java: list[str], main: list[str]
    ) -> None:
        command = [
            jars.find_java(), *job_server.JAVA_OPTIONS,
            f"-Djava.io.tmpdir={self.folder}",
            *java, "-cp", f"{classes}/*", *main,
        ]  # fmt: skip
        self.run_on(node, name, command)

    def run_on(self, node: Node, name: str, command: Sequence[str]) -> psutil.Process:
        """Start a process on a node, which lasts until the cluster stops."""
        with (self.folder / f"{name}.log").open("wb") as log:
            process = subprocess.Popen(
                [*node.prefix, *command],
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                env=self._environment
                | {"SPARK_LOCAL_IP": node.host, "SPARK_LOCAL_HOSTNAME": node.host},
                start_new_session=True,
            )
        known = json.loads(self._ids.read_text()) if self._ids.exists() else []
        started = psutil.Process(process.pid)
        self._ids.write_text(json.dumps([*known, (started.pid, started.create_time())]))
        return started

    def _await_workers(self, url: str, count: Callable[[Any], int]) -> None:
        fetch = [*self._master.prefix, sys.executable, "-S", "-c", _FETCH, url]
        deadline = time.monotonic() + _SECONDS_TO_START
        while time.monotonic() < deadline:
            reply = subprocess.run(fetch, capture_output=True, check=False)
            if not reply.returncode and count(json.loads(reply.stdout)) == WORKERS:
                return
            time.sleep(1)
        raise TimeoutError(f"{self.engine} did not start; its logs are in {self.folder}")

    def _start_flink(self) -> str:
        port = job_server.free_port()
        host = self._master.host
        hosts = (
            "jobmanager.rpc.address",
            "jobmanager.bind-host",
            "rest.address",
            "rest.bind-address",
        )
        memory = {
            "task.heap.size": "1536m", "task.off-heap.size": "256m", "managed.size": "512m",
            "framework.heap.size": "128m", "framework.off-heap.size": "128m",
            "network.min": "256m", "network.max": "256m", "jvm-metaspace.size": "512m",
            "jvm-overhead.min": "192m", "jvm-overhead.max": "192m",
        }  # fmt: skip
        settings = {
            **dict.fromkeys(hosts, host),
            **job_server.FLINK_RETRIES,
            **{f"taskmanager.memory.{name}": size for name, size in memory.items()},
            "jobmanager.rpc.port": job_server.free_port(),
            "rest.port": port,
            # It reaches its own blob server as localhost. A node's namespace has no other network.
            **({"jobmanager.bind-host": "0.0.0.0"} if self._master.prefix else {}),
            "taskmanager.cpu.cores": 1,
            "taskmanager.numberOfTaskSlots": 1,
        }
        text = "".join(f"{name}: {value}\n" for name, value in settings.items())
        (self.folder / "config.yaml").write_text(text)
        classes, runtime = self._package / "pyflink" / "lib", "org.apache.flink.runtime"
        where = ["--configDir", str(self.folder)]
        logging = ["-Dorg.apache.logging.log4j.level=INFO"]
        master = f"{runtime}.entrypoint.StandaloneSessionClusterEntrypoint"
        self._spawn(self._master, "jobmanager", classes, ["-Xmx1g", *logging], [master, *where])
        for number, node in enumerate(self._workers):
            worker = [f"{runtime}.taskexecutor.TaskManagerRunner", *where]
            worker += [f"-Dtaskmanager.{name}={node.host}" for name in ("host", "bind-host")]
            self._spawn(node, f"taskmanager-{number}", classes, ["-Xmx2g", *logging], worker)
        self._await_workers(f"http://{host}:{port}/overview", lambda state: state["slots-total"])
        return f"{host}:{port}"

    def _start_spark(self) -> str:
        home, host = self._package / "pyspark", self._master.host
        self._environment |= {
            "SPARK_HOME": str(home),
            "SPARK_SCALA_VERSION": "2.12",
            "SPARK_LOCAL_DIRS": str(self.folder),
        }
        port, status = job_server.free_port(), job_server.free_port()
        address, deploy = f"spark://{host}:{port}", "org.apache.spark.deploy"
        master = ["--host", host, "--port", str(port), "--webui-port", str(status)]
        self._spawn(
            self._master,
            "master",
            home / "jars",
            ["-Xmx512m"],
            [f"{deploy}.master.Master", *master],
        )
        for number, node in enumerate(self._workers):
            worker = [
                f"{deploy}.worker.Worker", "--host", node.host, "--webui-port", "0", "--cores", "1",
                "--memory", "2g", "--work-dir", str(self.folder / f"work-{number}"), address,
            ]  # fmt: skip
            self._spawn(node, f"worker-{number}", home / "jars", ["-Xmx512m"], worker)
        self._await_workers(f"http://{host}:{status}/json/", lambda state: state["aliveworkers"])
        return address

    def _start_yarn(self) -> str:
        """Returns the shell commands that make this machine a node from which jobs are launched."""
        site = hadoop.Site(self.folder)
        site.lay_out(HOME, self._package / "pyspark")

        def java(name: str, settings: dict[str, object]) -> list[str]:
            return ["-Xmx512m", f"-Xbootclasspath/a:{site.configure(name, settings)}"]

        master = java("master", {})
        formatting = [jars.find_java(), *master, "-cp", f"{site.jars}/*", hadoop.NAME_NODE]
        subprocess.run([*formatting, "-format"], check=True, capture_output=True)
        self._spawn(self._master, "namenode", site.jars, master, [hadoop.NAME_NODE])
        self._spawn(self._master, "resourcemanager", site.jars, master, [hadoop.RESOURCE_MANAGER])
        for number, node in enumerate(self._workers):
            worker = java(f"node-{number}", site.node_settings(number))
            self._spawn(node, f"datanode-{number}", site.jars, worker, [hadoop.DATA_NODE])
            self._spawn(node, f"nodemanager-{number}", site.jars, worker, [hadoop.NODE_MANAGER])
        self._await_workers(
            f"http://{site.name_node_web}/jmx?qry=Hadoop:service=NameNode,name=FSNamesystemState",
            lambda state: sum(bean["NumLiveDataNodes"] for bean in state["beans"]),
        )
        self._await_workers(
            f"http://{site.resource_manager_web}/jmx?qry=Hadoop:name=ClusterMetrics,*",
            lambda state: sum(bean["NumActiveNMs"] for bean in state["beans"]),
        )
        return "\n".join(
            f"export {name}={shlex.quote(value)}" for name, value in site.variables().items()
        )


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("action", choices=("install", "start", "stop"))
    parser.add_argument("engine", nargs="?", choices=PACKAGES, help="default: all but flink2")
    arguments = parser.parse_args()
    if arguments.action == "start" and not arguments.engine:
        parser.error("say which cluster to start")
    for engine in [arguments.engine] if arguments.engine else ["flink", "spark", "yarn"]:
        cluster = Cluster(engine, HOME / f"{engine}-cluster")
        if arguments.action == "stop":
            cluster.stop()
            continue
        install(engine)
        if arguments.action == "start":
            print(cluster.start())


if __name__ == "__main__":
    main()
