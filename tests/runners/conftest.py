"""Real Flink and Spark. `make test-runners` installs them, and in CI a test that skips fails."""

import os

import pytest
from cluster import Cluster


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    report = yield
    if report.skipped and os.environ.get("CI"):
        report.outcome, report.longrepr = "failed", f"may not be skipped in CI: {report.longrepr}"
    return report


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


@pytest.fixture
def runner_flags(request, engine):
    if request.param == "embedded":
        return ["--runner", engine, "--workers", 2]
    return request.getfixturevalue("cluster").flags
