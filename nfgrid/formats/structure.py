"""Read a molecule's structure from either kind of file."""

from pathlib import Path

from nfgrid.files.text import read_text
from nfgrid.formats.xyz_file import looks_like_xyz, parse_xyz
from nfgrid.formats.zmatrix_file import parse_zmatrix
from nfgrid.molecule.structure_checks import MAX_BYTES
from nfgrid.molecule.zmatrix import ZMatrix


def read_structure(path: str | Path) -> ZMatrix:
    """The Z-matrix in a file, or one built from it if its name or its content says XYZ."""
    text = read_text(path, "structure file", limit=MAX_BYTES)
    is_xyz = Path(path).suffix.lower() in (".xyz", ".extxyz") or looks_like_xyz(text)
    return (parse_xyz if is_xyz else parse_zmatrix)(text, str(path))
