"""The error and the cost of each kind of grid, for a trained flow in its training basis.

python benchmarks/quadratures.py h2co runs/h2co/flow.zarr
"""

import sys
import time

import numpy as np

from nfgrid.basis.quadrature import Rule
from nfgrid.recipe.loading import load_job
from nfgrid.runtime.local import LocalExecutor
from nfgrid.solve.dense import lowest_of_blocks
from nfgrid.training.loss import Target, VariationalLoss
from nfgrid.workflow.setup import set_up

REFERENCE = Rule("pruned", 4, 1e-7)
RULES = [
    *(Rule("product", extra, 0) for extra in (0, 1, 2)),
    Rule("pruned", 0, 3e-4),
    Rule("pruned", 1, 3e-5),
    Rule("pruned", 2, 1e-5),
    *(Rule("smolyak", extra, 0) for extra in (1, 2, 3)),
]


def main(name, flow):
    setup, executor = (
        set_up((job := load_job(name, [f"flow.source={flow}"])).recipe, job.base),
        LocalExecutor(),
    )
    train, problem = setup.recipe.train, setup.problem
    basis = problem.basis(train.pmax)

    def measure(rule):
        grid = rule(basis)
        loss = VariationalLoss(problem.model, basis, grid, Target("sum", train.states), executor)
        began = time.perf_counter()
        blocks = loss.operator(setup.saved).matrices()
        spent = time.perf_counter() - began
        return (
            grid.size,
            spent,
            np.sort(np.concatenate(lowest_of_blocks(blocks, train.states, executor)[0])),
        )

    exact = measure(REFERENCE)[2]
    print(f"Sum on the reference grid: {(exact + problem.energy_limits.floor).sum():.2f}\n")
    print("| grid | extra points | prune | points | s to assemble | mean error | largest |")
    print("| --- " * 7 + "|")
    for rule in RULES:
        points, spent, energies = measure(rule)
        error = np.abs(energies - exact)
        print(
            f"| {rule.kind} | {rule.extra} | {rule.threshold or ''} | {points:,} | {spent:.1f} "
            f"| {error.mean():.4f} | {error.max():.3f} |",
            flush=True,
        )


if __name__ == "__main__":
    main(*sys.argv[1:])
