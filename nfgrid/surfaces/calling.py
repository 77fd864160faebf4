"""Calls a NumPy function, a compiled routine or an ASE calculator, and reads what it returns."""

import copy
import inspect
import os
import tempfile
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, Literal

import numpy as np

from nfgrid.host.tally import counted
from nfgrid.molecule.electrons import Electrons
from nfgrid.molecule.isotopes import Atom
from nfgrid.surfaces.user_code import explain
from nfgrid.surfaces.workspace import lay_out

Convention = Literal[
    "jax", "jax-single", "numpy", "numpy-single", "ase", "dipoles", "dipole", "ase-dipole"
]
Batched = Callable[[Any], Any]


class Misfit(Exception):
    """A potential cannot give energies. The text ends a sentence that starts with its name."""


def describe(error: BaseException) -> str:
    """What went wrong in a call, as the end of a sentence that starts with the potential."""
    return str(error) if isinstance(error, Misfit) else f"raised {explain(error)}"


def is_calculator(target: Any) -> bool:
    """Whether `target` is an ASE calculator, its class, or a function that makes one."""
    if hasattr(target, "get_potential_energy"):
        return True
    try:
        parameters = inspect.signature(target).parameters.values()
    except (TypeError, ValueError):  # compiled routines have no signature
        return False
    loose = [p for p in parameters if p.kind in (p.VAR_POSITIONAL, p.VAR_KEYWORD)]
    if any(p.default is p.empty and p not in loose for p in parameters):
        return False
    if all(p.kind in (p.KEYWORD_ONLY, p.VAR_KEYWORD) for p in parameters):
        return True
    try:  # an optional argument may be the positions, or a setting of the calculator
        return hasattr(target(), "get_potential_energy")
    except (Exception, SystemExit):
        return False


def energies_in(result: Any, count: int, xp: Any) -> Any:
    """The energies (count,) in a result: a row, a column, the first of a tuple, or a dict's."""
    if isinstance(result, Mapping):
        keys = [key for key in result if str(key).lower() in ("energy", "energies", "e", "v")]
        result = result[keys[0]] if len(keys) == 1 else result
    elif isinstance(result, tuple) and result:
        # Derivatives have more entries. A second number could be another state, or an error flag.
        result = result[0] if all(np.size(rest) > count for rest in result[1:]) else result
    if result is None or isinstance(result, tuple | Mapping | str):
        what = "None" if result is None else f"a {type(result).__name__}"
        raise Misfit(f"returned {what}, where only the energy is wanted.")
    energies = xp.asarray(result.detach().cpu() if hasattr(result, "detach") else result)
    if energies.dtype.kind not in "fiu":
        raise Misfit(f"returned values of type {energies.dtype}, where real numbers are wanted.")
    if energies.size != count or max(energies.shape, default=1) != count:
        wanted = "one number" if count == 1 else (count,)
        raise Misfit(f"returned the shape {energies.shape}, where {wanted} is wanted.")
    return energies.reshape(count)


def on_arrays(
    target: Any,
    convention: Convention,
    atoms: Sequence[Atom],
    electrons: Electrons,
    scratch: Path | None = None,
) -> Batched:
    """`target` as a function from (points, atoms, 3) to (points,), in its own units.

    The last three conventions are those of a dipole, which gives (points, 3).

    A calculator whose `directory` other processes would share gets one under `scratch`.
    """
    # Copies, because compiled routines want contiguous memory and often write to their input.
    if convention == "numpy":
        target = counted(target, batches=True)
        return lambda x: np.array(energies_in(target(np.array(x, order="C")), len(x), np))
    if convention == "dipoles":
        return lambda x: np.array(counted(target, batches=True)(np.array(x, order="C")))
    if convention.startswith("ase"):
        asked = "get_potential_energy" if convention == "ase" else "get_dipole_moment"
        target = _calculator(target, atoms, electrons, scratch, asked)
    single = counted(target)
    if convention.endswith("dipole"):
        return lambda x: np.array([np.array(single(np.array(g, order="C"))) for g in x])
    return lambda x: np.array([energies_in(single(np.array(g, order="C")), 1, np)[0] for g in x])


def _calculator(
    target: Any, atoms: Sequence[Atom], electrons: Electrons, scratch: Path | None, asked: str
) -> Callable[[np.ndarray], Any]:
    if inspect.isclass(target) or not hasattr(target, "get_potential_energy"):
        target = target()
    if not hasattr(target, "get_potential_energy"):
        raise Misfit("takes no geometry and returns no ASE calculator. Define it as energy(x).")
    import ase

    molecule = ase.Atoms([atom.element for atom in atoms])
    if isinstance(target, ase.Atoms):
        if target.get_chemical_symbols() != molecule.get_chemical_symbols():
            raise Misfit(
                f"holds the atoms {' '.join(target.get_chemical_symbols())}. Give the molecule the "
                "same atoms in the same order, or name the calculator alone."
            )
        molecule, target = target.copy(), target.calc
        molecule.set_constraint()
    molecule.set_masses([atom.mass for atom in atoms])
    _tell_atoms(molecule, electrons)
    molecule.calc = target = _told(target, electrons)
    if scratch is not None:
        _move_directories(target, scratch)

    def answer(positions: np.ndarray) -> Any:
        molecule.positions = positions
        return getattr(molecule, asked)()

    if hasattr(target, "reset"):
        target.reset()  # it may hold a result for another charge
    return answer


def _tell_atoms(molecule: Any, electrons: Electrons) -> None:
    """Puts the charge and spin everywhere in an `Atoms` object that calculators look for them."""
    molecule.info.update(electrons.info)
    if electrons.charges:
        molecule.set_initial_charges(electrons.charges)
    if electrons.moments:
        molecule.set_initial_magnetic_moments(electrons.moments)
    first = np.eye(len(molecule))[molecule.numbers.argmax()]
    if (charge := electrons.charge) is not None:
        molecule.info["charge"] = charge
        if round(molecule.get_initial_charges().sum()) != charge:
            molecule.set_initial_charges(charge * first)
    if (multiplicity := electrons.multiplicity) is not None:
        molecule.info["multiplicity"] = multiplicity
        if "spin" not in dict(electrons.info):
            molecule.info["spin"] = multiplicity
        if round(abs(molecule.get_initial_magnetic_moments().sum())) != multiplicity - 1:
            molecule.set_initial_magnetic_moments((multiplicity - 1) * first)


def _told(calculator: Any, electrons: Electrons) -> Any:
    """The calculator, or a copy with the charge and spin if it takes them as parameters."""
    parameters = getattr(calculator, "parameters", None)
    if not isinstance(parameters, dict):
        return calculator
    defaults = dict(getattr(calculator, "default_parameters", {}))
    if type(calculator).__name__ in ("ORCA", "Gaussian"):  # these keep their defaults elsewhere
        defaults |= {"charge": 0, "mult": 1}
    charge, multiplicity = electrons.charge, electrons.multiplicity
    wanted = {"charge": charge, "mult": multiplicity, "multiplicity": multiplicity}
    wanted |= dict.fromkeys(["uhf", "nopen"], multiplicity and multiplicity - 1)
    changes = {}
    for key, value in wanted.items():
        known = defaults | parameters
        if value is None or key not in known or known[key] == value:
            continue
        if known[key] not in (None, defaults.get(key)):
            raise Misfit(
                f"has {key} = {known[key]}, but the molecule needs {key} = {value}. Correct the "
                "calculator, or set molecule.charge and molecule.multiplicity."
            )
        changes[key] = value
    if changes:
        calculator = copy.copy(calculator)
        calculator.parameters = type(parameters)(parameters | changes)
    return calculator


def _move_directories(calculator: Any, scratch: Path, depth: int = 0) -> None:
    """Also those of the calculators inside a sum or a correction."""
    if (directory := getattr(calculator, "directory", None)) is not None:
        place = Path(os.path.realpath(directory))
        if not place.is_relative_to(scratch.resolve()):
            own = lay_out(Path(tempfile.mkdtemp(dir=scratch)), place, (), ".", writes=True)
            calculator.directory = own if isinstance(directory, Path) else str(own)
    for part in getattr(calculator, "__dict__", {}).values() if depth < 3 else ():
        for inner in part if isinstance(part, list | tuple) else [part]:
            if any(hasattr(inner, sign) for sign in ("implemented_properties", "calcs")):
                _move_directories(inner, scratch, depth + 1)
