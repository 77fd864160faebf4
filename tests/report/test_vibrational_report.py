import csv

import numpy as np
import pytest
import xarray as xr
from models import bent, shipped

import nfgrid
from nfgrid import figures
from nfgrid.basis.families import gauss
from nfgrid.molecule.molecule import Molecule
from nfgrid.report.curves import gain_columns
from nfgrid.report.marginals import marginal
from nfgrid.report.planes import sections_dataset
from nfgrid.report.sections import surface
from nfgrid.workflow.transfer import molecule_dataset

MORSE = """
import numpy as np

def energy(x):
    r = np.linalg.norm(x[:, 1] - x[:, 0], axis=-1)
    return 37000 * (1 - np.exp(-1.9 * (r - 1.27))) ** 2
"""
RECIPE = """
title = "<b>$x^$</b>"
molecule = { atoms = ["Cl", "H"], potential = "morse.py:energy", geometry = [1.3] }
flow = { blocks = 1 }
train = { pmax = 12, states = 6, steps = 15 }
solve = { pmax = [12, 24], compare_linear = true }
report = { states = [1, 4, 50] }
"""


def rows(path):
    with path.open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("morse")
    (folder / "morse.py").write_text(MORSE)
    (folder / "hcl.toml").write_text(RECIPE)
    return nfgrid.run(folder / "hcl.toml", folder / "run")


def test_a_diatomics_states_are_its_cuts_own_functions(run):
    found = rows(run / "levels.csv")
    assert [row["label"] for row in found] == list("012345")
    assert min(float(row["weight"]) for row in found) > 0.99999


def test_the_report_has_every_figure_and_its_warnings(run):
    text = (run / "report.html").read_text(encoding="utf-8")
    drawn = {"convergence_by_basis", "convergence_by_state", "densities", "surface", "training"}
    assert {path.stem for path in (run / "figures").iterdir()} == drawn
    assert text.count("<img") == 5
    assert text.index("report.states goes beyond") < text.index("<h2>Setup")
    assert "<b>" not in text
    assert "What the flow gained" in text


@pytest.mark.parametrize("name", ["surface", "training", "convergence_by_basis"])
def test_the_api_redraws_a_figure_from_the_folder(run, name):
    assert getattr(figures, name)(run).csv() == (run / "figures" / f"{name}.csv").read_text("utf-8")


def test_the_fourth_state_is_normalised_and_has_three_nodes(run):
    numbers = figures.densities(run, [4]).numbers
    density = numbers["density"]
    assert np.trapezoid(density, numbers["first_q"]) == pytest.approx(1, abs=1e-3)
    assert np.sum((density[1:-1] < density[2:]) & (density[1:-1] < density[:-2])) == 3
    with pytest.raises(nfgrid.InputError, match="from 1 to 6"):
        figures.densities(run, [0])


def test_a_store_alone_gives_labels_and_says_what_it_left_out(run, tmp_path):
    other = nfgrid.run(run / "grid.zarr", tmp_path, overrides=["solve.pmax=20", "report.states=[]"])
    assert [row["label"] for row in rows(other / "levels.csv")] == list("012345")
    assert "leaves out the cuts through the surface" in (other / "report.html").read_text("utf-8")
    with pytest.raises(nfgrid.InputError, match="did not have the surface"):
        figures.surface(other)


def test_a_marginal_density_is_the_integral_over_the_other_axes():
    basis = shipped("h2s").basis(6)
    vector = np.random.default_rng(0).normal(size=basis.polyad.size)
    q, (nodes, weights) = [np.linspace(-2, 2, 5), np.linspace(-1, 3, 4)], gauss("hermite", 8)
    tables = [
        basis.table(k, x)[0][n]
        for k, x, n in zip(range(3), (q[0], nodes, q[1]), basis.polyad.quanta.T, strict=True)
    ]
    psi = np.einsum("n,ni,nj,nk->ijk", vector, *tables)
    assert marginal(basis, vector, [0, 2], q) == pytest.approx(
        np.einsum("ijk,j->ik", psi**2, weights)
    )


def test_the_gain_counts_no_error_below_the_answers_estimate():
    levels = xr.Dataset({"energy": ("state", [1.0]), "error": ("state", [0.5])}, attrs={"pmax": 4})
    solves = {"coordinates": ["flow", "flow", "linear"], "pmax": [2, 4, 4], "size": [3, 5, 5]}
    curves = xr.Dataset({name: ("solve", values) for name, values in solves.items()})
    curves["energy"] = (("solve", "state"), [[3.0], [1.0], [11.0]])
    assert gain_columns(levels, curves)["gain"].tolist() == [20.0]


def test_a_costly_surface_is_spared_and_may_fail_in_the_corners(monkeypatch):
    problem, counts = shipped("h2s"), []
    basis = problem.basis(6)

    def fragile(_, r):
        counts.append(len(r))
        if r[:, 0].max() > 1.6:
            raise nfgrid.InputError("no convergence")
        return np.where(r[:, 2] > 2, np.nan, 1e4 * ((r - [1.3, 1.3, 1.6]) ** 2).sum(axis=1))

    monkeypatch.setattr(Molecule, "unchecked_energies", fragile)
    monkeypatch.setattr(type(problem.molecule.surface), "traceable", False, raising=False)
    monkeypatch.setitem(vars(problem.molecule.surface), "traceable", False)
    vectors = (("function", "state"), np.eye(basis.polyad.size, 10))
    levels = xr.Dataset({"energy": ("state", np.full(10, 5000.0)), "vectors": vectors})
    sections = sections_dataset(problem, bent(problem.ranges), basis, levels)
    assert sum(counts) <= 3000
    assert 0.05 < np.isnan(sections["height"].values).mean() < 0.95
    assert (
        surface(sections, molecule_dataset(problem), levels, basis).image().startswith(b"\x89PNG")
    )
