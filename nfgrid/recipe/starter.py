"""The commented recipe that `nfgrid new` writes."""

from pathlib import Path

from nfgrid.errors import InputError

STARTER = """\
# An nfgrid recipe. Run it with: nfgrid run THIS_FILE
# It works as it stands, for hydrogen sulfide. Paths are relative to this file.
# Each key that is commented out has a default, or is found from the surface.
title = "My molecule"

[molecule]
atoms = ["S", "H", "H"]       # elements, or isotopes such as "D", "13C" and "H@2.0141"
coordinates = "valence"       # or "jacobi", "radau", "umbrella"
geometry = [1.34, 1.34, 92.0] # near the minimum: distances (Å), angles, dihedrals (degrees)
# A Z-matrix or XYZ file can take the place of the three keys above:
# zmatrix = "molecule.zmat"

# For your own surface write "surface.py:energy". That function takes Cartesian
# positions of shape (points, atoms, 3) and returns energies of shape (points,).
potential = "h2s_ayt2"
# length_unit = "angstrom"    # or "bohr"
# energy_unit = "cm-1"        # or "hartree", "eV", "kJ/mol", "kcal/mol"

[basis]
# polyad = [2, 2, 1]          # keep the functions with Σ weight·n ≤ pmax

[train]
# pmax = 12                   # the basis in which the flow is trained
# states = 20                 # the loss is the sum of this many lowest levels
# steps = 400                 # 0 for no training

[solve]
# states = 20
# tolerance = 0.01            # grow the basis until every level's error is below this (cm⁻¹)
# pmax = [20, 28]             # or name whole polyads yourself
"""


def write_starter(path: Path) -> None:
    """Write the starter recipe to a file that does not exist yet."""
    try:
        with path.open("x", encoding="utf-8") as file:
            file.write(STARTER)
    except FileExistsError:
        raise InputError(f"{path} already exists. Give another name.") from None
    except OSError as error:
        raise InputError(f"{path} cannot be written: {error.strerror}.") from None
