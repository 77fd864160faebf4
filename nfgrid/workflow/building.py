"""From a recipe's [molecule] table to a `Molecule`."""

import difflib
import logging
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy.optimize import least_squares

from nfgrid.errors import InputError
from nfgrid.formats.structure import read_structure
from nfgrid.kernels.deferred import jax
from nfgrid.molecule import coordinates as systems
from nfgrid.molecule.coordinates import ANGULAR, Coordinates
from nfgrid.molecule.dummies import spare_coordinates, without_dummies
from nfgrid.molecule.electrons import Electrons
from nfgrid.molecule.isotopes import Atom, covalent_radius, parse_atom
from nfgrid.molecule.molecule import Molecule, Positions, shape_of
from nfgrid.molecule.surface import Surface
from nfgrid.molecule.zmatrix import ZMatrix, place
from nfgrid.settings.vibrational import MoleculeSettings
from nfgrid.surfaces.published import SURFACES
from nfgrid.surfaces.user_code import explain, load_code
from nfgrid.surfaces.user_surface import UserSurface, load_surface, wrap_function
from nfgrid.survey.noise import with_noise
from nfgrid.survey.plausibility import Judge

_log = logging.getLogger("nfgrid")

MOST_ACTIVE = 12
"""The most coordinates that may move: those of six atoms, the most that were tried."""


def in_radians(kinds: Sequence[str], values: Any) -> np.ndarray:
    """Values (..., d) whose angles are in degrees."""
    return np.asarray(values, float) * np.where(np.isin(kinds, ANGULAR), np.pi / 180, 1.0)


def fit(coordinates: Coordinates, positions: np.ndarray, guess: np.ndarray) -> np.ndarray:
    """The values of the coordinates that come nearest to the shape of `positions`."""
    target, place_all = shape_of(positions[None])[0], Positions(coordinates).of
    kinds = np.array(coordinates.kinds)
    low = np.where(np.isin(kinds, ("distance", "angle")), 0.0, -np.inf)
    high = np.where(kinds == "angle", np.pi, np.inf)
    found = least_squares(
        lambda r: shape_of(place_all(r[None]))[0] - target, guess, bounds=(low, high)
    )
    return found.x


def _guess(atoms: Sequence[Atom], coordinates: Coordinates) -> np.ndarray:
    """Covalent bonds from the first atom, at open angles."""
    bonds = iter(covalent_radius(atoms[0]) + covalent_radius(atom) for atom in atoms[1:])
    values = {"angle": np.radians(110), "dihedral": np.radians(150), "real": 0.1}
    guess = np.array([values.get(kind) or next(bonds) for kind in coordinates.kinds])
    if isinstance(coordinates, systems.Jacobi | systems.Radau):
        valence = Positions(systems.valence(3)).of(guess[None])[0]
        return fit(coordinates, valence, guess)
    return guess


def _named(name: str, atoms: tuple[Atom, ...]) -> Coordinates:
    masses = tuple(atom.mass for atom in atoms)
    if name == "valence":
        return systems.valence(len(atoms))
    needed = 4 if name == "umbrella" else 3
    if len(atoms) != needed:
        raise InputError(
            f'"{name}" coordinates are for {needed} atoms, and there are {len(atoms)}. '
            'Use "valence" or a molecule.zmatrix.'
        )
    if name == "umbrella":
        return systems.Umbrella()
    return systems.Jacobi(masses) if name == "jacobi" else systems.Radau(masses)


def _custom(settings: MoleculeSettings, base: Path, atoms: int) -> Coordinates:
    name = str(settings.coordinates)
    if not settings.kinds or settings.geometry is None:
        raise InputError(
            f"The coordinates {name} need molecule.kinds, to say what each argument is, and "
            "molecule.geometry, with a value of each near the minimum."
        )
    coordinates = systems.Custom(load_code(name, base, settings.files), settings.kinds)
    coordinates.code.resolve()
    try:
        with jax.enable_x64():
            shape = jax.eval_shape(coordinates, np.zeros(len(settings.kinds))).shape
    except Exception as error:
        raise InputError(
            f"The coordinates {name} must be a function of one geometry, written with jax.numpy so "
            f"that it can be differentiated. It raised {explain(error)}"
        ) from None
    if shape != (atoms, 3):
        raise InputError(f"The coordinates {name} give the shape {shape}, and not ({atoms}, 3).")
    return coordinates


def _atoms(settings: MoleculeSettings, structure: ZMatrix | None) -> tuple[Atom, ...]:
    if settings.atoms is None:
        assert structure is not None
        return structure.atoms
    atoms = tuple(map(parse_atom, settings.atoms))
    if structure and [a.element for a in atoms] != [a.element for a in structure.atoms]:
        raise InputError(
            f"molecule.atoms may only name isotopes of the atoms in {settings.zmatrix}, which are "
            f"{' '.join(atom.element for atom in structure.atoms)}."
        )
    return atoms


def _in_order(
    order: Sequence[int], structure: ZMatrix, atoms: tuple[Atom, ...]
) -> tuple[ZMatrix, tuple[Atom, ...]]:
    """The same molecule, with its atoms listed in `order`."""

    def arranged(items: Sequence[Any]) -> tuple[Any, ...]:
        return tuple(items[k - 1] for k in order) if items else ()

    stated = structure.electrons
    stated = replace(stated, charges=arranged(stated.charges), moments=arranged(stated.moments))
    return replace(structure, order=arranged(structure.real_rows), electrons=stated), arranged(
        atoms
    )


def _electrons(settings: MoleculeSettings, structure: ZMatrix | None) -> Electrons:
    """The recipe's charge and spin replace the file's."""
    stated = structure.electrons if structure else Electrons()
    if settings.charge not in (None, stated.charge):  # the file's spin is then of another ion
        stated = Electrons(settings.charge, info=stated.without_spin)
    if settings.multiplicity not in (None, stated.multiplicity):
        stated = replace(stated, multiplicity=settings.multiplicity, info=stated.without_spin)
    return stated


def _frozen(
    settings: MoleculeSettings, coordinates: Coordinates, structure: ZMatrix | None
) -> set[int]:
    """Those that the recipe names, and a Z-matrix's constants."""
    names = [name.lower() for name in coordinates.names]
    variables = [name.lower() for name in structure.variables] if structure else [""] * len(names)
    frozen = set(structure.constants) if structure else set()
    for item in settings.frozen:
        key = str(item).lower()
        found = {k for k in range(len(names)) if key in (str(k + 1), names[k], variables[k])}
        if not found:
            raise InputError(
                f"molecule.frozen names {item}, but the coordinates are "
                f"{', '.join(coordinates.names)}, or 1 to {len(names)}."
            )
        frozen |= found
    return frozen


def _warn_of_constants(
    settings: MoleculeSettings, structure: ZMatrix, coordinates: Coordinates, moving: int
) -> None:
    """Constants are often left over from an optimisation, unless the recipe names them too."""
    named = _frozen(settings, coordinates, replace(structure, constants=()))
    held = [k for k in structure.constants if structure.rows[structure.slots[k][0]].atom]
    if names := [structure.variables[k] for k in held if k not in named]:
        listed = ", ".join(
            f'"{name}"' for name in dict.fromkeys([*map(str, settings.frozen), *names])
        )
        _log.warning(
            f"The constants in {settings.zmatrix} are frozen, so only {moving} of the molecule's "
            f"{3 * len(structure.atoms) - 6} coordinates move. To let them move, remove the "
            f"heading 'Constants:' and any flag F. If they are meant, set "
            f"molecule.frozen = [{listed}]."
        )


def _surface(
    settings: MoleculeSettings,
    base: Path,
    atoms: tuple[Atom, ...],
    probe: np.ndarray,
    electrons: Electrons,
) -> Surface:
    name = settings.potential
    if ":" in name:
        units = settings.length_unit, settings.energy_unit
        return load_surface(name, base, atoms, probe, *units, settings.files, electrons)
    surface = SURFACES.get(name.lower())
    if surface is None:
        nearest = difflib.get_close_matches(name.lower(), SURFACES, 1, 0)[0]
        raise InputError(
            f'molecule.potential: there is no surface "{name}". Did you mean "{nearest}"? The '
            f'shipped ones are {", ".join(SURFACES)}; write your own as "file.py:function".'
        )
    if tuple(atom.element for atom in atoms) != surface.elements:
        fix, ours = "", [atom.element for atom in atoms]
        if (settings.zmatrix or not settings.coordinates) and sorted(ours) == sorted(
            surface.elements
        ):
            numbers = np.array(settings.order or range(1, len(ours) + 1))
            places = np.argsort(np.argsort(surface.elements, stable=True))
            fix = (
                f" Set molecule.order = {numbers[np.argsort(ours, stable=True)[places]].tolist()}."
            )
        raise InputError(
            f"The surface {surface.name} is for the atoms {' '.join(surface.elements)}, in that "
            f"order, and not {' '.join(atom.label for atom in atoms)}.{fix}"
        )
    if electrons.charge:
        _log.warning(
            f"{surface.name} is a neutral molecule's, but the charge is {electrons.charge}."
        )
    if (settings.length_unit, settings.energy_unit) != ("angstrom", "cm-1"):
        raise InputError(
            f"{surface.name} has its own units. Remove molecule.length_unit and energy_unit."
        )
    return surface


def build_molecule(settings: MoleculeSettings, base: Path, function: Any = None) -> Molecule:
    """Paths are relative to `base`. A live `function` takes the place of `settings.potential`."""
    structure = (
        read_structure(base / Path(settings.zmatrix).expanduser()) if settings.zmatrix else None
    )
    atoms, name = _atoms(settings, structure), settings.coordinates
    if settings.order is not None and sorted(settings.order) != list(range(1, len(atoms) + 1)):
        raise InputError(f"molecule.order must name each atom once, from 1 to {len(atoms)}.")
    if settings.order is not None and structure is not None:
        structure, atoms = _in_order(settings.order, structure, atoms)
    electrons = _electrons(settings, structure)
    if name == "zmatrix" and structure is None:
        raise InputError('molecule.coordinates = "zmatrix" needs a file in molecule.zmatrix.')
    if name in (None, "zmatrix") and structure is not None:
        coordinates: Coordinates = systems.internal(
            structure.references, structure.real_rows, structure.variables
        )
        start = np.array(structure.values)
    elif name is not None and ":" in name:
        coordinates, start, structure = _custom(settings, base, len(atoms)), np.zeros(0), None
    else:
        coordinates = _named(name or "valence", atoms)
        start = _guess(atoms, coordinates)
        if settings.order is not None and structure is None:
            assert isinstance(coordinates, systems.Internal)
            coordinates = replace(coordinates, real=tuple(k - 1 for k in settings.order))
            atoms = tuple(atoms[k] for k in coordinates.real)
        elif structure is not None:
            rows = place(structure.references, structure.values, np)
            start, structure = fit(coordinates, rows[list(structure.real_rows)], start), None
    count = len(coordinates.kinds)
    if settings.geometry is not None:
        if len(settings.geometry) != count:
            raise InputError(f"molecule.geometry needs a value for each of {coordinates.names}.")
        start = in_radians(coordinates.kinds, settings.geometry)

    frozen = _frozen(settings, coordinates, structure)
    if frozen and settings.geometry is None and settings.zmatrix is None:
        raise InputError("molecule.frozen needs molecule.geometry, to give the values to keep.")
    if structure is not None and len(structure.rows) > len(atoms):
        spare = spare_coordinates(structure, coordinates, start, frozen)
        frozen |= spare
        if count - len(frozen) == 3 * len(atoms) - 6 and (
            plain := without_dummies(structure, start, spare)
        ):
            _log.info("The dummy atoms are left out, and coordinates along the bonds are used.")
            coordinates = systems.internal(plain.references, plain.real_rows)
            start, frozen, count = np.array(plain.values), set(), len(plain.values)
    if structure is not None and 0 < count - len(frozen) < max(3 * len(atoms) - 6, 1):
        _warn_of_constants(settings, structure, coordinates, count - len(frozen))
    if not 0 < count - len(frozen) <= MOST_ACTIVE:
        raise InputError(
            f"{count - len(frozen)} coordinates are free to move, and from 1 to {MOST_ACTIVE} may "
            f"be. List those to hold in molecule.frozen; they are {', '.join(coordinates.names)}."
        )
    probe = Positions(coordinates).of(start[None])[0]
    if frozen:
        held = tuple(float(x) if k in frozen else None for k, x in enumerate(start))
        coordinates, start = systems.Frozen(coordinates, held), np.delete(start, list(frozen))
    if function is None:
        surface = _surface(settings, base, atoms, probe, electrons)
    else:
        units = settings.length_unit, settings.energy_unit
        surface = wrap_function(function, atoms, probe, *units, electrons=electrons)
    charge = electrons.charge or getattr(surface, "electrons", electrons).charge or 0
    molecule = Molecule(atoms, coordinates, surface, tuple(start), charge=charge)
    return with_noise(molecule) if isinstance(surface, UserSurface) else molecule


def judge_of(settings: MoleculeSettings, molecule: Molecule) -> Judge | None:
    """What checks the minimum of a molecule that was just built, unless it is `unusual`."""
    if settings.unusual:
        return None
    surface, listed = (
        molecule.surface,
        settings.zmatrix is None and settings.coordinates in (None, "valence"),
    )
    blind = isinstance(surface, UserSurface) and surface.convention != "ase"
    order = tuple(k - 1 for k in settings.order or range(1, len(molecule.atoms) + 1))
    return Judge(
        molecule.positions(np.array([molecule.start]))[0],
        "molecule.geometry" if settings.geometry else settings.zmatrix or "",
        settings.length_unit if blind else None,
        settings.energy_unit,
        "energy_unit" in settings.model_fields_set and settings.energy_unit == "cm-1",
        order if listed or settings.zmatrix else None,
        listed,
    )


def in_jacobi_coordinates(molecule: Molecule, r: np.ndarray) -> Molecule:
    """The same triatomic, starting at r, with its lightest atom orbiting the other two."""
    masses = tuple(atom.mass for atom in molecule.atoms)
    light = min(reversed(range(3)), key=masses.__getitem__)
    jacobi = systems.Jacobi(masses, (*(k for k in range(3) if k != light), light))
    start = fit(jacobi, molecule.positions(r[None])[0], np.array([1.2, 1.5, np.pi / 2]))
    return replace(molecule, coordinates=jacobi, start=tuple(start))
