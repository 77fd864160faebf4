"""Planes through the surface, in the molecule's coordinates and in the basis's."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.colors import ListedColormap
from matplotlib.ticker import MaxNLocator

from nfgrid.basis.polyad import Basis
from nfgrid.molecule.coordinates import ANGULAR
from nfgrid.report.axes import axis_name, axis_title, shown
from nfgrid.report.figure import COLOURS, Figure, panels

_SHADES = ListedColormap(np.linspace((0.13, 0.42, 0.66), (0.93, 0.96, 0.99), 64))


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
