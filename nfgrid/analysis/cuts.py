"""Each axis's one-dimensional problem, with the other q held at the bottom of a well.

    hₘₙ = ∫ [ (φₘ′ + a φₘ) K (φₙ′ + a φₙ) + V φₘ φₙ ] dq

with that axis's own K and a. The dataset holds only fields at points, so it needs no surface.
"""

from dataclasses import replace

import numpy as np
import xarray as xr

from nfgrid.analysis.normal_modes import normal_modes
from nfgrid.analysis.wells import Basins, basins_of, reference
from nfgrid.basis.families import functions, gauss
from nfgrid.basis.polyad import Basis
from nfgrid.flow.flow import Flow
from nfgrid.operators.energy_limits import EnergyLimits
from nfgrid.operators.fields import fields
from nfgrid.survey.minima import at_pole
from nfgrid.survey.poles import POLAR
from nfgrid.survey.prepared import PreparedMolecule

_MOTIONS = {"distance": "stretch", "angle": "bend", "dihedral": "torsion or wag"}
_MINOR = 0.35
"""A coordinate with a smaller coefficient in a motion is left out of its name."""


def _motion(problem: PreparedMolecule, flow: Flow, jacobian: np.ndarray, axis: int) -> str:
    """What moves along one axis, such as "antisymmetric stretch, r2 − r3"."""
    ranges, coordinates = flow.ranges, problem.molecule.coordinates
    shares = ranges.frame[:, axis]
    if ranges.hermite[axis]:
        shares = np.where(ranges.hermite, jacobian[:, axis] / ranges.width, 0)
    shares = shares / np.linalg.norm(shares)
    moving = np.flatnonzero(np.abs(shares) >= min(_MINOR, np.abs(shares).max()))
    moving = moving[np.argsort(-np.abs(shares[moving]).round(2), kind="stable")]
    shares = shares[moving] * np.sign(shares[moving[0]])
    even = np.ptp(np.abs(shares)) < 0.02
    terms = "".join(
        f" {'+' if share > 0 else '−'} {'' if even else f'{abs(share):.2f} '}{coordinates.names[k]}"
        for k, share in zip(moving, shares, strict=True)
    )
    words = dict.fromkeys(_MOTIONS.get(coordinates.kinds[k], "") for k in moving)
    if "" in words:  # only its name says what a coordinate of another kind does
        return terms[3:]
    pairing = "symmetric " if shares.min() > 0 else "antisymmetric "
    paired = bool(even) and len(moving) > 1 and len(words) == 1
    return f"{pairing * paired}{' and '.join(words)}, {terms[3:]}"


def _modes(problem: PreparedMolecule, flow: Flow, basins: Basins) -> dict[str, tuple]:
    """Each well's normal modes, and how many images of the well lie along each axis."""
    r, q = map(
        np.array, zip(*(reference(problem, flow, n) for n in range(len(basins.wells))), strict=True)
    )
    minima = np.unique(basins.wells, return_index=True)[1]
    found = [normal_modes(problem, int(n), tuple(r[n])) for n in minima]
    numbers, frequencies, steps, species = zip(*found, strict=True)
    copies = np.ones(q[minima].shape, int)
    for well in range(len(minima)):
        images = q[basins.wells == well]
        copies[well, np.ptp(images, axis=0).argmax()] = len(images)
    return {
        "copies": (("well", "axis"), copies),
        "mode_number": (("well", "mode"), np.array(numbers)),
        "mode_frequency": (("well", "mode"), np.array(frequencies)),
        "mode_irrep": (("well", "mode"), np.array(species, object)),
        "mode_step": (
            ("well", "axis", "mode"),
            np.linalg.solve(flow.image(q[minima]).jacobian, np.array(steps)),
        ),
    }


def cuts_dataset(
    problem: PreparedMolecule, flow: Flow, basis: Basis, modes: bool = True
) -> xr.Dataset:
    """The cuts through each well, on nodes that suit the primitive functions of `basis`."""
    d, basins = len(basis.families), basins_of(problem)
    extra = 6 if d <= 3 else 2
    rules = [gauss(f, n + extra) for f, n in zip(basis.families, basis.primitives, strict=True)]
    nodes, weights = np.full((2, d, max(len(q) for q, _ in rules)), np.nan)
    for k, (q, w) in enumerate(rules):
        nodes[k, : len(q)], weights[k, : len(q)] = q, w

    minima = np.unique(basins.wells, return_index=True)[1]
    origins = np.array([reference(problem, flow, n)[1] for n in minima])
    well, axis, node = np.nonzero(np.broadcast_to(~np.isnan(nodes), (len(minima), *nodes.shape)))
    row, q = np.arange(len(well)), origins[well]
    q[row, axis] = nodes[axis, node]
    found = fields(problem.model, flow, q, geometry=True)

    def spread(values: np.ndarray, *more: str) -> tuple[tuple[str, ...], np.ndarray]:
        array = np.full((len(minima), *nodes.shape, *values.shape[1:]), np.nan)
        array[well, axis, node] = values
        return ("well", "axis", "node_index", *more), array

    jacobian = flow.image(origins[:1]).jacobian[0]
    poles = np.array([at_pole(problem.molecule, basins.minima[n]) for n in minima])
    # Beside a dihedral, a straight angle's functions are no ladder of a normal mode's quanta.
    polar = poles & np.isin(basis.families, list(POLAR.values()))
    return xr.Dataset(
        {
            "well": ("well", np.array(problem.well_names, object)[minima]),
            "motion": (
                "axis",
                np.array([_motion(problem, flow, jacobian, k) for k in range(d)], object),
            ),
            "origin": (("well", "axis"), origins),
            "straight": (("well", "axis"), poles & ~polar),
            "nodes": (("axis", "node_index"), nodes),
            "weight": (("axis", "node_index"), weights),
            "coordinates": spread(found["coordinates"], "coordinate"),
            "positions": spread(found["positions"], "atom", "xyz"),
            "kinetic": spread(found["kinetic"][row, axis, axis]),
            "drift": spread(found["drift"][row, axis]),
            "potential": spread(found["potential"]),
            "basin_minimum": (("minimum", "coordinate"), basins.minima),
            "basin_offset": ("minimum", basins.offsets),
            "basin_well": ("minimum", basins.wells),
            "periodic": ("coordinate", basins.periodic),
            **(_modes(problem, flow, basins) if modes and not polar.any() else {}),
        }
    )


def read_basins(cuts: xr.Dataset) -> Basins:
    names = ("basin_minimum", "basin_offset", "basin_well", "periodic")
    return Basins(*(cuts[name].values for name in names))


def cut_functions(
    cuts: xr.Dataset, energy_limits: EnergyLimits, basis: Basis, well: int, axis: int
) -> tuple[np.ndarray, np.ndarray]:
    """One cut's eigenfunctions (primitive, n), and their probability in each well (wells, n).

    On an axis that symmetry reflects, function n has the parity of n.
    """
    known = ~np.isnan(cuts["nodes"].values[axis])
    q, weight = (cuts[name].values[axis, known] for name in ("nodes", "weight"))
    r, kinetic, drift, potential = (
        cuts[name].values[well, axis, known]
        for name in ("coordinates", "kinetic", "drift", "potential")
    )
    count = basis.primitives[axis]
    values, slopes = functions(basis.families[axis], count, q)
    carried = slopes + drift * values
    matrix = (carried * weight * kinetic) @ carried.T
    matrix += (values * weight * energy_limits(potential, r)) @ values.T
    vectors, step = np.zeros((count, count)), 2 if basis.polyad.parities[axis] else 1
    for part in (slice(first, None, step) for first in range(min(step, count))):
        vectors[part, part] = np.linalg.eigh(matrix[part, part])[1]
    vectors *= np.sign(vectors[np.abs(vectors).argmax(axis=0), np.arange(count)])
    return vectors, (read_basins(cuts).marks(r) * weight) @ (values.T @ vectors) ** 2


def widened(basis: Basis) -> Basis:
    """The same functions, written in as many primitives as a contracted basis is made from."""
    few = len(basis.families) <= 3
    spare = [
        (n + 20 if domain in ("interval", "circle") else max(8, n // 2)) if few else 3
        for domain, n in zip(basis.domains, basis.polyad.counts, strict=True)
    ]
    pairs = zip(basis.polyad.counts, spare, strict=True)
    return replace(basis, contraction=tuple(np.eye(n + more, n) for n, more in pairs))


def contracted(problem: PreparedMolecule, flow: Flow, basis: Basis, well: int = 0) -> Basis:
    """The same polyad of the eigenfunctions of the cuts through one well."""
    wide = widened(basis)
    cuts = cuts_dataset(problem, flow, wide, modes=False)
    contraction = (
        cut_functions(cuts, problem.energy_limits, wide, well, axis)[0][:, :count]
        for axis, count in enumerate(basis.polyad.counts)
    )
    return replace(basis, contraction=tuple(contraction))
