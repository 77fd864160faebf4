"""The last geometry in a program's output or a structure database's file, by cclib or ASE."""

import io
import logging
import re
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from nfgrid.errors import InputError
from nfgrid.molecule.bonding import from_positions
from nfgrid.molecule.electrons import Electrons
from nfgrid.molecule.isotopes import atom_of_mass, element_symbol, parse_atom
from nfgrid.molecule.structure_checks import check_size
from nfgrid.molecule.zmatrix import ZMatrix

OUTPUTS = (".log", ".out", ".output", ".nwo", ".fchk", ".fch", ".gamout", ".qcout")
"""Names that may be outputs. Their content tells whose."""
_BY_NAME = {".pdb": "proteindatabank", ".sdf": "sdf", ".mol": "mol", ".cif": "cif", ".gen": "gen"}
_BY_NAME |= {".traj": "traj", ".json": "json", ".cube": "cube", ".vasp": "vasp", ".gro": "gromacs"}
_BY_NAME |= {"poscar": "vasp", "contcar": "vasp", "geometry.in": "aims"}
_SETS_MASSES = re.compile(r"\biso=|set_mass|\bamass\b|readiso|\d +m *=? *\d+\.\d+ *$", re.I | re.M)

_log = logging.getLogger("nfgrid")


def ase_format(path: Path) -> str | None:
    """ASE's name for the format that the file's name stands for."""
    return _BY_NAME.get(path.suffix.lower()) or _BY_NAME.get(path.name.lower())


def read_with_ase(path: Path, kind: str) -> ZMatrix:
    """A file in ASE's format `kind`."""
    import ase.io

    try:
        with warnings.catch_warnings(action="ignore"):
            held: Any = ase.io.read(path, -1, kind, do_not_split_by_at_sign=True)
        check_size([1] * len(held), str(path))
        positions = held.positions
        if held.pbc.any():
            _log.warning(f"{path}: the cell is not used. The atoms are taken as one molecule.")
            positions = held.get_distances(0, range(len(held)), mic=True, vector=True)
    except InputError:
        raise
    except Exception as error:
        raise _unreadable(path, f"ASE's {kind}", error) from None
    masses = held.get_masses() if held.has("masses") else None
    charges, moments = held.get_initial_charges(), held.get_initial_magnetic_moments()
    stated = Electrons(
        round(held.info.get("charge", charges.sum())) or None,
        charges=tuple(charges.tolist()) if charges.any() else (),
        moments=tuple(moments.tolist()) if moments.any() and moments.ndim == 1 else (),
        info=tuple((k, v) for k, v in held.info.items() if isinstance(v, int | float | str)),
    )
    isotopes: dict[int, int] = {}
    if kind in ("sdf", "mol"):  # ASE passes over these lines
        text = path.read_text(errors="replace").rstrip("$\r\n ").rpartition("$$$$")[2]
        isotopes = _properties(text, "ISO")
        stated = replace(stated, charge=sum(_properties(text, "CHG").values()) or None)
    return _structure(path, held.numbers, positions, masses, stated, isotopes)


def _properties(text: str, key: str) -> dict[int, int]:
    lines = re.findall(rf"^M  {key} +\d+((?: +-?\d{{1,3}})+)", text, re.MULTILINE)
    numbers = [int(word) for line in lines for word in line.split()]
    return dict(zip(numbers[::2], numbers[1::2], strict=False))


def read_output(path: Path, text: str) -> ZMatrix | None:
    """None unless cclib or ASE knows the program that wrote `text`."""
    from cclib.io.ccio import guess_filetype

    fault = None
    parser: Any = guess_filetype(io.StringIO(text))
    if parser:
        try:
            with warnings.catch_warnings(action="ignore"):
                data = parser(io.StringIO(text), logging.CRITICAL, logstream=io.StringIO()).parse()
            numbers, positions = data.atomnos, data.atomcoords[-1]
        except Exception as error:
            fault = _unreadable(path, f"cclib's {parser.__name__}", error)
        else:
            masses = getattr(data, "atommasses", [])[: len(numbers)]
            if len(masses) < len(numbers) and (line := _SETS_MASSES.search(text)):
                _log.warning(
                    f"{path}, line {text.count(chr(10), 0, line.start()) + 1}: these masses are "
                    'not read. Name the isotopes in the recipe, as in molecule.atoms = ["O", "D"].'
                )
            charge, multiplicity = (getattr(data, key, None) for key in ("charge", "mult"))
            stated = Electrons(charge and round(charge), multiplicity and round(multiplicity))
            masses = masses if len(masses) == len(numbers) else None
            return _structure(path, numbers, positions, masses, stated, {})
    from ase.io.formats import ioformats

    for kind, known in ioformats.items():
        if kind.endswith(("-out", "-output")) and known.match_magic(text[:50_000].encode()):
            return read_with_ase(path, kind)
    if fault:
        raise fault
    return None


def _unreadable(path: Path, reader: str, error: Exception) -> InputError:
    return InputError(
        f"{path} gives no geometry to {reader} reader ({type(error).__name__}: "
        f"{str(error)[:100]}). Check that it is whole, or save the geometry as an XYZ file."
    )


def _structure(
    path: Path, numbers: Any, points: Any, masses: Any, stated: Electrons, isotopes: dict[int, int]
) -> ZMatrix:
    if np.shape(points) != (len(numbers), 3) or not np.isfinite(points).all():
        raise InputError(f"{path} has no whole geometry. Save one as an XYZ file.")
    atoms = []
    for k, symbol in enumerate(map(element_symbol, map(int, numbers))):
        atom = parse_atom(f"{isotopes.get(k + 1, '')}{symbol}")
        atoms.append(atom if masses is None else atom_of_mass(symbol, float(masses[k])))
    structure = from_positions(atoms, points, range(1, len(atoms) + 1), f"The geometry in {path}")
    return replace(structure, electrons=stated)
