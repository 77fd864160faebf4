import errno

import numpy as np
import pytest

from nfgrid.errors import RunError
from nfgrid.runtime.checkpoint import CheckpointFile


@pytest.fixture
def saved(tmp_path):
    checkpoint = CheckpointFile(tmp_path / "deep" / "train.npz", "a")
    checkpoint.save({"file": np.arange(50.0), "header": np.eye(2)}, {"step": np.int64(7)})
    return checkpoint


def test_a_checkpoint_gives_back_what_was_saved(saved):
    arrays, meta = saved.load()
    assert meta == {"step": 7}
    assert {k: v.tolist() for k, v in arrays.items()} == {
        "file": list(range(50)),
        "header": [[1, 0], [0, 1]],
    }


def test_another_runs_checkpoint_is_ignored_with_a_warning(saved, caplog):
    assert CheckpointFile(saved.path, "b").load() is None
    assert "different run" in caplog.text


@pytest.mark.parametrize("damage", ["empty", "cut", "flip"])
def test_a_damaged_checkpoint_is_ignored_with_a_warning(saved, damage, caplog):
    data = saved.path.read_bytes()
    flipped = data[:300] + bytes([data[300] ^ 1]) + data[301:]
    saved.path.write_bytes({"empty": b"", "cut": data[:-40], "flip": flipped}[damage])
    assert saved.load() is None
    assert "damaged" in caplog.text


def test_a_full_disk_leaves_the_earlier_checkpoint_whole(saved, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr("os.fsync", full)
    with pytest.raises(RunError, match="disk is full"):
        saved.save({}, {"step": 8})
    assert saved.load()[1] == {"step": 7}
    assert list(saved.path.parent.iterdir()) == [saved.path]


def test_children_are_separate_and_are_cleared_with_their_parent(saved):
    child = saved.child("../P = 12")
    assert child.load() is None
    child.save({}, {"step": 1})
    assert (child.load()[1], saved.load()[1]) == ({"step": 1}, {"step": 7})
    saved.clear()
    assert list(saved.path.parent.iterdir()) == []


def test_objects_are_never_pickled(saved):
    with pytest.raises(TypeError, match="plain arrays"):
        saved.save({"x": np.array([{}])}, {})
