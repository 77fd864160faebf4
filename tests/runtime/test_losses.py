"""Workers that leave and join in the middle of a sum."""

import os
import sys
import time

import cloudpickle
import dask
import jax
import numpy as np
import pytest
from distributed import Client, LocalCluster, get_worker

from nfgrid.errors import RunError
from nfgrid.kernels.devices import Resident
from nfgrid.runtime import watch
from nfgrid.runtime.remote import ClusterExecutor

cloudpickle.register_pickle_by_value(sys.modules[__name__])


@pytest.fixture
def cluster(monkeypatch, request):
    """Workers in this process, whose scheduler gives up on a task after that many losses."""
    monkeypatch.setattr(watch, "_POLL", 0.05)
    monkeypatch.setattr(watch, "_PAUSE", 0.01)
    where = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": "127.0.0.1:0"}
    with (
        dask.config.set({"distributed.scheduler.allowed-failures": getattr(request, "param", 3)}),
        LocalCluster(n_workers=1, threads_per_worker=1, processes=False, **where) as running,
        Client(running, set_as_default=False) as client,
    ):
        yield running, ClusterExecutor(client)


def who(_):
    time.sleep(0.01)
    return np.bincount([get_worker().name], minlength=2)


def test_a_worker_that_joins_shares_the_rest_of_a_pass(cluster):
    running, executor = cluster

    def join(index):
        if index == 2:
            running.scale(2)
            executor.client.wait_for_workers(2)

    shares = executor.sum([("who", who)], range(60), join)
    assert shares.sum() == 60 and shares.min() > 10
    held = executor.hold(("load", abs), range(4))
    assert executor.sum([("who", who)], held).sum() == 4


def replace_worker(running, address):
    """As if it died, and a new one came."""
    running.sync(running.scheduler.remove_worker, address, stimulus_id="test", expected=False)
    running.scale(len(running.worker_spec) + 1)


@pytest.mark.parametrize("cluster", [0, 100], indirect=True)
def test_a_sum_outlives_the_repeated_loss_of_every_worker(cluster):
    running, executor = cluster
    held, seen = executor.hold(("load", float), range(12)), []

    def lose(index):
        seen.append(index)
        if len(seen) % 3 == 1:
            executor.client.wait_for_workers(1)
            replace_worker(running, next(iter(executor.client.nthreads())))

    assert executor.sum([("slow", lambda x: time.sleep(0.02) or x)], held, lose) == 66
    assert sorted(seen) == list(range(12))


def test_a_task_that_ends_every_worker_is_given_up(monkeypatch):
    monkeypatch.setattr(watch, "_TRIES", 1)
    monkeypatch.setattr(watch, "_PAUSE", 0.01)
    where = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with (
        dask.config.set({"distributed.scheduler.allowed-failures": 0}),
        LocalCluster(n_workers=1, threads_per_worker=1, **where) as running,
        Client(running, set_as_default=False) as client,
        pytest.raises(RunError, match=r"Worker after worker.*stopped from outside, or"),
    ):
        ClusterExecutor(client).map([("crash", os._exit)], [1])


def test_sums_that_stay_on_workers_devices_come_back_in_double_precision(cluster):
    def term(value):
        with jax.enable_x64():
            return Resident({0: (jax.numpy.full(2, value),)})

    running, executor = cluster
    running.scale(3)
    executor.client.wait_for_workers(3)
    (found,) = executor.sum([("term", term)], [1 + 2.0**-40] * 8)
    assert isinstance(found, np.ndarray) and (found == 8 + 2.0**-37).all()
