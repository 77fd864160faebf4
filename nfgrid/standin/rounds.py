"""Spends a surface's remaining calls on a stand-in, in rounds, until that is accurate enough."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from nfgrid.host.progress import task
from nfgrid.molecule.allowance import Allowance
from nfgrid.standin.expansion import Axis, lowest_terms
from nfgrid.standin.fitting import Data, Fit, Fitter
from nfgrid.standin.sampling import Sampler
from nfgrid.survey.prepared import PreparedMolecule
from nfgrid.survey.scans import can_relax
from nfgrid.symmetry.operations import Operation

_SHARE = 0.4
"""Of the tolerance, that the stand-in's error aims for."""
_PLATEAU = 4.0
"""The height beyond the data, in those of the highest wanted state."""

_FEW_POINTS = 1500
"""With fewer, a fit is quick enough to repeat in other variables."""

_log = logging.getLogger("nfgrid")


def _axes(problem: PreparedMolecule) -> tuple[Axis, ...]:
    ranges, kinds, axes = problem.ranges, problem.molecule.coordinates.kinds, []
    variables: dict[str, Any] = {"distance": "morse", "angle": "angle"}
    for kind, domain, centre in zip(kinds, ranges.domains, ranges.centre.tolist(), strict=True):
        if domain == "circle":
            axes.append(Axis("turn", centre))
        elif domain != "line" and "dihedral" not in kinds:
            axes.append(Axis("cosine", centre))
        else:
            axes.append(Axis(variables.get(kind, "plain"), centre))
    return tuple(axes)


def _changes() -> list[Callable[[Axis], Axis]]:
    """Other variables to try: softer and steeper bonds, and the angles' cosines."""
    other: dict[str, Any] = {"angle": "cosine", "cosine": "angle"}
    return [
        lambda axis: axis._replace(steepness=axis.steepness / 1.3),
        lambda axis: axis._replace(steepness=axis.steepness * 1.2),
        lambda axis: axis._replace(variable=other.get(axis.variable, axis.variable)),
    ]


def _group(generators: Sequence[Operation], centre: np.ndarray) -> list[Operation]:
    """The products of those generators that leave the centre alone, but for whole turns."""
    group = [Operation("E", np.eye(len(centre)), np.zeros(len(centre)))]
    for g in generators:
        if np.abs(np.sin((g(centre) - centre) / 2)).max() < 1e-9:
            group += [Operation("", g.matrix @ h.matrix, g(h.offset)) for h in group]
    return group


def _sound(problem: PreparedMolecule, r: np.ndarray, energies: np.ndarray) -> np.ndarray:
    """Which energies the Hamiltonian would see unchanged: no failure, hole or capped wall."""
    limits, model = problem.energy_limits, problem.model
    inside = ((r >= model.low) & (r <= model.high)).all(axis=1)
    height = energies - limits.floor
    return inside & (limits(energies, r) == height) & (height < _PLATEAU * problem.survey.top)


def _surveyed(problem: PreparedMolecule, allowance: Allowance) -> Data:
    """What the survey learned, with one point from each cluster of finite differences."""
    r, energies = allowance.known(problem.molecule)
    first = np.unique(np.round(2 * r / problem.survey.width), axis=0, return_index=True)[1]
    height = (energies - problem.energy_limits.floor) / problem.survey.top
    kept = first[_sound(problem, r, energies)[first]]
    return Data(r[kept], height[kept] * problem.survey.top, 0.1 * np.exp(-3 * height[kept]))


def with_stand_in(
    problem: PreparedMolecule, generators: Sequence[Operation], tolerance: float
) -> PreparedMolecule:
    """The problem on a stand-in, whose error is added to the molecule's `noise`.

    Each round doubles the data. Its new points judge the fit before any of them is fitted.
    """
    molecule, floor, axes = problem.molecule, problem.energy_limits.floor, _axes(problem)
    allowance, wanted = molecule.allowance, max(_SHARE * tolerance, 2 * molecule.noise)
    assert allowance is not None
    group = _group(generators, problem.ranges.centre)
    data = _surveyed(problem, allowance)
    sampler = Sampler(problem)
    fitter = Fitter(axes, group, floor, _PLATEAU * problem.survey.top, data.r)
    fewest = 3 * len(lowest_terms(axes, 2)) + 10
    allowance.require(fewest, molecule)

    def measured(count: int, fit: Fit | None) -> Data:
        r, weights = sampler.draw(count, fit.doubt if fit else None)
        with task(f"Asking the surface for {len(r):,} energies"):
            energies = molecule.unchecked_energies(r)
        allowance.save()
        sound = _sound(problem, r, energies)
        if (lost := weights[~np.isfinite(energies)].sum()) > 0.01 * weights.sum():
            _log.warning(
                "The surface gave no number at about %.0f%% of the geometries where the states "
                "live. The stand-in fills those in unchecked.",
                100 * lost / weights.sum(),
            )
        heights = energies[sound] - floor
        return Data(r[sound], heights, weights[sound] * sampler.tunnelling(heights))

    fit: Fit | None = None
    count, errors = 3 * fewest, []
    while True:
        sampler.spread(data.r, data.height, fit.stand_in if fit else None)
        r, weights = sampler.draw(2000, None)
        fitter = replace(fitter, inside=r[weights > 1e-3])
        count = count if 2 * count < allowance.left else allowance.left
        held = int(np.clip(count // 3, 10, 3000))
        data, held_out = data + measured(count - held, fit), measured(held, fit)
        with task("Fitting the stand-in"):
            start = fit.stand_in.terms if fit else None
            fit = fitter.fit(data, held_out, wanted, start)
            for change in _changes() if len(data.r) < _FEW_POINTS else ():
                other = replace(fitter, axes=tuple(map(change, fitter.axes)))
                if fit.error > wanted and other.axes != fitter.axes:
                    found = other.fit(data, held_out, wanted, start)
                    fitter, fit = (other, found) if found.error < fit.error else (fitter, fit)
        errors.append(fit.error)
        stalled = len(errors) > 4 and fit.error > 0.7 * errors[-4]
        if (fit.error <= wanted and len(errors) > 1) or stalled or allowance.left < 20:
            break
        data, count = data + held_out, len(data.r)

    stand_in, error = fit.stand_in, fit.error
    calls = allowance.limit - allowance.left
    summary = (
        f"A stand-in of {len(stand_in.terms):,} terms was fitted to {calls:,} calls. Where the "
        f"states live it is off by {error:.2g} cm⁻¹, which every level's error includes."
    )
    if error > tolerance / 2:
        fix = "More calls no longer help: the surface is noisy or has kinks"
        _log.warning(
            f"The stand-in for the surface is off by {error:.2g} cm⁻¹, too much for a tolerance of "
            f"{tolerance:g}. {fix if stalled else 'Raise molecule.max_calls'}, or ask for fewer "
            "states. The levels are the best that these calls allow."
        )
    if not can_relax(molecule) and molecule.dimension > 1:
        _log.warning(
            f"molecule.max_calls = {allowance.limit} is too few for relaxed scans, so a second "
            "well may have been missed."
        )
    molecule = replace(
        molecule,
        allowance=None,
        stand_in=stand_in,
        noise=max(molecule.noise, error),
    )
    return replace(problem, molecule=molecule, fitted=summary)
