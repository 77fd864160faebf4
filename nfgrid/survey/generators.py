"""Which symmetry operations a run can use: the masses, surface, wells and basis must all obey."""

import logging

import numpy as np

from nfgrid.errors import InputError
from nfgrid.flow.ranges import CoordinateRanges
from nfgrid.molecule.molecule import Molecule
from nfgrid.survey.chains import half_turn, is_chain
from nfgrid.survey.feasible import energy_change, feasible_group, near_minimum
from nfgrid.survey.survey import Survey
from nfgrid.symmetry.group import SymmetryGroup
from nfgrid.symmetry.operations import (
    Operation,
    extends,
    find_operation,
    parse_operation,
)
from nfgrid.symmetry.permutations import Element

_log = logging.getLogger("nfgrid")

_MOST_GENERATORS = 3


def _obstacle(
    molecule: Molecule,
    found: Survey,
    ranges: CoordinateRanges,
    weights: tuple[int, ...] | None,
    operation: Operation,
) -> str | None:
    """Why the operation cannot be used, if it cannot."""
    domains, minimum = np.array(ranges.domains), found.wells[0].r
    moved = operation.partners != np.arange(len(domains))
    reflected = np.diag(operation.matrix) < 0
    if np.any(moved & ~ranges.hermite) or np.any(reflected & (domains == "half-line")):
        return "it exchanges coordinates whose basis is not Hermite"
    if weights and np.any(np.array(weights)[operation.partners] != weights):
        return "it exchanges coordinates with different weights in basis.polyad"
    image = operation(minimum)
    if np.any(ranges.hermite & ((image < ranges.low) | (image > ranges.high))):
        return "it takes the minimum out of the coordinates' intervals"
    r = near_minimum(molecule, found, 8, 0.7)
    if change := energy_change(molecule, molecule.energies(r), operation(r)):
        return f"it changes the surface's energies by {change:.2g} cm⁻¹"
    return None


def choose_symmetry(
    molecule: Molecule,
    found: Survey,
    ranges: CoordinateRanges,
    wanted: str | tuple[str, ...],
    weights: tuple[int, ...] | None,
) -> tuple[SymmetryGroup, list[Operation]]:
    """The molecular symmetry group, and the commuting operations that part the Hamiltonian.

    `wanted` is "none", "auto" or the operations' names, each of which must then be usable.
    """
    named, atoms = not isinstance(wanted, str), molecule.atoms
    shape = molecule.positions(found.wells[0].r[None])[0]
    if wanted == "none":
        return SymmetryGroup.of([], shape), []
    group = feasible_group(molecule, found)
    exchanges = {e for e in group.elements if e.period == 2} | {Element.parse("*", len(atoms))}
    candidates = [element.name for element in sorted(exchanges, key=lambda e: e.rank)]
    generators: list[Operation] = []
    for text in wanted if named else candidates:
        order, _ = parse_operation(text, len(atoms))
        if any(atoms[a].element != atoms[b].element for a, b in enumerate(order)):
            raise InputError(f"molecule.symmetry: {text} exchanges atoms of different elements.")
        if any(atoms[a].mass != atoms[b].mass for a, b in enumerate(order)):
            _log.info("%s exchanges different isotopes, so it is not used.", text)
            continue
        operation = find_operation(molecule, text, found.wells[0].r)
        if operation is None:
            obstacle: str | None = "it does more than exchange and reflect these coordinates"
        elif np.array_equal(operation.matrix, np.eye(molecule.dimension)):
            continue  # as the inversion of a triatomic
        elif not extends(generators, operation):
            obstacle = "it is a product of those before it, or does not commute with them"
        else:
            obstacle = _obstacle(molecule, found, ranges, weights, operation)
        if operation is not None and obstacle is None:
            generators.append(operation)
        elif named:
            raise InputError(
                f"molecule.symmetry: {text} cannot be used, because {obstacle}. Leave it out."
            )
    generators += [half_turn(molecule)] if is_chain(molecule) else []
    used = [Element.parse(operation.name, len(atoms)) for operation in generators]
    return SymmetryGroup.of([*group.elements, *used], shape), generators[:_MOST_GENERATORS]
