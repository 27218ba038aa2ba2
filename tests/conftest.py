import os
import subprocess
import sys
import time
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

ROOT = Path(__file__).parent.parent

# Every test runs the kernels with bounds checks. numba's cache does not record that setting,
# so the checked kernels get a cache of their own.
os.environ["NUMBA_BOUNDSCHECK"] = "1"
os.environ.setdefault("NUMBA_CACHE_DIR", str(ROOT / "build" / "numba-checked"))
os.environ["AWS_EC2_METADATA_DISABLED"] = "true"
pytest.register_assert_rewrite("support")

# The health checks time the examples, and a kernel may be compiled during any of them.
settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, suppress_health_check=[*HealthCheck]
)
settings.load_profile("seeded")

EXPECTED_SKIPS = ("network namespaces cannot be made here",)


@pytest.hookimpl(wrapper=True)
def _refuse_skips():
    """In CI a test or a file that skips for another reason fails. `-ra` lists those that skip."""
    report = yield
    if report.skipped and not hasattr(report, "wasxfail") and os.environ.get("CI"):
        reason = str(report.longrepr[2] if isinstance(report.longrepr, tuple) else report.longrepr)
        if not any(expected in reason for expected in EXPECTED_SKIPS):
            report.outcome, report.longrepr = "failed", f"may not be skipped in CI: {reason}"
    return report


pytest_runtest_makereport = pytest_make_collect_report = _refuse_skips


@pytest.fixture(scope="session")
def shared():
    """The folder of public data and reference results beside the project."""
    folder = ROOT.parent / "shared"
    if not folder.is_dir():
        pytest.skip("../shared, which holds the public test data, is absent")
    return folder


@pytest.fixture
def cli(capfd, tmp_path, monkeypatch):
    """Runs the command line in this process, in an empty folder."""
    from support import Outcome

    from sketchbound.cli.main import main

    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        capfd.readouterr()
        status = main([str(argument) for argument in arguments])
        return Outcome(status, *capfd.readouterr())

    return run


@pytest.fixture(scope="session")
def zipf_result(tmp_path_factory):
    """A crowded sketch of lines, its corpus, and the true counts. Do not change it."""
    from support import write_zipf

    from sketchbound.pipelines import build

    folder = tmp_path_factory.mktemp("zipf")
    counts = write_zipf(folder / "tokens.txt", 60_000)
    options = {"width": 3000, "warmup": 4000, "vocabulary_sample": 3000}
    build(folder / "tokens.txt", folder / "out", lines=True, **options)
    return folder / "out", folder / "tokens.txt", counts


@pytest.fixture(scope="session")
def s3(tmp_path_factory):
    """The environment for a real S3 server on loopback, and a client of it."""
    import s3fs

    from sketchbound.pipelines.job_server import free_port, is_listening

    port = free_port()
    endpoint = f"http://127.0.0.1:{port}"
    command = [sys.executable, "-m", "moto.server", "-H", "127.0.0.1", "-p", str(port)]
    server = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    environment = {
        "AWS_ACCESS_KEY_ID": "dummy-key-id",
        "AWS_SECRET_ACCESS_KEY": "dummy-secret-key",
        "AWS_ENDPOINT_URL": endpoint,
        "FSSPEC_S3_ENDPOINT_URL": endpoint,
        "AWS_DEFAULT_REGION": "us-east-1",
        "AWS_EC2_METADATA_DISABLED": "true",
    }
    try:
        while not is_listening("127.0.0.1", port):
            assert server.poll() is None
            time.sleep(0.1)
        client = s3fs.S3FileSystem(
            key=environment["AWS_ACCESS_KEY_ID"],
            secret=environment["AWS_SECRET_ACCESS_KEY"],
            endpoint_url=endpoint,
            use_listings_cache=False,
        )
        client.mkdir("bucket")
        yield os.environ | environment, client
    finally:
        server.kill()
        server.wait()
