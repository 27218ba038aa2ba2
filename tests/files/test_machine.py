"""The limits that a scheduler or a container sets, and tables that do not fit in them."""

import mmap
import os

import pytest

import sketchbound
from sketchbound.files import machine
from sketchbound.pipelines import build
from sketchbound.sketches import paging

GROUPS = {
    "nested": (
        "0::/slurm/job_7/step_0",
        {
            "slurm/job_7/memory.max": "1000",
            "slurm/job_7/step_0/memory.max": "max",
            "slurm/cpu.max": "250000 100000",
        },
    ),
    "container": ("0::/not/mounted/here", {"memory.max": "1000", "cpu.max": "300000 100000"}),
    "version 1": (
        "4:memory:/job\n3:cpu,cpuacct:/job\n2:pids:/",
        {
            "memory/job/memory.limit_in_bytes": "1000",
            "cpu,cpuacct/job/cpu.cfs_quota_us": "3",
            "cpu,cpuacct/job/cpu.cfs_period_us": "1",
            "cpu,cpuacct/cpu.cfs_quota_us": "-1",
            "cpu,cpuacct/cpu.cfs_period_us": "1",
        },
    ),
}


@pytest.fixture
def large(tmp_path, monkeypatch):
    """A machine of 64 cores whose control groups are in the temporary folder."""
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64))
    monkeypatch.setattr(machine, "PROC", tmp_path)
    monkeypatch.setattr(machine, "CGROUPS", tmp_path)
    for name in [name for name in os.environ if name.startswith("SLURM_")]:
        monkeypatch.delenv(name)


@pytest.mark.parametrize("name", GROUPS)
def test_control_groups(large, tmp_path, name):
    assert (machine.available_cores(), machine.available_memory() > 1000) == (64, True)
    for path, text in {"cgroup": GROUPS[name][0], **GROUPS[name][1]}.items():
        (tmp_path / path).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / path).write_text(text + "\n")
    assert (machine.available_cores(), machine.available_memory()) == (3, 1000)


def test_slurms_own_variables(large, monkeypatch):
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", "4")
    monkeypatch.setenv("SLURM_MEM_PER_CPU", "10")
    assert (machine.available_cores(), machine.available_memory()) == (4, 40 << 20)


@pytest.mark.parametrize("sketch", ["packed", "cms"])
def test_a_table_larger_than_memory_is_paged_from_a_file(sketch, tmp_path, monkeypatch):
    words = [f"w{number % 3000}" for number in range(10_000)]
    (tmp_path / "in.txt").write_text(" ".join(words))
    held = build(tmp_path / "in.txt", tmp_path / "out", sketch=sketch, vocabulary_sample=100)
    expected = held.query(words), held.scan([" ".join(words)])
    mapped, real = [], mmap.mmap
    monkeypatch.setattr(paging, "_ALWAYS_FITS", 0)
    monkeypatch.setattr(paging, "spare_memory", lambda: 100)
    monkeypatch.setattr(mmap, "mmap", lambda *given: mapped.append(given[1]) or real(*given))
    paged = sketchbound.open(tmp_path / "out")
    assert (paged.query(words), paged.scan([" ".join(words)])) == expected
    assert mapped == [pytest.approx(held.info()["memory"], rel=0.05)]
