"""The method as arXiv:2308.16468 prints it, in plain jitted JAX: the baseline for speed.

The blocks run from r to q and are inverted by fixed-point iteration. The matrix is assembled from a
dense table of points × functions, in chunks, with the explicit pseudopotential. The gradient is
reverse-mode autodiff of all that, and there is no symmetry and no pruning. Only the surface, the
metric, a small matrix inverse and the fixed wrappers come from nfgrid. Call everything under
`jax.enable_x64()`.
"""

from dataclasses import replace
from itertools import pairwise

import jax
import jax.numpy as jnp
import numpy as np

from nfgrid.basis.polyad import Basis
from nfgrid.basis.quadrature import product
from nfgrid.flow.flow import Flow
from nfgrid.kernels.matrices import inverse
from nfgrid.survey.prepared import PreparedMolecule
from nfgrid.units import HBAR2

ITERATIONS = 20
"""Of the fixed-point inverse. Blocks have Lipschitz constants of at most 0.73."""
CHUNK = 1024
SCALE = 3.0
"""q is divided by this before the blocks, as in nfgrid."""


def full_grid(basis: Basis, extra: int) -> tuple[Basis, np.ndarray, np.ndarray]:
    """The basis without symmetry, and the points and weights of its whole Gauss product."""
    plain = Basis(basis.families, replace(basis.polyad, parities=(0,) * len(basis.families)))
    grid = product(plain, extra)
    node, weight = grid.points(0, grid.size)
    return plain, grid.coordinates(node), weight


def first_parameters(start: Flow, seed: int = 0) -> dict:
    """The same map as nfgrid's untrained flow `start`: the last layers are zero."""
    d, random = len(start.ranges.families), np.random.default_rng(seed)
    widths = [d, *start.settings.hidden, d]
    layers = [
        (
            random.normal(size=(start.blocks, after, before)) / np.sqrt(before),
            random.uniform(-1, 1, (start.blocks, after)),
        )
        for before, after in pairwise(widths)
    ]
    layers[-1] = tuple(1e-9 * x for x in layers[-1])  # the norm of an exact zero has no gradient
    return {
        "layers": layers,
        "scale": np.diag(start.parameters[: d * d].reshape(d, d)),
        "shift": np.zeros(d),
    }


def make_loss(
    problem: PreparedMolecule,
    start: Flow,
    basis: Basis,
    q: np.ndarray,
    weight: np.ndarray,
    states: int,
):
    """parameters -> the sum of the lowest levels above the surface's minimum."""
    molecule, energy_limits, ranges = problem.molecule, problem.energy_limits, start.ranges
    wrapping, bound, d = ranges.wrapping(linear=False), start.settings.bound, q.shape[1]
    if set(wrapping.wrappers) != {"finite"}:
        raise ValueError("the baseline treats Hermite axes on finite intervals")
    outer = wrapping.gain[:, None] * ranges.frame

    def residual(layers, x):
        for n, (matrix, bias) in enumerate(layers):
            x = matrix @ (x * jax.nn.sigmoid(x) / 1.1 if n else x) + bias
        return x

    def to_q(parameters, r):
        y = jnp.arctanh((r - wrapping.offset) / wrapping.scale) - wrapping.origin
        x = (np.linalg.inv(outer) @ y - parameters["shift"]) / jnp.exp(parameters["scale"]) / SCALE
        x, _ = jax.lax.scan(
            lambda x, block: (x + residual(block, x), None), x, parameters["layers"]
        )
        return SCALE * x

    def to_r(parameters, q):
        def invert(y, block):
            step = lambda x, _: (y - residual(block, x), None)  # noqa: E731
            return jax.lax.scan(step, y, length=ITERATIONS)[0], None

        x, _ = jax.lax.scan(invert, q / SCALE, parameters["layers"], reverse=True)
        y = outer @ (SCALE * x * jnp.exp(parameters["scale"]) + parameters["shift"])
        return wrapping.offset + wrapping.scale * jnp.tanh(wrapping.origin + y)

    def point(parameters, q):
        # A Newton step from the fixed point gives it its derivative, and is much cheaper than
        # differentiating through the iterations.
        fixed, jacobian = jax.lax.stop_gradient(parameters), jax.jacfwd(to_q, 1)
        r = to_r(fixed, q)
        r = r - inverse(jacobian(fixed, r)) @ (to_q(parameters, r) - q)

        def log_volume(r):
            matrix = jacobian(parameters, r)
            return jnp.log(jnp.abs(determinant(matrix))), matrix

        slope, matrix = jax.grad(log_volume, has_aux=True)(r)
        g_matrix, _ = molecule.metric(None, r)
        height = molecule.surface(molecule.coordinates(r)[None])[0] - energy_limits.floor
        return (
            matrix,
            slope / 2,
            g_matrix,
            jnp.minimum(height, energy_limits.cap) + pseudopotential(r),
        )

    def pseudopotential(r):
        def flux(r):
            g_matrix, volume = molecule.metric(None, r)
            return g_matrix @ volume, volume

        derivative, volume = jax.jacfwd(flux, has_aux=True)(r)
        return HBAR2 / 2 * (volume @ flux(r)[0] - jnp.trace(derivative))

    count = -(-len(q) // CHUNK)
    size = -(-len(q) // count)
    q = np.pad(q, ((0, count * size - len(q)), (0, 0)), mode="edge")
    weight = np.pad(weight, (0, count * size - len(weight)))
    factors = [basis.table(k, q[:, k]).transpose(2, 0, 1) for k in range(d)]
    chunks = jax.tree.map(lambda x: x.reshape(count, size, *x.shape[1:]), (q, weight, factors))

    def add_chunk(parameters, chunk):
        q, weight, factors = chunk
        matrix, drift, g_matrix, potential = jax.vmap(point, (None, 0))(parameters, q)
        factors = [table[:, :, basis.polyad.quanta[:, k]] for k, table in enumerate(factors)]
        value, *slopes = (
            multiply([f[:, int(k == axis)] for k, f in enumerate(factors)]) for axis in range(-1, d)
        )
        gradient = matrix.mT @ jnp.stack(slopes, 1) + drift[:, :, None] * value[:, None]
        pushed = (HBAR2 / 2 * weight[:, None, None] * g_matrix) @ gradient
        kinetic = gradient.reshape(-1, value.shape[1]).T @ pushed.reshape(-1, value.shape[1])
        return kinetic + value.T @ ((weight * potential)[:, None] * value)

    def loss(parameters):
        def normalised(matrices):
            norms = jnp.stack([jnp.linalg.norm(matrix, 2) for matrix in matrices])
            return matrices * jnp.minimum(1, bound / norms)[:, None, None]

        layers = [(normalised(matrices), biases) for matrices, biases in parameters["layers"]]
        parameters = {**parameters, "layers": layers}
        # Recomputing a chunk for its gradient is only worth it where the tables would not fit.
        add = jax.checkpoint(add_chunk) if d > 3 else add_chunk
        zero = jnp.zeros((basis.polyad.size,) * 2)
        matrix, _ = jax.lax.scan(lambda total, x: (total + add(parameters, x), None), zero, chunks)
        return jnp.linalg.eigvalsh(matrix)[:states].sum()

    return loss


def multiply(arrays):
    return arrays[0] * multiply(arrays[1:]) if arrays[1:] else arrays[0]


def determinant(matrix):
    """|det|, unrolled, because batched LAPACK calls on tiny matrices are slow and can hang."""
    gram, result = matrix @ matrix.T, 1.0
    while len(gram):
        result *= gram[0, 0]
        gram = gram[1:, 1:] - jnp.outer(gram[1:, 0], gram[0, 1:]) / gram[0, 0]
    return jnp.sqrt(result)
