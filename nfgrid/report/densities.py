"""The figure of the densities of eigenvectors, along one or two axes of the basis."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from nfgrid.basis.fitted import along
from nfgrid.basis.polyad import Basis
from nfgrid.errors import InputError
from nfgrid.report.axes import axis_title, evenly, shown
from nfgrid.report.figure import Figure, panels
from nfgrid.report.marginals import extent, marginal

_POINTS = 56


def _liveliest(basis: Basis, vector: np.ndarray, ground: np.ndarray) -> list[int]:
    """The two axes along which a state differs most from the ground state."""
    changes = []
    for axis in range(len(basis.families)):
        first, second = (along(basis.polyad, v, [axis]) for v in (vector, ground))
        changes.append(np.linalg.norm(first @ first.T - second @ second.T) + 1e-9 * axis)
    return sorted(np.argsort(changes)[-2:].tolist())


def usual_states(count: int) -> list[int]:
    return sorted({n for n in (1, 2, 4, count // 4, count // 2, count) if 1 <= n <= count})


def densities(levels: xr.Dataset, basis: Basis, states: Sequence[int] | None = None) -> Figure:
    """`states` count from 1, and `basis` is that of the eigenvectors."""
    count, vectors = levels.sizes["state"], levels["vectors"].values
    states = usual_states(count) if states is None else list(states)
    if not states or any(state not in range(1, count + 1) for state in states):
        raise InputError(f"The states to draw must be numbers from 1 to {count}, not {states}.")
    plot, boxes = panels(len(states), 3, (3.2, 2.9))
    pieces = []
    for state, box in zip(map(int, states), boxes, strict=True):
        vector = vectors[:, state - 1]
        axes = _liveliest(basis, vector, vectors[:, 0])
        both = vectors[:, [0, state - 1]]
        points = 400 if len(axes) == 1 else _POINTS
        q = [evenly(basis.domains[k], *extent(basis, both, k), points) for k in axes]
        density = marginal(basis, vector, axes, q)
        x = [shown(basis.domains[k], nodes) for k, nodes in zip(axes, q, strict=True)]
        mesh = np.meshgrid(*q, indexing="ij")
        titles = [axis_title(levels, basis.domains[k], k) for k in axes]
        if len(axes) == 1:
            box.fill_between(x[0], density, alpha=0.6)
            box.set(xlabel=titles[0], ylabel="density")
        else:
            edges = [
                end + s * (v[1] - v[0]) for v in x[::-1] for end, s in ((v[0], -0.5), (v[-1], 0.5))
            ]
            box.imshow(
                np.sqrt(density),
                "Blues",
                aspect="auto",
                interpolation="bicubic",
                origin="lower",
                extent=edges,
            )
            box.set(xlabel=titles[1], ylabel=titles[0])
        level = levels.isel(state=state - 1)
        label = f"\n{level['label'].item()}" if "label" in level else ""
        box.set_title(f"State {state}, {level['excitation'].item():.1f} cm⁻¹{label}", size=10)
        piece: dict[str, int | np.ndarray] = {"state": state}
        for name, axis, values in zip(("first", "second"), axes, mesh, strict=False):
            piece |= {f"{name}_axis": axis + 1, f"{name}_q": values}
        piece["density"] = density
        pieces.append({k: np.broadcast_to(v, density.shape).ravel() for k, v in piece.items()})
    numbers = {name: np.concatenate([piece[name] for piece in pieces]) for name in pieces[0]}
    caption = "The probability per unit of the basis's coordinate q."
    if len(basis.families) > 1:
        caption = (
            "Each state's probability on the two axes of the basis where it differs most from the "
            "ground state, integrated over any others. The shade follows its square root."
        )
    return Figure("densities", "Densities", caption, plot, numbers)
