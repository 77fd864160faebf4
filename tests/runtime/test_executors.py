"""One set of promises, kept by threads and by a real cluster of two processes."""

import functools
import os
import signal
import socket
import subprocess
import sys
import threading
import time
import weakref
from pathlib import Path

import cloudpickle
import numpy as np
import psutil
import pytest
import requests
from threadpoolctl import threadpool_info, threadpool_limits

from nfgrid.errors import InputError, StoreError
from nfgrid.runtime.connect import as_executor, connect
from nfgrid.runtime.local import LocalExecutor

cloudpickle.register_pickle_by_value(sys.modules[__name__])


@pytest.fixture(scope="module")
def cluster():
    with connect(2, None, "cpu", "0") as executor:
        yield executor


@pytest.fixture(params=["inline", "threads", "cluster"])
def executor(request):
    if request.param == "cluster":
        return request.getfixturevalue("cluster")
    return LocalExecutor(1 if request.param == "inline" else 3)


def noise(seed):
    rng = np.random.default_rng(seed)
    return rng.normal(size=50) * 10.0 ** rng.integers(-6, 6, size=50)


def dawdle(value):
    time.sleep(0.005 * os.urandom(1)[0] / 255)
    return value


def blas_threads(_=None):
    return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}


def test_map_keeps_order_and_reports_each_result_in_the_callers_thread(executor):
    seen = []
    steps = [("fields", dawdle), ("contract", lambda item: (item, "x"))]
    items = [3, ("chain", 0), [len, "ab"], (len, "ab"), None]
    results = executor.map(steps, items, lambda *call: seen.append((*call, threading.get_ident())))
    assert results == [(item, "x") for item in items]
    assert sorted(seen) == [(i, r, threading.get_ident()) for i, r in enumerate(results)]
    assert executor.map(steps, []) == []


def test_a_sum_is_right_and_repeats_bit_for_bit(executor):
    steps = [("fields", noise), ("wait", dawdle), ("contract", lambda x: (x, 0.5))]
    seen = []
    first, count = executor.sum(steps, range(13), seen.append)
    assert sorted(seen) == list(range(13))
    assert count == 6.5
    np.testing.assert_allclose(first, sum(map(noise, range(13))), rtol=1e-11)
    assert first.tobytes() == executor.sum(steps, range(13))[0].tobytes()


def test_held_results_serve_as_items_and_a_sum_leaves_them_unchanged(executor):
    held = executor.hold(("load", lambda i: np.full(2, float(i))), range(1, 6))
    for _ in range(2):
        assert executor.sum([("same", lambda x: x)], held).tolist() == [15, 15]
    assert executor.map([("first", lambda x: x[0])], held[::-1]) == [5, 4, 3, 2, 1]


@pytest.mark.parametrize("verb", ["hold", "map", "sum"])
def test_an_error_in_a_task_reaches_the_caller_as_itself(executor, verb):
    def read(index):
        if index == 2:
            raise StoreError("chunk 2 is missing")
        return np.ones(1)

    step = ("read", read)
    with pytest.raises(StoreError, match="chunk 2 is missing"):
        getattr(executor, verb)(step if verb == "hold" else [step], range(5))


def test_tasks_have_one_blas_thread_and_the_caller_gets_all_back(executor):
    import scipy.linalg  # noqa: F401

    with threadpool_limits(2, "blas"):
        before = threadpool_info()  # another test may have loaded a BLAS that has no threads
        assert 2 in blas_threads()
        assert executor.map([("count", blas_threads)], range(3)) == [{1}] * 3
        assert threadpool_info() == before


def test_a_task_may_run_an_executor_of_its_own(executor):
    def study(count):
        return float(LocalExecutor(1).sum([("term", np.float64)], range(count)))

    assert executor.map([("study", study)], [3, 4, 5]) == [3, 6, 10]


def test_a_slow_item_does_not_let_the_terms_of_a_sum_pile_up():
    alive, most = weakref.WeakValueDictionary(), []

    def term(index):
        time.sleep(0.1 * (index == 1))
        alive[index] = value = np.ones(4)
        most.append(len(alive))
        return value

    assert LocalExecutor(2).sum([("term", term)], range(1500))[0] == 1500
    assert max(most) <= 5


def test_the_local_executor_imports_neither_distributed_nor_jax():
    code = """
import sys
from nfgrid.runtime.connect import connect
with connect(None, None, "cpu", None) as executor:
    assert executor.sum([("abs", abs)], [-1.0, 2.0]) == 3
assert "distributed" not in sys.modules
from nfgrid.kernels.devices import _has_gpu_libraries
assert _has_gpu_libraries() or "jax" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", code], check=True)


def test_held_results_are_spread_evenly_and_stay_put(cluster):
    held = cluster.hold(("load", lambda _: os.getpid()), range(6))
    pairs = cluster.map([("where", lambda made: (made, os.getpid()))], held[:2])
    assert all(made == used for made, used in pairs)
    made = cluster.map([("same", lambda pid: pid)], held)
    assert sorted(map(made.count, set(made))) == [3, 3]


def test_a_steps_function_is_sent_once_a_call(cluster):
    class Counted:
        sent = 0

        def __reduce__(self):
            Counted.sent += 1
            return functools.partial, (abs,)

    assert cluster.sum([("gradient", Counted())], [-1.0] * 8) == 8
    assert Counted.sent == 1


def test_workers_keep_few_terms_of_a_long_sum(cluster):
    def arrays_held(_):
        from distributed import get_worker

        held = [isinstance(value, np.ndarray) for value in list(get_worker().data.fast.values())]
        return np.bincount([sum(held)], minlength=100)

    histogram = cluster.sum([("fields", noise), ("contract", arrays_held)], range(60), lambda _: 0)
    assert histogram.sum() == 60
    assert np.flatnonzero(histogram).max() <= 10


def test_the_dashboard_listens_on_loopback_and_tasks_bear_their_names(cluster):
    cluster.sum([("fields", noise), ("contract", abs)], range(4))
    assert {"fields", "contract"} <= set(cluster.client.cluster.scheduler.task_prefixes)
    assert requests.get(cluster.client.dashboard_link, timeout=30).ok
    processes = [os.getpid(), *cluster.client.run(os.getpid).values()]
    sockets = [s for pid in processes for s in psutil.Process(pid).net_connections()]
    assert {s.laddr.ip for s in sockets if s.status == "LISTEN"} == {"127.0.0.1"}


def test_workers_on_loopback_share_this_machines_memory(cluster):
    room = cluster.capacity
    assert room.local_tasks == 2
    assert room.memory / 4 < room.task_memory <= room.memory / 2


def test_a_client_or_its_address_gives_an_executor(cluster):
    assert as_executor(cluster) is cluster
    assert as_executor(cluster.client, "cpu").slots == 2
    with connect(None, cluster.client.scheduler.address, "cpu", None) as joined:
        assert joined.map([("abs", abs)], [-1]) == [1]


@pytest.mark.skipif(sys.platform != "linux", reason="needs /proc")
def test_a_folder_that_workers_cannot_see_is_refused(cluster, tmp_path, monkeypatch):
    cluster.require_shared(tmp_path)
    assert not list(tmp_path.iterdir())
    monkeypatch.chdir(tmp_path)
    with pytest.raises(InputError, match=r"2 of 2 workers.*cannot see"):
        cluster.require_shared(Path("/proc/self/cwd"))  # another folder in each process


def test_a_killed_worker_changes_no_bit(cluster):
    held = cluster.hold(("load", noise), range(12))
    steps = [("wait", lambda x: time.sleep(0.02) or x), ("contract", np.sin)]
    unbroken = cluster.sum(steps, held)
    victims = [cluster.map([("pid", lambda _: os.getpid())], held[:1])[0]]
    seen = []

    def kill(index):
        seen.append(index)
        if len(seen) == 3:
            os.kill(victims.pop(), signal.SIGKILL)

    assert cluster.sum(steps, held, kill).tobytes() == unbroken.tobytes()
    assert not victims
    assert sorted(seen) == list(range(12))
    assert cluster.sum(steps, held).tobytes() == unbroken.tobytes()


def test_workers_end_when_their_client_is_killed():
    code = """
import os, time
from nfgrid.runtime.connect import connect
with connect(1, None, "cpu", "0") as executor:
    print(*executor.client.run(os.getpid).values(), flush=True)
    time.sleep(60)
"""
    with subprocess.Popen([sys.executable, "-c", code], stdout=subprocess.PIPE) as client:
        worker = psutil.Process(int(client.stdout.readline()))
        client.kill()
    deadline = time.monotonic() + 20
    with pytest.raises(psutil.NoSuchProcess):
        while worker.status() != psutil.STATUS_ZOMBIE:
            assert time.monotonic() < deadline
            time.sleep(0.05)
        raise psutil.NoSuchProcess(worker.pid)


def test_a_scheduler_that_is_absent_or_has_no_workers_is_named(monkeypatch):
    from distributed import LocalCluster

    monkeypatch.setattr("nfgrid.runtime.connect._TIMEOUT", 1)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{closed.getsockname()[1]}"
        with pytest.raises(InputError, match=address), connect(None, address):
            pass
    with (
        LocalCluster(n_workers=0, host="127.0.0.1", dashboard_address="127.0.0.1:0") as empty,
        pytest.raises(InputError, match="has no workers"),
        connect(None, empty.scheduler_address),
    ):
        pass


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((0,), "at least 1"),
        ((2, "tcp://127.0.0.1:1"), "not both"),
        ((1, None, "cpu", "web"), "HOST:PORT"),
        ((None, None, "tpu"), "auto, cpu or gpu"),
    ],
)
def test_senseless_options_are_refused(arguments, message):
    with pytest.raises(InputError, match=message), connect(*arguments):
        pass
