"""Names solved levels in the molecule's full symmetry group, and makes partners agree."""

import logging

import numpy as np
import xarray as xr

from nfgrid.analysis.representations import classified, group_matrices, multiplets
from nfgrid.basis.polyad import Basis
from nfgrid.symmetry.group import SymmetryGroup

_log = logging.getLogger("nfgrid")

_PURE = 0.6
"""A state with less of itself in one representation is reported as mixed."""
_ESTIMATES = ("energy", "error", "basis_error", "quadrature_error")


def _agreed(levels: xr.Dataset, partners: np.ndarray, equal: bool) -> None:
    """Gives one level's partners the same label and, if `equal`, the best of their energies."""
    energies, errors = levels["energy"].values[partners], levels["error"].values[partners]
    levels["splitting"].values[partners] = np.ptp(energies)
    best = np.lexsort((energies, errors))[0]
    # Partners that lie further apart than their errors allow show those errors to be too small.
    allowed = (errors + errors[best]).clip(1e-300)
    levels["error"].values[partners] *= np.fmax.reduce(
        abs(energies - energies[best]) / allowed, initial=1
    )
    shared = [(name, best) for name in _ESTIMATES if equal]
    if "modes" in levels:
        clearest = levels["modes_weight"].values[partners].argmax()
        shared += [("modes", clearest), ("modes_weight", clearest)]
    for name, leader in shared:
        if name in levels:
            levels[name].values[partners] = levels[name].values[partners[leader]]


def named(
    levels: xr.Dataset,
    description: xr.Dataset,
    samples: xr.Dataset | None,
    basis: Basis,
    equal: bool,
) -> xr.Dataset:
    """The levels with the `symmetry` of the full group, where blocks hold several representations.

    `description` and `samples` are a grid store's groups, and `basis` is that of the vectors. With
    `equal`, partners take the energy of the best converged, and the levels are sorted again.
    """
    if samples is None:
        return levels
    group, generators = (
        SymmetryGroup.from_text(description.attrs["group"]),
        description.attrs["generators"],
    )
    matrices = group_matrices(group, generators, samples, basis, levels["vectors"].values)
    irreps, shares = classified(group, matrices)
    if len(mixed := levels["state"].values[shares < _PURE]):
        _log.warning(
            "The symmetry of states %s is uncertain: they are mixed with levels that lie closer "
            "than their errors. A lower solve.tolerance or a higher solve.pmax parts them.",
            ", ".join(map(str, mixed)),
        )
    levels = levels.copy(deep=True)
    levels["symmetry"] = ("state", np.array(group.irreps, object)[irreps])
    levels["splitting"] = ("state", np.zeros(len(irreps)), {"units": "cm-1"})
    for partners in multiplets(group, matrices, irreps):
        _agreed(levels, partners, equal)
    order = np.argsort(levels["energy"].values, kind="stable")
    levels = levels.isel(state=order).assign_coords(state=levels["state"].values)
    levels["excitation"].values[:] = levels["energy"].values - levels["energy"].values[0]
    return levels
