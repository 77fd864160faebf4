"""What ExoMol and HITRAN call a molecule, and its levels' quantum numbers as they list them."""

import csv
import re
from collections import Counter
from typing import NamedTuple

import numpy as np
import xarray as xr

from nfgrid.files.shipped import DATA
from nfgrid.molecule.isotopes import parse_atom
from nfgrid.rotation.quanta import quanta_of
from nfgrid.store.reading import Store


class Species(NamedTuple):
    """`nuclei` are (element, mass number), in the formula's order. HITRAN's numbers may be 0."""

    formula: str
    nuclei: list[tuple[str, int]]
    charge: int
    molecule: int = 0
    isotopologue: int = 0
    abundance: float = 1.0

    @property
    def suffix(self) -> str:
        return self.charge * "_p" + -self.charge * "_m"

    @property
    def slug(self) -> str:
        """Such as 1H2-32S."""
        parts = (f"{a}{e}{n if n > 1 else ''}" for (e, a), n in Counter(self.nuclei).items())
        return "-".join(parts) + self.suffix


def species_of(store: Store) -> Species:
    atoms = map(parse_atom, store.dataset("molecule")["atom"].values)
    nuclei = [(atom.element, round(atom.mass)) for atom in atoms]
    charge = int(store.dataset("rotor").attrs.get("charge", 0))
    elements = Counter(element for element, _ in nuclei)
    found = Species(
        "".join(f"{e}{n if n > 1 else ''}" for e, n in elements.items()), nuclei, charge
    )
    same: list[tuple[int, float]] = []
    for row in csv.DictReader((DATA / "hitran_isotopologues.csv").read_text().splitlines()):
        theirs = [(e, int(a)) for a, e in re.findall(r"(\d+)([A-Za-z]+)", row["nuclei"])]
        order = [element for element, _ in theirs]
        if Counter(order) == elements and row["formula"].endswith(("p", "+")) == charge:
            ours = sorted(nuclei, key=lambda x: (order.index(x[0]), x[1]))
            found = Species(row["formula"].rstrip("p+"), ours, charge, int(row["molecule"]))
            if sorted(theirs) == sorted(nuclei):
                same.append((int(row["isotopologue"]), float(row["abundance"])))
    # The same nuclei in other places, as in two kinds of ozone, are not told apart.
    return Species(*found[:4], *same[0]) if len(same) == 1 else found


def mode_quanta(states: xr.Dataset, modes: int) -> np.ndarray:
    """The quanta in ν1, ν2, … of each level; −1 where it has no label in normal modes."""
    labels, which = np.unique(states["vibration"].values.astype(str), return_inverse=True)
    found = [quanta_of(label) for label in labels]
    modes = max([modes, *(mode for quanta in found for mode in quanta or ())])
    rows = [[-1 if x is None else x.get(k + 1, 0) for k in range(modes)] for x in found]
    return np.array(rows)[which]


def mode_count(store: Store) -> int:
    """Degenerate modes count once."""
    frequencies = np.sort(store.dataset("molecule")["frequency"].values)
    return 1 + int((np.diff(frequencies) > 0.05).sum())
