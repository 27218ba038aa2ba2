"""The reports of a step of any size."""

import json

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import sketchbound
from sketchbound.files.folder import Folder
from sketchbound.transforms.channel import Channel, Stopped, installed_versions


@pytest.fixture
def channel(tmp_path):
    found = Channel(Folder(str(tmp_path)))
    found.open()
    return found


def test_polling_costs_the_same_for_any_number_of_workers(channel):
    for index in range(1000):
        with channel.working("counting", index, 1000) as report:
            report(7)
    reports = channel.reports()
    assert len(reports) == len((channel.folder / "progress").names()) == 16
    assert sum(each["done"] * each["weight"] for each in reports) == 7000


def test_a_failed_or_half_written_report_ends_nothing(channel, tmp_path):
    (tmp_path / "progress").write_text("a file where the folder should be")
    with channel.working("counting") as report:
        report(1)
    (tmp_path / "progress").unlink()
    (tmp_path / "progress").mkdir()
    for name in ("progress/counting-0", "failure"):
        (tmp_path / name).write_text(json.dumps({"stage": "counting", "message": "x"})[:-5])
    assert (channel.reports(), channel.failure()) == ([], None)
    channel.stop()
    with pytest.raises(Stopped), channel.working("counting"):
        pass


def test_a_lack_of_memory_is_called_that(cli, monkeypatch):
    def exhausted(*_, **__):
        raise pa.ArrowMemoryError("malloc of size 64 failed")

    pq.write_table(pa.table({"text": ["a"]}), "in.parquet")
    monkeypatch.setattr(pq.ParquetFile, "iter_batches", exhausted)
    outcome = cli("build", "in.parquet", "--column", "text", "-o", "out", "-q")
    assert (outcome.status, "out of memory" in outcome.err, "damaged" in outcome.err) == (
        1,
        True,
        False,
    )


@pytest.mark.parametrize("part", [sketchbound.__version__, "Python 3.", "Beam 2."])
def test_a_worker_that_differs_in_any_version_tells_the_launcher_both(channel, part):
    launchers = installed_versions().replace(part, f"{part}9")
    on_worker = Channel.from_experiment(Channel(channel.folder, launchers).as_experiment())
    Channel.from_experiment(channel.as_experiment()).check_versions()
    assert channel.failure() is None
    with pytest.raises(sketchbound.SketchboundError), on_worker.working("counting"):
        pass
    assert f"{installed_versions()} and the launcher {launchers}" in str(channel.failure())


def test_a_password_stays_out_of_the_jobs_options():
    assert Channel(Folder("sftp://me:secret@127.0.0.1/scratch")).as_experiment() is None
