"""The jars and configuration of a small YARN and HDFS, with every address on loopback."""

import os
import random
import shutil
import subprocess
import zipfile
from collections.abc import Iterator
from pathlib import Path
from xml.sax.saxutils import escape

from sketchbound.pipelines.jars import find_java
from sketchbound.pipelines.job_server import is_listening

VERSION = "3.3.6"
NAME_NODE = "org.apache.hadoop.hdfs.server.namenode.NameNode"
DATA_NODE = "org.apache.hadoop.hdfs.server.datanode.DataNode"
RESOURCE_MANAGER = "org.apache.hadoop.yarn.server.resourcemanager.ResourceManager"
NODE_MANAGER = "org.apache.hadoop.yarn.server.nodemanager.NodeManager"
_HOST = "127.0.0.1"
_LOGGING = """log4j.rootLogger=INFO,console
log4j.appender.console=org.apache.log4j.ConsoleAppender
log4j.appender.console.layout=org.apache.log4j.PatternLayout
log4j.appender.console.layout.ConversionPattern=%d %p %c{1}: %m%n
"""
_QUEUES = {
    "yarn.scheduler.capacity.root.queues": "default",
    "yarn.scheduler.capacity.root.default.capacity": 100,
    "yarn.scheduler.capacity.maximum-am-resource-percent": 1,
}


def install(home: Path) -> None:
    target = home / f"hadoop-{VERSION}"
    if not target.exists():
        command = [
            "mvn", "-B", "-q", "-f", str(Path(__file__).with_name("hadoop.pom.xml")),
            "org.apache.maven.plugins:maven-dependency-plugin:3.6.1:copy-dependencies",
            f"-Dhadoop.version={VERSION}", f"-DoutputDirectory={target}.part",
        ]  # fmt: skip
        subprocess.run(command, check=True, stdout=2)
        _add_class(Path(__file__).with_name("QuickLocalFiles.java"), Path(f"{target}.part"))
        os.rename(f"{target}.part", target)


def _add_class(source: Path, jars: Path) -> None:
    """Compile one class into a jar beside the others. Debian's Java runtime has this compiler."""
    compiler = [find_java(), "-m", "jdk.compiler/com.sun.tools.javac.Main", "-proc:none"]
    classes = os.pathsep.join(map(str, jars.glob("*.jar")))
    subprocess.run([*compiler, "-cp", classes, "-d", str(jars), str(source)], check=True)
    with zipfile.ZipFile(jars / f"{source.stem}.jar", "w") as jar:
        jar.write(jars / f"{source.stem}.class", f"{source.stem}.class")


def _free_addresses() -> Iterator[str]:
    """Their ports lie below those that Linux deals out, so none is taken while daemons start."""
    for port in range(random.randrange(20_000, 30_000), 32_768):
        if not is_listening(_HOST, port):
            yield f"{_HOST}:{port}"


def _link_or_copy(source: str, target: str) -> None:
    try:
        os.link(source, target)
    except OSError:
        shutil.copy2(source, target)


def _write_xml(path: Path, settings: dict[str, object]) -> None:
    entries = "".join(
        f"<property><name>{name}</name><value>{escape(str(value))}</value></property>\n"
        for name, value in settings.items()
    )
    path.write_text(f"<configuration>\n{entries}</configuration>\n")


class Site:
    """One cluster's files. All are in `folder`, so that its nodes need see nothing else."""

    def __init__(self, folder: Path) -> None:
        self._folder, self.jars, self._spark = folder, folder / "hadoop", folder / "spark"
        self._address = _free_addresses().__next__
        self.name_node_web, self.resource_manager_web = self._address(), self._address()
        services = ("address", "scheduler.address", "resource-tracker.address", "admin.address")
        self._settings: dict[str, object] = {
            "fs.defaultFS": f"hdfs://{self._address()}",
            "hadoop.tmp.dir": folder / "master",
            "dfs.namenode.http-address": self.name_node_web,
            "dfs.replication": 2,
            "yarn.resourcemanager.hostname": _HOST,
            "yarn.resourcemanager.webapp.address": self.resource_manager_web,
            **{f"yarn.resourcemanager.{service}": self._address() for service in services},
        }

    def lay_out(self, home: Path, spark: Path) -> None:
        """Install Hadoop and Spark as a cluster's owner would, with Spark's jars on every node."""
        shutil.copytree(home / f"hadoop-{VERSION}", self.jars, copy_function=_link_or_copy)
        for part in ("bin", "jars"):
            shutil.copytree(spark / part, self._spark / part, copy_function=_link_or_copy)
        (self._spark / "conf").mkdir()
        (self._spark / "conf" / "spark-defaults.conf").write_text(
            f"spark.yarn.jars local:{self._spark}/jars/*\n"
            f"spark.driver.host {_HOST}\n"
            "spark.ui.enabled false\n"
            "spark.executor.extraJavaOptions -XX:TieredStopAtLevel=1\n"
            "spark.driver.extraJavaOptions -XX:TieredStopAtLevel=1\n"
            "spark.yarn.am.extraJavaOptions -XX:TieredStopAtLevel=1\n"
        )

    def node_settings(self, number: int) -> dict[str, object]:
        """A node has room for the application's master and one executor of up to 3 GB."""
        any_port = (
            "dfs.datanode.address", "dfs.datanode.http.address", "dfs.datanode.ipc.address",
            "yarn.nodemanager.webapp.address",
        )  # fmt: skip
        own = self._folder / f"node-{number}"
        return {
            **dict.fromkeys(any_port, f"{_HOST}:0"),
            "hadoop.tmp.dir": own,
            "fs.AbstractFileSystem.file.impl": "QuickLocalFiles",
            "dfs.datanode.hostname": _HOST,
            "yarn.nodemanager.hostname": _HOST,
            "yarn.nodemanager.address": self._address(),
            "yarn.nodemanager.localizer.address": self._address(),
            "yarn.nodemanager.log-dirs": own / "logs",
            "yarn.nodemanager.resource.memory-mb": 4096,
            "yarn.nodemanager.vmem-check-enabled": "false",
            "yarn.nodemanager.disk-health-checker.enable": "false",
            "yarn.nodemanager.admin-env": f"JAVA_HOME={_java_home()}",
        }

    def configure(self, name: str, settings: dict[str, object]) -> Path:
        """Write the configuration folder of one node, which has these `settings` of its own."""
        folder = self._folder / name / "conf"
        folder.mkdir(parents=True)
        for part in ("core", "hdfs", "yarn"):
            _write_xml(folder / f"{part}-site.xml", self._settings | settings)
        _write_xml(folder / "capacity-scheduler.xml", dict(_QUEUES))
        (folder / "log4j.properties").write_text(_LOGGING)
        return folder

    def variables(self) -> dict[str, str]:
        """The environment of a launcher. HDFS is only a convenience: the URL of the root."""
        return {
            "SPARK_HOME": str(self._spark),
            "SPARK_LOCAL_IP": _HOST,
            "HADOOP_CONF_DIR": str(self._folder / "master" / "conf"),
            "HDFS": f"webhdfs://{self.name_node_web}",
        }


def _java_home() -> Path:
    return Path(find_java()).resolve().parent.parent
