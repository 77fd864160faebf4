import logging

import numpy as np
import pytest
from models import bent, levels, reference, shipped
from scipy.optimize import rosen, rosen_der

from nfgrid.basis.quadrature import Rule
from nfgrid.flow.architecture import Architecture
from nfgrid.runtime.checkpoint import CheckpointFile
from nfgrid.runtime.local import LocalExecutor
from nfgrid.training import trainer as training
from nfgrid.training.optimizers import Bfgs
from nfgrid.training.plan import TrainingPlan
from nfgrid.training.schedule import train
from nfgrid.training.trainer import Stage, train_flow

SMALL = Architecture(blocks=2, hidden=(4,))


def trained(checkpoint=None, **keys):
    settings = TrainingPlan(**{"pmax": 6, "states": 10, "steps": 60, "check_every": 15, **keys})
    return train(shipped("h2s"), SMALL, settings, LocalExecutor(1), checkpoint)


def error(flow):
    found = levels(shipped("h2s"), flow, 6, Rule("product", 9, 0))
    return (found - reference("h2s_converged")[:10, 1]).mean()


def test_bfgs_finds_the_minimum_of_rosenbrocks_valley():
    optimizer = Bfgs(np.full(6, -1.0))
    for _ in range(300):
        if not optimizer.step(lambda x: (rosen(x), rosen_der(x)), 20):
            break
    np.testing.assert_allclose(optimizer.x, 1, atol=1e-5)


@pytest.mark.parametrize("keys", [{}, {"alternate": True}, {"stages": (4,)}], ids=str)
def test_a_trained_flow_beats_the_linear_map_and_stays_above_the_true_levels(keys):
    result = trained(**keys)
    assert len(result.history.loss) == 60
    assert 0 < error(result.flow) < error(result.linear) / 2


@pytest.mark.parametrize(
    "keys", [{"optimizer": "adam"}, {"loss": "trace"}, {"loss": "exponential"}], ids=str
)
def test_the_other_losses_and_adam_go_downhill(keys):
    losses = trained(**keys).history.loss
    assert losses[-1] < losses[12] < losses[0]


def test_a_seed_repeats_a_run_and_another_seed_does_not():
    first, again, other = (trained(steps=25, seed=seed).flow.parameters for seed in (3, 3, 4))
    np.testing.assert_array_equal(first, again)
    assert not np.array_equal(first, other)


def test_interrupted_training_ends_where_unbroken_training_does(tmp_path, monkeypatch):
    whole, checkpoint, save = (
        trained(),
        CheckpointFile(tmp_path / "train.npz", "run"),
        CheckpointFile.save,
    )

    def dying(self, arrays, meta):
        save(self, arrays, meta)
        if len(meta["history"]["loss"]) >= 30:
            raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(training, "_SAVE_EVERY", 0.0)
        patch.setattr(CheckpointFile, "save", dying)
        trained(checkpoint)
    resumed = trained(checkpoint)
    assert resumed.history.loss == whole.history.loss
    np.testing.assert_array_equal(resumed.flow.parameters, whole.flow.parameters)


class Bowl:
    """A loss whose minimum lies at `centre` in every parameter."""

    def __init__(self, centre):
        self.centre = centre

    def value(self, flow):
        return 10 + ((flow.parameters - self.centre) ** 2).sum()

    def value_and_gradient(self, flow):
        return self.value(flow), 2 * (flow.parameters - self.centre)


def test_a_gain_that_the_second_grid_denies_is_rolled_back(caplog):
    """The coarsest grid lures the flow away from where all finer ones have their minimum."""
    start = bent(shipped("h2s", 'molecule.symmetry="none"').ranges, 0.0)
    start = start.moved(np.full_like(start.parameters, 0.1))
    stage = Stage(4, 40, lambda fineness: Bowl(0.0 if fineness else 1.0))
    with caplog.at_level(logging.INFO, "nfgrid"):
        flow, history = train_flow(start, [stage], TrainingPlan(check_every=5))
    assert "rolling back" in caplog.text
    assert history.loss.count(pytest.approx(Bowl(0.0).value(start))) == 1
    np.testing.assert_allclose(flow.parameters, 0, atol=1e-5)
