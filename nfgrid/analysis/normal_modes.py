"""A well's normal modes, numbered as spectroscopists number them."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
import scipy.linalg
from scipy.sparse.csgraph import connected_components

from nfgrid.molecule.molecule import Molecule, shape_of
from nfgrid.survey.chains import is_chain, turning
from nfgrid.survey.minima import hessian
from nfgrid.survey.prepared import PreparedMolecule
from nfgrid.symmetry.group import SymmetryGroup
from nfgrid.symmetry.permutations import Element, elements_between
from nfgrid.units import HBAR2

_STEP = 1e-4


class NormalModes(NamedTuple):
    """For each mode, of which degenerate ones share a number.

    Attributes
    ----------
    numbers
        The k of νₖ.
    frequencies
        Harmonic wavenumbers in cm⁻¹.
    steps
        (d, modes): how the coordinates move, over the width of the ground state.
    species
        The irreducible representation, in the point group of the well.
    """

    numbers: np.ndarray
    frequencies: np.ndarray
    steps: np.ndarray
    species: tuple[str, ...]


def _point_group(molecule: Molecule, r: np.ndarray) -> tuple[SymmetryGroup, np.ndarray]:
    """The operations that keep the shape at r, and how each acts on steps (elements, d, d)."""
    x, d = molecule.positions(r[None])[0], len(r)
    around = molecule.positions(r + _STEP * np.vstack([np.eye(d), -np.eye(d)]))

    def slopes(positions: np.ndarray) -> np.ndarray:
        up, down = np.split(shape_of(positions), 2)
        return (up - down).T

    own, actions = slopes(around), dict[Element, np.ndarray]()
    for element in elements_between([(a.element, a.mass) for a in molecule.atoms], x, x):
        moved = slopes(element(around))
        action = np.linalg.lstsq(own, moved, rcond=None)[0]
        if np.linalg.norm(own @ action - moved) < 0.02 * np.linalg.norm(own):  # none is frozen
            actions[element] = action
    group = SymmetryGroup.of(actions, x)
    if set(group.elements) != set(actions):
        return SymmetryGroup.of([], x), np.eye(d)[None]
    return group, np.array([actions[element] for element in group.elements])


def _of_chain(molecule: Molecule, r: np.ndarray) -> NormalModes:
    """The stretches come before the bends, and each bend has a component along x and along y."""
    force, inertia = hessian(molecule, r), np.linalg.inv(molecule.g_matrix(r[None])[0])
    x, bonds, rows = molecule.positions(r[None])[0], len(molecule.atoms) - 1, []
    centre = SymmetryGroup.of_shape(molecule.atoms, x).centre
    for bend, part in enumerate((slice(bonds), slice(bonds, None, 2))):
        squares, vectors = scipy.linalg.eigh(force[part, part], inertia[part, part])
        for square, step in zip(squares, vectors.T @ np.eye(len(r))[part], strict=True):
            move = molecule.positions(r[None] + _STEP * step)[0] - x
            move -= move.mean(axis=0)
            parity = "" if centre is None else "_g" if (centre(move) * move).sum() > 0 else "_u"
            rows.append((bend, parity, -np.sqrt(HBAR2 * max(square, 1e-6)), step))
    modes = [
        (number, -negative, one, f"Pi{parity}" if bend else f"Sigma{parity}+")
        for number, (bend, parity, negative, step) in enumerate(
            sorted(rows, key=lambda x: x[:3]), 1
        )
        for one in (step, turning(len(x)) @ step)[: 1 + bend]
    ]
    numbers, frequencies, steps, species = map(np.array, zip(*modes, strict=True))
    return NormalModes(
        numbers, frequencies, steps.T / np.sqrt(frequencies), tuple(species.tolist())
    )


@lru_cache(maxsize=8)
def normal_modes(problem: PreparedMolecule, minimum: int, r: tuple[float, ...]) -> NormalModes:
    """The modes of one of the survey's minima. r is that geometry, moved off any pole.

    They are numbered by Herzberg's rule: by representation, and then by falling frequency. A
    triatomic's bend is ν2.
    """
    molecule, kinds = problem.molecule, np.array(problem.molecule.coordinates.kinds)
    if is_chain(molecule):
        return _of_chain(molecule, np.array(r))
    group, actions = _point_group(molecule, np.array(r))
    force = hessian(molecule, problem.survey.wells[minimum].r)
    force = (actions.transpose(0, 2, 1) @ force @ actions).mean(axis=0)
    inertia = np.linalg.inv(molecule.g_matrix(np.array([r]))[0])
    squares, steps = scipy.linalg.eigh(force, inertia)
    frequencies = np.sqrt(HBAR2 * squares.clip(1e-6))
    matrices = steps.T @ inertia @ actions @ steps
    sets = connected_components((matrices**2).mean(axis=0) > 0.1, directed=False)[1]
    irreps = (group.projectors @ np.einsum("gii->gi", matrices)).argmax(axis=0)
    order = list(dict.fromkeys(sets[np.lexsort((-frequencies, irreps))]))
    if len(molecule.atoms) == len(order) == 3 and np.sum(kinds == "angle") == 1:
        bend = sets[(steps * (inertia @ steps))[kinds == "angle"].argmax()]
        order.remove(bend)
        order.insert(1, bend)
    numbers = np.array([order.index(one) + 1 for one in sets])
    species = tuple(group.irreps[irrep] for irrep in irreps)
    return NormalModes(numbers, frequencies, steps / np.sqrt(frequencies), species)
