"""The first step: a molecule on its surface, with the choices that the wanted states need."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Literal

import numpy as np
import xarray as xr

from nfgrid.api.arguments import Where, recipe_keywords, recipe_of
from nfgrid.basis.polyad import Basis
from nfgrid.errors import InputError
from nfgrid.molecule.molecule import Molecule
from nfgrid.workflow.prepare import prepare as prepare_molecule
from nfgrid.workflow.setup import STATES, Setup, describe


@dataclass(frozen=True, eq=False, repr=False)
class Problem:
    """A molecule that is ready to solve, from `prepare`. Printing it shows every choice made."""

    _setup: Setup

    def __repr__(self) -> str:
        return "\n".join(describe(self._setup.problem))

    @property
    def molecule(self) -> Molecule:
        """The atoms, their internal coordinates and the potential energy surface."""
        return self._setup.problem.molecule

    @property
    def minima(self) -> xr.Dataset:
        """Each `well`'s `energy` in cm⁻¹ and `geometry` in Å and radians, the lowest first."""
        prepared = self._setup.problem
        variables = {
            "energy": ("well", [well.energy for well in prepared.survey.wells]),
            "geometry": (("well", "coordinate"), [well.r for well in prepared.survey.wells]),
        }
        names = {"well": prepared.well_names, "coordinate": self.molecule.coordinates.names}
        return xr.Dataset(variables, {key: list(values) for key, values in names.items()})

    @property
    def frequencies(self) -> np.ndarray:
        """The harmonic wavenumbers of the lowest well, in cm⁻¹."""
        return self._setup.problem.survey.frequencies.copy()

    def basis(self, pmax: int) -> Basis:
        """The products of one-dimensional functions with Σ weight·n ≤ `pmax`."""
        recipe_of("Problem.basis", None, {"pmax": pmax}, "train")
        return self._setup.problem.basis(int(pmax))

    def with_polyad(self, polyad: Sequence[int]) -> "Problem":
        """The same problem with other polyad weights, one for each coordinate that moves."""
        weights = recipe_of("Problem.with_polyad", None, {"polyad": polyad}, "basis").basis.polyad
        if weights is None or len(weights) != self.molecule.dimension:
            names = ", ".join(self.molecule.coordinates.names)
            raise InputError(f"The polyad needs a weight for each of {names}.")
        return Problem(replace(self._setup, problem=replace(self._setup.problem, weights=weights)))

    @property
    def _fingerprint(self) -> tuple[object, ...]:
        molecule, centre = self.molecule, self._setup.problem.ranges.centre
        shape = molecule.positions(centre[None] + 0.01).tolist()
        return repr(self), molecule.surface.fingerprint, shape


@recipe_keywords
def prepare(
    *,
    potential: str | Callable[..., Any],
    states: int = STATES,
    atoms: Sequence[str] | None = None,
    zmatrix: Where | None = None,
    coordinates: str | None = None,
    geometry: Sequence[float] | None = None,
    kinds: Sequence[Literal["distance", "angle", "dihedral", "real"]] | None = None,
    frozen: Sequence[str | int] | None = None,
    length_unit: Literal["angstrom", "bohr"] | None = None,
    energy_unit: Literal["cm-1", "hartree", "eV", "kJ/mol", "kcal/mol"] | None = None,
    charge: int | None = None,
    multiplicity: int | None = None,
    order: Sequence[int] | None = None,
    unusual: bool = False,
    files: Sequence[Where] | None = None,
    symmetry: Literal["auto", "none"] | Sequence[str] | None = None,
    intervals: Sequence[tuple[float, float]] | None = None,
    cap: float | None = None,
    max_calls: int | None = None,
    wells: Sequence[str] | None = None,
    polyad: Sequence[int] | None = None,
    families: Sequence[str] | None = None,
    contracted: bool = False,
) -> Problem:
    """Finds a molecule's minima, symmetry and basis from its potential energy surface.

    The keywords are the keys of a recipe's `[molecule]` and `[basis]`. One that is left out has the
    recipe's default, or is found from the surface.

    Parameters
    ----------
    potential
        A shipped surface's name, `"file.py:function"`, an ASE calculator, or a function from
        positions (points, atoms, 3) to energies (points,).
    states
        How many of the lowest levels are wanted. The surface is explored as far as they reach.
    atoms
        Elements or isotopes, such as `"O"`, `"D"` and `"13C"`.
    zmatrix
        A Z-matrix or XYZ file, which gives the atoms, the coordinates and a starting geometry.
    coordinates
        `"valence"`, `"jacobi"`, `"radau"`, `"umbrella"`, `"zmatrix"` for the file's own, or
        `"file.py:function"` from internal coordinates to positions. By default they are chosen.
    geometry
        A value of each coordinate near the minimum, in Å and degrees.
    kinds
        What each argument of your own coordinate function is.
    frozen
        Coordinates that are held fixed, by name or by number from 1.
    length_unit
        The unit of the positions that your potential takes; by default Å.
    energy_unit
        The unit of the energies that it returns; by default cm⁻¹.
    charge
        The molecule's charge; by default the structure file's.
    multiplicity
        2S + 1, for an ASE calculator; by default the structure file's.
    order
        The atoms, numbered from 1 as given, in the order that the potential takes.
    unusual
        Whether to accept a minimum whose bonds are unlike those of ordinary molecules.
    files
        Files that your potential needs, to be sent to workers.
    symmetry
        Permutations of like atoms and the inversion, such as `["(2 3)", "*"]`.
    intervals
        For each coordinate, the limits within which the surface is trusted, in Å and degrees.
    max_calls
        The most geometries that the potential is asked for. A stand-in is fitted to them.
    cap
        The potential is cut off this many cm⁻¹ above its minimum.
    wells
        Names for the wells, the lowest first.
    polyad
        A weight for each coordinate. A basis keeps the products with Σ weight·n ≤ pmax.
    families
        Each coordinate's functions: `"hermite"`, `"legendre"`, `"laguerre"` or `"fourier"`, and
        beside a dihedral `"maxwell"` or `"arc"` for a straight angle.
    contracted
        Whether to solve in the eigenfunctions of each coordinate's one-dimensional problem.

    Returns
    -------
    Problem
        What `train` takes.

    Examples
    --------
    >>> problem = nfgrid.prepare(atoms=["S", "H", "H"], potential="h2s_ayt2", states=5)
    >>> len(problem.frequencies)
    3
    """
    given, function = dict(locals()), None
    if not isinstance(potential, str):
        function = potential
        given["potential"] = getattr(potential, "__name__", type(potential).__name__)
    recipe = recipe_of("prepare", None, given, "molecule", "basis", "solve")
    assert recipe.molecule is not None
    prepared = prepare_molecule(recipe.molecule, recipe.basis, int(states), Path.cwd(), function)
    return Problem(Setup(recipe, prepared, None))
