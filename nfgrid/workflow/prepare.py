"""From a recipe's [molecule] and [basis] to a molecule that is ready to solve."""

import logging
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from nfgrid.basis.families import domains
from nfgrid.errors import InputError
from nfgrid.flow.ranges import CoordinateRanges
from nfgrid.host.checkpoint import Checkpoint
from nfgrid.host.executor import Executor
from nfgrid.host.tally import calls_so_far
from nfgrid.molecule.allowance import Allowance
from nfgrid.molecule.coordinates import Elliptic, Frozen
from nfgrid.molecule.molecule import Molecule
from nfgrid.operators.energy_limits import EnergyLimits
from nfgrid.runtime.display import collect_warnings
from nfgrid.settings.vibrational import BasisSettings, MoleculeSettings
from nfgrid.survey.chains import about_the_line, is_chain, with_spinning
from nfgrid.survey.choice import suited
from nfgrid.survey.explorer import HEADROOM
from nfgrid.survey.folds import FoldError
from nfgrid.survey.generators import choose_symmetry
from nfgrid.survey.minima import POLE
from nfgrid.survey.poles import POLAR, survey_with_poles, tied_dihedrals
from nfgrid.survey.prepared import PreparedMolecule
from nfgrid.survey.survey import Survey, survey
from nfgrid.symmetry.operations import adapted_frame
from nfgrid.workflow.building import build_molecule, in_jacobi_coordinates, in_radians, judge_of

_log = logging.getLogger("nfgrid")


@dataclass(frozen=True)
class Spending:
    """How `molecule.max_calls` is spent: for what tolerance, where, and where answers are kept."""

    tolerance: float = 0.005
    executor: Executor | None = None
    checkpoint: Checkpoint | None = None
    survey_only: bool = False


_ALONE = Spending()


def _one_each(key: str, values: Any, molecule: Molecule) -> None:
    if values is not None and len(values) != molecule.dimension:
        raise InputError(
            f"{key} has {len(values)} entries. Give one for each coordinate that moves: "
            f"{', '.join(molecule.coordinates.names)}."
        )


def _trusted(settings: MoleculeSettings, molecule: Molecule) -> np.ndarray | None:
    intervals, coordinates = settings.intervals, molecule.coordinates
    if intervals is None:
        return None
    if isinstance(coordinates, Frozen) and len(intervals) == len(coordinates.values):
        intervals = tuple(
            x for x, v in zip(intervals, coordinates.values, strict=True) if v is None
        )
    _one_each("molecule.intervals", intervals, molecule)
    low, high = in_radians(coordinates.kinds, np.array(intervals).T)
    kinds = np.array(coordinates.kinds)
    low = np.where(np.isin(kinds, ("distance", "angle")), low.clip(0), low)
    return np.array([low, np.where(kinds == "angle", high.clip(max=np.pi), high)])


def _ranges(
    molecule: Molecule, found: Survey, families: tuple[str, ...], trusted: np.ndarray | None
) -> CoordinateRanges:
    """The survey's starting map, in the families and intervals that the recipe asks for."""
    low, high = np.array([found.low, found.high] if trusted is None else trusted)
    centre, width, minimum = found.centre.copy(), found.width.copy(), found.wells[0].r
    needs = {"interval": "angle", "half-line": "angle", "circle": "dihedral"}
    needed = domains(found.families)
    for k, (family, kind) in enumerate(zip(families, molecule.coordinates.kinds, strict=True)):
        name, domain = molecule.coordinates.names[k], domains(families)[k]
        if needs.get(domain, kind) != kind:
            raise InputError(f"basis.families: {family} functions suit no {kind}, such as {name}.")
        if domain == "line" != needed[k]:
            if trusted is None or kind == "angle":
                _log.warning("%s needs %s functions to converge.", name, found.families[k])
            if kind == "dihedral" and not high[k] - low[k] <= 2 * np.pi:
                low[k], high[k] = centre[k] - np.pi, centre[k] + np.pi
        elif domain == "circle":
            low[k], high[k] = -np.inf, np.inf
        elif domain == "interval":
            low[k], high[k], centre[k] = 0, np.pi, np.pi / 2
        elif domain == "half-line":
            at_zero = found.low[k] == 0 if needed[k] == domain else minimum[k] < np.pi / 2
            low[k], high[k] = (0, high[k]) if at_zero else (max(low[k], POLE), np.pi)
            if isinstance(molecule.coordinates, Elliptic):  # a near wall would crowd the functions
                low[k] = POLE
        if domain in ("interval", "half-line") and len(molecule.atoms) > 3:
            _check_polar(molecule, families, minimum, k)
        if np.isfinite(span := high[k] - low[k]):
            centre[k] = np.clip(centre[k], low[k] + span / 50, high[k] - span / 50)
    d = molecule.dimension
    return CoordinateRanges(families, low, high, centre, width, np.eye(d), (0,) * d, np.eye(d))


def _check_polar(molecule: Molecule, families: tuple[str, ...], r: np.ndarray, angle: int) -> None:
    tied, names = tied_dihedrals(molecule, r, angle), np.array(molecule.coordinates.names)
    if tied.any() and (
        families[angle] in POLAR or {*np.array(domains(families))[tied]} != {"circle"}
    ):
        raise InputError(
            f"basis.families: where the angle {names[angle]} is straight, the dihedral "
            f"{', '.join(names[tied])} has no meaning. So give the angle "
            f'"{POLAR.get(families[angle], families[angle])}" functions and the dihedral "fourier" '
            "ones, or leave basis.families out."
        )


def _weights(spacings: np.ndarray, found: Survey) -> tuple[int, ...]:
    """Weights grow more slowly than the spacings: a stiff mode needs a few functions even so.

    It needs about five, and the softest mode needs as many beyond the quanta that it holds.
    """
    quanta = max(found.top - found.frequencies.sum() / 2, 0) / spacings.min()
    logarithms = np.log(spacings / spacings.min())
    power = min(0.62, np.log(max(1 + quanta / 5, 2)) / max(logarithms.max(), 1e-9))
    return tuple(int(w) for w in np.round(np.exp(power * logarithms)).clip(1, 8))


def prepare(
    settings: MoleculeSettings,
    basis: BasisSettings,
    states: int,
    base: Path,
    function: Any = None,
    keep: str | None = None,
    spending: Spending = _ALONE,
) -> PreparedMolecule:
    """Builds the molecule, and surveys its surface as far as the lowest `states` reach.

    Coordinates whose `system` is `keep`, as that of a saved flow, are not exchanged for others.
    """
    with collect_warnings() as warnings:
        before, executor = calls_so_far(), spending.executor
        molecule = build_molecule(settings, base, function)
        if settings.max_calls:
            # Each process calls a user's potential once as it loads it.
            spent = calls_so_far() - before + 1 + (executor.slots if executor else 0)
            allowance = Allowance(settings.max_calls, spent, executor, spending.checkpoint)
            molecule = replace(molecule, allowance=allowance)
        found = _prepared(molecule, settings, basis, states, keep, spending)
    return replace(found, molecule=replace(found.molecule, warnings=tuple(warnings)))


def _prepared(
    molecule: Molecule,
    settings: MoleculeSettings,
    basis: BasisSettings,
    states: int,
    keep: str | None,
    spending: Spending,
) -> PreparedMolecule:
    _one_each("basis.polyad", basis.polyad, molecule)
    _one_each("basis.families", basis.families, molecule)
    trusted, judge = _trusted(settings, molecule), judge_of(settings, molecule)
    left_open = not (settings.coordinates or settings.intervals or basis.polyad or basis.families)
    given, reason = molecule, ""
    if left_open and isinstance(settings.symmetry, str) and molecule.coordinates.system != keep:
        molecule, reason = suited(molecule, keep)
    try:
        found = survey_with_poles(molecule, with_spinning(molecule, states), trusted, judge)
    except FoldError:
        if molecule is given:
            raise
        molecule, reason = given, "The whole chain can straighten, so the Z-matrix is kept."
        found = survey_with_poles(molecule, states, trusted, judge)
    found = about_the_line(molecule, found)
    if judge is not None:
        judge.conclude(molecule, found.wells)
    if (
        left_open
        and len(molecule.atoms) == molecule.dimension == 3
        and "legendre" in found.families
        and not isinstance(molecule.coordinates, Elliptic)
    ):
        reason = "An atom travels round the others, so Jacobi coordinates are used."
        molecule = in_jacobi_coordinates(molecule, found.wells[0].r)
        found = survey(molecule, states)

    ranges = _ranges(molecule, found, basis.families or found.families, trusted)
    group, generators = choose_symmetry(molecule, found, ranges, settings.symmetry, basis.polyad)
    low, high, centre, width = ranges.low, ranges.high, ranges.centre, ranges.width
    spacings, near = found.spacings, found.wells[0].r
    for operation in generators:
        partner, signs = operation.partners, operation.matrix.sum(axis=1)
        ends = np.sort(signs * np.array([low, high])[:, partner] + operation.offset, axis=0)
        # A user's interval is a limit of trust, while the survey's is a range to cover.
        lower, upper = (np.minimum, np.maximum) if trusted is None else (np.maximum, np.minimum)
        low, high = lower(low, ends[0]), upper(high, ends[1])
        centre = np.where(np.array(ranges.domains) == "circle", near, centre)
        near, centre = (near + operation(near)) / 2, (centre + operation(centre)) / 2
        width, spacings = (width + width[partner]) / 2, (spacings + spacings[partner]) / 2
    frame, parities = adapted_frame(generators, molecule.dimension)
    ranges = CoordinateRanges(
        ranges.families, low, high, centre, width, frame, parities, ranges.turn
    )
    if is_chain(molecule) and len(found.wells) == 1:
        ranges = replace(ranges, chain=True)

    cap = settings.cap or HEADROOM * max(found.top, 1000.0)
    energy_limits = EnergyLimits(found.wells[0].energy, cap, found.valley_floor)
    if energy_limits.cap < 1.5 * found.top:
        raise InputError(
            f"molecule.cap = {energy_limits.cap:g} would distort the wanted states, which "
            f"reach about {found.top:.0f} cm⁻¹ above the minimum. Raise it to several times that."
        )
    numbered = [f"well {n + 1}" for n in range(len(found.wells))]
    names = (*settings.wells, *numbered[len(settings.wells) :])[: len(numbered)]
    weights = basis.polyad or _weights(spacings, found)
    operations = tuple(operation.name for operation in generators)
    problem = PreparedMolecule(
        molecule,
        found,
        energy_limits,
        ranges,
        weights,
        operations,
        states,
        names,
        group,
        basis.contracted,
        settings.symmetry == "auto",
        reason,
        walled=trusted is not None,
    )
    if not molecule.allowance or spending.survey_only:
        return problem
    from nfgrid.standin.rounds import with_stand_in

    return with_stand_in(problem, generators, spending.tolerance)
