"""nfgrid against the method as printed, both timed in one run.

python benchmarks/speedup.py h2s     # time to the loss that 1000 Adam steps reach
python benchmarks/speedup.py h2co    # one loss and gradient at P = 9
"""

import argparse
import multiprocessing
import os
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor

import jax
import numpy as np
import optax
from as_printed import first_parameters, full_grid, make_loss

from nfgrid.basis.quadrature import Rule, product
from nfgrid.recipe.loading import load_job
from nfgrid.runtime.local import LocalExecutor
from nfgrid.training.loss import Target, VariationalLoss
from nfgrid.training.rules import training_rule
from nfgrid.training.schedule import LINEAR, LINEAR_STEPS, train
from nfgrid.workflow.setup import set_up

JUDGE = 11
"""Extra points of the product grid on which both are judged. Neither trains on it."""


def starting_point(name):
    """The recipe, its problem, and the optimised linear map as an untrained flow."""
    setup = set_up((job := load_job(name)).recipe, job.base)
    recipe, problem = setup.recipe, setup.problem
    brief = recipe.train.model_copy(update={"steps": LINEAR_STEPS, "stages": ()})
    linear = train(problem, LINEAR, brief.plan, LocalExecutor()).flow
    return recipe, problem, linear.grown(recipe.flow.architecture)


def cold(function, *arguments):
    """The function's result from a new process with an empty compile cache."""
    with tempfile.TemporaryDirectory() as cache:
        os.environ["NFGRID_CACHE"] = cache
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            return pool.submit(function, *arguments).result()


def train_baseline(recipe, problem, start, steps):
    basis, states = problem.basis(recipe.train.pmax), recipe.train.states
    extra = training_rule(problem.molecule.dimension, recipe.train.plan, 0).extra
    with jax.enable_x64():
        began = time.perf_counter()
        loss = make_loss(problem, start, *full_grid(basis, extra), states)
        adam, parameters = optax.adam(1e-3), first_parameters(start)

        @jax.jit
        def step(parameters, moments):
            value, gradient = jax.value_and_grad(loss)(parameters)
            updates, moments = adam.update(gradient, moments)
            return optax.apply_updates(parameters, updates), moments, value

        moments = adam.init(parameters)
        for n in range(steps):
            parameters, moments, value = jax.block_until_ready(step(parameters, moments))
            if n % 100 == 0:
                print(
                    f"  step {n}: {value:.2f} after {time.perf_counter() - began:.1f} s", flush=True
                )
        seconds = time.perf_counter() - began
        judge = make_loss(problem, start, *full_grid(basis, JUDGE), states)
        return seconds, float(jax.jit(judge)(parameters))


def train_nfgrid(recipe, problem, start, steps):
    executor, began = LocalExecutor(), time.perf_counter()
    settings = recipe.train.model_copy(update={"steps": steps})
    trained = train(problem, recipe.flow.architecture, settings.plan, executor, start=start)
    return time.perf_counter() - began, trained


def h2s(steps):
    recipe, problem, start = starting_point("h2s")
    basis, target = problem.basis(recipe.train.pmax), Target("sum", recipe.train.states)
    judge = VariationalLoss(problem.model, basis, product(basis, JUDGE), target, LocalExecutor())
    print(f"Start: {judge.value(start):.2f}")
    slow, goal = cold(train_baseline, recipe, problem, start, steps)
    print(f"As printed: {goal:.2f} after {steps} steps and {slow:.1f} s")

    # One long run shows how many evaluations are needed; a cold one of that length is then timed.
    losses = np.array(train_nfgrid(recipe, problem, start, 400)[1].history.loss)
    for needed in range(int(np.argmax(losses <= goal)) + 1, 400, 3):
        fast, trained = cold(train_nfgrid, recipe, problem, start, needed)
        if (reached := judge.value(trained.flow)) <= goal:
            print(f"nfgrid: {reached:.2f} after {needed} evaluations and {fast:.1f} s")
            print(f"Ratio: {slow / fast:.1f}")
            return
    print("nfgrid did not reach that loss in 400 evaluations.")


def best_of(count, function):
    function()
    times = []
    for _ in range(count):
        began = time.perf_counter()
        function()
        times.append(time.perf_counter() - began)
    return min(times)


def h2co(_):
    recipe, problem, start = starting_point("h2co")
    pmax, states, executor = recipe.train.pmax, recipe.train.states, LocalExecutor()
    basis = problem.basis(pmax)

    def on(rule):
        return VariationalLoss(problem.model, basis, rule(basis), Target("sum", states), executor)

    exact = on(Rule("pruned", 3, 1e-7)).value(start)
    allowed = on(Rule("product", 0, 0)).value(start) - exact
    print(f"Quadrature error of the loss on the baseline's product grid: {allowed:.1f} cm⁻¹")
    # Training's own grid comes first, and is refined until it is as accurate as that.
    for fineness in range(3):
        ours = on(rule := training_rule(problem.molecule.dimension, recipe.train.plan, fineness))
        error = ours.value(start) - exact
        fast = best_of(3, lambda ours=ours: ours.value_and_gradient(start))
        print(f"nfgrid on {rule(basis).size:,} points: {error:.1f} cm⁻¹, {fast:.2f} s")
        if abs(error) <= abs(allowed):
            break
    else:
        raise SystemExit("No grid of nfgrid's was as accurate.")

    plain, q, weight = full_grid(basis, 0)
    times, counts = [], (1024, 3072)
    with jax.enable_x64():
        for count in counts:
            part = slice(len(q) // 2, len(q) // 2 + count)
            step = jax.jit(
                jax.value_and_grad(make_loss(problem, start, plain, q[part], weight[part], states))
            )
            times.append(
                best_of(2, lambda step=step: jax.block_until_ready(step(first_parameters(start))))
            )
    slow = times[0] + (len(q) - counts[0]) * (times[1] - times[0]) / (counts[1] - counts[0])
    print(
        f"As printed: {times[0]:.2f} s and {times[1]:.2f} s on {counts[0]} and {counts[1]} points,"
    )
    print(f"  so {slow:.0f} s on all {len(q):,} (extrapolated)")
    print(f"Ratio: {slow / fast:.0f}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("case", choices=["h2s", "h2co"])
    parser.add_argument("--steps", type=int, default=1000, help="of the baseline, for h2s")
    arguments = parser.parse_args()
    {"h2s": h2s, "h2co": h2co}[arguments.case](arguments.steps)
