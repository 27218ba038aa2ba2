"""Which engine some flags mean, and what it is told."""

import pytest

from sketchbound import InputError, SketchboundWarning
from sketchbound.pipelines import job_server, runners
from sketchbound.pipelines.build_plan import BuildRequest, plan_build
from sketchbound.pipelines.runner_options import resolve_runner
from sketchbound.settings.options import RunOptions
from sketchbound.store.outputs import Outputs


@pytest.fixture(autouse=True)
def _no_jar_needed(monkeypatch):
    monkeypatch.setattr(job_server, "find_jar", lambda *_: "job-server.jar")


@pytest.mark.parametrize("runner", ["direct", "flink"])
def test_a_job_endpoint_means_a_remote_cluster(runner, tmp_path):
    """So this machine's memory is no limit, and scratch is where the workers can reach it."""
    (tmp_path / "in.txt").write_text("one two")
    settings = {"inputs": [str(tmp_path / "in.txt")], "output": "memory://endpoint/out"}
    settings |= {"runner": runner, "workers": 5000, "beam_options": ["--job_endpoint=127.0.0.1:1"]}
    request = BuildRequest.of(settings)
    assert request.run.runner != "direct"
    with Outputs() as outputs:
        launcher = plan_build(request, outputs, outputs.result(request.output)).launcher
    assert launcher.scratch.url.startswith("memory://endpoint/out/")
    assert launcher.workers == 5000
    with pytest.raises(InputError, match="--job_endpoint"):
        resolve_runner(RunOptions("portable"))


@pytest.mark.parametrize(
    "master", ["localhost", "local-master", "localhost:8081", "local-cluster[2,1,1024]"]
)
def test_a_master_whose_name_starts_with_local_is_kept(master):
    assert resolve_runner(RunOptions("spark", master=master)).master == master


def test_an_embedded_master_is_warned_of_and_keeps_its_workers():
    with pytest.warns(SketchboundWarning, match="embedded"):
        run = resolve_runner(RunOptions("spark", master="local[3]"))
    assert (run.master, run.workers) == (None, 3)


def test_a_nodes_slots_do_not_share_one_process():
    run = RunOptions("spark", workers=16, master="spark://127.0.0.1:1")
    assert "--sdk_worker_parallelism=16" in runners._portable_options(run, {})


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"runner": "flink", "master": "yarn"}, "needs --runner spark"),
        ({"runner": "spark", "worker_archive": "a.tar"}, "--master yarn"),
        ({"worker_archive": "a.tar"}, "--master yarn"),
        ({"runner": "spark", "master": "yarn"}, "spark-submit"),
    ],
)
def test_a_job_that_yarn_could_not_start_is_refused(settings, message, monkeypatch, tmp_path):
    monkeypatch.setenv("SPARK_HOME", str(tmp_path))
    with pytest.raises(InputError, match=message):
        resolve_runner(RunOptions(**settings))
