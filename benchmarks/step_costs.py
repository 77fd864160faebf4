"""The costs from which docs/method/benchmarks.md estimates what large clusters would do.

python benchmarks/step_costs.py [--megabytes 300]
"""

import argparse
import time
from collections import Counter
from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits

from nfgrid.operators.pairs import pairs_of
from nfgrid.recipe.loading import load_job
from nfgrid.runtime.connect import connect
from nfgrid.runtime.local import LocalExecutor
from nfgrid.training.rules import training_rule
from nfgrid.training.schedule import train, variational_loss
from nfgrid.workflow.setup import set_up


def seconds(function, *arguments):
    start = time.perf_counter()
    function(*arguments)
    return time.perf_counter() - start


class Stopwatch(LocalExecutor):
    """One thread that has the grid cut as for `slots` workers, and times each kind of task."""

    def __init__(self, slots):
        super().__init__(1)
        self.slots, self.spent = slots, Counter()

    def _inline(self, items):
        return True

    def _timed(self, name, function, value):
        start = time.perf_counter()
        result = function(value)
        self.spent[name] += time.perf_counter() - start
        return result

    def sum(self, steps, items, done=None):
        return super().sum([(n, partial(self._timed, n, f)) for n, f in steps], items, done)


def training_step():
    setup = set_up((job := load_job("h2co")).recipe, job.base)
    problem, recipe = setup.problem, setup.recipe
    settings, basis = recipe.train, problem.basis(recipe.train.pmax)
    untrained = settings.model_copy(update={"steps": 0})
    flow = train(problem, recipe.flow.architecture, untrained.plan, LocalExecutor(1)).flow
    points = training_rule(problem.molecule.dimension, settings.plan, 0)(basis).size
    print(
        f"A step of h2co on one thread: P = {settings.pmax}, {basis.polyad.size} functions, "
        f"{points:,} points, a matrix of {8e-6 * pairs_of(basis.polyad).levels[0].results:.1f} MB"
    )
    for slots in (1, 1, 32):  # The first compiles.
        executor = Stopwatch(slots)
        loss = variational_loss(problem, settings.plan, settings.pmax, executor)
        with threadpool_limits(1):
            rest = seconds(loss.value_and_gradient, flow) - executor.spent.total()
        parts = ", ".join(f"{name} {spent:.3f} s" for name, spent in executor.spent.items())
        print(f"  in {len(loss.chunks):2} chunks: {parts}, the client {rest:.3f} s")


def cluster(megabytes):
    with connect(2, device="cpu", dashboard="0") as executor:
        held = executor.hold(("grid", np.ones), [100, 100])
        steps = [("fields", np.sin), ("contract", np.cos)]
        calls = [seconds(executor.sum, steps, held) for _ in range(50)]
        print(f"A sum of two tiny terms on two workers: {1e3 * np.median(calls):.0f} ms")
        print(f"Each further task: {seconds(executor.sum, steps, [1.0] * 500):.1f} ms")
        size = int(megabytes * 1e6 / 8)
        back = seconds(executor.sum, [("contract", np.ones)], [size] * 2)
        out = seconds(executor.sum, [("gradient", partial(np.take, np.ones(size)))], [0, 1])
        print(f"{megabytes:g} MB from each worker: {back:.2f} s; to each worker: {out:.2f} s")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--megabytes", type=float, default=300, help="the size of a large term")
    cluster(parser.parse_args().megabytes)
    training_step()
