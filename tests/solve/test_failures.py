"""A solve that fails still gives the levels that it reached, with their errors and advice."""

import numpy as np
import pytest
from models import reference

from nfgrid.errors import SolveError
from nfgrid.recipe.cli import run_main
from nfgrid.solve import davidson, spectrum


def solved(folder, capsys, *keys):
    """The distance of H₂S's five lowest levels from the truth, their errors, and what was said."""
    (folder / "h2s.toml").write_text(
        '[molecule]\natoms = ["S", "H", "H"]\npotential = "h2s_ayt2"\n'
    )
    words = [word for key in ("solve.states=5", *keys) for word in ("--set", key)]
    assert (
        run_main([str(folder / "h2s.toml"), "--out", str(folder / "run"), "--no-report", *words])
        == 0
    )
    levels = np.genfromtxt(
        folder / "run" / "levels.csv", delimiter=",", names=True, encoding="utf-8"
    )
    distance = np.abs(levels["energy"] - reference("h2s_converged")[:5, 1])
    return distance, levels["error"], capsys.readouterr().out


@pytest.mark.parametrize("keys", [(), ("solve.pmax=6", "train.steps=0")])
def test_a_basis_that_cannot_be_solved_leaves_the_levels_of_the_one_before(
    tmp_path, capsys, monkeypatch, keys
):
    def unsound(arrays):
        if max(map(len, arrays)) > 70:
            raise SolveError("Too stiff. Widen molecule.intervals.")

    monkeypatch.setattr(spectrum, "_require_sound", unsound)
    distance, error, said = solved(tmp_path, capsys, "solve.tolerance=2e-5", *keys)
    assert "Widen molecule.intervals. The levels are those of the basis before." in said
    assert "fall short of the tolerance" in said
    assert np.all(distance < 2 * error + 0.002)


def test_levels_that_the_eigensolver_left_unfinished_come_with_their_residuals(
    tmp_path, capsys, monkeypatch
):
    monkeypatch.setattr(davidson, "MOST_ITERATIONS", 1)
    monkeypatch.setattr(spectrum, "_EXACT_SIZE", 20)
    keys = "solve.pmax=14", "train.steps=0", "solve.solver=iterative"
    distance, error, said = solved(tmp_path, capsys, *keys)
    assert "did not converge at P = 14" in said
    assert 'Set solve.solver = "dense"' in said
    assert np.all(distance < error)
    assert distance.max() > 0.01
