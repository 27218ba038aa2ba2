"""Real Flink and Spark. `make test-runners` installs them."""

import contextlib

import pytest
from cluster import Cluster, Node
from namespaces import Unavailable, separate_hosts
from support import FULL, run_command


def needs_full(item):
    """The marker may name the one engine that it is about."""
    marker = item.get_closest_marker("full")
    return marker and all(engine in item.name for engine in marker.args)


def pytest_collection_modifyitems(items):
    items[:] = [item for item in items if FULL or not needs_full(item)]


@pytest.fixture(scope="session", params=["flink", "spark"])
def engine(request):
    return request.param


@pytest.fixture(scope="session")
def hosts(s3):
    """The launcher's, the master's and two workers'; and if they are all one, why."""
    with contextlib.ExitStack() as stack:
        try:
            port = s3[0]["AWS_ENDPOINT_URL"].rpartition(":")[2]
            found = stack.enter_context(separate_hosts(4, port)), None
        except Unavailable as error:
            found = [Node()] * 4, f"network namespaces cannot be made here: {error}"
        yield found


@pytest.fixture(scope="session")
def cluster(engine, s3, hosts, tmp_path_factory):
    """A standalone cluster whose nodes can reach the S3 server. `run` runs a command on it."""
    launcher, *nodes = hosts[0]
    running = Cluster(engine, tmp_path_factory.mktemp(engine) / "cluster", s3[0], nodes)
    running.master = running.start()
    running.flags = ["--runner", engine, "--master", running.master, "--workers", 2]
    running.prefix = launcher.prefix
    running.run = lambda *words: run_command(
        *words, *running.flags, prefix=launcher.prefix, env=s3[0]
    )
    yield running
    running.stop()


@pytest.fixture
def run_remotely(request, engine):
    if request.param == "embedded":
        return lambda *words: run_command(*words, "--runner", engine, "--workers", 2)
    return request.getfixturevalue("cluster").run
