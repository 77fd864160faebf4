"""Straight angles beside moving dihedrals.

An angle θ from a straight line and the dihedral τ about that line are polar coordinates. A state
that goes as cos mτ must vanish as θᵐ, so the angle needs functions with odd and even powers of θ,
and the dihedral must go all the way round.
"""

from dataclasses import replace

import numpy as np

from nfgrid.molecule.coordinates import Frozen
from nfgrid.molecule.molecule import Molecule
from nfgrid.survey.minima import (
    POLE,
    Minimum,
    at_pole,
    descend,
    frequencies,
    hessian,
    natural_limits,
)
from nfgrid.survey.plausibility import Judge
from nfgrid.survey.survey import Survey, survey

POLAR = {"laguerre": "maxwell", "legendre": "arc"}
"""For each family of a straight angle, the one that takes its place beside a dihedral."""

_NEAR = np.sin(np.radians(30))


def tied_dihedrals(molecule: Molecule, r: np.ndarray, angle: int) -> np.ndarray:
    """Marks the dihedrals that lose their meaning where that angle is straight."""
    kinds = np.array(molecule.coordinates.kinds)
    near = np.tile(np.where(kinds == "angle", r.clip(0.5, np.pi - 0.5), r), (2, 1))
    near[:, angle] = np.abs(np.pi * (r[angle] > np.pi / 2) - np.array([1e-3, 1e-4]))
    further, nearer = np.einsum("pkk->pk", molecule.g_matrix(near))
    return (kinds == "dihedral") & (nearer > 10 * further)


def _polar(molecule: Molecule, found: Survey) -> Survey:
    """The survey with families that suit each straight angle and its dihedrals."""
    families, r = np.array(found.families, object), found.wells[0].r
    low, high, centre, spacings = (
        x.copy() for x in (found.low, found.high, found.centre, found.spacings)
    )
    for k, family in enumerate(found.families):
        if family in POLAR and (tied := tied_dihedrals(molecule, r, k)).any():
            families[k], families[tied] = POLAR[family], "fourier"
            low[tied], high[tied], centre[tied] = -np.inf, np.inf, r[tied]
            # One more function adds one quantum of the bend, and not two.
            spacings[k] /= 2 if r[k] > np.pi - 0.5 or r[k] < 0.5 else 1
            spacings[tied] = np.minimum(spacings[tied], spacings[k])
    return replace(
        found, families=tuple(families), low=low, high=high, centre=centre, spacings=spacings
    )


def _with_held(molecule: Molecule, found: Survey, held: np.ndarray) -> Survey:
    """A survey of all the coordinates, from one without the dihedrals that were `held`."""
    start, moving = np.array(molecule.start), ~held

    def whole(values: np.ndarray, fill: float | np.ndarray) -> np.ndarray:
        array = np.array(np.broadcast_to(fill, held.shape), np.asarray(values).dtype)
        array[moving] = values
        return array

    floor = np.zeros((2, len(held), found.valley_floor.shape[2]))
    floor[0], floor[:, moving] = np.linspace(-np.pi, np.pi, floor.shape[2]), found.valley_floor
    floor[1, np.array(molecule.coordinates.kinds) == "angle"] = 0  # it may be lower out of plane
    wells = tuple(Minimum(whole(well.r, start), well.energy) for well in found.wells)
    r = np.where(at_pole(molecule, wells[0].r), wells[0].r.clip(POLE, np.pi - POLE), wells[0].r)
    return replace(
        found,
        wells=wells,
        frequencies=frequencies(hessian(molecule, r), molecule.g_matrix(r[None])[0]),
        spacings=whole(found.spacings, np.inf),
        families=tuple(whole(np.array(found.families, object), np.array("hermite"))),
        low=whole(found.low, 0),
        high=whole(found.high, 0),
        centre=whole(found.centre, 0),
        width=whole(found.width, 1),
        valley_floor=floor,
        passes=tuple(whole(way, start) for way in found.passes),
    )


def survey_with_poles(
    molecule: Molecule, states: int, trusted: np.ndarray | None = None, judge: Judge | None = None
) -> Survey:
    """As `survey`. A dihedral beside a nearly straight angle has no valley, and is not scanned."""
    kinds, start = np.array(molecule.coordinates.kinds), np.array(molecule.start)
    if "dihedral" not in kinds:
        return survey(molecule, states, trusted, judge)
    angles = np.flatnonzero((kinds == "angle") & (np.sin(start) < _NEAR)).tolist()
    held = np.any([np.zeros(len(kinds)), *(tied_dihedrals(molecule, start, k) for k in angles)], 0)
    if held.any():
        r = descend(molecule, start, natural_limits(molecule)).r
        r = np.where(held & (np.sin(r[angles]).min() < 3 * POLE), np.pi, r)
        values = tuple(float(x) if fixed else None for x, fixed in zip(r, held, strict=True))
        part = replace(
            molecule, coordinates=Frozen(molecule.coordinates, values), start=tuple(r[~held])
        )
        found = survey(part, states, None if trusted is None else trusted[:, ~held], judge)
        found = _polar(molecule, _with_held(replace(molecule, start=tuple(r)), found, held))
        if np.isfinite(found.spacings).all():
            return found
    return _polar(molecule, survey(molecule, states, trusted, judge))
