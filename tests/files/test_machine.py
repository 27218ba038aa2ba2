"""The limits that a scheduler or a container sets, and tables that do not fit in them."""

import os

import pytest

from sketchbound.files import machine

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
