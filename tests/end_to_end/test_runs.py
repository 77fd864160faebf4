"""Small real runs through the command line."""

import csv
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from commands import SMALL, assert_same_levels, energies, nfgrid, settings, together

pytestmark = together
REFERENCE = Path(__file__).parents[1] / "reference"


def column(path, name):
    lines = [line for line in path.read_text().splitlines() if not line.startswith("#")]
    return np.array([float(row[name]) for row in csv.DictReader(lines)])


def test_a_small_run_fills_its_folder_with_upper_bounds_near_the_converged_levels(unbroken):
    exact = column(REFERENCE / "h2s_converged.csv", "energy")[:10]
    excess = column(unbroken / "levels.csv", "energy") - exact
    assert (excess > -0.001).all()
    assert (excess < 3 * column(unbroken / "levels.csv", "error") + 0.005).all()
    assert excess[0] < 0.5
    assert (unbroken / "report.html").exists()
    for store, group in [("grid", "grid"), ("flow", "flow"), ("results", "levels")]:
        assert group in xr.open_datatree(unbroken / f"{store}.zarr")


def test_the_same_seed_repeats_a_run_and_another_does_not(unbroken, tmp_path):
    nfgrid("run", *SMALL, "--out", tmp_path / "same")
    nfgrid("run", *SMALL, *settings("train.seed=1"), "--out", tmp_path / "other")
    assert energies(tmp_path / "same").tobytes() == energies(unbroken).tobytes()
    assert np.abs(energies(tmp_path / "other") - energies(unbroken)).max() > 1e-4


@pytest.mark.parametrize("chunk", [97, 1000, 100_000])
def test_the_chunk_size_changes_no_level(unbroken, frozen, tmp_path, chunk):
    nfgrid(*frozen, *settings(f"grid.chunk={chunk}"), "--out", tmp_path)
    assert_same_levels(tmp_path, unbroken)


def test_a_flow_of_h2s_serves_hds_which_has_less_symmetry(frozen, tmp_path):
    hds = settings('molecule.atoms=["S","H","D"]', "molecule.symmetry=auto", "solve.states=4")
    nfgrid(*frozen, *hds, *settings("solve.pmax=18", "grid.chunk=9000"), "--out", tmp_path / "kept")
    nfgrid(
        "run",
        *SMALL,
        *hds,
        *settings("solve.pmax=18", "grid.chunk=9000"),
        "--out",
        tmp_path / "own",
    )
    kept, own = energies(tmp_path / "kept"), energies(tmp_path / "own")
    np.testing.assert_allclose(kept, own, rtol=0, atol=0.5)
    # The bend and the S–D stretch, which H₂S has at 1183 and 2615 cm⁻¹.
    np.testing.assert_allclose(kept[1:3] - kept[0], [1033, 1903], rtol=0, atol=3)


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["h2z"], "h2s"),
        (["h2s", *settings("train.step=3")], "steps"),
        (["h2s", *settings("train.steps=many")], "train.steps"),
        (["h2s", *settings("solve.pmax=4")], "14 functions"),
        (["h2s", *settings("train.pmax=4")], "14 functions"),
        (["h2s", *settings('molecule.atoms=["S","H","99H"]')], "99"),
        (["h2s", "--out", "file/out"], "not a folder"),
        (["h2s", "--out", "/proc/nfgrid"], "not writable"),
    ],
)
def test_bad_input_is_refused_before_the_numerical_libraries_load(words, cause, tmp_path):
    if "/proc/nfgrid" in words and sys.platform != "linux":
        pytest.skip("needs a folder that even root cannot write in")
    (tmp_path / "file").touch()
    command = [sys.executable, "-X", "importtime", "-m", "nfgrid.recipe", *words]
    ended = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    *imports, message = ended.stderr.rpartition("Error: ")
    assert (ended.returncode, ended.stdout) == (2, "")
    assert cause in message
    assert "Traceback" not in ended.stderr
    assert "pydantic" in imports[0] and " jax\n" not in imports[0]
    assert [path.name for path in tmp_path.iterdir()] == ["file"]


def test_only_overwrite_lets_a_different_run_replace_results(unbroken, tmp_path):
    run = ["run", unbroken / "grid.zarr", "--out", tmp_path]
    nfgrid(*run)
    before = (tmp_path / "levels.csv").read_bytes()
    assert "--overwrite" in nfgrid(*run, *settings("solve.pmax=8"), status=2).err
    assert (tmp_path / "levels.csv").read_bytes() == before
    nfgrid(*run, *settings("solve.pmax=8"), "--overwrite")
    assert (energies(tmp_path) > energies(unbroken)).all()
