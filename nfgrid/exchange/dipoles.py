"""Imported dipole moments: moved to the centre of mass, and checked against the body frame."""

import numpy as np

from nfgrid.errors import InputError
from nfgrid.exchange.points import Points
from nfgrid.formats.energy_files import Entry
from nfgrid.symmetry.permutations import superposition
from nfgrid.units import DIPOLE_UNITS

_FUNCTIONS, _POINTS = 300, 5000
_MISFIT = 0.1
"""The share of the dipole that may be neither smooth nor of the molecule's symmetry."""


def about_the_centre(points: Points, entry: Entry, exported: np.ndarray) -> np.ndarray:
    """An entry's dipole in the axes of the exported positions, even if its atoms were turned."""
    if "rotor" not in points.grid.store.groups:
        return np.full(3, np.nan)
    masses, given = points.grid.molecule["mass"].values, np.array(entry.positions or exported)
    charge = points.charge * DIPOLE_UNITS["e*angstrom"]
    dipole = np.array(entry.dipole) - charge * masses @ given / masses.sum()
    if entry.positions is None:
        return dipole
    fits = [superposition(hand * given, exported) for hand in (1, -1)]
    return dipole @ fits[0][0] if fits[0][1] < fits[1][1] + 1e-4 else -dipole @ fits[1][0]


def _misfit(points: Points, dipoles: np.ndarray) -> float:
    """Of a fit by the lowest basis functions, each component by those of its own symmetry."""
    from nfgrid.workflow.rotation.saved import read_rotor

    store, basis = points.grid.store, points.grid.basis
    node, weight, axes = (
        np.concatenate(
            [store.arrays("grid")[name].read(n) for n in range(store.chunk_count("grid"))]
        )
        for name in ("node", "weight", "axes")
    )
    nodes = np.nan_to_num(store.dataset("grid")["nodes"].values)
    tables = [basis.table(k, q)[0] for k, q in enumerate(nodes)]
    lowest = np.prod([table[0, n] for table, n in zip(tables, node.T, strict=True)], axis=0)
    rows = np.argsort(-np.abs(weight) * lowest**2 * dipoles.any(axis=1))[:_POINTS]
    root, values = np.sqrt(np.abs(weight[rows, None])), 1.0
    for table, n, degrees in zip(
        tables, node[rows].T, basis.polyad.quanta[:_FUNCTIONS].T, strict=True
    ):
        values = values * table[degrees][:, n].T
    wanted = root * lowest[rows, None] * np.einsum("pi,pij->pj", dipoles[rows], axes[rows])
    left = wanted.copy()
    for axis, mask in enumerate(read_rotor(store.dataset("rotor")).changes[9:]):
        terms = (root * values)[:, basis.polyad.irreps[:_FUNCTIONS] == mask]
        left[:, axis] -= terms @ np.linalg.lstsq(terms, wanted[:, axis], 1e-3)[0]
    return float(np.linalg.norm(left) / (np.linalg.norm(wanted) or 1))


def checked_dipoles(points: Points, dipoles: np.ndarray, computed: np.ndarray) -> np.ndarray:
    """Those of the main grid, (points, 3). A point whose energy was not `computed` needs none."""
    span = points.spans["grid"]
    dipoles, absent = dipoles[span], np.isnan(dipoles[span]).any(axis=1)
    if len(lacking := np.flatnonzero(absent & computed[span])):
        raise InputError(
            f"{len(lacking):,} points have an energy but no dipole, the first "
            f"{points.name(span.start + lacking[0])}, so nothing was imported. Give each its "
            "dipole, or give none."
        )
    dipoles = np.where(absent[:, None], 0, dipoles)
    if (misfit := _misfit(points, dipoles)) > _MISFIT:
        raise InputError(
            f"These dipoles do not turn with the molecule: {misfit:.0%} of them is rough, or lacks "
            "its symmetry. Give each in the axes of its exported geometry, and stop the program "
            "from reorienting the atoms; or give its own positions with it, in extended XYZ."
        )
    return dipoles
