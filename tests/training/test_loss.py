from dataclasses import replace

import numpy as np
import pytest
from models import bent, loss_on, shipped

from nfgrid.basis.quadrature import Rule
from nfgrid.kernels import engine as engines
from nfgrid.training import loss as losses

RULE = Rule("pruned", 2, 1e-6)


def assert_gradient_matches(loss, flow):
    ties = flow.tying()
    step = 1e-5 * ties.expand(np.random.default_rng(0).normal(size=ties.places.max() + 1))
    up, down = (loss.value(flow.moved(flow.parameters + s)) for s in (step, -step))
    assert loss.value_and_gradient(flow)[1] @ step == pytest.approx((up - down) / 2, rel=1e-5)


@pytest.mark.parametrize("kind", ["sum", "trace", "exponential"])
@pytest.mark.parametrize("name", ["h2s", "hcn_transfer"])
def test_the_gradient_matches_finite_differences(name, kind):
    problem = shipped(name)
    assert_gradient_matches(
        loss_on(problem, 6, RULE, kind, temperature=3000.0), bent(problem.ranges)
    )


def test_the_losses_are_what_their_names_say():
    problem = shipped("h2s")
    flow = bent(problem.ranges)
    blocks = loss_on(problem, 6, RULE).operator(flow).matrices()
    energies = np.sort(np.concatenate([np.linalg.eigvalsh(block) for block in blocks]))
    free = -3000 * np.log(np.exp(-energies / 3000).sum())
    for kind, value in (
        ("sum", energies[:10].sum()),
        ("trace", energies.sum()),
        ("exponential", free),
    ):
        assert loss_on(problem, 6, RULE, kind, temperature=3000.0).value(flow) == pytest.approx(
            value
        )


def test_the_gradient_is_right_where_levels_are_degenerate(monkeypatch):
    """Each level is made exactly double, by taking every block twice."""
    problem, solve = shipped("h2s"), losses.lowest_of_blocks

    def doubled(blocks, states, executor):
        twice = [np.kron(np.eye(2), block) for block in blocks]
        energies, vectors = solve(twice, 2 * states, executor)
        return energies, [np.hstack(np.split(c, 2)) for c in vectors]

    monkeypatch.setattr(losses, "lowest_of_blocks", doubled)
    assert_gradient_matches(loss_on(problem, 6, RULE), bent(problem.ranges))


def test_chunks_and_threads_do_not_change_the_loss_or_its_gradient(monkeypatch):
    problem = shipped("h2s")
    flow = bent(problem.ranges)
    whole = loss_on(problem, 6, RULE).value_and_gradient(flow)
    monkeypatch.setattr(losses, "_MOST_POINTS", 50)
    monkeypatch.setattr(losses, "_FEWEST_POINTS", 1)
    chunked = loss_on(problem, 6, RULE, threads=2)
    assert len(chunked.chunks) > 4
    for found, expected in zip(chunked.value_and_gradient(flow), whole, strict=True):
        np.testing.assert_allclose(found, expected, rtol=1e-9, atol=1e-6)


def test_xla_gives_the_loss_and_gradient_of_the_native_kernels(monkeypatch):
    problem = shipped("h2s")
    flow = bent(problem.ranges)
    native = loss_on(problem, 4, RULE).value_and_gradient(flow)
    monkeypatch.setenv("NFGRID_ENGINE", "xla")
    engines.engine_for.cache_clear()
    try:
        assert not engines.engine_for().native
        for found, expected in zip(
            loss_on(problem, 4, RULE).value_and_gradient(flow), native, strict=True
        ):
            np.testing.assert_allclose(found, expected, rtol=1e-9, atol=1e-6)
    finally:
        engines.engine_for.cache_clear()


def test_no_kernel_is_compiled_again_for_other_parameters_bases_or_grids():
    problem = shipped("h2s")
    loss_on(problem, 4, RULE).value_and_gradient(bent(problem.ranges))
    kernels = dict(engines._KERNELS)
    other = bent(replace(problem.ranges, width=1.1 * problem.ranges.width), seed=1, blocks=5)
    loss_on(problem, 7, Rule("product", 3, 0)).value_and_gradient(other)
    assert kernels == engines._KERNELS
    mine = [
        k
        for (f, _), k in kernels.items()
        if other.family.block in (f, getattr(f, "function", None))
    ]
    assert [type(kernel) for kernel in mine] == [engines._NativeKernel] * 2
