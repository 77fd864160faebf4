"""Sample geometries with their images under the symmetry group, in the basis's coordinates.

The Hamiltonian is solved in blocks of commuting reflections. What the rest of the group does to a
state, such as a threefold turn, is read from the state's values at these points.
"""

from functools import lru_cache

import numpy as np
import xarray as xr

from nfgrid.basis.families import functions, gauss
from nfgrid.flow.flow import Flow
from nfgrid.molecule.molecule import Molecule
from nfgrid.survey.prepared import PreparedMolecule
from nfgrid.symmetry.blocks import block_signs
from nfgrid.symmetry.images import locate
from nfgrid.symmetry.permutations import Element

_NODES, _FUNCTIONS = 120, 40
_STEP = 0.01


def _halton(count: int, d: int) -> np.ndarray:
    """Scrambled Halton points (count, d). SciPy's own would add 0.4 s of imports to every run."""
    random, points = np.random.default_rng(0), np.zeros((count, d))
    primes = [n for n in range(2, 8 * d) if all(n % m for m in range(2, n))]
    for k, base in enumerate(primes[:d]):
        for place in range(int(40 / np.log2(base))):
            digits = np.arange(count) // base**place % base
            points[:, k] += random.permutation(base)[digits] / base ** (place + 1)
    return points


def _drawn(problem: PreparedMolecule, flow: Flow, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Points q (count, d) that lie about where the wanted states do, and their density."""
    found, d = problem.survey, problem.molecule.dimension
    quanta = 0.3 + max(found.top - found.frequencies.sum() / 2, 0) / (d * found.spacings)
    uniform = _halton(count, d)
    q, density = np.empty((count, d)), np.ones(count)
    for k, name in enumerate(flow.ranges.families):
        nodes, weights = gauss(name, _NODES)
        shares = np.exp(-np.arange(_FUNCTIONS) / quanta[k])
        heights = shares @ functions(name, _FUNCTIONS, nodes)[0] ** 2
        masses = np.cumsum(heights * weights)
        chosen = np.searchsorted(masses, uniform[:, k] * masses[-1])
        q[:, k], density = nodes[chosen], density * heights[chosen] / masses[-1]
    return q, density


def _cosets(problem: PreparedMolecule) -> list[Element]:
    """The fewest elements that give the whole group, when followed by the blocks' reflections."""
    reflections = block_signs(problem.generators, len(problem.molecule.atoms))
    firsts: list[Element] = []
    for element in problem.group.elements:
        if not any(h.after(element) in firsts for h in reflections):
            firsts.append(element)
    return firsts


def _image(problem: PreparedMolecule, element: Element, r: np.ndarray) -> np.ndarray:
    """The coordinates of the geometries r after an operation; NaN where there are none."""
    molecule, centre = problem.molecule, problem.ranges.centre
    place, coordinates = molecule.positions, molecule.coordinates
    start = problem.survey.wells[0].r
    for well in problem.survey.wells:
        there = locate(coordinates, element(place(start[None])), well.r)
        if not np.isnan(there).any():
            break
    # Most operations are linear in the coordinates, and then this guess needs no search.
    steps = -_STEP * np.eye(len(start))
    slopes = (there - locate(coordinates, element(place(start + steps)), there)) / _STEP
    guess = np.nan_to_num(there + (r - start) @ slopes)
    lengths = np.array(coordinates.kinds) == "distance"
    found = locate(coordinates, element(place(r)), np.where(lengths, np.abs(guess), guess))
    turned = (found - centre + np.pi) % (2 * np.pi) - np.pi + centre
    return np.where(np.array(coordinates.kinds) == "dihedral", turned, found)


def _volumes(molecule: Molecule, flow: Flow, q: np.ndarray) -> np.ndarray:
    """The volume of a cell dq, by a measure that the group leaves alone."""
    image = flow.image(q)
    with np.errstate(all="ignore"):
        return (
            np.abs(np.linalg.det(image.jacobian)) / np.linalg.det(molecule.g_matrix(image.r)) ** 0.5
        )


@lru_cache(maxsize=1)
def samples_dataset(problem: PreparedMolecule, flow: Flow) -> xr.Dataset | None:
    """The samples, or None if the blocks already tell all the representations apart."""
    firsts = _cosets(problem) if problem.in_full else []
    if len(firsts) < 2:
        return None
    q, density = _drawn(problem, flow, 1000 + 15 * problem.states)
    r, model = flow.image(q).r, problem.model
    inside = np.all((r > model.low) & (r < model.high), axis=1)
    q, density, r = q[inside], density[inside], r[inside]
    orbits = np.array([q, *(flow.inverse(_image(problem, e, r)) for e in firsts[1:])])
    whole = np.isfinite(orbits).all(axis=(0, 2))
    orbits, density = orbits[:, whole], density[whole]
    volumes = np.array([_volumes(problem.molecule, flow, points) for points in orbits])
    variables = {
        "element": ("image", np.array([element.name for element in firsts], object)),
        "q": (("image", "sample", "axis"), orbits),
        "factor": (("image", "sample"), np.nan_to_num(np.sqrt(volumes[0] / volumes / density))),
    }
    return xr.Dataset(variables)
