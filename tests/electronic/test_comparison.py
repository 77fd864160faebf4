from pathlib import Path

import numpy as np
import pytest
from scipy.interpolate import CubicSpline
from scipy.linalg import eigvalsh_tridiagonal

from nfgrid.electronic import calculation
from nfgrid.errors import InputError
from nfgrid.files import shipped
from nfgrid.recipe.loading import load_job
from nfgrid.runtime.checkpoint import CheckpointFile
from nfgrid.runtime.local import LocalExecutor
from nfgrid.settings.electronic import ElectronicSettings
from nfgrid.settings.vibrational import FlowSettings, TrainSettings
from nfgrid.workflow.electronic.comparison import compare, extrapolated, plan

HYDROGEN = np.array([-0.5, *[-0.125] * 4])
# Fernández and Garcia, arXiv:2107.01228
H2_PLUS = np.array([-1.1026342144949, -0.6675343922024, *[-0.4287718198959] * 2, -0.3608648753395])
DIATOMIC = {"charges": [1, 1], "positions": [[0, 0, -1], [0, 0, 1]]}


def run(steps, checkpoint=None, **keys):
    calculations = plan(ElectronicSettings(**keys), 5, Path())
    train = TrainSettings(steps=steps, states=5)
    return compare(
        calculations, FlowSettings(blocks=5).architecture, train.plan, LocalExecutor(1), checkpoint
    )


@pytest.mark.parametrize("family", ["hermite", "oscillator"])
def test_twenty_functions_give_hydrogen_to_a_tenth_of_a_microhartree(family):
    linear, flow = run(120, charges=[1], bases=[family], sizes=[20]).solutions
    assert np.all((flow.energies - HYDROGEN > -1e-9) & (flow.energies - HYDROGEN < 1e-7))
    assert np.all(linear.energies - HYDROGEN > 1e-5)
    assert len(linear.history.loss) + len(flow.history.loss) <= 120


def test_h2_plus_reaches_the_limit_of_its_angular_basis_and_knows_its_error():
    result = run(load_job("h2_plus").recipe.train.steps, **DIATOMIC, l_max=8, sizes=[24])
    errors = result.best.energies - H2_PLUS
    b_spline_limits = np.array([1.370, 1.914, 0.0056, 0.0056, 0.183]) / 1000
    np.testing.assert_allclose(errors, b_spline_limits, atol=1e-5, rtol=0)
    np.testing.assert_allclose(result.errors(result.best), errors, atol=1e-10, rtol=0)
    ratios = (result.best.energies - extrapolated(result.best)) / errors
    assert np.all((ratios > 0.6) & (ratios < 2))


def finite_differences(ell, points):
    """Three-point differences on an even grid, for a cubic spline of the table itself."""
    lines = (shipped.DATA / "carbon_cation.csv").read_text().splitlines()
    r, screening = np.loadtxt([line for line in lines if line[0].isdigit()], delimiter=",").T
    x, h = np.linspace(0, 40, points + 1, retstep=True)
    x = x[1:-1]
    diagonal = 1 / h**2 + CubicSpline(r, screening)(x) - 6 / x + ell * (ell + 1) / (2 * x * x)
    beside = np.full(len(x) - 1, -0.5 / h**2)
    return eigvalsh_tridiagonal(diagonal, beside, select="i", select_range=(0, 1))


def test_carbon_matches_finite_differences():
    s, p = ((4 * finite_differences(n, 40000) - finite_differences(n, 20000)) / 3 for n in (0, 1))
    best = run(100, charges=[6], potential="carbon_cation", sizes=[20]).best
    assert [state.label for state in best.calculation.states] == ["1s", "2s", "2p", "2p", "2p"]
    np.testing.assert_allclose(best.energies, [*s, *[p[0]] * 3], atol=1e-6, rtol=0)


def test_a_finished_training_is_not_repeated(tmp_path, monkeypatch):
    checkpoint = CheckpointFile(tmp_path / "run.npz", "same")
    first = run(12, checkpoint, charges=[2], sizes=[6]).best
    monkeypatch.delattr(calculation, "train_flow")
    again = run(12, checkpoint, charges=[2], sizes=[6]).best
    np.testing.assert_array_equal(again.energies, first.energies)
    assert again.history.loss == first.history.loss


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"charges": [1], "sizes": [1]}, "No basis holds"),
        ({"charges": [1.5], "bases": ["dunning"]}, "no aug-cc-pVDZ basis"),
        ({"potential": "carbon_cation"}, "Only 0 of the 5"),
        ({"charges": [1], "radius": 20}, "raise electronic.radius"),
        ({"charges": [1] * 3, "positions": np.eye(3).tolist(), "l_max": 20}, "at most 14"),
    ],
)
def test_a_job_that_cannot_be_done_is_refused_before_training(keys, message):
    with pytest.raises(InputError, match=message):
        plan(ElectronicSettings(**keys), 5, Path())


def test_a_basis_that_is_only_compared_never_gives_the_answer():
    result = run(0, **DIATOMIC, l_max=2, sizes=[4], compare=["dunning"], zetas=[2])
    assert result.solutions[-1].energies.sum() < result.best.energies.sum()
    assert result.best.calculation.basis.family == "hermite"
