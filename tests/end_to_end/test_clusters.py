"""The same runs on real dask workers."""

import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from browser import opened
from commands import SMALL, assert_same_levels, at_step, energies, nfgrid, settings, together
from rotating import H2S, table

pytestmark = together
EXAMPLES = Path(__file__).parents[2] / "examples"
NAMES = """[...Bokeh.documents[0].all_models]
    .filter(model => model.data?.name && model.data.duration)
    .flatMap(model => [...model.data.name])"""
"""The names of the bars in the dashboard's task stream."""


def test_two_local_workers_give_the_same_levels(unbroken, frozen, tmp_path):
    words = [*frozen[1:], "--workers", "2", "--dashboard", "0", "--out", tmp_path]
    command = [sys.executable, "-m", "nfgrid.recipe", *words]
    ended = subprocess.run(command, capture_output=True, text=True)
    assert ended.returncode == 0, ended.stderr
    assert re.search(r"Dashboard: http://127\.0\.0\.1:\d+/status", ended.stderr)
    assert "Traceback" not in ended.stderr
    assert_same_levels(tmp_path, unbroken)


def test_an_outside_cluster_gives_the_same_levels(unbroken, frozen, cluster, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)  # the workers are elsewhere, so a relative path must not reach them
    nfgrid(*frozen, "--scheduler", cluster.address, "--out", "out")
    assert_same_levels("out", unbroken)


def test_workers_read_a_served_store_without_a_matrix(unbroken, cluster, server, tmp_path):
    nfgrid("pack", unbroken / "grid.zarr", tmp_path / "a.zip")
    words = [*settings("solve.solver=matrix-free"), "--scheduler", cluster.address]
    nfgrid("run", f"{server}/a.zip", *words, "--out", tmp_path / "out")
    assert_same_levels(tmp_path / "out", unbroken)


def test_a_worker_that_meets_a_damaged_chunk_names_it(unbroken, cluster, tmp_path):
    store = shutil.copytree(unbroken / "grid.zarr", tmp_path / "copy.zarr")
    (store / "grid/weight/c/1").unlink()
    ended = nfgrid("run", store, "--scheduler", cluster.address, "--out", tmp_path / "b", status=2)
    assert "grid/weight/c/1" in ended.err and not ended.out


def test_neither_workers_nor_a_stores_reader_need_a_users_surface(cluster, tmp_path):
    home = tmp_path / "home"
    home.mkdir()
    for file in EXAMPLES.glob("water.*"):
        shutil.copy(file, home)
    small = settings("train.pmax=6", "train.states=5", "train.steps=10", "flow.blocks=2")
    run = ["run", home / "water.toml", *small, *settings("solve.pmax=8")]
    nfgrid(*run, "--out", tmp_path / "local")
    with at_step("Linear map", 0, (home / "water.py").unlink):
        nfgrid(*run, "--scheduler", cluster.address, "--out", tmp_path / "remote")
    np.testing.assert_allclose(
        energies(tmp_path / "remote"), energies(tmp_path / "local"), atol=1e-3
    )

    # The file that the store names is there again, and would leave a trace if it were run.
    (home / "water.py").write_text(f"open({str(home / 'ran')!r}, 'w')")
    command = [sys.executable, "-m", "nfgrid.recipe", tmp_path / "remote/grid.zarr", "--out", "b"]
    subprocess.run(command, cwd=home, check=True)
    assert not (home / "ran").exists()
    assert_same_levels(home / "b", tmp_path / "remote")
    assert (home / "b/levels.csv").read_text() == (tmp_path / "remote/levels.csv").read_text()


@pytest.mark.skipif(not shutil.which("chromium"), reason="needs Chromium")
def test_the_dashboard_shows_the_named_tasks_during_a_run(cluster, tmp_path):
    wanted, seen = {"fields", "contract", "gradient"}, set()
    with opened(cluster.client.dashboard_link, tmp_path / "browser") as page:
        assert page.wait_for("Bokeh.documents[0].is_idle")
        with at_step("Writing", 1, lambda: seen.update(page.wait_for(NAMES, wanted.issubset))):
            nfgrid("run", *SMALL, "--scheduler", cluster.address, "--out", tmp_path / "out")
    assert wanted <= seen


def test_a_worker_killed_in_training_changes_no_level(cluster, tmp_path):
    """Last of all, because the cluster is left with one worker."""
    run = ["run", *SMALL, *settings("train.extra_points=10"), "--scheduler", cluster.address]
    nfgrid(*run, "--out", tmp_path / "whole")
    homes = set()

    def kill():
        held = cluster.client.who_has()
        homes.update(tuple(places) for key, places in held.items() if key[0].startswith("grid"))
        cluster.workers[0].kill()

    with at_step("Training", 8, kill):
        nfgrid(*run, "--out", tmp_path / "broken")
    # Each worker had chunks of its own, and no chunk had been copied to the other.
    assert sorted(map(len, homes)) == [1, 1]
    assert len(cluster.client.nthreads()) == 1
    assert_same_levels(tmp_path / "broken", tmp_path / "whole")


def test_workers_give_the_same_rotating_levels_and_lines(cluster, tmp_path):
    keys = settings(*H2S, "solve.pmax=6", "rotation.below=1300", "rotation.jmax=2")
    words = "run", "h2s_spectrum", *keys, "--no-report", "--out"
    nfgrid(*words, tmp_path / "here")
    nfgrid(*words, tmp_path / "there", "--scheduler", cluster.address)
    for name, column in (("states", "energy"), ("lines", "einstein_a")):
        ours, theirs = (table(tmp_path / x, name)[column].tolist() for x in ("here", "there"))
        assert theirs == pytest.approx(ours, rel=1e-5)
