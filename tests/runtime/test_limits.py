"""Limits of memory and CPUs, as batch systems and containers set them."""

import os
import subprocess
import sys

import pytest

from nfgrid.errors import InputError
from nfgrid.runtime import capacity, limits
from nfgrid.runtime.connect import connect
from nfgrid.runtime.local import LocalExecutor

GIB = 2**30


@pytest.fixture
def groups(tmp_path, monkeypatch):
    """Lays out /proc/self and /sys/fs/cgroup as the kernel does, on a machine of 64 CPUs."""
    monkeypatch.setattr(limits, "_PROC", tmp_path)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    monkeypatch.setattr(os, "cpu_count", lambda: 64)
    monkeypatch.setattr(os, "environ", {})

    def lay_out(own, mount, files, root="/"):
        (tmp_path / "cgroup").write_text(f"{own}\n")
        (tmp_path / "mountinfo").write_text(f"33 32 0:30 {root} {tmp_path}/fs rw - {mount}\n")
        for name, text in files.items():
            (tmp_path / "fs" / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / "fs" / name).write_text(f"{text}\n")

    return lay_out


def test_the_limits_of_a_job_bind_its_nested_steps(groups):
    files = {"job/memory.max": GIB, "job/step/memory.max": "max", "other/memory.max": 1}
    files |= {"job/cpu.max": "250000 100000", "job/step/cpu.max": "max 100000"}
    groups("0::/job/step/task", "cgroup2 cgroup2 rw", files)
    assert limits.memory_limit().size == GIB
    assert LocalExecutor().slots == 3
    limits.respect_limits()
    assert os.environ["OPENBLAS_NUM_THREADS"] == "3"


def test_a_container_with_the_older_cgroups_sees_its_own_as_the_root(groups):
    files = {"memory.limit_in_bytes": GIB, "cpu.cfs_quota_us": 200000, "cpu.cfs_period_us": 100000}
    groups("4:cpu,memory:/docker/a", "cgroup cgroup rw,cpu,memory", files, root="/docker/a")
    assert (limits.memory_limit().size, limits.available_cpus()) == (GIB, 2)


def test_a_slurm_request_binds_where_no_cgroup_enforces_it(groups):
    os.environ.update(SLURM_MEM_PER_CPU="256", SLURM_CPUS_ON_NODE="4")
    assert (limits.memory_limit().size, limits.available_cpus()) == (GIB, 4)
    with pytest.raises(InputError, match=r"--workers 4.*SLURM job"), connect(4, device="cpu"):
        pass


def test_a_task_that_would_outgrow_its_worker_is_refused():
    room = capacity.of_workers([{"host": "127.0.0.1", "nthreads": 8, "memory_limit": GIB}])
    capacity.require_task_memory(GIB / 100, room)
    with pytest.raises(InputError, match="fewer threads"):
        capacity.require_task_memory(GIB / 8, room)


@pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's ulimit")
@pytest.mark.parametrize("flag", ["-v", "-d"])
def test_a_ulimit_too_low_for_the_libraries_is_refused_before_they_load(tmp_path, flag):
    script = f'ulimit {flag} 400000; exec "$0" -m nfgrid.recipe h2s'
    ended = subprocess.run(
        ["sh", "-c", script, sys.executable], cwd=tmp_path, capture_output=True, text=True
    )
    assert ended.returncode == 2
    assert f"`ulimit {flag}`" in ended.stderr and "Traceback" not in ended.stderr
