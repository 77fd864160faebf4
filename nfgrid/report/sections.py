"""Planes through the surface, in the molecule's coordinates and in the basis's."""

import itertools
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.colors import ListedColormap
from matplotlib.ticker import MaxNLocator

from nfgrid.analysis.wells import reference
from nfgrid.basis.polyad import Basis
from nfgrid.errors import NfgridError
from nfgrid.flow.flow import Flow
from nfgrid.molecule.coordinates import ANGULAR
from nfgrid.molecule.molecule import Molecule
from nfgrid.report.axes import axis_name, axis_title, evenly, shown
from nfgrid.report.densities import extent
from nfgrid.report.figure import COLOURS, Figure, panels
from nfgrid.survey.prepared import PreparedMolecule

_COSTLY_POINTS = 3000
"""For all planes together, on a surface that JAX cannot trace and that may be slow."""
_SIDE = 45
_SPANNING_STATES = 12
_SHADES = ListedColormap(np.linspace((0.13, 0.42, 0.66), (0.93, 0.96, 0.99), 64))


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
    side = 200 if d == 1 else _SIDE if molecule.surface.traceable else costly
    q_lines = []
    for k, domain in enumerate(basis.domains):
        widest = np.argsort(basis.polyad.quanta[:, k] @ vectors**2)[-_SPANNING_STATES:]
        q_lines.append(evenly(domain, *extent(basis, vectors[:, widest], k), side))
    r_origin, q_origin = reference(problem, flow)
    top = float(levels["energy"].max()) - problem.energy_limits.floor

    def heights(r: np.ndarray) -> np.ndarray:
        rows = r.reshape(1 if molecule.surface.traceable else r[..., 0].size // side, -1, d)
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


def _draw_plane(
    box: Any, own: np.ndarray, other: np.ndarray, height: np.ndarray, top: float
) -> Any:
    """`own` and `other` (rows, columns, 2) are each point's place in the two systems."""
    x, y = own[..., 1], own[..., 0]
    steps = MaxNLocator(12).tick_values(0, top)
    filled = box.contourf(x, y, height.clip(0), steps, cmap=_SHADES)
    for values in np.moveaxis(other, -1, 0):
        inside = values[np.isfinite(values) & (height < 2 * top)]
        if inside.size and np.ptp(inside) > 0:
            lines = np.linspace(inside.min(), inside.max(), 13)[1:-1]
            box.contour(x, y, values, lines, colors=COLOURS[1], linewidths=0.6, linestyles="-")
    return filled


def _draw_line(
    box: Any, own: np.ndarray, other: np.ndarray, height: np.ndarray, top: float
) -> None:
    x, values = own[:, 0, 0], other[:, 0, 0]
    box.plot(x, height[:, 0])
    known = np.flatnonzero(np.isfinite(values))
    known = known[np.argsort(values[known])]
    marks = np.linspace(values[known[0]], values[known[-1]], 13)
    for line in np.atleast_1d(np.interp(marks, values[known], x[known])):
        box.axvline(line, color=COLOURS[1], linewidth=0.6)
    box.set(ylim=(0, 1.5 * top), ylabel="V / cm⁻¹")


def surface(sections: xr.Dataset, molecule: xr.Dataset, levels: xr.Dataset, basis: Basis) -> Figure:
    names, kinds = molecule["coordinate"].values, molecule["kind"].values
    r, q, height = (sections[name].values for name in ("coordinates", "q", "height"))
    places = (
        np.where(np.isin(kinds, ANGULAR), np.degrees(r), r),
        np.stack([shown(domain, q[..., k]) for k, domain in enumerate(basis.domains)], -1),
    )
    units = [" / °" if kind in ANGULAR else " / Å" * (kind == "distance") for kind in kinds]
    titles = (
        [name + unit for name, unit in zip(names, units, strict=True)],
        [axis_title(levels, domain, k) for k, domain in enumerate(basis.domains)],
    )
    plot, boxes = panels(2 * len(height), 2, (4.6, 3.2))
    for (plane, side), box in zip(np.ndindex(height.shape[:2]), boxes, strict=True):
        axes = sections["axes"].values[plane]
        own, other = (places[s][plane, side][..., axes] for s in (side, 1 - side))
        box.set_xlabel(titles[side][axes[1]])
        if axes[0] == axes[1]:
            _draw_line(box, own, other, height[plane, side], sections.attrs["top"])
        else:
            filled = _draw_plane(box, own, other, height[plane, side], sections.attrs["top"])
            box.set_ylabel(titles[side][axes[0]])
            if side:
                plot.colorbar(filled, ax=box, label="V / cm⁻¹")
        if plane == 0:
            box.set_title(("The molecule's coordinates", "The basis's coordinates")[side])
    index = np.indices(height.shape).reshape(4, -1)
    numbers = {
        "plane": index[0] + 1,
        "side": np.array(["molecule", "basis"], object)[index[1]],
        **{
            f"{n}{u}": places[0][..., k].ravel()
            for k, (n, u) in enumerate(zip(names, units, strict=True))
        },
        **{axis_name(k): q[..., k].ravel() for k in range(len(names))},
        "V / cm⁻¹": height.ravel(),
    }
    caption = (
        "Cuts through the lowest minimum, up to the highest level. The orange lines are the grid "
        "lines of the other side's coordinates. A product basis converges fast where the valleys "
        "run along the axes."
    )
    return Figure("surface", "The surface in both coordinates", caption, plot, numbers)
