"""The exact kinetic energy of any coordinates at J = 0, from their Jacobian.

With g the rovibrational metric (rotations last) and g̃ = det g:

    G = the vibrational block of g⁻¹
    b = −¼ ∇ log g̃
    U = (ħ²/2) (bᵀ G b − ∇·(G b)), the pseudopotential, which the Hamiltonian never needs
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from nfgrid.kernels.deferred import jax, jnp
from nfgrid.kernels.matrices import definite_inverse
from nfgrid.molecule.coordinates import Coordinates
from nfgrid.units import HBAR2

_TURNS = np.cross(np.eye(3)[:, None], np.eye(3)[None, :]).transpose(1, 2, 0)
"""x @ _TURNS holds the velocity of a point x under a rotation about each axis."""


@dataclass(frozen=True)
class Metric:
    """The pointwise function r -> (G, b)."""

    masses: tuple[float, ...]
    coordinates: Coordinates

    def tensor(self, r: Any) -> Any:
        """g, of shape (d + 3, d + 3), in u and Å."""
        masses = np.array(self.masses)

        def centred(r: Any) -> Any:
            positions = self.coordinates(r)
            return positions - masses / masses.sum() @ positions

        x = centred(r)
        motions = jnp.concatenate([jax.jacfwd(centred)(r), jnp.tensordot(x, _TURNS, 1)], axis=-1)
        weighted = (np.sqrt(masses)[:, None, None] * motions).reshape(x.size, -1)
        metric = weighted.T @ weighted
        if len(masses) == 2:  # turning about the bond is no motion: give it a constant inertia
            bond = jnp.concatenate([np.zeros(len(r)), x[1] - x[0]])
            metric += jnp.outer(bond, bond) / (bond @ bond)
        if inertia := getattr(self.coordinates, "axial_inertia", 0.0):
            # A straight chain's coordinates include its turn about z. A constant inertia for the
            # same turn of the frame adds ħ² (J_z − ℓ)²/(2 inertia), which is zero for true states.
            metric += np.diag([0.0] * (len(r) + 2) + [inertia])
        return metric

    def __call__(self, _: Any, r: Any) -> tuple[Any, Any]:
        metric, pull = jax.vjp(self.tensor, r)
        inverse = definite_inverse(metric)
        upper = np.triu(np.ones(metric.shape, bool))
        inverse = jnp.where(upper, inverse, inverse.T)  # only one triangle is then computed
        return inverse[: len(r), : len(r)], -0.25 * pull(inverse)[0]

    def pseudopotential(self, _: Any, r: Any) -> tuple[Any]:
        """U in cm⁻¹, as equation 5 of arXiv:2308.16468 has it, with no use of `b`."""

        def volume(r: Any) -> Any:
            return jnp.linalg.det(self.tensor(r))

        def flux(r: Any) -> Any:
            g_matrix = jnp.linalg.inv(self.tensor(r))[: len(r), : len(r)]
            return g_matrix @ jax.grad(volume)(r) / volume(r)

        square = jax.grad(volume)(r) @ flux(r) / volume(r)
        return (HBAR2 / 32 * (square + 4 * jnp.trace(jax.jacfwd(flux)(r))),)
