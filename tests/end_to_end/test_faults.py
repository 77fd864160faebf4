"""Runs that are killed, or run out of disk, and are then repeated."""

import os
import re
import shutil
import subprocess
from collections import defaultdict
from pathlib import Path

import pytest
from commands import SMALL, assert_same_levels, at_step, killed_at, nfgrid, together

from nfgrid.store.contents import KINDS
from nfgrid.store.schema import find

pytestmark = [together, pytest.mark.skipif(not hasattr(os, "waitid"), reason="needs POSIX signals")]

STREAMED = {v.name for v in find(KINDS["grid"], "grid").variables if v.chunked and v.required}


def chunk_files(store):
    """What changes if a chunk is written again, for the chunks that have all their variables."""
    chunks = defaultdict(dict)
    for file in filter(Path.is_file, store.glob("*/*/c/**/*")):
        group, variable, _, index, *_ = file.relative_to(store).parts
        if variable in STREAMED:
            chunks[group, index][variable] = file.stat().st_ino, file.stat().st_mtime_ns
    return {key: files for key, files in chunks.items() if set(files) == STREAMED}


def test_a_run_killed_in_training_resumes_and_until_then_holds_its_folder(unbroken, tmp_path):
    run = ["run", *SMALL, "--out", tmp_path]
    with killed_at("Training", 10, *run):
        assert "Another run is using" in nfgrid(*run, status=2).err
        assert "Another run is using" in nfgrid(*run, "--overwrite", status=2).err
    counts = re.findall(r"Resuming training after (\d+)", nfgrid(*run).err)
    assert 5 <= int(counts[-1]) < 10
    assert_same_levels(tmp_path, unbroken)


def test_a_run_killed_in_writing_recomputes_no_finished_chunk(unbroken, tmp_path):
    run, store = ["run", *SMALL, "--out", tmp_path], tmp_path / "grid.zarr"
    with killed_at("Writing", 4, *run):
        pass
    assert "unfinished" in nfgrid("run", store, "--out", tmp_path / "b", status=2).err
    before = chunk_files(tmp_path / "grid.zarr.partial")
    nfgrid(*run)
    after = chunk_files(store)
    assert 4 <= len(before) < len(after)
    assert before.items() <= after.items()
    assert_same_levels(tmp_path, unbroken)


def test_a_run_killed_in_solving_keeps_its_store(unbroken, tmp_path):
    run = ["run", *SMALL, "--out", tmp_path]
    with killed_at("Solving", 1, *run):
        pass
    assert not (tmp_path / "levels.csv").exists()
    before = chunk_files(tmp_path / "grid.zarr")
    assert "Solving (dense): 2/2" in nfgrid(*run).err
    assert before and before == chunk_files(tmp_path / "grid.zarr")
    assert_same_levels(tmp_path, unbroken)


@pytest.fixture
def small_disk(tmp_path):
    mount = ["mount", "-t", "tmpfs", "-o", "size=24m", "none", tmp_path]
    if not shutil.which("mount") or subprocess.run(mount, capture_output=True).returncode:
        pytest.skip("needs the right to mount a small tmpfs")
    yield tmp_path
    subprocess.run(["umount", "--lazy", tmp_path], check=True)


def test_a_disk_that_fills_at_each_stage_ends_in_a_message_and_then_resumes(unbroken, small_disk):
    run, ballast = ["run", *SMALL, "--out", small_disk / "run"], small_disk / "ballast"

    def fill():
        with pytest.raises(OSError, match="No space"):
            ballast.write_bytes(bytes(2**25))

    for title, step in [("Training", 5), ("Writing", 3), ("Solving", 1), ("Solving", 2)]:
        with at_step(title, step, fill):
            ended = nfgrid(*run, status=1)
        assert "disk is full" in ended.err and not ended.out
        assert not (small_disk / "run/levels.csv").exists()
        ballast.unlink()
    nfgrid(*run)
    assert_same_levels(small_disk / "run", unbroken)
