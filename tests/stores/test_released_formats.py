"""Stores that earlier versions wrote. make.py beside this file made them."""

import re
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from commands import nfgrid

from nfgrid import open_store, solve_grid
from nfgrid.store.contents import KINDS
from nfgrid.store.flows import read_flow
from nfgrid.store.schema import FORMAT_VERSION

HERE = Path(__file__).parent


@pytest.fixture(params=range(1, FORMAT_VERSION + 1))
def folder(request):
    return HERE / f"format{request.param}"


def assert_levels(energies, table, tolerance=1e-6):
    np.testing.assert_allclose(energies, pd.read_csv(table)["energy"], rtol=0, atol=tolerance)


@pytest.mark.parametrize("kind", KINDS)
def test_a_store_of_each_kind_is_sound(folder, kind):
    assert f"{kind} store" in nfgrid("info", folder / f"{kind}.zip").out
    nfgrid("verify", folder / f"{kind}.zip")


@pytest.mark.parametrize(("kind", "tolerance"), [("grid", 1.5e-6), ("radial", 1e-10)])
def test_a_source_gives_the_levels_that_it_gave_when_written(folder, kind, tolerance, tmp_path):
    nfgrid("run", folder / f"{kind}.zip", "--out", tmp_path)
    found, written = pd.read_csv(tmp_path / "levels.csv"), folder / f"{kind}.csv"
    assert_levels(found["energy"], written, tolerance)
    assert found["label"].tolist() == pd.read_csv(written)["label"].tolist()


def test_results_hold_their_levels(folder):
    assert_levels(open_store(folder / "results.zip")["levels/energy"], folder / "grid.csv")


def test_a_flow_still_maps_the_nodes_to_the_geometries_of_its_grid(folder):
    flow = read_flow(open_store(folder / "flow.zip")["flow"].dataset)
    grid = open_store(folder / "grid.zip")["grid"]
    q = np.take_along_axis(grid["nodes"].values.T, grid["node"].values, 0)
    np.testing.assert_allclose(flow.image(q).r, grid["coordinates"], rtol=0, atol=1e-12)


def test_the_manuals_snippet_gets_the_levels_with_xarray_alone(tmp_path, monkeypatch):
    page = (HERE.parents[1] / "docs/reference/stores.md").read_text(encoding="utf-8")
    snippet = re.search(r"## Levels without nfgrid.*?```python\n(.*?)```", page, re.S)[1]
    assert set(re.findall(r"(?:import|from) (\w+)", snippet)) == {"numpy", "xarray"}
    store = tmp_path / "runs/h2s/grid.zarr"
    shutil.unpack_archive(HERE / f"format{FORMAT_VERSION}/grid.zip", store)
    monkeypatch.chdir(tmp_path)
    exec(snippet, names := {})
    expected = np.sort(solve_grid(store, states=len(names["levels"]))["variational"])
    np.testing.assert_allclose(names["levels"], expected, rtol=0, atol=1e-6)
