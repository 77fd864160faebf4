"""A straight chain, whose bends have two Cartesian components each.

Those coordinates also hold states that spin about the axis, with ℓ ≠ 0, which do not exist at
J = 0. A selected basis leaves them out; see `nfgrid.basis.shells`. A polyad solves them with the
rest and then drops them; see `nfgrid.solve.spinning`.
"""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from nfgrid.flow.flow import Flow
from nfgrid.molecule.directions import Directions
from nfgrid.molecule.molecule import Molecule
from nfgrid.survey.minima import frequencies, hessian
from nfgrid.symmetry.operations import Operation
from nfgrid.units import HBAR2

if TYPE_CHECKING:
    from nfgrid.survey.survey import Survey


def is_chain(molecule: Molecule) -> bool:
    """Whether the coordinates are those of a straight chain."""
    return isinstance(molecule.coordinates, Directions) and molecule.coordinates.straight


def off_the_line(molecule: Molecule) -> np.ndarray:
    """A small step (d,) that bends a chain with no symmetry left; zero for any other molecule."""
    if not is_chain(molecule):
        return np.zeros(molecule.dimension)
    bonds = len(molecule.atoms) - 1
    return np.pad(np.repeat(0.2 / np.arange(1, bonds), 2), (bonds, 0))


def about_the_line(molecule: Molecule, found: "Survey") -> "Survey":
    """A chain's survey, with the same numbers for each bend's x and y.

    A bond's scan follows the bent valley, which is far wider than the states are. So its starting
    functions and its spacing are those of the straight chain.
    """
    if not is_chain(molecule) or len(found.wells) > 1:
        return found
    bonds = len(molecule.atoms) - 1
    r = np.pad(found.wells[0].r[:bonds], (0, molecule.dimension - bonds))
    g = HBAR2 * np.diag(molecule.g_matrix(r[None])[0])[:bonds]
    harmonic = np.sqrt(g * np.diag(hessian(molecule, r))[:bonds])

    def both(own: np.ndarray, bends: np.ndarray) -> np.ndarray:
        return np.append(own, np.repeat(bends[bonds:].reshape(-1, 2).mean(axis=1), 2))

    spacings, width = both(harmonic, found.spacings), both(np.sqrt(g / harmonic), found.width)
    return replace(found, spacings=spacings, width=width, centre=r)


def half_turn(molecule: Molecule) -> Operation:
    """The turn by π about the axis. It changes no shape, and only states of odd ℓ."""
    signs = np.where(np.array(molecule.coordinates.kinds) == "real", -1.0, 1.0)
    return Operation("E", np.diag(signs), np.zeros(len(signs)))


def turning(atoms: int) -> np.ndarray:
    """Ω (d, d): a turn about the axis moves the coordinates r at the rate Ω r."""
    return np.pad(np.kron(np.eye(atoms - 2), [[0, -1], [1, 0]]), (atoms - 1, 0))


def turning_in(flow: Flow, atoms: int) -> np.ndarray:
    """The same for the basis's coordinates q."""
    jacobian = flow.image(np.zeros((1, 3 * atoms - 5))).jacobian[0]
    matrix = np.linalg.solve(jacobian, turning(atoms) @ jacobian)
    return (matrix - matrix.T) / 2


def with_spinning(molecule: Molecule, states: int) -> int:
    """About how many states of any ℓ lie as low as the lowest `states` with ℓ = 0."""
    if not is_chain(molecule):
        return states
    r, bonds = np.array(molecule.start), len(molecule.atoms) - 1
    force, g_matrix = hessian(molecule, r), molecule.g_matrix(r[None])[0]
    stretches, bends = (
        frequencies(force[part, part], g_matrix[part, part]).clip(10)
        for part in (slice(bonds), slice(bonds, None, 2))
    )
    modes = [*((w, 0) for w in stretches), *((w, sense) for w in bends for sense in (1, -1))]
    reach = bends.min()
    while True:
        energy, momentum = np.zeros(1), np.zeros(1, int)
        for frequency, sense in modes:
            n = np.arange(int(reach / frequency) + 1)
            energy = np.add.outer(energy, frequency * n)
            momentum = np.add.outer(momentum, sense * n)
            energy, momentum = energy[energy <= reach], momentum[energy <= reach]
        if np.sum(momentum == 0) >= states:
            return int(np.sum(energy < np.sort(energy[momentum == 0])[states - 1] + 1e-6))
        reach *= 1.2
