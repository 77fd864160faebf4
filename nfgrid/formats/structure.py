"""Read a molecule's structure from any kind of file."""

from pathlib import Path

from nfgrid.errors import InputError
from nfgrid.files.text import read_bytes, read_text
from nfgrid.formats.library_files import OUTPUTS, ase_format, read_output, read_with_ase
from nfgrid.formats.programs import program_sections
from nfgrid.formats.xyz_file import looks_like_xyz, parse_xyz
from nfgrid.formats.zmatrix_file import parse_zmatrix
from nfgrid.molecule.structure_checks import MAX_BYTES
from nfgrid.molecule.zmatrix import ZMatrix

_LONGEST_INPUT = 150
"""A file of more lines may be an output, whatever its name."""


def read_structure(path: str | Path) -> ZMatrix:
    """The Z-matrix in a file, or one built from its Cartesian positions."""
    path = Path(path)
    if kind := ase_format(path):
        read_bytes(path, "structure file")  # which says why it cannot be read
        try:
            return read_with_ase(path, kind)
        except InputError as fault:
            try:  # a name such as water.mol may hold anything
                return parse_structure(
                    read_text(path, "structure file", limit=MAX_BYTES), str(path)
                )
            except InputError:
                raise fault from None
    text = read_text(path, "structure file")
    may_be_output = path.suffix.lower() in OUTPUTS or text.count("\n") > _LONGEST_INPUT
    if may_be_output and (found := read_output(path, text)):
        return found
    try:
        return parse_structure(read_text(path, "structure file", limit=MAX_BYTES), str(path))
    except InputError as fault:
        if not may_be_output:
            raise
        raise InputError(
            f"{fault} If this is a program's output, neither cclib nor ASE knows it: save its "
            "geometry as an XYZ file."
        ) from None


def parse_structure(text: str, name: str) -> ZMatrix:
    """The structure in a program's input, a Z-matrix or an XYZ file that messages call `name`."""
    named = name.lower().endswith((".xyz", ".extxyz"))
    if looks_like_xyz(text) or (named and not program_sections(text, name)):
        return parse_xyz(text, name)
    return parse_zmatrix(text, name)
