"""Messages about a surface that misbehaves at some geometry."""

from collections.abc import Sequence
from itertools import combinations
from typing import Any

import numpy as np

from nfgrid.errors import InputError
from nfgrid.molecule.isotopes import Atom


def format_geometry(atoms: Sequence[Atom], positions: Any) -> str:
    """Indented lines that show one geometry (atoms, 3) in Å: its rows and shortest distances."""
    points = np.asarray(positions, dtype=float)
    lines = [
        f"  {atom.label:<4}{x:14.8f}{y:14.8f}{z:14.8f}"
        for atom, (x, y, z) in zip(atoms, points, strict=True)
    ]
    pairs = combinations(range(len(atoms)), 2)
    shortest = sorted((float(np.linalg.norm(points[a] - points[b])), a, b) for a, b in pairs)[:6]
    names = [f"{atom.element}{number}" for number, atom in enumerate(atoms, 1)]
    distances = ", ".join(f"{names[a]}–{names[b]} {r:.4f}" for r, a, b in shortest)
    return "\n".join([*lines, f"  (in Å; distances: {distances})"])


def check_finite(name: str, atoms: Sequence[Atom], positions: Any, energies: Any) -> None:
    """Refuse energies (points,) that are NaN or infinite, and show the first such geometry."""
    energies = np.asarray(energies)
    bad = np.flatnonzero(~np.isfinite(energies))
    if bad.size:
        value = "NaN" if np.isnan(energies[bad[0]]) else "an infinite energy"
        raise InputError(
            f"The potential {name} returned {value} at {bad.size} of {energies.size} geometries, "
            f"first at\n{format_geometry(atoms, positions[bad[0]])}\n"
            "Clip cosines to [-1, 1] before arccos, guard roots and divisions, and return a "
            "large finite energy where the surface is not defined."
        )
