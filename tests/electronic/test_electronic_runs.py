import csv

import numpy as np
import pytest
import xarray as xr

from nfgrid.recipe.cli import run_main
from nfgrid.recipe.loading import load_job

WELL = """
title = "<b>A $well$</b>"
[electronic]
potential = "well.py:energy"
bases = ["hermite", "oscillator"]
sizes = [4, 8]
[flow]
blocks = 2
[train]
states = 4
steps = 30
"""


def run(source, out, *overrides):
    return run_main([str(source), "--out", str(out), *(f"--set={one}" for one in overrides)])


def rows(path):
    return list(csv.DictReader(path.read_text(encoding="utf-8").splitlines()))


def energies(folder):
    return np.array([float(row["energy"]) for row in rows(folder / "levels.csv")])


@pytest.fixture(scope="module")
def well(tmp_path_factory):
    folder = tmp_path_factory.mktemp("well")
    (folder / "well.toml").write_text(WELL)
    (folder / "well.py").write_text("def energy(r):\n    return r**2 / 2\n")
    assert run(folder / "well.toml", folder / "out") == 0
    (folder / "well.py").unlink()
    return folder / "out"


def test_a_users_oscillator_has_its_levels_and_labels(well):
    np.testing.assert_allclose(energies(well), [1.5, 2.5, 2.5, 2.5], atol=1e-9, rtol=0)
    levels = rows(well / "levels.csv")
    assert [row["label"] for row in levels] == ["1s", "2p", "2p", "2p"]
    assert len(levels[0]["energy"].partition(".")[2]) == 12


def test_every_solve_is_listed_with_its_true_error(well):
    table = rows(well / "convergence.csv")
    assert len({(row["basis"], row["pmax"], row["coordinates"]) for row in table}) == 8
    for row in table:
        exact = {"1s": 1.5, "2p": 2.5}[row["label"]]
        assert float(row["error"]) == pytest.approx(float(row["energy"]) - exact, abs=1e-9)


def test_the_stores_open_with_xarray_and_the_title_stays_text(well):
    trees = {name: xr.open_datatree(well / f"{name}.zarr") for name in ("grid", "flow", "results")}
    assert trees["results"]["levels"]["energy"].attrs["units"] == "hartree"
    norms = (trees["results"]["orbitals"]["coefficient"] ** 2).sum("term")
    np.testing.assert_allclose(norms, 1, atol=1e-8)
    page = (well / "report.html").read_text(encoding="utf-8")
    assert "&lt;b&gt;A $well$" in page and "<b>A $well$" not in page


def test_a_grid_store_gives_the_levels_without_the_users_code(well, tmp_path):
    assert run(well / "grid.zarr", tmp_path / "a", "solve.states=2") == 0
    np.testing.assert_allclose(energies(tmp_path / "a"), energies(well)[:2], atol=2e-12, rtol=0)
    assert run(well / "grid.zarr", tmp_path / "b", "solve.states=9") == 2


def test_a_store_of_gaussians_on_two_nuclei_gives_its_levels_again(tmp_path):
    keys = ('electronic.bases=["dunning"]', "electronic.zetas=[2]", "train.steps=0")
    assert run("h2_plus", tmp_path / "a", "electronic.l_max=4", *keys) == 0
    assert run(tmp_path / "a" / "grid.zarr", tmp_path / "b") == 0
    assert rows(tmp_path / "a" / "levels.csv") == rows(tmp_path / "b" / "levels.csv")


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("solve.pmax=20", "electronic.sizes"),
        ("train.loss=trace", "no meaning"),
        ("electronic.charges=[1,1]", "needs 2 rows"),
        ("electronic.charges=[]", "nothing binds"),
    ],
)
def test_a_key_that_cannot_be_obeyed_is_refused(tmp_path, capsys, override, message):
    assert run("hydrogen", tmp_path / "out", override) == 2
    assert message in capsys.readouterr().err
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("name", ["hydrogen", "h2_plus", "carbon"])
def test_a_shipped_recipe_asks_for_five_states_in_three_bases(name):
    recipe = load_job(name).recipe
    assert (recipe.train.states, len(recipe.electronic.bases + recipe.electronic.compare)) == (5, 3)
