"""The default path: brief training and a selected basis, against tables and large polyads."""

import logging
from pathlib import Path

import numpy as np
import pytest
from models import reference

import nfgrid
from nfgrid.workflow.selected import selecting

H2S = {"atoms": ["S", "H", "H"], "potential": "h2s_ayt2", "states": 60}
CONVERGED = reference("h2s_converged")[:60, 1]
TABLE = 3e-4
"""How far the table may be off, for these levels."""


@pytest.fixture(scope="module")
def problem():
    return nfgrid.prepare(**H2S)


@pytest.mark.parametrize("tolerance", [0.5, 0.05, 0.005])
def test_levels_meet_the_tolerance_and_their_errors_hold(problem, tolerance):
    levels = nfgrid.converge(problem, tolerance=tolerance).levels
    error, distance = levels["error"].values, np.abs(levels["energy"].values - CONVERGED)
    assert tolerance / 30 < error.max() <= tolerance
    assert np.mean(distance <= error + TABLE) >= 0.95
    assert np.all(distance <= 2 * error + TABLE)
    above = levels["variational"].values - CONVERGED
    assert above.min() > -TABLE - levels["quadrature_error"].values.max()
    assert distance.sum() < 0.6 * np.abs(above).sum()


def test_a_solution_starts_the_next_one_which_grows_only_if_it_must(problem):
    first = nfgrid.converge(problem, tolerance=0.05)
    again = nfgrid.converge(problem, start=first)
    assert np.array_equal(again.levels["quanta"], first.levels["quanta"])

    heavy = nfgrid.prepare(**H2S | {"atoms": ["34S", "H", "H"]})
    warm = nfgrid.converge(heavy, start=first, tolerance=0.002)
    cold = nfgrid.converge(heavy, tolerance=0.002).levels["energy"].values
    assert warm.hamiltonian.size > first.hamiltonian.size
    assert warm.levels["energy"].values == pytest.approx(cold, abs=0.004)
    assert np.abs(cold - CONVERGED).min() > 1
    lowest = np.linalg.eigvalsh(warm.hamiltonian.matrix())[:60]
    assert np.sort(warm.levels["variational"]) == pytest.approx(lowest, abs=1e-6)


def test_a_basis_that_may_not_grow_says_so_with_errors_that_hold(problem, caplog):
    with caplog.at_level(logging.WARNING, "nfgrid"):
        levels = nfgrid.converge(problem, tolerance=1e-4, max_functions=330).levels
    assert "Raise solve.max_functions" in caplog.text
    assert levels.sizes["function"] <= 330
    assert np.all(np.abs(levels["energy"] - CONVERGED) <= 2 * levels["error"] + TABLE)


def test_a_contracted_torsion_gives_the_levels_of_a_large_plain_polyad():
    examples = Path(__file__).parents[2] / "examples"
    problem = nfgrid.prepare(
        zmatrix=examples / "h2o2.zmat",
        potential=f"{examples}/models.py:h2o2",
        frozen=["r3", "r4", "a3", "a4"],
        states=12,
    )
    solution = nfgrid.converge(problem)
    assert "circle" in solution.hamiltonian.basis.domains
    plain = nfgrid.Hamiltonian(solution.flow, pmax=64).levels()
    assert plain["error"].values.max() < 1e-4
    distance = np.abs(solution.levels["energy"] - plain["energy"])
    assert np.all(distance <= 2 * solution.levels["error"])


def test_the_store_gives_the_same_levels_and_a_pmax_leaves_second_order_out(tmp_path):
    recipe = tmp_path / "h2s.toml"
    recipe.write_text(
        '[molecule]\natoms = ["S", "H", "H"]\npotential = "h2s_ayt2"\n[solve]\ntolerance = 0.1\n'
    )
    folder = nfgrid.run(recipe, tmp_path / "out", report=False)
    table = np.genfromtxt(folder / "levels.csv", delimiter=",", names=True, usecols=(1, -1))
    stored = nfgrid.solve_grid(folder / "grid.zarr")
    assert stored["energy"].values == pytest.approx(table["energy"], abs=1e-4)
    assert stored["variational"].values == pytest.approx(table["variational"], abs=1e-4)
    assert (table["variational"] - table["energy"]).max() > 1e-3

    smaller = nfgrid.solve_grid(folder / "grid.zarr", pmax=8)
    assert np.array_equal(smaller["energy"], smaller["variational"])
    distance = smaller["energy"].values - CONVERGED[:20]
    assert distance.max() > 0.1
    assert np.all(distance <= 1.5 * smaller["error"].values + TABLE)


def test_only_the_last_rounds_levels_are_warned_of(problem, monkeypatch, caplog):
    sizes, levels_of, check = [], selecting.selected_levels, selecting.Selection._after_check

    def doubtful(grid, *rest):
        sizes.append(grid.basis.polyad.size)
        logging.getLogger("nfgrid").warning("Doubt %d", len(sizes))
        return levels_of(grid, *rest)

    def once_more(self, now, *rest):
        return now if len(sizes) == 1 else check(self, now, *rest)

    monkeypatch.setattr(selecting, "selected_levels", doubtful)
    monkeypatch.setattr(selecting.Selection, "_after_check", once_more)
    with caplog.at_level(logging.WARNING, "nfgrid"):
        nfgrid.converge(problem, tolerance=0.5)
    assert len(sizes) > 1
    assert caplog.messages == [f"Doubt {len(sizes)}"]
