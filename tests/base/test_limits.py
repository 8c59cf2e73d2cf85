"""The guards that follow the machine: control groups, signals, and an executor that shares equal tasks."""

import os
import signal
import subprocess
import sys

import pytest

import lambertprice as lp
from lambertprice._base import cgroups
from lambertprice._base.files import written_whole
from lambertprice._base.tasks import worker_count

GB = 10**9
VERSION_2 = {
    "proc/self/cgroup": "0::/batch/job/step",
    "proc/self/mountinfo": "22 1 8:1 / / rw - ext4 a rw\n30 22 0:26 / /sys/fs/cgroup rw shared:9 - cgroup2 none rw",
    "sys/fs/cgroup/batch/memory.max": 64 * GB,
    "sys/fs/cgroup/batch/cpu.max": "max 100000",
    "sys/fs/cgroup/batch/job/memory.max": 2 * GB,
    "sys/fs/cgroup/batch/job/memory.current": 17 * GB // 10,
    "sys/fs/cgroup/batch/job/memory.stat": f"anon 1\ninactive_file {GB // 5}",
    "sys/fs/cgroup/batch/job/cpu.max": "50000 100000",
    "sys/fs/cgroup/batch/job/step/memory.max": "max",
}
VERSION_1_IN_A_CONTAINER = {
    "proc/self/cgroup": "5:memory:/pod/job\n3:cpu,cpuacct:/pod/job",
    "proc/self/mountinfo": (
        "30 22 0:26 /pod /sys/fs/cgroup/memory rw - cgroup cgroup rw,memory\n"
        "31 22 0:27 /pod /sys/fs/cgroup/cpu rw - cgroup cgroup rw,cpu,cpuacct"
    ),
    "sys/fs/cgroup/memory/memory.limit_in_bytes": 2**63 - 4096,
    "sys/fs/cgroup/memory/job/memory.limit_in_bytes": 2 * GB,
    "sys/fs/cgroup/memory/job/memory.usage_in_bytes": 17 * GB // 10,
    "sys/fs/cgroup/memory/job/memory.stat": f"inactive_file 7\ntotal_inactive_file {GB // 5}",
    "sys/fs/cgroup/cpu/cpu.cfs_quota_us": 50000,
    "sys/fs/cgroup/cpu/cpu.cfs_period_us": 100000,
    "sys/fs/cgroup/cpu/job/cpu.cfs_quota_us": -1,
    "sys/fs/cgroup/cpu/job/cpu.cfs_period_us": 100000,
}


@pytest.mark.parametrize("files", [VERSION_2, VERSION_1_IN_A_CONTAINER], ids=["version 2", "version 1"])
def test_a_nested_group_bounds_memory_and_workers(files, tmp_path, monkeypatch):
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n", encoding="ascii")
    monkeypatch.setattr(cgroups, "ROOT", tmp_path)
    assert worker_count(-1) == 1
    with pytest.raises(MemoryError, match=r"need 0\.8 GB, and 0\.5 GB is free"):
        lp.Ziggurat(0).standard_normal(10**8)


WRITER = """
import os, signal, sys
from lambertprice._base.files import written_whole
with written_whole(sys.argv[1]) as file:
    file.write("new")
    os.kill(os.getpid(), signal.SIGTERM)
    signal.pause()
"""


@pytest.mark.skipif(sys.platform == "win32", reason="Windows ends a process without a signal")
def test_sigterm_leaves_the_old_file_and_no_draft(tmp_path):
    (tmp_path / "out.csv").write_text("old", encoding="ascii")
    done = subprocess.run([sys.executable, "-c", WRITER, tmp_path / "out.csv"], timeout=120)
    assert done.returncode == -signal.SIGTERM
    assert {path.name: path.read_text(encoding="ascii") for path in tmp_path.iterdir()} == {"out.csv": "old"}


def test_a_file_that_is_held_open_is_named_with_its_cure(tmp_path, monkeypatch):
    def denied(source, target):
        raise PermissionError(13, "Access is denied", source)

    monkeypatch.setattr(os, "replace", denied)
    with pytest.raises(PermissionError, match=r"such as Excel.*out\.xlsx"), written_whole(tmp_path / "out.xlsx"):
        pass
    assert not list(tmp_path.iterdir())
    assert signal.getsignal(signal.SIGTERM) == signal.SIG_DFL


def test_two_equal_calls_send_dask_no_equal_tasks():
    """Dask names a task by a hash of its function and arguments, and cancels it for all who asked."""
    from concurrent.futures import ThreadPoolExecutor

    tokenize = pytest.importorskip("dask.base").tokenize
    names = []

    class Recording(ThreadPoolExecutor):
        def submit(self, function, *arguments):
            names.append(tokenize(function, *arguments))
            return super().submit(function, *arguments)

    with Recording(1) as executor:
        first, second = (lp.lmc(*lp.situation(1, corr=0.8), 0.5, rng=0, executor=executor) for _ in range(2))
    assert first == second
    assert len(set(names)) == len(names) >= 2
