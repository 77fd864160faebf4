"""The GPU's path on JAX's CPU device: its results, and its traffic for each chunk."""

import pickle
from dataclasses import dataclass, replace
from functools import partial

import jax
import numpy as np
import pytest
from models import bent, shipped
from traffic import traffic

import nfgrid
from nfgrid.basis.quadrature import Rule
from nfgrid.errors import InputError, RunError
from nfgrid.kernels import fusion
from nfgrid.kernels.devices import Resident
from nfgrid.operators.gpu import passes
from nfgrid.operators.gpu.fields import stored_fields
from nfgrid.operators.operator import weigh_chunk
from nfgrid.runtime.local import LocalExecutor
from nfgrid.training import loss as losses

pytestmark = pytest.mark.xdist_group("gpu")


@pytest.fixture(autouse=True)
def quickly_compiled(monkeypatch):
    options = {"xla_backend_optimization_level": 0, "xla_cpu_use_fusion_emitters": False}
    compile_ = jax.stages.Lowered.compile
    monkeypatch.setattr(jax.stages.Lowered, "compile", lambda self: compile_(self, options))
    monkeypatch.setattr(losses, "_MOST_POINTS", 150)
    monkeypatch.setattr(losses, "_FEWEST_POINTS", 50)


@dataclass(frozen=True)
class NumpySurface:
    name, traceable = "springs", False

    def __call__(self, positions):
        bonds = np.linalg.norm(
            np.asarray(positions)[:, [1, 2, 1]] - positions[:, [0, 0, 2]], axis=2
        )
        return 5e4 * ((bonds - 1.4) ** 2).sum(axis=1)


def both(surface=None):
    """A flow, and the same loss on the CPU and on the GPU's path."""
    problem = shipped("h2s")
    model, basis = problem.model, problem.basis(4)
    if surface:
        model = replace(model, molecule=replace(model.molecule, surface=surface))
    executors = LocalExecutor(2), LocalExecutor(device="gpu", devices=jax.devices("cpu")[:1])
    loss = partial(losses.VariationalLoss, model, basis, Rule("pruned", 4, 1e-8)(basis))
    flow = bent(problem.ranges, 0.02, kind="linear")
    return flow, *(loss(losses.Target("sum", 4), executor) for executor in executors)


def assert_traffic(counts, chunks, passes, common):
    """One call and one addition a chunk, one upload, and one download a pass."""
    assert chunks >= 4
    assert counts["launches"] == passes * (2 * chunks - 1)
    assert counts["uploads"] == passes * chunks + common
    assert (counts["downloads"], counts["waits"]) == (passes, passes * chunks)


@pytest.mark.parametrize("surface", [None, NumpySurface()], ids=["JAX", "NumPy"])
def test_a_step_of_training_matches_the_cpu_and_stays_on_the_device(surface):
    flow, cpu, gpu = both(surface)
    gpu.value_and_gradient(flow)
    flow = flow.moved(0.9 * flow.parameters)
    with traffic() as counts:
        value, gradient = gpu.value_and_gradient(flow)
    assert_traffic(counts, len(gpu.chunks), passes=2, common=1)
    expected = cpu.value_and_gradient(flow)
    assert value == pytest.approx(expected[0], abs=1e-7)
    np.testing.assert_allclose(gradient, expected[1], atol=1e-7 * abs(expected[1]).max())


def stored(flow, loss):
    """An operator whose chunks bring their fields, as those of a grid store do."""

    def load(chunk):
        found = losses.fields(loss.model, flow, chunk.q)
        rest = found, found["potential"], loss.reference, loss.executor.device
        weighed = weigh_chunk(chunk.tree, chunk.weight, chunk.q, *rest)
        return weighed._replace(scalars=found["coordinates"].T * chunk.weight)

    return replace(loss.operator(flow), source=(None, load))


@pytest.mark.parametrize("name", ["apply", "expectations"])
def test_a_pass_with_vectors_matches_the_cpu_and_sends_them_once(name):
    flow, *pair = both()
    cpu, gpu = (stored(flow, loss) for loss in pair)
    size = len(cpu.polyad.blocks[0]) if name == "apply" else cpu.polyad.size

    def run(operator, seed):
        vectors = np.random.default_rng(seed).normal(size=(size, 3))
        return operator.apply(0, vectors) if name == "apply" else operator.expectations(vectors)

    run(gpu, 0)
    with traffic() as counts:
        found = run(gpu, 1)
    assert_traffic(counts, len(gpu.chunks), passes=1, common=1)
    np.testing.assert_allclose(found, run(cpu, 1), rtol=1e-10, atol=1e-8)


def test_chunks_are_cut_to_the_devices_free_memory(monkeypatch):
    monkeypatch.setattr(losses, "_MOST_POINTS", 10**6)
    flow, *pair = both()
    cpu, gpu = (stored(flow, loss) for loss in pair)
    monkeypatch.setattr(passes, "_FEWEST_POINTS", 10**6)
    monkeypatch.setattr(fusion, "free_memory", lambda _: 1e3)
    with pytest.raises(RunError, match="GPU's free memory"):
        gpu.diagonals()
    monkeypatch.setattr(passes, "_FEWEST_POINTS", 8)
    monkeypatch.setattr(fusion, "free_memory", lambda _: 2e5)
    gpu.diagonals()
    with traffic() as counts:
        found = gpu.diagonals()
    assert counts["uploads"] >= 2 * len(gpu.chunks)
    np.testing.assert_allclose(np.concatenate(found), np.concatenate(cpu.diagonals()), rtol=1e-12)


def test_the_matrices_of_rotation_and_lines_match_the_cpu_and_stay_on_the_device(tmp_path):
    passes = []

    class Recording(LocalExecutor):
        def sum(self, steps, items, done=None):
            found = super().sum(steps, items, done)
            if steps[0][0] in ("rotational matrices", "vibration at K > 0"):
                passes.append((steps[0][1], items, found))
            return found

    small = ["rotation.jmax=1", "rotation.below=800", "solve.tolerance=1", "grid.chunk=300"]
    small += ["train.steps=0", "report.states=[]"]
    nfgrid.run("hcn_spectrum", tmp_path, overrides=small, client=Recording())
    gpu = LocalExecutor(device="gpu", devices=jax.devices("cpu")[:1])
    assert len(passes) >= 2
    for task, chunks, expected in passes[-2:]:
        grid = replace(task.func.__self__, device="gpu")
        steps = [("pass", partial(getattr(grid, task.func.__name__), *task.args))]
        gpu.sum(steps, chunks)
        with traffic() as counts:
            found = gpu.sum(steps, chunks)
        assert (counts["launches"], counts["uploads"]) == (2 * len(chunks) - 1, len(chunks))
        assert counts["bytes down"] == sum(matrix.nbytes for matrix in expected)
        for matrix, other in zip(found, expected, strict=True):
            np.testing.assert_allclose(matrix, other, rtol=1e-9, atol=1e-9)


def test_a_grids_fields_match_the_cpu():
    flow, _, gpu = both()
    q = np.random.default_rng(0).normal(size=(20, 3))
    found = stored_fields(gpu.model, flow, q)
    for name, values in losses.fields(gpu.model, flow, q, geometry=True).items():
        np.testing.assert_allclose(found[name], values, rtol=1e-9, atol=1e-9)


@dataclass(frozen=True)
class BrokenSurface:
    name, traceable = "broken", True

    def __call__(self, positions):
        return jax.numpy.sqrt(
            1.5 - jax.numpy.linalg.norm(positions[:, 1] - positions[:, 0], axis=1)
        )


def test_a_surface_that_gives_nan_on_the_device_is_named():
    flow, _, gpu = both(BrokenSurface())
    with pytest.raises(InputError, match="broken gives NaN at"):
        gpu.value(flow)


def test_a_sum_on_a_device_travels_in_double_precision():
    values, device = 1 + 1e-13 * np.arange(3), jax.devices("cpu")[0]
    with jax.enable_x64():
        there = Resident({device: jax.device_put(values, device)})
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(there + there)), 2 * values)
