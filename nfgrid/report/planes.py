"""The energies on planes through the surface, which a results store keeps for a figure."""

import itertools

import numpy as np
import xarray as xr

from nfgrid.analysis.wells import reference
from nfgrid.basis.polyad import Basis
from nfgrid.errors import NfgridError
from nfgrid.flow.flow import Flow
from nfgrid.molecule.molecule import Molecule
from nfgrid.report.axes import evenly
from nfgrid.report.marginals import extent
from nfgrid.survey.prepared import PreparedMolecule

_COSTLY_POINTS = 3000
"""For all planes together, on a surface that JAX cannot trace and that may be slow."""
_SIDE = 45
_SPANNING_STATES = 12


def _planes(dimension: int) -> list[tuple[int, int]]:
    if dimension <= 3:
        return list(itertools.combinations(range(dimension), 2)) or [(0, 0)]
    half = -(-dimension // 2)
    return [(k, min(k + half, dimension - 1)) for k in range(min(half, 3))]


def _mesh(origin: np.ndarray, plane: tuple[int, int], lines: list[np.ndarray]) -> np.ndarray:
    first, second = plane
    mesh = np.tile(origin, (len(lines[first]), 1 if first == second else len(lines[second]), 1))
    mesh[..., first] = lines[first][:, None]
    if first != second:
        mesh[..., second] = lines[second]
    return mesh


def _energies(molecule: Molecule, r: np.ndarray) -> np.ndarray:
    """A plane's corners lie where no state goes, so a surface that fails there leaves a blank."""
    try:
        return molecule.unchecked_energies(r)
    except NfgridError:
        return np.full(len(r), np.nan)


def sections_dataset(
    problem: PreparedMolecule, flow: Flow, basis: Basis, levels: xr.Dataset
) -> xr.Dataset:
    """The planes reach as far as the states of `levels` do, whose basis is `basis`."""
    molecule, model, d = problem.molecule, problem.model, problem.molecule.dimension
    planes, vectors = _planes(d), levels["vectors"].values
    costly = min(int(np.sqrt(_COSTLY_POINTS / 2 / len(planes))), _SIDE)
    side = 200 if d == 1 else _SIDE if molecule.differentiable else costly
    q_lines = []
    for k, domain in enumerate(basis.domains):
        widest = np.argsort(basis.polyad.quanta[:, k] @ vectors**2)[-_SPANNING_STATES:]
        q_lines.append(evenly(domain, *extent(basis, vectors[:, widest], k), side))
    r_origin, q_origin = reference(problem, flow)
    top = float(levels["energy"].max()) - problem.energy_limits.floor

    def heights(r: np.ndarray) -> np.ndarray:
        rows = r.reshape(1 if molecule.differentiable else r[..., 0].size // side, -1, d)
        found = np.reshape([_energies(molecule, row) for row in rows], r.shape[:-1])
        return np.where(np.isfinite(found), found - problem.energy_limits.floor, np.nan)

    learned_q = np.array([_mesh(q_origin, plane, q_lines) for plane in planes])
    learned_r = flow.image(learned_q.reshape(-1, d)).r.reshape(learned_q.shape)
    learned_r = learned_r.clip(model.low, model.high)
    learned = heights(learned_r)
    reached = np.vstack([r_origin, learned_r[~(learned > 2 * top)]])
    r_lines = list(np.linspace(reached.min(axis=0), reached.max(axis=0), side).T)
    own_r = np.array([_mesh(r_origin, plane, r_lines) for plane in planes])
    own_q = flow.inverse(own_r.reshape(-1, d)).reshape(own_r.shape)
    dims = ("plane", "side", "row", "column")
    variables = {
        "axes": (("plane", "direction"), np.array(planes)),
        "coordinates": ((*dims, "coordinate"), np.stack([own_r, learned_r], 1)),
        "q": ((*dims, "axis"), np.stack([own_q, learned_q], 1)),
        "height": (dims, np.stack([heights(own_r), learned], 1)),
    }
    return xr.Dataset(variables, attrs={"top": top})
