"""The Hamiltonian at each point of a grid, and its derivative in the flow's parameters.

    K = (ħ²/2) J⁻¹ G J⁻ᵀ
    a = Jᵀ b − ½ ∇_q log |det J|
    Hₘₙ = ∫ [ (∇φₘ + a φₘ)ᵀ K (∇φₙ + a φₙ) + V φₘ φₙ ] dq

So each point holds a symmetric form of d + 1 rows that acts on (φ, ∇φ).
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from array_api_compat import array_namespace

from nfgrid.flow.flow import Flow, Tape
from nfgrid.kernels.deferred import jnp
from nfgrid.kernels.engine import NOTHING, engine_for
from nfgrid.kernels.matrices import inverse
from nfgrid.molecule.molecule import Molecule
from nfgrid.operators.energy_limits import EnergyLimits
from nfgrid.operators.reference import reference_form
from nfgrid.units import HBAR2

NEGLIGIBLE_DENSITY = 1e-11
"""Points that hold less of the target states than this add nothing to a gradient."""


@dataclass(frozen=True, eq=False)
class Model:
    """A molecule and the part of its surface that is trusted.

    Only a linear map can leave the box from `low` to `high`; it then sees the box's wall.
    """

    molecule: Molecule
    energy_limits: EnergyLimits
    low: np.ndarray
    high: np.ndarray
    spacings: np.ndarray
    """About the distance between the levels of each coordinate."""

    @property
    def box(self) -> np.ndarray:
        return np.concatenate([self.low, self.high])


def clamp(box: Any, r: Any) -> tuple[Any]:
    low, high = box.reshape(2, -1)
    return (jnp.where(r < low, low, jnp.where(r > high, high, r)),)


def kinetic_fields(
    _: Any, jacobian: Any, slope: Any, g_matrix: Any, volume: Any
) -> tuple[Any, Any]:
    back = inverse(jacobian)
    return HBAR2 / 2 * (back @ g_matrix @ back.T), volume @ jacobian - 0.5 * slope


def kinetic_energy(_: Any, *arrays: Any) -> tuple[Any]:
    *geometry, density = arrays
    kinetic, drift = kinetic_fields(_, *geometry)
    carried = jnp.concatenate([drift[:, None], np.eye(len(drift))], axis=1)
    return ((kinetic * (carried @ density @ carried.T)).sum(),)


def fields(
    model: Model,
    flow: Flow,
    q: np.ndarray,
    device: str = "cpu",
    geometry: bool = False,
) -> dict[str, np.ndarray]:
    """`kinetic` K, `drift` a, `potential` V and `coordinates` r at points q, and on request
    `positions` and `g_matrix`.

    Where the flow gives no finite geometry, all are NaN.
    """
    engine, molecule, pieces = engine_for(device), model.molecule, []
    for start in range(0, len(q), engine.piece):
        piece = q[start : start + engine.piece]
        r, jacobian, slope = flow.push(engine, engine.pack(piece))
        (r,) = engine.run(clamp, model.box, r)
        g_matrix, volume = engine.run(molecule.metric, NOTHING, r)
        packed = (
            r,
            *engine.run(kinetic_fields, NOTHING, jacobian, slope, g_matrix, volume),
            g_matrix,
        )
        pieces.append([engine.unpack(packed[k], len(piece)) for k in range(3 + geometry)])
    r, kinetic, drift, *rest = map(np.concatenate, zip(*pieces, strict=True))
    sound = np.isfinite(r).all()
    potential = molecule.energies(r, device) if sound else np.full(len(r), np.nan)
    result = {"kinetic": kinetic, "drift": drift, "potential": potential, "coordinates": r}
    if geometry:
        result |= {
            "positions": molecule.positions(r, device),
            "g_matrix": rest[0],
        }
    return result


def form(weight: Any, kinetic: Any, drift: Any, potential: Any) -> Any:
    """The weighted form at each point, (points, d + 1, d + 1), in any array namespace."""
    xp = array_namespace(kinetic)
    mixed = xp.matmul(kinetic, drift[:, :, None])
    corner = xp.matmul(drift[:, None, :], mixed) + potential[:, None, None]
    top = xp.concat([corner, xp.matrix_transpose(mixed)], axis=2)
    return weight[:, None, None] * xp.concat([top, xp.concat([mixed, kinetic], axis=2)], axis=1)


def shifted_form(reference: np.ndarray, q: Any, weight: Any, *found: Any) -> Any:
    """The `form` of the fields K, a and V, less that of the oscillators of `reference`."""
    with np.errstate(invalid="ignore", over="ignore"):  # the caller looks at the sum
        whole = form(weight, *found)
    return whole - reference_form(reference, q, weight)[:, :, None] * np.eye(whole.shape[1])


def weight_gradient(
    model: Model, flow: Flow, q: np.ndarray, density: np.ndarray, device: str = "cpu"
) -> np.ndarray:
    """Σ density · ∂(form)/∂(the flow's weights), which is the Hellmann–Feynman gradient.

    `density` (points, d + 1, d + 1) includes the quadrature's weights.
    """
    engine, molecule = engine_for(device), model.molecule
    size = np.abs(np.einsum("pii->p", density))
    occupied = np.flatnonzero(size >= min(NEGLIGIBLE_DENSITY, size.max()))
    total: Any = 0.0
    for start in range(0, len(occupied), engine.piece):
        points, tape = occupied[start : start + engine.piece], Tape()
        free, jacobian, slope = flow.push(engine, engine.pack(q[points]), tape)
        (r,) = engine.run(clamp, model.box, free)
        inputs = (jacobian, slope, *engine.run(molecule.metric, NOTHING, r))
        ones = engine.pack(np.ones(len(points)), cotangent=True)
        _, of_jacobian, of_slope, *of_metric, _ = engine.pull(
            kinetic_energy, NOTHING, (*inputs, engine.pack(density[points])), [ones]
        )
        _, of_r = engine.pull(molecule.metric, NOTHING, [r], of_metric)

        geometries = engine.unpack(r, len(points))
        energies = molecule.energies(geometries, device)
        sloped = model.energy_limits(energies, geometries) == energies - model.energy_limits.floor
        force = molecule.gradients(geometries, device) * (density[points, 0, 0] * sloped)[:, None]
        of_r = np.asarray(of_r) + engine.pack(force, cotangent=True)
        _, of_r = engine.pull(clamp, model.box, [free], [of_r])
        total += flow.pull(engine, tape, (of_r, of_jacobian, of_slope))
    return total
