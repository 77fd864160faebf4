import os
import subprocess
import sys

import pytest

from nfgrid.errors import InputError
from nfgrid.kernels import devices


def test_without_a_gpu_auto_is_the_cpu_and_gpu_is_an_error(monkeypatch):
    monkeypatch.setattr(devices, "_gpu_count", lambda: 0)
    assert devices.resolve_device("auto") == "cpu"
    with pytest.raises(InputError, match="none is visible"):
        devices.resolve_device("gpu")


def test_a_gpu_without_its_libraries_names_the_extra(monkeypatch):
    monkeypatch.setattr(devices, "_gpu_count", lambda: 1)
    monkeypatch.setattr(devices, "_has_gpu_libraries", lambda: False)
    assert devices.resolve_device("auto") == "cpu"
    with pytest.raises(InputError, match="cuda12"):
        devices.resolve_device("gpu")


def test_each_worker_sees_one_of_the_jobs_gpus(monkeypatch):
    monkeypatch.setattr(devices, "_gpu_count", lambda: 2)
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "5, 2")
    environments = devices.worker_environments(devices.visible_gpus(), 2)
    assert [e["CUDA_VISIBLE_DEVICES"] for e in environments] == ["5", "2"]
    assert {e["XLA_PYTHON_CLIENT_PREALLOCATE"] for e in environments} == {"false"}


def test_chunks_are_dealt_to_devices_in_turn_and_held_ones_stay():
    code = """
import jax
from nfgrid.runtime.local import LocalExecutor
executor = LocalExecutor(2, devices=jax.devices())
held = executor.hold(("load", lambda i: jax.numpy.full(2, i)), range(7))
where = lambda x: (x.device.id, jax.numpy.zeros(1).device.id)
assert executor.map([("where", where)], held[2:]) == [(i % 3, i % 3) for i in range(2, 7)]
assert executor.sum([("square", lambda x: x * x)], held).tolist() == [91, 91]
"""
    flags = {"XLA_FLAGS": "--xla_force_host_platform_device_count=3", "JAX_PLATFORMS": "cpu"}
    subprocess.run([sys.executable, "-c", code], env=os.environ | flags, check=True)


def test_compiled_code_is_kept_for_the_next_process(tmp_path):
    code = """
import jax
from nfgrid.kernels.devices import keep_compiled_code
keep_compiled_code()
jax.jit(lambda x: x * x + 1)(2.0)
"""
    environment = {k: v for k, v in os.environ.items() if k != "JAX_COMPILATION_CACHE_DIR"}
    environment["NFGRID_CACHE"] = str(tmp_path)
    subprocess.run([sys.executable, "-c", code], env=environment, check=True)
    assert list((tmp_path / "xla").iterdir())


@pytest.mark.skipif(sys.platform != "linux", reason="JAX has CUDA only on Linux")
def test_workers_that_see_every_gpu_spread_over_them_and_replace_the_dead(monkeypatch):
    monkeypatch.setenv("SLURM_JOB_ID", f"test{os.getpid()}")
    monkeypatch.setattr(devices, "_gpu_count", lambda: 3)
    monkeypatch.setattr(devices, "jax_devices", lambda _: devices.visible_gpus())
    workers = []

    def start(threads):
        workers.append({})
        monkeypatch.setattr(devices, "_WORKER", workers[-1])
        monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "5,2,7")
        return devices.worker_devices("gpu", threads)

    assert [start(2) for _ in range(3)] == [["5"], ["2"], ["7"]]
    workers[1]["gpu"][1][1].close()
    assert [start(1), start(4), start(64)] == [["2"], ["5", "2"], ["7", "5", "2"]]
    for claim in (claim for worker in workers for claim in worker["gpu"][1].values()):
        claim.close()
