"""The native engine against JAX itself."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from nfgrid.kernels import cache, native
from nfgrid.kernels import engine as engines
from nfgrid.kernels.engine import Engine, engine_for
from nfgrid.kernels.matrices import definite_inverse, inverse
from nfgrid.molecule.coordinates import valence
from nfgrid.molecule.metric import Metric


def elementary(p, x):
    y = jnp.sin(p[0] * x) * jnp.exp(-x) + jnp.tanh(x) ** 3 - jax.nn.sigmoid(x) / (2 + jnp.cos(x))
    z = (
        jnp.arctan2(x[0], p[1])
        + jnp.log1p(x[1] ** 2)
        + jnp.sqrt(abs(x[2]))
        + (1 + x[0] ** 2) ** 1.5
    )
    return y, z + jnp.maximum(x[0], x[1]) + jnp.where((x[0] > 0) & ~(x[1] > 0), x[2], p[0])


def rearranging(p, x):
    matrix = jnp.outer(x, x[::-1]) * p[0] + jnp.pad(x[:2], (1, 0)) + 9 * np.eye(3)
    return jnp.cross(x, matrix[1]), inverse(matrix[::-1]) @ definite_inverse(matrix).T


def updating(p, x):
    y = x.at[np.array([2, 0, 2])].add(p[0] * x**2).at[1].set(jnp.sin(x[0]))
    return (y[np.array([2, 2, 0])] * jnp.zeros((2, 3)).at[1, :2].set(x[1:]),)


def looping(p, x):
    return (jax.lax.fori_loop(0, 3, lambda _, y: jnp.sin(p[0] * y), x),)


def decomposing(p, x):
    matrix = p[0] * jnp.outer(x, x) + np.diag([1.0, 2.0, 4.0])
    return jnp.linalg.eigvalsh(matrix), jnp.linalg.inv(matrix)[:2] * p[1]


@pytest.mark.parametrize("function", [elementary, rearranging, updating, looping, decomposing])
@pytest.mark.parametrize("engine", [engine_for(), Engine(False, 8, 8)], ids=["native", "xla"])
def test_values_and_gradients_equal_those_of_jax(function, engine):
    random = np.random.default_rng(0)
    p, x = np.array([0.7, -1.3]), random.normal(size=(11, 3))
    with jax.enable_x64():
        expected, pull = jax.vjp(jax.jit(jax.vmap(function, (None, 0))), p, x)
        cotangents = tuple(random.normal(size=y.shape) for y in expected)
        of_p, of_x = pull(cotangents)
    for found, y in zip(engine.apply(function, p, x), expected, strict=True):
        np.testing.assert_allclose(found, y, rtol=1e-12, atol=1e-13)
    packed = [engine.pack(c, cotangent=True) for c in cotangents]
    found_p, found_x = engine.pull(function, p, [engine.pack(x)], packed)
    np.testing.assert_allclose(found_p, of_p, rtol=1e-11, atol=1e-12)
    np.testing.assert_allclose(engine.unpack(found_x, 11), of_x, rtol=1e-11, atol=1e-12)


@pytest.mark.parametrize("function", [elementary, rearranging, updating, looping, decomposing])
def test_only_loops_and_decompositions_fall_back_to_xla(function, monkeypatch, caplog):
    monkeypatch.setattr(engines, "_KERNELS", {})
    engine, p = Engine(True, native.vector_width(), 8), np.ones(2)
    x = engine.pack(np.ones((3, 3)))
    with caplog.at_level("INFO", "nfgrid"):
        engine.pull(function, p, [x], engine.run(function, p, x))
    built = [isinstance(kernel, engines._NativeKernel) for kernel in engines._KERNELS.values()]
    assert built == [function not in (looping, decomposing)] * 2
    assert ("through XLA" in caplog.text) != all(built)


def test_inverses_equal_lapacks():
    matrices = np.random.default_rng(0).normal(size=(20, 6, 6)) * np.logspace(-4, 4, 6)[:, None]
    (found,) = engine_for().apply(lambda _, m: (inverse(m),), np.zeros(1), matrices)
    np.testing.assert_allclose(found @ matrices, np.broadcast_to(np.eye(6), (20, 6, 6)), atol=1e-8)


def exponential(_, x):
    return (jnp.exp(x),)


def test_the_exponential_is_accurate_over_its_whole_range_and_keeps_nan():
    x = np.append(np.linspace(-699, 699, 20001), np.nan)
    np.testing.assert_allclose(engine_for().apply(exponential, np.zeros(1), x)[0], np.exp(x), 1e-15)


def test_machine_code_is_kept_between_runs_and_a_damaged_copy_is_not_used(tmp_path, monkeypatch):
    monkeypatch.setenv("NFGRID_CACHE", str(tmp_path))

    def compilations_of_a_new_process():
        monkeypatch.setattr(engines, "_KERNELS", {})
        before = native.MachineCode.compilations
        assert engine_for().apply(exponential, np.zeros(1), np.zeros(1))[0] == 1
        return native.MachineCode.compilations - before

    assert [compilations_of_a_new_process() for _ in range(2)] == [1, 0]
    (cached,) = tmp_path.iterdir()
    cached.write_bytes(cached.read_bytes()[:-9])
    assert compilations_of_a_new_process() == 1


def test_a_known_kernel_is_not_traced_again_and_other_masses_are(tmp_path, monkeypatch):
    monkeypatch.setenv("NFGRID_CACHE", str(tmp_path))
    monkeypatch.setattr(cache, "_sources", lambda: "one version")
    traced, trace = [], engines._traced
    monkeypatch.setattr(engines, "_traced", lambda *given: traced.append(1) or trace(*given))

    def traces_of_a_new_process(mass):
        monkeypatch.setattr(engines, "_KERNELS", {})
        traced.clear()
        g = engine_for().apply(Metric((1.0, mass), valence(2)), np.zeros(1), np.ones((1, 1)))[0]
        assert g.item() == pytest.approx(1 + 1 / mass, rel=1e-13)
        return len(traced)

    assert [traces_of_a_new_process(mass) for mass in (2.0, 2.0, 2.0 + 1e-9)] == [1, 0, 1]
    for path in tmp_path.glob("*.kernel"):
        path.unlink()
    assert [traces_of_a_new_process(2.0) for _ in range(2)] == [1, 0]
    monkeypatch.setattr(cache, "_sources", lambda: "the next version")
    assert traces_of_a_new_process(2.0) == 1


def test_code_from_outside_the_package_is_never_trusted_to_stay_the_same():
    class Derived(Metric):
        pass

    own = Metric((1.0, 2.0), valence(2))
    assert cache.description(own)
    for outside in (exponential, Derived(own.masses, own.coordinates), Metric((1.0,), exponential)):
        assert cache.description(outside) is None
