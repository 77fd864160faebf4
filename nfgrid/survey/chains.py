"""A straight chain, whose bends have two components each, and whose J = 0 states have ℓ = 0.

The coordinates also hold states with an angular momentum ℓ about the axis. `Metric` raises those by
ħ²ℓ²/(2 axial_inertia), and the inertia is chosen to put them all above the wanted ones.
"""

from dataclasses import replace

import numpy as np

from nfgrid.molecule.directions import Directions
from nfgrid.molecule.molecule import Molecule
from nfgrid.survey.minima import frequencies, hessian
from nfgrid.symmetry.operations import Operation
from nfgrid.units import HBAR2


def is_chain(molecule: Molecule) -> bool:
    """Whether the coordinates are those of a straight chain."""
    return isinstance(molecule.coordinates, Directions) and molecule.coordinates.straight


def half_turn(molecule: Molecule) -> Operation:
    """The turn by π about the axis. It changes no shape, and only states of odd ℓ."""
    signs = np.where(np.array(molecule.coordinates.kinds) == "real", -1.0, 1.0)
    return Operation("E", np.diag(signs), np.zeros(len(signs)))


def without_spinning(molecule: Molecule, states: int) -> tuple[Molecule, int]:
    """The chain with an inertia for its lowest `states`, and how many of any ℓ are as low."""
    assert isinstance(molecule.coordinates, Directions)
    r, bonds = np.array(molecule.start), len(molecule.coordinates.bonds)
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
            energy, momentum = (
                np.add.outer(energy, frequency * n),
                np.add.outer(momentum, sense * n),
            )
            energy, momentum = energy[energy <= reach], momentum[energy <= reach]
        if np.sum(momentum == 0) > states:
            break
        reach *= 1.2
    top = np.sort(energy[momentum == 0])[states]
    coordinates = replace(molecule.coordinates, axial_inertia=float(f"{HBAR2 / 2 / top:.2g}"))
    return replace(molecule, coordinates=coordinates), int(np.sum(energy < top + 1e-6))
