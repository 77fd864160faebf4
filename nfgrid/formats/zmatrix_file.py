"""Read a Z-matrix or the Cartesian rows of a program's input."""

import logging
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from nfgrid.errors import InputError
from nfgrid.files.text import read_text, to_number
from nfgrid.formats.dialects import is_charge, split_input
from nfgrid.formats.job_options import Mass, agreed, read_options
from nfgrid.formats.row_syntax import (
    Sections,
    Statement,
    is_label,
    labelled_atom,
    warn_of_label,
    with_mass,
)
from nfgrid.formats.zmatrix_variables import Variables
from nfgrid.molecule.bonding import from_positions
from nfgrid.molecule.electrons import Electrons
from nfgrid.molecule.isotopes import atomic_number, is_element
from nfgrid.molecule.structure_checks import MAX_BYTES, check_size, check_structure
from nfgrid.molecule.zmatrix import Row, ZMatrix

_IGNORED = {"symmetry", "nosym", "noorient", "orient", "no_com", "nocom", "no_reorient"}
_IGNORED |= {"noreorient", "$molecule", "$end", "end"}
_LAYOUTS = ("ATOM", "ATOM i distance", "ATOM i distance j angle")
_FULL_LAYOUT = "ATOM i distance j angle k dihedral"


def read_zmatrix(path: str | Path) -> ZMatrix:
    """The Z-matrix in a file. If the rows are Cartesian, one is built from the bonding."""
    return parse_zmatrix(read_text(path, "Z-matrix", limit=MAX_BYTES), str(path))


def parse_zmatrix(text: str, name: str) -> ZMatrix:
    """The Z-matrix in `text`, which messages call `name`."""
    sections = split_input(text, name)
    variables = Variables(sections.radians)
    for line, words in sections.around:
        with _at(name, line):
            variables.declare(words, line)
    options = read_options(sections.rest, name)
    rows = _without_title(_rows(sections, variables, name))
    check_size([row.line for row in rows], name)
    rows = _set_masses(rows, sections.masses + options.masses, name)
    cartesian = len(_without_flag(rows[0].words)) == 4
    zmatrix = (_cartesian if cartesian else _internal)(rows, variables, name)
    for line, words in rows:
        warn_of_label(words[0], len(rows), f"{name}, line {line}")
    for line, variable in variables.unused(rows[0].line, sections.geometry[-1].line):
        logging.getLogger("nfgrid").warning(
            f"{name}, line {line}: no row uses the variable {variable}, so it has no effect."
        )

    protons = sum(map(atomic_number, zmatrix.atoms))
    counted = [(line, protons - electrons) for line, electrons in options.electrons]
    # Psi4's set_molecular_charge and set_multiplicity replace what its geometry says.
    step = -1 if re.search(r"\.set_m[ou]l", sections.rest) else 1
    charge = agreed((sections.charges + options.charges + counted)[::step], "charge", name)
    spins = (sections.multiplicities + options.multiplicities)[::step]
    return replace(
        zmatrix, electrons=Electrons(charge, agreed(spins, "multiplicity", name) or None)
    )


def _internal(rows: list[Statement], variables: Variables, name: str) -> ZMatrix:
    tabular = len(rows[0].words) == 7
    placed: list[Row] = []
    constant = set()
    for index, (line, words) in enumerate(rows):
        with _at(name, line):
            atom = labelled_atom(words[0])
            targets, texts = _columns(words, index, tabular)
            references = _references(targets, rows[:index])
            found = [variables.evaluate(text, kind == 0) for kind, text in enumerate(texts)]
        values, names = tuple(f[0] for f in found), tuple(f[1] for f in found)
        placed.append(Row(atom, references, values, names, line))
        constant |= {(index, kind) for kind, f in enumerate(found) if f[2]}
    slots = ZMatrix(tuple(placed)).slots
    zmatrix = ZMatrix(tuple(placed), tuple(n for n, slot in enumerate(slots) if slot in constant))
    check_structure(zmatrix, name)
    return zmatrix


@contextmanager
def _at(name: str, line: int) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{name}, line {line}: {error}") from None


def _rows(sections: Sections, variables: Variables, name: str) -> list[Statement]:
    """Hand declarations to `variables`, and return what remains."""
    statements = sections.geometry
    values = [w for _, words in statements for w in (words[1:] if len(words) == 4 else words[2::2])]
    used = {re.split("[*/]", value.lower().lstrip("+-"))[0] for value in values}
    rows: list[Statement] = []
    for line, words in statements:
        # "H1 1.3" is a row, if a faulty one, unless some row uses a variable of that name.
        is_row = "=" not in words[:2] and is_label(words[0]) and words[0].lower() not in used
        with _at(name, line):
            if words[0].lower() in _IGNORED or (not is_row and variables.declare(words, line)):
                continue
            if words[1:2] == ["="] and rows:
                raise InputError(
                    f"{' '.join(words)[:60]!r} does not give a number. "
                    "Write a variable as 'r = 1.25', or with a unit as 'r = 2.4 bohr'."
                )
        if not (is_charge(words) and not _has_row(rows)):
            rows.append(Statement(line, words))
        else:
            rows.clear()  # a title
            sections.charges[:] = [(line, int(words[0]))]
            sections.multiplicities[:] = [(line, int(words[1]))]
    return rows


def _has_row(statements: list[Statement]) -> bool:
    """Whether any statement looks like a row below the first."""
    return any(
        len(words) > 2
        and is_label(words[0])
        and (is_label(words[1]) or to_number(words[1]) is not None)
        for _, words in statements
    )


def _without_title(rows: list[Statement]) -> list[Statement]:
    """Drop a few opening lines of prose, but nothing that could be an atom."""
    for index, (_, words) in enumerate(rows[:5]):
        numbers = len(words) > 1 and all(to_number(word) is not None for word in words[1:])
        words = _without_flag(with_mass(words))
        cartesian = len(words) == 4 and is_label(words[0]) and to_number(words[3]) is not None
        following = rows[index + 1 : index + 2]
        first = _has_row(following) and len(following[0].words) == 3 and len(words) < 3
        if numbers or cartesian or first or _has_row([rows[index]]) or is_element(" ".join(words)):
            return rows[index:]
    return rows


def _set_masses(rows: list[Statement], masses: list[Mass], name: str) -> list[Statement]:
    """The rows, with each mass that the job gives elsewhere put into its atom's label."""
    rows = [Statement(line, with_mass(words)) for line, words in rows]
    real: list[tuple[list[str], set[int | str]]] = []
    for line, words in rows if masses else ():
        with _at(name, line):
            if atom := labelled_atom(words[0]):
                real.append((words, {len(real) + 1, atom.element.lower(), words[0].lower()}))
    for line, atoms, value in masses:
        named = [
            words
            for words, keys in real
            if (atoms.lower() if isinstance(atoms, str) else atoms) in keys
        ]
        with _at(name, line):
            if not named:
                raise InputError(f"a mass is given to atom {atoms}, but there is no such atom.")
            for words in named:
                words[0] = f"{words[0].partition('@')[0]}@{value}"
                labelled_atom(words[0])
    return rows


def _columns(words: list[str], index: int, tabular: bool) -> tuple[list[str], list[str]]:
    """A row's references and its values."""
    count = min(index, 3)
    if tabular and len(words) == 7:
        return words[1 : 1 + count], words[4 : 4 + count]
    if not tabular and count == 3 and len(words) == 8 and words[7] in ("1", "+1", "-1"):
        raise InputError(
            "a closing 1 or -1 places the atom by two bond angles, which is not supported. "
            "Give a dihedral in place of the second angle."
        )
    if not tabular and (len(words) == 1 + 2 * count or words[1 + 2 * count :] == ["0"]):
        return words[1 : 1 + 2 * count : 2], words[2 : 1 + 2 * count : 2]
    layout = "ATOM i j k distance angle dihedral" if tabular else (*_LAYOUTS, _FULL_LAYOUT)[count]
    raise InputError(
        f"row {index + 1} must read '{layout}', but has {len(words)} field(s): "
        f"{' '.join(words)[:60]!r}. Write decimals with a point, and start comments with # or !."
    )


def _references(targets: list[str], earlier: list[Statement]) -> tuple[int, ...]:
    row = len(earlier) + 1
    labels = [words[0].lower().split("@")[0] for _, words in earlier]
    references: list[int] = []
    for target in targets:
        if number := re.fullmatch(r"\+?([0-9]{1,6})(\.0*)?", target):
            matches = [int(number[1]) - 1]
        else:
            matches = [n for n, label in enumerate(labels) if label == target.lower().split("@")[0]]
        if matches == [-1]:
            raise InputError(f"row {row} refers to atom 0, but atoms are numbered from 1.")
        if not matches or matches[0] >= len(earlier):
            raise InputError(
                f"row {row} refers to atom {target[:40]}, which is not yet placed. "
                "Refer to an earlier row, by its number or its label."
            )
        if len(matches) > 1:
            raise InputError(
                f"row {row} refers to {target}, but {len(matches)} earlier rows have that label. "
                "Use the row's number."
            )
        if matches[0] in references:
            kinds = ("distance", "angle", "dihedral")
            raise InputError(
                f"row {row} measures its {kinds[references.index(matches[0])]} and its "
                f"{kinds[len(references)]} against the same atom, {target}. "
                "Refer to a different atom for each."
            )
        references += matches
    return tuple(references)


def _without_flag(words: list[str]) -> list[str]:
    """A Cartesian row, less the marks with which Gaussian and ORCA hold an atom still."""
    if len(words) == 5 and words[1] in ("0", "-1"):
        words = [words[0], *words[2:]]
    return [word.removesuffix("$") for word in words if word != "$"] or words


def _cartesian(rows: list[Statement], variables: Variables, name: str) -> ZMatrix:
    atoms, positions, lines = [], [], []
    for line, words in rows:
        with _at(name, line):
            words = _without_flag(words)
            atom = labelled_atom(words[0])
            if len(words) != 4:
                raise InputError(
                    f"line {rows[0].line} is Cartesian, 'ATOM x y z', so every row must be. "
                    "In a Z-matrix, the first row holds only the atom."
                )
            position = [variables.evaluate(word, True)[0] for word in words[1:]]
        if atom is not None:
            atoms.append(atom)
            positions.append(position)
            lines.append(line)
    return from_positions(atoms, positions, lines, name)
