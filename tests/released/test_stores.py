"""Stores that commit 3b49df9 wrote open whole and give their levels. See make_stores.py."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import nfgrid
from nfgrid import figures
from nfgrid.store.reading import open_store

from released.command import command  # isort: skip

SAMPLES = Path(__file__).parent / "format1"
EXAMPLES = Path(__file__).parents[2] / "examples"


def every(kind):
    stores = sorted(SAMPLES.glob(f"*/{kind}.zip"))
    return pytest.mark.parametrize("store", stores, ids=lambda s: f"{s.parent.name}-{s.stem}")


def written(store):
    return pd.read_csv(store.with_name("levels.csv"))


def assert_levels(energies, store):
    """To the digits of levels.csv, which is in hartree for an electron."""
    tolerance = 1e-9 if "centre" in store.parent.name else 2e-6
    np.testing.assert_allclose(energies, written(store)["energy"], rtol=0, atol=tolerance)


@every("*")
def test_a_store_is_sound_and_opens_with_all_that_xarray_finds_in_it(store, tmp_path):
    command(f"nfgrid info {store}")
    command(f"nfgrid verify {store}")
    shutil.unpack_archive(store, tmp_path)
    tree = open_store(store).tree()
    for group in xr.open_datatree(tmp_path, engine="zarr").subtree:
        for name, variable in group.data_vars.items():
            xr.testing.assert_equal(tree[group.path][name].variable, variable.variable)


@every("grid")
def test_a_grid_gives_the_levels_and_labels_that_it_gave_when_written(store, tmp_path):
    command(f"nfgrid run {store} --out {tmp_path}")
    found, wanted = pd.read_csv(tmp_path / "levels.csv"), written(store)
    assert_levels(found["energy"], store)
    assert set(wanted) <= set(found)
    for column in {"label", "symmetry", "well"} & set(wanted):
        assert found[column].tolist() == wanted[column].tolist()


@every("results")
def test_results_hold_their_levels(store):
    assert_levels(nfgrid.open_store(store)["levels/energy"], store)


@pytest.mark.parametrize("sample", ["contracted_legendre", "frozen_fourier", "laguerre", "inverse"])
def test_old_results_give_normalised_wavefunctions(sample):
    grid, results = SAMPLES / sample / "grid.zip", SAMPLES / sample / "results.zip"
    one = nfgrid.expectations(grid, results, lambda r: np.ones(len(r)), internal=True)
    np.testing.assert_allclose(one, 1, atol=1e-6)
    r = nfgrid.open_store(grid)["grid/coordinates"].values
    assert np.abs(nfgrid.wavefunctions(grid, results, r)).max("point").min() > 0.1


def test_old_results_are_exported_and_drawn(tmp_path):
    results = SAMPLES / "inverse/results.zip"
    command(f"nfgrid export {results} {tmp_path}/hcl.states")
    excitations = np.loadtxt(tmp_path / "hcl.states", usecols=1)
    np.testing.assert_allclose(excitations, written(results)["excitation"], rtol=0, atol=2e-6)
    assert figures.densities(results, states=[2]).numbers


def test_an_old_flow_gives_its_levels_again_on_a_new_grid(tmp_path):
    flow = SAMPLES / "inverse/flow.zip"
    keys = [f"flow.source={flow}", "train.steps=0", "solve.pmax=12", "solve.states=4"]
    keys += ["grid.extra_points=1", "report.states=[]"]
    run = nfgrid.run(EXAMPLES / "hcl.toml", tmp_path, overrides=keys)
    assert_levels(pd.read_csv(run / "levels.csv")["energy"], flow)
