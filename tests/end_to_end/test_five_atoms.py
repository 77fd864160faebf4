"""An invented molecule of five unlike atoms, whose ground state is exp(−W) at exactly zero."""

import runpy

import numpy as np
import pytest
from commands import energies, nfgrid, settings
from manual import ROOT

import nfgrid as api
from nfgrid.store.reading import open_store

LARGER = ROOT / "benchmarks" / "larger"
FIVE = [LARGER / "five.toml", *settings("solve.states=3", "solve.tolerance=0.3")]
pytestmark = pytest.mark.xdist_group("five_atoms")


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    out = tmp_path_factory.mktemp("five")
    assert "Warning" not in nfgrid("run", *FIVE, "--out", out).out
    return out


def test_the_ground_state_is_within_its_error_of_zero(folder):
    levels = open_store(folder / "results.zarr").dataset("levels")
    assert abs(levels["energy"].values[0]) <= levels["error"].values[0]
    assert levels["error"].max() <= 0.3
    assert levels["modes"].values.tolist() == ["0", "ν9", "ν8"]
    assert (folder / "report.html").exists()


def test_the_store_alone_gives_the_levels_again_but_no_polyad(folder, tmp_path):
    nfgrid("run", folder / "grid.zarr", "--no-report", "--out", tmp_path / "again")
    np.testing.assert_allclose(energies(tmp_path / "again"), energies(folder), atol=1e-6)
    words = "--out", tmp_path / "polyad", *settings("solve.pmax=3")
    assert "too sparse" in nfgrid("run", folder / "grid.zarr", *words, status=2).err


def test_the_ground_states_wavefunction_is_largest_near_the_minimum(folder):
    molecule = open_store(folder / "grid.zarr").dataset("molecule")
    r = molecule["well_coordinates"].values + np.outer([0, 0.05, -0.05], np.eye(9)[0])
    psi = api.wavefunctions(folder / "grid.zarr", folder / "results.zarr", r).values[:, 0]
    # Along one bond, with the angles held, W rises by half its stiffness times the step squared.
    stiffness = runpy.run_path(str(LARGER / "exact.py"))["DISTANCE"]
    assert np.log(psi[0] ** 2 / (psi[1] * psi[2])) == pytest.approx(stiffness * 0.05**2, rel=0.02)


def test_a_dry_run_gives_time_and_memory(tmp_path):
    text = nfgrid("run", *FIVE, "--dry-run", "--out", tmp_path).out
    assert "nested points, about" in text
    assert "min on one core" in text
