"""From a recipe with [rotation] or a dipole to the vibrational run that it needs."""

import difflib
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from nfgrid.dipoles.dipole import Dipole, check_dipole
from nfgrid.dipoles.published import DIPOLES
from nfgrid.errors import InputError
from nfgrid.host.executor import Capacity
from nfgrid.host.tally import calls_so_far
from nfgrid.molecule.electrons import Electrons
from nfgrid.rotation.body.fields import RotationalFields
from nfgrid.rotation.body.fitted_dipole import fit_dipole
from nfgrid.rotation.body.frame import centred
from nfgrid.rotation.body.rotor import Rotor, find_rotor
from nfgrid.settings.recipe import Recipe
from nfgrid.settings.rotation import RotationSettings
from nfgrid.settings.vibrational import MoleculeSettings
from nfgrid.store.schema import Provenance
from nfgrid.survey.feasible import feasible_group, near_minimum
from nfgrid.survey.prepared import PreparedMolecule
from nfgrid.symmetry.group import SymmetryGroup
from nfgrid.units import DIPOLE_UNITS, LENGTH_UNITS
from nfgrid.workflow.prepare import Spending, prepare
from nfgrid.workflow.rotation.needs import Forecast, converged_states, rigid_constants
from nfgrid.workflow.rotation.saved import rotor_dataset
from nfgrid.workflow.setup import Setup, set_up

VIBRATIONAL_SHARE = 0.5
"""Of the tolerance, what the J = 0 states may use."""
_MOST_DIPOLES = 4000
"""Under `molecule.max_calls`."""


@dataclass(frozen=True, eq=False)
class _Extras(RotationalFields):
    rotor: Rotor

    def groups(self) -> dict[str, xr.Dataset]:
        told = {"reference": self.frame.reference.round(9).tolist(), "charge": self.molecule.charge}
        if self.dipole is not None:
            told |= {"dipole": self.dipole.name, "dipole_fingerprint": self.dipole.fingerprint}
        return {"rotor": rotor_dataset(self.rotor).assign_attrs(told)}


@dataclass(frozen=True, eq=False)
class RotatingSetup(Setup):
    """`recipe` holds the J = 0 states' share of the tolerance, and the provenance all of it."""

    citations: tuple[str, ...] = ()
    lines: tuple[str, ...] = ()

    @property
    def whole_recipe(self) -> Recipe:
        return _with_tolerance_times(self.recipe, 1 / VIBRATIONAL_SHARE)

    def provenance(self, fingerprint: str) -> Provenance:
        citations = dict.fromkeys([*super().provenance(fingerprint).citations, *self.citations])
        return Provenance(self.whole_recipe.model_dump(mode="json"), fingerprint, list(citations))


def _with_tolerance_times(recipe: Recipe, factor: float) -> Recipe:
    return _with(
        recipe, "solve", tolerance=recipe.solve.tolerance and factor * recipe.solve.tolerance
    )


def _named_dipole(settings: MoleculeSettings, problem: PreparedMolecule, base: Path) -> Dipole:
    name, molecule = str(settings.dipole), problem.molecule
    if ":" in name:
        from nfgrid.dipoles.user import UserDipole, detected
        from nfgrid.surfaces.user_code import load_code

        units = LENGTH_UNITS[settings.length_unit], DIPOLE_UNITS[settings.dipole_unit]
        stated = Electrons(molecule.charge or settings.charge, settings.multiplicity)
        electrons = getattr(molecule.surface, "electrons", Electrons())
        electrons = stated if electrons == Electrons() else electrons
        dipole = UserDipole(
            load_code(name, base, settings.files), molecule.atoms, electrons, *units
        )
        return detected(dipole, molecule.positions(problem.survey.wells[0].r[None])[0])
    if (shipped := DIPOLES.get(name.lower())) is None:
        nearest = difflib.get_close_matches(name.lower(), DIPOLES, 1, 0)[0]
        raise InputError(
            f'molecule.dipole: there is no dipole "{name}". Did you mean "{nearest}"? The shipped '
            f'ones are {", ".join(DIPOLES)}; write your own as "file.py:function".'
        )
    if tuple(atom.element for atom in molecule.atoms) != shipped.elements:
        raise InputError(
            f"The dipole {shipped.name} is for the atoms {' '.join(shipped.elements)}, in that "
            f"order, and not {' '.join(atom.label for atom in molecule.atoms)}."
        )
    if settings.dipole_unit != "debye":
        raise InputError(f"{shipped.name} has its own unit. Remove molecule.dipole_unit.")
    return shipped


def _dipole(settings: MoleculeSettings, problem: PreparedMolecule, base: Path) -> Dipole | None:
    if settings.dipole is None:
        return None
    molecule, dipole = problem.molecule, _named_dipole(settings, problem, base)
    masses = np.array([atom.mass for atom in molecule.atoms])
    positions = centred(masses, molecule.positions(near_minimum(molecule, problem.survey, 4, 0.7)))
    check_dipole(dipole, positions, problem.group.elements, molecule.charge)
    return dipole


def _versions(problem: PreparedMolecule) -> int:
    """Into how many levels tunnelling splits each."""
    molecule = problem.molecule
    own = SymmetryGroup.of_shape(
        molecule.atoms, molecule.positions(problem.survey.wells[0].r[None])[0]
    )
    return max(len(problem.group.elements) // len(own.elements), 1)


def _forecast(problem: PreparedMolecule, with_lines: bool) -> Forecast:
    molecule, found = problem.molecule, problem.survey
    masses = np.array([atom.mass for atom in molecule.atoms])
    constants = rigid_constants(masses, molecule.positions(found.wells[0].r[None])[0])
    blocks = 2 ** (len(problem.generators) + (len(masses) == 3))
    return Forecast(found.frequencies, constants, blocks, with_lines)


def _with(recipe: Recipe, table: str, **keys: Any) -> Recipe:
    return recipe.model_copy(update={table: getattr(recipe, table).model_copy(update=keys)})


def _vibrational_setup(
    recipe: Recipe, base: Path, room: Capacity, folder: Path, spending: Spending
) -> tuple[Setup, float, str]:
    """With the states that `rotation.below` needs; that limit; and rotation's needs in words."""
    assert recipe.molecule is not None and recipe.rotation is not None
    settings, jmax, below = recipe.molecule, recipe.rotation.jmax, recipe.rotation.below
    if below is None:
        setup = set_up(recipe, base, spending)
        found = setup.problem.survey
        below = round(max(found.top - found.frequencies.sum() / 2, 1))
        forecast = _forecast(setup.problem, bool(settings.dipole))
        return setup, below, forecast.require(jmax, below, room, folder)
    before = calls_so_far()
    first = prepare(settings, recipe.basis, 2, base, spending=Spending(survey_only=True))
    if settings.max_calls:
        left = max(settings.max_calls - (calls_so_far() - before), 1)
        recipe = _with(recipe, "molecule", max_calls=left)
    forecast = _forecast(first, bool(settings.dipole))
    needs = forecast.require(jmax, below, room, folder)
    states = _versions(first) * converged_states(forecast.frequencies, below)
    states = max(states, recipe.solve.states or 0)
    try:
        return set_up(_with(recipe, "solve", states=states), base, spending), below, needs
    except InputError as refusal:
        raise InputError(
            f"{refusal} Here rotation.below = {below:g} asks for {states} states."
        ) from None


def set_up_rotation(
    recipe: Recipe, base: Path, room: Capacity, folder: Path, spending: Spending
) -> RotatingSetup:
    """As `set_up`, with a body frame and a dipole. What cannot fit is refused."""
    assert recipe.molecule is not None
    settings, limit = recipe.molecule, recipe.molecule.max_calls
    recipe = recipe.model_copy(update={"rotation": recipe.rotation or RotationSettings()})
    reserved = min(limit // 4, _MOST_DIPOLES) if limit and ":" in (settings.dipole or "") else 0
    if limit and reserved:
        recipe = _with(recipe, "molecule", max_calls=limit - reserved)
    try:
        setup, below, needs = _vibrational_setup(recipe, base, room, folder, spending)
    except InputError as refusal:
        if not limit or "max_calls" not in str(refusal):
            raise
        raise InputError(
            f"{refusal} That is what rotation leaves of your {limit}, so allow twice as many."
        ) from None

    if setup.problem.expands:
        raise InputError(
            "Rotation and dipoles need a full quadrature, which is too large with "
            f"{setup.problem.molecule.dimension} coordinates. Remove [rotation] and "
            "molecule.dipole, or hold all but six coordinates with molecule.frozen."
        )
    # The nuclei's statistics need the whole group, even where the basis makes no use of it.
    problem = replace(setup.problem, in_full=True)
    if settings.symmetry == "none":
        problem = replace(problem, group=feasible_group(problem.molecule, problem.survey))
    (rotor, frame), before = find_rotor(problem, below), calls_so_far()
    dipole, fitted = _dipole(settings, problem, base), None
    told = [f"Dipole: {dipole.name}"] if dipole else []
    if dipole and reserved and not spending.survey_only:
        fitted = fit_dipole(problem, frame, dipole, reserved - (calls_so_far() - before))
        told[0] += f", through a polynomial that is off by {fitted.misfit:.1g} D"
    ceiling = problem.energy_limits.floor + problem.energy_limits.cap
    problem = replace(
        problem, extras=_Extras(problem.molecule, frame, dipole, fitted, ceiling, rotor)
    )
    resolved = _with_tolerance_times(
        _with(setup.recipe, "molecule", max_calls=limit), VIBRATIONAL_SHARE
    )
    weights = ", ".join(map("{} {}".format, rotor.group.irreps, rotor.spin_weights))
    lines = [f"Nuclear-spin weights in {rotor.group.name}: {weights}", needs]
    return RotatingSetup(
        **vars(replace(setup, recipe=resolved, problem=problem)),
        citations=(dipole.citation,) if dipole and dipole.citation else (),
        lines=(*told, *lines),
    )
