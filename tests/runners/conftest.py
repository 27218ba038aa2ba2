"""Real Flink and Spark. `make test-runners` installs them, and a test that skips there fails."""

import os

import pytest
from cluster import Cluster


def pytest_runtest_makereport(call):
    if call.excinfo and call.excinfo.errisinstance(pytest.skip.Exception) and os.environ.get("CI"):
        call.excinfo = pytest.ExceptionInfo.from_exception(
            _raised(f"skipped: {call.excinfo.value}")
        )


def _raised(message):
    try:
        raise AssertionError(message)
    except AssertionError as error:
        return error


@pytest.fixture(scope="session", params=["flink", "spark"])
def engine(request):
    return request.param


@pytest.fixture(scope="session")
def cluster(engine, s3, tmp_path_factory):
    """A standalone cluster whose nodes can reach the S3 server, with the flags that select it."""
    running = Cluster(engine, tmp_path_factory.mktemp(engine) / "cluster", s3[0])
    running.flags = ["--runner", engine, "--master", running.start(), "--workers", 2]
    yield running
    running.stop()


@pytest.fixture(params=["embedded", "standalone"])
def runner_flags(request, engine):
    if request.param == "embedded":
        return ["--runner", engine, "--workers", 2]
    return request.getfixturevalue("cluster").flags
