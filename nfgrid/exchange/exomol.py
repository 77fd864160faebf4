"""Levels as an ExoMol .states file: I12, F12.6, I6, I7 and F12.6, parted by one space each."""

import logging
import math
from collections import Counter
from functools import reduce
from pathlib import Path

import numpy as np
import xarray as xr

from nfgrid.errors import StoreError
from nfgrid.exchange.geometries import require_new
from nfgrid.files.atomic import atomic_file
from nfgrid.molecule.isotopes import Atom, nuclear_spin, parse_atom
from nfgrid.store.reading import open_store
from nfgrid.symmetry.group import SymmetryGroup
from nfgrid.symmetry.operations import parse_operation

_log = logging.getLogger("nfgrid")


def _spin_states(atom: Atom) -> int | None:
    """2I + 1, or None if the nucleus is unknown."""
    spin = nuclear_spin(atom)
    return None if spin is None else round(2 * spin + 1)


def spin_weights(atoms: list[Atom], generators: list[str]) -> list[int] | None:
    """The nuclear-spin degeneracy of each irreducible representation, by its mask of generators.

    It is None unless every spin is known, and the generators tell how all like nuclei exchange.
    """
    spins = [spin for spin in map(_spin_states, atoms) if spin]
    operations = [parse_operation(name, len(atoms)) for name in generators]
    exchanges = {}
    for mask in range(2 ** len(operations)):
        used = [operation for bit, operation in enumerate(operations) if mask >> bit & 1]
        if sum(inverts for _, inverts in used) % 2 == 0:
            exchanges[mask] = reduce(lambda a, b: a[list(b[0])], used, np.arange(len(atoms)))
    counts = Counter(atoms)
    moved = np.any([order != np.arange(len(atoms)) for order in exchanges.values()], axis=0)
    if len(spins) < len(atoms) or any(
        counts[a] != 1 + m for a, m in zip(atoms, moved, strict=True)
    ):
        return None

    def character(order: np.ndarray) -> int:
        """Of the spin functions, with a minus sign for each pair of fermions."""
        pairs = [(spins[a], a < b) for a, b in enumerate(order) if a <= b]
        return math.prod(-n if swapped and n % 2 == 0 else n for n, swapped in pairs)

    return [
        sum((-1) ** (irrep & mask).bit_count() * character(x) for mask, x in exchanges.items())
        // len(exchanges)
        for irrep in range(2 ** len(operations))
    ]


def _fixed(value: float) -> str:
    """F12.6, with fewer decimals from 100,000 on."""
    whole = len(f"{value:.6f}") - 6
    return f"{'NaN':>12}" if np.isnan(value) else f"{value:12.{min(6, max(12 - whole, 0))}f}"


def _text_columns(levels: xr.Dataset) -> list[list[str]]:
    """The symmetry, the well, one column for each quantum number, and the label's weight."""
    columns = [levels[name].values.tolist() for name in ("symmetry", "well") if name in levels]
    if "label" in levels:
        d = levels.sizes["axis"]
        quanta = [([""] * d + label.split())[-d:] for label in levels["label"].values]
        columns += map(list, zip(*quanta, strict=True))
        columns.append([f"{weight:.2f}" for weight in levels["weight"].values])
    columns = [["_".join(text.split()) or "NaN" for text in column] for column in columns]
    return [[text.rjust(max(3, *map(len, column))) for text in column] for column in columns]


def write_states(source: str | Path, path: Path) -> int:
    """Writes the levels of a results store, and returns how many there are."""
    require_new(path, (".states",))
    store = open_store(source, "results")
    if "molecule" not in store.groups:
        raise StoreError(f"{source} holds no vibrational levels of a [molecule] recipe.")
    if "states" in store.groups:
        from nfgrid.exchange.exomol_set import LineList, states_text

        rotating = LineList(source, needed=False)
        with atomic_file(path) as file:
            file.write(states_text(rotating).encode())
        return rotating.states.sizes["state"]
    levels, basis = store.dataset("levels"), store.dataset("basis")
    atoms = [parse_atom(label) for label in store.dataset("molecule")["atom"].values]
    irreps, count = basis["irrep"].values.tolist(), levels.sizes["state"]
    weights = spin_weights(atoms, basis.attrs["generators"]) if len(atoms) > 2 else _diatomic(atoms)
    if "splitting" in levels:  # the names are a larger group's, and partners share their weight
        group = SymmetryGroup.from_text(basis.attrs["group"])
        irreps, whole = list(group.irreps), group.spin_weights(atoms)
        weights = None if whole is None else (np.array(whole) // group.dimensions).tolist()
    if weights is None:
        _log.warning(
            "The nuclear-spin degeneracies do not follow from the symmetry and the isotopes of "
            "this run, so the third column is 1. Correct it before computing intensities."
        )
    symmetries = levels["symmetry"].values if "symmetry" in levels else irreps * count
    # An excitation is a difference of two levels, and the format has no room below 1e-6.
    errors = np.maximum(levels["error"].values + levels["error"].values[0], 1e-6)
    errors[0] = 0
    rows = zip(levels["excitation"].values, errors, symmetries, *_text_columns(levels), strict=True)
    with atomic_file(path) as file:
        for n, (energy, error, symmetry, *texts) in enumerate(rows, 1):
            weight = weights[irreps.index(symmetry)] if weights else 1
            fields = [f"{n:12}", _fixed(energy), f"{weight:6}", f"{0:7}", _fixed(error), *texts]
            file.write(" ".join(fields).encode("ascii", "replace") + b"\n")
    return count


def _diatomic(atoms: list[Atom]) -> list[int] | None:
    """The exchange of like atoms changes no coordinate. The electronic state is taken as ¹Σg⁺."""
    weights = spin_weights(atoms, ["(1 2)"] * (atoms[0] == atoms[1]))
    return weights and weights[:1]
