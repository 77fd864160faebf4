import contextlib
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from nfgrid.errors import InputError
from nfgrid.formats.structure import read_structure
from nfgrid.formats.xyz_file import parse_xyz
from nfgrid.formats.zmatrix_file import parse_zmatrix, read_zmatrix
from nfgrid.molecule.zmatrix import place

FILES = Path(__file__).parent / "structures"
SAME = sorted((FILES / "same").iterdir())
PLAIN = "S\nH 1 1.3359\nH 1 1.3359 2 92.27\n"
NAMED = "S\nH 1 r\nH 1 r 2 a\n"
JOB = "#p HF/sto-3g {}\n\nH 1 is a title\n\n0 1\n"


def assert_is_h2s(zmatrix):
    assert [atom.label for atom in zmatrix.atoms] == ["S", "H", "H"]
    assert zmatrix.references == ((), (0,), (0, 1))
    np.testing.assert_allclose(zmatrix.values, [1.3359, 1.3359, np.radians(92.27)], atol=1e-8)
    assert zmatrix.constants == ()


@pytest.mark.parametrize("path", SAME, ids=lambda path: path.stem)
def test_every_dialect_gives_the_same_molecule(path, caplog):
    assert_is_h2s(read_zmatrix(path))
    assert len({read_structure(path), read_zmatrix(path)}) == 1
    assert not caplog.records


@pytest.mark.parametrize(
    "text",
    [
        "Hydrogen sulfide, 2 bonds\n" + PLAIN,
        "H2S\n" + PLAIN,
        "# a comment\n\n0 1\n" + PLAIN,
        "# a comment\nunits bohr\n0 1\n" + NAMED + "r 2.52448513\na 92.27",
        "S;;;;\nH;1;1,3359;;\n;;;;\nH;1;1,3359;2;92,27",
        'S\nH,1,"1,3359"\nH,1,"1,3359",2,"92,27"',
        "s; h,1,1.3359; h,1,1.3359,2,92.27",
        NAMED + "R=1,3359\nA=92,27",
        "S\nH 1 -m\nH 1 d/2 2 a\nm=-1.3359\nd=2.6718\na=92.27 S 10 1.0",
        JOB.format("geom=connectivity") + PLAIN + "\n1 2 1.0 3 1.0\n2\n3\n",
        JOB.format("units=(au,rad)") + NAMED + "\nr 2.52448513\na 1.610415301\n--Link1--\nr 3.",
        "***,h2s\nmemory,1,m\nbohr\ngeometry={\n" + NAMED + "}\nr=2.52448513,a=92.27\n{hf;wf,18}",
        "memory 1 gb\nmolecule m {\n0 1\n" + PLAIN + "symmetry c1\n}\nenergy('scf')",
        "! HF Bohrs\n* gzmt 0 1\n" + PLAIN.replace("1.3359", "2.52448513") + "*",
        "0 1\nS 0 0 0\nH 0 0 1.3359\nH 1.33485168 0 -0.05291313",
    ],
)
def test_other_habits_give_the_same_molecule(text):
    assert_is_h2s(parse_zmatrix(text, "a"))


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("forward_reference", "line 2: .*atom 3, which is not yet placed"),
        ("repeated_reference", "line 3: .*distance and its angle against the same atom"),
        ("undefined_variable", "line 3: .*'angle' has no value"),
        ("unknown_element", "line 2: .*no element 'Hh'"),
        ("collinear_dihedral", "line 4: .*in line.*dummy"),
    ],
)
def test_a_refusal_names_the_line_and_the_cause(name, message):
    with pytest.raises(InputError, match=message):
        read_structure(FILES / "refused" / f"{name}.zmat")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "fewer than two atoms"),
        ("S\nX 1 1.0", "fewer than two atoms"),
        ("Ss\nH 1 1.3", "line 1: .*no element"),
        ("S\nH 1 1.3\nH 1", "line 3: row 3 must read"),
        ("S\nH 1\nH 1 1.3 2 92", "line 2: row 2 must read"),
        ("S\nH 1 1.3\nH 1.3", "line 3: row 3 must read"),
        ("S\nO\nH 1 1.3", "line 2: row 2 must read"),
        ("Ss 0 0 0\nH 0 0 1\nH 0 1 0", "line 1: .*no element"),
        ("# dimer\nAr 0 0 4\n--\n0 1\nH 0 0 0\nF 0 0 1", "line 3"),
        ("S\nH 0 1.3", "numbered from 1"),
        ("S\nH 1 -1.3", "line 2: .*positive"),
        ("S\nH 1 1.3\nH 1 1.3 2 192", "line 3: .*between 0° and 180°"),
        ("S\nH 1 1.3\nH 1 1.3 2 1.6", "line 3: .*angles in degrees"),
        (PLAIN + "H H 1.0 1 90 3 0", "line 4: .*2 earlier rows"),
        (PLAIN + "H 1 1.3 2 90 3 90 1", "line 4: .*two bond angles"),
        (PLAIN + "\n" + PLAIN, "line 5: row 4 must read"),
        (NAMED + "r=1.3\na=92\nr=1.4", "lines 4 and 6"),
        (NAMED + "r=1.3\na=92 bohr", "used as an angle"),
        (NAMED + "r=1.3\na=ninety", "line 5: .*not give a number"),
        ("geometry={s;h,1,1.3", "never closed"),
        ("geometry={s;h,1,1.3}\nmass,h=heavy", "line 2: masses"),
        (JOB.format("freq=ReadIsotopes") + PLAIN, "line 1: masses"),
        (PLAIN + "H 1 1.3 2 90 3 90\n" * 48, "line 51: .*limit is 50"),
    ],
)
def test_a_faulty_z_matrix_is_refused(text, message):
    with pytest.raises(InputError, match=message):
        parse_zmatrix(text, "a")


@pytest.mark.parametrize(
    ("label", "mass"),
    [("D", 2.0141), ("2H", 2.0141), ("H2", 1.0078), ("H1@2.0141", 2.0141), ("C13", 12.0)]
    + [(label, 13.0034) for label in ("13C", "C(Iso=13)", "C2(Spin=1, iso=13)", "6(Iso=13)")],
)
def test_an_isotope_in_a_row_sets_the_mass_and_a_label_does_not(label, mass):
    assert parse_zmatrix(f"O\n{label} 1 1.1", "a").atoms[1].mass == pytest.approx(mass, abs=1e-4)


def test_orca_masses_are_read():
    text = "* int 0 1\nO 0 0 0 0 0 0 M = 17.999\nH 1 0 0 1.0 0 0 M 2.014\n*"
    assert [atom.mass for atom in parse_zmatrix(text, "a").atoms] == [17.999, 2.014]


def test_dummies_place_a_linear_molecule_and_are_no_atoms():
    text = "C\nC 1 1.2\nX 1 1. 2 90.\nH 1 1.06 3 90. 2 180.\nq 2 1. 1 90. 3 0.\nH 2 1.06 5 90 1 180"
    zmatrix = parse_zmatrix(text, "a")
    assert zmatrix.real_rows == (0, 1, 3, 5)
    positions = place(zmatrix.references, np.array(zmatrix.values), np)[list(zmatrix.real_rows)]
    np.testing.assert_allclose(positions, np.outer([0, 1.2, -1.06, 2.26], [0, 0, 1]), atol=1e-12)


def test_constants_are_flat_indices():
    zmatrix = parse_zmatrix(NAMED + "Variables:\na 92.\nConstants:\nr 1.3", "a")
    assert (zmatrix.constants, zmatrix.variables) == ((0, 1), ("r", "r", "a"))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (PLAIN.replace("1.3359", "2.5245"), "make sense in bohr"),
        (PLAIN + "units bohr", "too short"),
        ("C\nO18 1 1.13", "write 18O"),
    ],
)
def test_a_likely_misreading_gets_a_warning(text, message, caplog):
    parse_zmatrix(text, "a")
    assert message in caplog.text


TEXTS = [path.read_text("utf-8-sig") for path in SAME] + [
    "O\nO 1 1.4\nH 1 1 2 100\nH 2 1 1 100 3 d\nd=110",
    "4\nProperties=species:S:1:pos:R:3\nN 0 0 0\nH 1 0 0\nH 0 1 0\nH 0 0 1",
]
PIECES = [*"\n ,;=-{}*#!@()/0123X", "1e308", "180", "bohr", "Constants:", "(Iso=", "²", "M = 2"]
EDITS = st.tuples(
    st.integers(0, 120), st.integers(0, 6), st.sampled_from(PIECES) | st.text(max_size=3)
)


@settings(derandomize=True, max_examples=400, deadline=None, database=None)
@given(st.sampled_from(TEXTS), st.lists(EDITS, max_size=4))
def test_a_damaged_file_gives_a_finite_geometry_or_a_message(text, edits):
    for start, length, piece in edits:
        start %= len(text) + 1
        text = text[:start] + piece + text[start + length :]
    for parse in (parse_zmatrix, parse_xyz):
        with contextlib.suppress(InputError):
            zmatrix = parse(text, "a")
            assert np.isfinite(place(zmatrix.references, np.array(zmatrix.values), np)).all()
