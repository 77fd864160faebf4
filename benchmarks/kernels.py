"""Where one loss and gradient spends its time on one core, beside its arithmetic.

python benchmarks/kernels.py h2co
"""

import os
import re
import sys
import tempfile
import time
from collections import Counter

import numpy as np
from threadpoolctl import threadpool_limits

from nfgrid.flow.flow import Flow
from nfgrid.kernels import engine
from nfgrid.operators import contraction, operator
from nfgrid.recipe.loading import load_job
from nfgrid.runtime.local import LocalExecutor
from nfgrid.training import loss as losses
from nfgrid.training.schedule import variational_loss
from nfgrid.workflow.setup import set_up

seconds, flops = Counter(), Counter()


def product_rate():
    """Floating-point operations a second in a large matrix product."""
    matrix, times = np.random.default_rng(0).random((1500, 1500)), []
    for _ in range(4):
        began = time.perf_counter()
        matrix @ matrix
        times.append(time.perf_counter() - began)
    return 2 * 1500**3 / min(times)


def timed(owner, attribute, name, count=lambda *arguments: 0):
    """Books the time of a function, and the arithmetic that `count` finds in its arguments."""
    function = getattr(owner, attribute)

    def wrapper(*arguments):
        began, result = time.perf_counter(), function(*arguments)
        key = name(*arguments) if callable(name) else name
        seconds[key] += time.perf_counter() - began
        flops[key] += count(*arguments)
        return result

    setattr(owner, attribute, wrapper)


class CountedKernel(engine._NativeKernel):
    """A kernel that knows its name, and how many operations it does at a point."""

    def __init__(self, function, shapes):
        write = engine.write_kernel

        def counting(*arguments):
            ir = write(*arguments)
            self.operations = len(re.findall(r"= f(?:add|sub|mul|div) ", ir))
            return ir

        engine.write_kernel = counting
        super().__init__(function, shapes)
        engine.write_kernel = write
        inner = getattr(function, "function", function)
        known = {"ResidualBlock": "flow blocks", "Metric": "G-matrix", "_Energy": "surface"}
        self.name = known.get(type(inner).__name__, "wrappers and kinetic form")
        self.name += ", reverse" if self.summed else ""


def count_branches():
    """The contraction and the density walk the same branches, so each has half of the work."""
    products = contraction.Walk.products

    def counted(walk, depth, branch):
        work = walk.levels[depth].results * len(branch.slots) * (depth + 2) * (depth + 3)
        flops.update({"contraction": work / 2, "density": work / 2})
        return products(walk, depth, branch)

    contraction.Walk.products = counted


def main(name):
    engine._NativeKernel = CountedKernel
    setup = set_up((job := load_job(name)).recipe, job.base)
    recipe, problem = setup.recipe, setup.problem
    loss = variational_loss(problem, recipe.train.plan, recipe.train.pmax, LocalExecutor(1))
    flow = Flow.start(problem.ranges, recipe.flow.architecture)
    loss.value_and_gradient(flow)

    def at_points(kernel, _, x, *rest):
        return kernel.operations * len(x) * kernel.width

    timed(CountedKernel, "__call__", lambda kernel, *_: kernel.name, at_points)
    timed(operator, "_contract", "contraction")
    timed(losses, "_density", "density")
    timed(
        losses,
        "lowest_of_blocks",
        "eigensolver",
        lambda blocks, *_: sum(4 / 3 * len(b) ** 3 for b in blocks),
    )
    count_branches()
    repeats, began = 3, time.perf_counter()
    for _ in range(repeats):
        loss.value_and_gradient(flow)
    total, rate = time.perf_counter() - began, product_rate()
    seconds["the rest"] = total - seconds.total()

    print(
        f"Matrix products run at {rate / 1e9:.0f} Gflop/s. A step takes {total / repeats:.2f} s.\n"
    )
    print("| kernel | ms | Gflop | ms at the product rate |\n| --- | --- | --- | --- |")
    for key, spent in seconds.most_common():
        work = flops[key] / repeats
        print(
            f"| {key} | {1e3 * spent / repeats:.0f} | {work / 1e9:.2f} | {1e3 * work / rate:.0f} |"
        )


if __name__ == "__main__":
    with threadpool_limits(1), tempfile.TemporaryDirectory() as empty:
        os.environ["NFGRID_CACHE"] = empty  # operations are counted as each kernel is written
        main(sys.argv[1])
