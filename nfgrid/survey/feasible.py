"""The molecular symmetry group: the permutations and inversions that the wanted states reach."""

import logging

import numpy as np

from nfgrid.molecule.molecule import Molecule
from nfgrid.survey.chains import is_chain
from nfgrid.survey.survey import Survey
from nfgrid.symmetry.group import SymmetryGroup
from nfgrid.symmetry.images import locate
from nfgrid.symmetry.permutations import elements_between, generated

_log = logging.getLogger("nfgrid")


def energy_change(molecule: Molecule, energies: np.ndarray, images: np.ndarray) -> float:
    """How far the energies at `images` are from `energies`, or 0 if that is only rounding."""
    change = float(np.abs(molecule.energies(images) - energies).max())
    rounding = 1e-7 * np.ptp(energies) + 1e-12 * np.abs(energies).max()
    return change if change > rounding + 10 * molecule.noise else 0.0


def near_minimum(molecule: Molecule, found: Survey, count: int, spread: float) -> np.ndarray:
    """Seeded geometries within `spread` widths of the lowest minimum, and short of any pole."""
    minimum, kinds = found.wells[0].r, np.array(molecule.coordinates.kinds)
    steps = np.random.default_rng(0).uniform(-spread, spread, (count, len(minimum)))
    r = minimum + found.width * steps
    return np.where(kinds == "angle", np.arccos(np.cos(r)).clip(0.01, np.pi - 0.01), r)


def feasible_group(molecule: Molecule, found: Survey) -> SymmetryGroup:
    """The elements that take the lowest minimum to a well of the survey, and change no energy."""
    atoms, labels = len(molecule.atoms), [(atom.element, atom.mass) for atom in molecule.atoms]
    wells = molecule.positions(np.array([well.r for well in found.wells]))
    r, energies, broken = near_minimum(molecule, found, 6, 0.7), None, {}
    elements, lost = generated([], atoms), set()
    for well, shape in zip(found.wells, wells, strict=True):
        for element in elements_between(labels, wells[0], shape):
            if element in elements:
                continue
            if atoms > 3 or element.moved:  # three atoms are their own mirror image
                shapes = element(molecule.positions(r))
                # On a straight line no small step changes the shape, so the search starts off it.
                images = locate(molecule.coordinates, shapes, r if is_chain(molecule) else well.r)
                if np.isnan(images).any():
                    lost.add(element.name)
                    continue
                energies = molecule.energies(r) if energies is None else energies
                if change := energy_change(molecule, energies, images):
                    broken[element.name] = change
                    continue
            elements = generated([*elements, element], atoms)
    if lost := lost - {element.name for element in elements}:
        _log.info(
            "The minimum has the symmetry %s, but the search for its images in these coordinates "
            "gave up, as it does if they are frozen unequally. So it is not used.",
            ", ".join(sorted(lost)),
        )
    if broken:
        _log.info(
            "The minimum has the symmetry %s, but the surface does not: energies nearby change by "
            "up to %.2g cm⁻¹. So it is not used.",
            ", ".join(broken),
            max(broken.values()),
        )
    return SymmetryGroup.of(elements, wells[0])
