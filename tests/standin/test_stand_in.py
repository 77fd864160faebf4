"""molecule.max_calls, against closed forms and against the surface itself."""

import csv
import re
import runpy
from pathlib import Path

import numpy as np
import pytest
from commands import nfgrid as command
from commands import settings

import nfgrid
from nfgrid.standin.expansion import Axis
from nfgrid.standin.fitting import Data, Fitter
from nfgrid.symmetry.operations import Operation

RECIPES = Path(__file__).parents[2] / "benchmarks" / "yardstick" / "recipes"
KRATZER = """
import numpy as np
def energy(x):
    r = np.linalg.norm(np.asarray(x)[:, 0] - x[:, 1], axis=-1)
    with open({log!r}, "a") as log:
        print(len(x), file=log)
    return 2e5 * (1 - 1.275 / r) ** 2
"""


@pytest.fixture
def diatomic(tmp_path, monkeypatch):
    """Runs with a limit, and gives the output, the calls made, the true and the stated errors."""
    monkeypatch.chdir(tmp_path)
    Path("pes.py").write_text(KRATZER.format(log=str(tmp_path / "log")))
    Path("a.toml").write_text(
        '[molecule]\natoms = ["Cl@34.97", "H@1.008"]\npotential = "pes.py:energy"\n'
    )
    strength = 2e5 * 1.275**2 * 2 * (34.97 * 1.008 / 35.978) / 33.715258336
    exact = 2e5 * (1 - strength / (np.arange(6) + 0.5 + np.sqrt(strength + 0.25)) ** 2)

    def run(limit, *keys, status=0):
        Path("log").write_text("")
        words = settings(f"molecule.max_calls={limit}", "solve.states=6", "flow.kind=linear", *keys)
        done = command("run", "a.toml", "--no-report", *words, status=status)
        calls = sum(map(int, Path("log").read_text().split()))
        if status:
            return done.err, calls
        with Path("runs/a/levels.csv").open() as file:
            energy, error = np.array(
                [(r["energy"], r["error"]) for r in csv.DictReader(file)], float
            ).T
        return done.out, calls, np.abs(energy - exact), error

    return run


def test_levels_meet_their_tolerance_and_a_second_run_repeats_no_call(diatomic):
    out, calls, true, stated = diatomic(400)
    assert int(re.search(r"Calls to the surface: (\d+)", out)[1]) == calls <= 400
    assert np.all(true <= stated + 1e-4) and stated.max() <= 0.005
    assert "Warnings" not in out
    assert diatomic(400)[1] < 45 < calls / 2  # the trials of the function alone


def test_too_few_calls_give_the_best_answer_and_say_so(diatomic):
    out, calls, true, stated = diatomic(110, "solve.tolerance=1e-7")
    assert calls <= 110 and "Raise molecule.max_calls" in out
    assert true.max() < 1 and np.all(true <= stated + 1e-4)


def test_too_few_calls_for_a_survey_are_refused_within_the_limit(diatomic):
    err, calls = diatomic(60, status=2)
    assert calls <= 60 and "molecule.max_calls = 60 is too few" in err


def test_a_triatomics_stand_in_is_as_good_as_it_says_and_has_the_symmetry():
    energy, asked = runpy.run_path(str(RECIPES / "surfaces.py"))["so2"], []

    def counted(x):
        asked.append(len(np.asarray(x)))
        return energy(x)

    problem = nfgrid.prepare(potential=counted, zmatrix=RECIPES / "so2.zmat", max_calls=5000)
    molecule, calls = problem.molecule, sum(asked)
    steps = np.random.default_rng(1).normal(size=(500, 3)) * [0.05, 0.05, 0.08]
    r = problem.minima["geometry"].values[0] + steps
    fitted = molecule.energies(r)
    assert calls == sum(asked) <= 5000
    assert np.abs(fitted - energy(molecule.positions(r))).mean() < molecule.noise < 0.005
    np.testing.assert_allclose(molecule.energies(r[:, [1, 0, 2]]), fitted, rtol=0, atol=1e-7)
    far = np.random.default_rng(2).uniform([0.8, 0.8, 0.5], [3, 3, 3.1], (4000, 3))
    holes = (molecule.energies(far) < 5000) & (energy(molecule.positions(far)) > 10_000)
    assert not holes.any()


def test_a_series_in_a_torsion_is_recovered_with_its_symmetry():
    def points(count, seed):
        r = np.random.default_rng(seed).uniform([-1, -1, -np.pi], [1, 1, np.pi], (count, 3))
        x, y, turn = r.T
        height = np.cos(3 * turn) * (1 + x * y) + (x - y) * np.sin(2 * turn) + x**3 + y**3
        return Data(r, height, np.ones(count))

    swap = np.array([[0.0, 1, 0], [1, 0, 0], [0, 0, -1]])
    group = [Operation("", matrix, np.zeros(3)) for matrix in (np.eye(3), swap)]
    axes, data = (Axis("plain", 0), Axis("plain", 0), Axis("turn", 0)), points(400, 0)
    fit = Fitter(axes, group, 0.0, 100.0, 1.2 * data.r).fit(data, points(100, 1), 1e-9)
    assert points(200, 2).error(fit.stand_in) < 1e-8
