import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import xarray as xr

from nfgrid.errors import InputError
from nfgrid.recipe.cli import main
from nfgrid.recipe.loading import job_fingerprint, load_job
from nfgrid.store.contents import KINDS
from nfgrid.store.writing import Provenance, write_store

RECIPE = {
    "molecule": {"atoms": ["S", "H", "H"], "potential": "absent.py:energy"},
    "solve": {"pmax": [28]},
}


def smallest_store(path, kind, fingerprint="a"):
    def filled(variable):
        dtype = object if variable.dtype == "string" else variable.dtype
        return variable.dims, np.full((1,) * len(variable.dims), "1").astype(dtype)

    groups = {
        group.name: xr.Dataset({v.name: filled(v) for v in group.variables if v.required})
        for group in KINDS[kind]
        if group.required
    }
    write_store(path, kind, groups, Provenance(RECIPE, fingerprint, []))


@pytest.fixture(autouse=True)
def grid(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    smallest_store("h2s/grid.zarr", "grid")


def test_a_store_brings_its_recipe_and_needs_none_of_its_files():
    job = load_job("h2s/grid.zarr", ["solve.pmax=20"])
    assert (job.name, job.store) == ("h2s_grid", str(Path.cwd() / "h2s/grid.zarr"))
    assert (job.recipe.molecule.atoms, job.recipe.solve.pmax) == (("S", "H", "H"), (20,))


def test_only_the_solve_of_a_store_can_be_changed():
    with pytest.raises(InputError, match=r"only solve\.\* keys"):
        load_job("h2s/grid.zarr", ["molecule.atoms=[S,D,D]"])


def test_a_flow_store_is_no_source_but_counts_in_the_fingerprint_of_a_recipe():
    main(["new"])
    smallest_store("flow.zarr", "flow")
    with pytest.raises(InputError, match="grid store is needed"):
        load_job("flow.zarr")
    job = load_job("recipe.toml", ["flow.source=flow.zarr"])
    first = job_fingerprint(job)
    smallest_store("flow.zarr", "flow", "b")
    assert job_fingerprint(job) != first


def test_a_packed_store_verifies_and_is_the_same_source(capsys):
    assert main(["pack", "h2s/grid.zarr"]) == 0
    assert main(["verify", "grid.zarr.zip"]) == 0
    assert main(["info", "grid.zarr.zip"]) == 0
    assert "grid store" in capsys.readouterr().out
    assert job_fingerprint(load_job("grid.zarr.zip")) == job_fingerprint(load_job("h2s/grid.zarr"))


def test_a_run_never_overwrites_its_own_source(capsys):
    assert main(["run", "h2s/grid.zarr", "--out", "h2s", "--overwrite"]) == 2
    assert "This run reads" in capsys.readouterr().err


def test_a_run_gets_its_job_and_folder_and_only_its_result_goes_to_stdout(monkeypatch, capsys):
    def run_job(job, folder, executor, dry_run):
        folder.claim()
        folder.write_text("levels.csv", str(job.recipe.solve.pmax))
        return "the table"

    monkeypatch.setitem(sys.modules, "nfgrid.recipe.pipeline", SimpleNamespace(run_job=run_job))
    assert main(["run", "h2s/grid.zarr", "--device", "cpu"]) == 0
    assert capsys.readouterr().out == "the table\n"
    assert main(["run", "h2s/grid.zarr", "--set", "solve.pmax=20"]) == 2
    assert Path("runs/h2s_grid/levels.csv").read_text() == "(28,)"
