"""Functions that call LAPACK get one matrix at a time, since batches can hang XLA's threads."""

import subprocess
import sys

import jax.numpy as jnp
import numpy as np
import pytest

from nfgrid.kernels.lapack import calls_lapack

# A process of its own, because a deadlock cannot be undone. Each of several threads asks for
# independent decompositions, which is what fills XLA's thread pool.
PROGRAM = """
from concurrent.futures import ThreadPoolExecutor

import jax.numpy as jnp
import numpy as np

from nfgrid.kernels.engine import NOTHING
from nfgrid.kernels.engine import Engine
from nfgrid.kernels.engine import engine_for
from nfgrid.molecule.isotopes import parse_atom
from nfgrid.surfaces.user_surface import wrap_function

random = np.random.default_rng(0)
coupling = random.normal(size=(24, 24))
coupling += coupling.T
probe = np.array([[0, 0, 0], [0, 0, 1.0]])
points = probe + random.uniform(-0.1, 0.1, (512, 2, 3))


def energy(x, xp=jnp):
    r = xp.linalg.norm(x[:, 1] - x[:, 0], axis=-1)[:, None, None]
    matrix = coupling + r * np.diag(np.arange(24.0)) + 30 * np.eye(24)
    lowest = xp.linalg.eigvalsh(matrix)[:, 0]
    return lowest + xp.linalg.inv(matrix + 1)[:, 0, 0] + xp.linalg.inv(matrix + 2)[:, 1, 1]


def pointwise(_, x):
    return (energy(x[None])[0],)


if "{route}" == "surface":
    evaluate = wrap_function(energy, tuple(map(parse_atom, "HD")), probe)
else:
    engine = engine_for() if "{route}" == "native" else Engine(False, 128, 128)
    evaluate = lambda x: engine.apply(pointwise, NOTHING, x)[0]

with ThreadPoolExecutor(4) as pool:
    for found in pool.map(evaluate, [points] * 16):
        np.testing.assert_allclose(found, energy(points, np), rtol=1e-11)
"""


@pytest.mark.parametrize("route", ["native", "xla", "surface"])
def test_a_surface_of_matrix_decompositions_finishes_with_numpys_energies(route):
    subprocess.run([sys.executable, "-c", PROGRAM.format(route=route)], check=True, timeout=120)


@pytest.mark.parametrize("name", ["eigvalsh", "inv", "det", "cholesky", "svdvals", "pinv"])
def test_decompositions_are_recognised(name):
    assert calls_lapack(getattr(jnp.linalg, name), np.eye(5, dtype="float32"))


def test_other_functions_keep_their_batches():
    assert not calls_lapack(lambda x: jnp.linalg.norm(x @ x), np.eye(5, dtype="float32"))
