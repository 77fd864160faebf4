"""Small problems that several test files share."""

from functools import cache
from pathlib import Path

import numpy as np

from nfgrid.flow.architecture import Architecture
from nfgrid.flow.flow import Flow
from nfgrid.recipe.loading import load_job
from nfgrid.runtime.local import LocalExecutor
from nfgrid.training.loss import Target, VariationalLoss
from nfgrid.workflow.prepare import prepare

REFERENCE = Path(__file__).parent / "reference"


def reference(name):
    return np.loadtxt(REFERENCE / f"{name}.csv", delimiter=",", skiprows=1)


@cache
def shipped(name, *overrides, states=10):
    """The problem of a shipped recipe."""
    job = load_job(name, overrides)
    return prepare(job.recipe.molecule, job.recipe.basis, states, job.base)


def bent(ranges, size=0.1, seed=0, **architecture):
    """A flow with random parameters that obey the symmetry of the ranges."""
    flow = Flow.start(ranges, Architecture(**{"blocks": 2, "hidden": (4,), **architecture}), seed)
    ties = flow.tying()
    free = ties.reduce(flow.parameters)
    return flow.moved(ties.expand(free + size * np.random.default_rng(seed).normal(size=len(free))))


def loss_on(problem, pmax, rule, kind="sum", states=10, temperature=0.0, threads=1):
    basis, target = problem.basis(pmax), Target(kind, states, temperature)
    return VariationalLoss(problem.model, basis, rule(basis), target, LocalExecutor(threads))


def levels(problem, flow, pmax, rule, count=10):
    blocks = loss_on(problem, pmax, rule).operator(flow).matrices()
    energies = np.concatenate([np.linalg.eigvalsh(block) for block in blocks])
    return np.sort(energies)[:count] + problem.energy_limits.floor
