"""One run at a time in a folder, with no help from the file system."""

import json
import sys
import time

import pytest

from nfgrid.errors import InputError, RunError
from nfgrid.runtime import lease
from nfgrid.runtime.folder import RunFolder


@pytest.fixture(autouse=True)
def quick(monkeypatch):
    monkeypatch.setattr(lease, "RENEWAL", 0.02)
    monkeypatch.setattr(lease, "SILENCE", 0.2)


@pytest.mark.skipif(sys.platform == "win32", reason="has no fcntl")
@pytest.mark.parametrize("where", ["{}", "memory://{}"])
def test_a_folder_is_held_where_locks_are_refused(tmp_path, monkeypatch, where):
    for name in ("flock", "lockf"):
        monkeypatch.delattr(f"fcntl.{name}")
    place = where.format(tmp_path)
    with RunFolder(place, "a") as first:
        first.claim()
        with pytest.raises(InputError, match="Another run"):
            RunFolder(place, "a").claim()
        first.write_text("levels.csv", "old")
    with pytest.raises(InputError, match="late"), RunFolder(place, "b", True) as second:
        second.claim()
        second.write_text("levels.csv", "new")
        raise InputError("late")
    assert (first.path / "levels.csv").read_text() == "old"


def test_a_run_on_another_machine_holds_the_folder_while_it_renews(tmp_path, monkeypatch):
    monkeypatch.setattr(lease, "_is_running", lambda _: None)
    monkeypatch.setattr(lease, "SILENCE", 30)
    with RunFolder(tmp_path, "a") as first:
        first.claim()
        with pytest.raises(InputError, match="Another run"):
            RunFolder(tmp_path, "a").claim()


def test_a_lease_that_is_not_renewed_lapses(tmp_path):
    dead = {"host": "node7", "machine": "node7", "pid": 1, "started": 0, "renewed": time.time()}
    (tmp_path / "dead.json").write_text(json.dumps(dead))
    held = lease.Lease(tmp_path, tmp_path)
    held.acquire()
    held.release()
    assert not list(tmp_path.iterdir())


def test_a_run_that_lost_its_lease_stops_writing(tmp_path):
    held = lease.Lease(tmp_path, tmp_path)
    held.acquire()
    with pytest.raises(RunError, match="taken over"):
        for _ in range(3000):
            for path in tmp_path.glob("*.json"):
                path.unlink()
            time.sleep(0.01)
            held.require()
    held.release()
