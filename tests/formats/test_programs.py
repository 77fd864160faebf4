"""Whatever program a file was written for, its masses, charge and spin are used or refused."""

from pathlib import Path

import ase.io
import numpy as np
import pytest
from scipy.spatial.distance import pdist

from nfgrid.errors import InputError
from nfgrid.formats.structure import parse_structure, read_structure
from nfgrid.molecule.zmatrix import place

INPUTS = Path(__file__).parents[1] / "faults" / "inputs"
ROWS = "O 0 0 0\nH 0.96 0 0\nH -0.24 0.93 0\n"
BOHRS = "O 0 0 0\nH 1.814 0 0\nH -0.454 1.757 0\n"
ZMAT = "O\nH 1 0.96\nH 1 0.96 2 104.5\n"
GAMESS = "$DATA\nw\nC1\nOXYGEN 8.0 0 0 0\n STO 3\n\nH 1.0 1.814 0 0\nH 1.0 -0.454 1.757 0\n $END"


def assert_water(structure, masses, charge=None, multiplicity=None):
    x = place(structure.references, np.array(structure.values), np)[list(structure.real_rows)]
    assert [atom.element for atom in structure.atoms] == ["O", "H", "H"]
    np.testing.assert_allclose(pdist(x), [0.96, 0.96, 1.518], atol=0.015)
    np.testing.assert_allclose([atom.mass for atom in structure.atoms], masses, atol=0.021)
    stated = structure.electrons
    assert (stated.charge or 0, stated.multiplicity or 1) == (charge or 0, multiplicity or 1)


@pytest.mark.parametrize(
    ("names", "masses"),
    [
        ("freeze_flags.gjf cfour.ZMAT mopac.mop turbomole.coord tinker.xyz", (16, 1, 1)),
        ("psi4_set_mass.in mass_column.xyz orca_masses.inp nwchem.nw", (16, 2, 2)),
        ("gamess.inp", (16, 1, 2)),
    ],
)
def test_each_programs_file_gives_water_with_its_masses(names, masses, caplog):
    for name in names.split():
        assert_water(read_structure(INPUTS / name), masses)
    assert not caplog.records


CATIONS = {
    "a.gjf": f"# hf freq=ReadIsotopes\n\nmass 3\n\n1 2\n{ZMAT}\n298.15 1.0\n18\n1\n2\n",
    "a.com": "geometry={o;h1,1,.96;h2,1,.96,2,104.5}\nmass,o=17.999,h2=2.014\n{hf;wf,9,1,1}",
    "b.com": f"set,charge=1,spin=1\ngeometry={{\n3\nwater\n{ROWS}}}\nmass,O=18.0\n".replace(
        "H -", "D -"
    ),
    "a.in": f"molecule w {{\n{ZMAT}}}\nw.set_mass(0, 17.999)\nw.set_mass(2, 2.014)\n"
    "w.set_molecular_charge(1)\nw.set_multiplicity(2)\nprint(w.mass(0))",
    "a.inp": "! HF\n*xyz 1 2\nO 0$ 0$ 0$ M = 17.999\nH 0.96 0 0\nH -0.24 0.93 0 M 2.014\n*",
    "a.qc": f"$molecule\n1 2\n{BOHRS}$end\n$rem\ninput_bohr true\n$end".replace(
        "O ", "18O "
    ).replace("H -", "D -"),
    "a.nw": f'title "mass 2"\ncharge 1\ngeometry units au\n{BOHRS}end\nscf\n doublet\nend\n'
    "freq\n mass O 17.999\n mass 3 2.014\nend",
    "b.nw": "charge 1\ngeometry\n zmatrix\n O mass 17.999\n H 1 r\n D 1 r 2 104.5\n variables\n"
    " r 0.96\n end\nend\ndft\n mult 2\nend",
    "b.inp": f" $CONTRL ICHARG=1 MULT=2 UNITS=BOHR $END\n $MASS AMASS(1)=17.999,1.008,\n2.014"
    f" $END\n {GAMESS}",
    "ZMAT": f"H 1\n{BOHRS}\n*CFOUR(COORD=CARTESIAN,UNITS=BOHR\nCHARGE=1,MULT=2)\n"
    "\n%isotopes\n18\n1\n2",
    "a.mop": "PM7 CHARGE=1 DOUBLET\n\n\nO17.999\nH 0.96 1\nD 0.96 1 104.5 1 0 0 1 2 0\n",
    "coord": "$coord angs\n0 0 0 18o f\n.96 0 0 h\n-.24 .93 0 d\n$eht charge=1 unpaired=1\n$end",
    "a.zmat": "charge 1\nmultiplicity = 2\nmass 1 17.999\nmass 3 2.014\n" + ZMAT,
    "a.xyz": "3\n1 2\nO 0 0 0 17.999\nH 0.96 0 0 1.008\nH -0.24 0.93 0 2.014",
    "b.xyz": f'3\ncharge=1 spin=1 masses="18 1 2"\n{ROWS}',
    "c.xyz": "3\nCharge: +1, spin=2\nO 0 0 0 mass=17.999\nH 0.96 0 0\nH -0.24 0.93 0 M 2.014",
}


@pytest.mark.parametrize("name", CATIONS)
def test_masses_charge_and_spin_are_read_in_every_spelling(name, caplog):
    assert_water(parse_structure(CATIONS[name], name), (18, 1, 2), 1, 2)
    assert not caplog.records


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (f"molecule w {{\n{ZMAT}}}\nfor k in (1, 2):\n    w.set_mass(k, m)", "line 7: masses"),
        (f"molecule w {{\n{ZMAT}}}\nw.set_mass(3, 2.0)", "line 6: .*no such atom"),
        (f"$molecule\n0 1\n{ZMAT}$end\n$isotopes\n1 0\n1\n2 2.014\n$end", "line 7: masses"),
        ("$coord\n0 0 0 o\n0 0 1.8 h\n$isosub\n2 2.014\n$end", "line 4: masses"),
        ("$coord\n0 0 0 o\n0 1.8 h\n$end", "line 3"),
        (GAMESS.replace("C1", "Cnv 2\n"), "line 3: .*point group"),
        (GAMESS.replace("1.814 0 0", "1.814 0"), "line 7"),
        (f"geometry\n{ROWS}end\ngeometry\n{ROWS}end", "line 6: a second geometry"),
        ("3 w\n1 O 0 0 0 1 2\n2 H 1 0 0 2 1", "announces 3 atoms"),
    ],
)
def test_what_is_not_understood_is_refused_by_its_line(text, message):
    with pytest.raises(InputError, match=message):
        parse_structure(text, "a")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ((INPUTS / "o18.xyz").read_text(), "line 3: O18 is read as a label"),
        ((INPUTS / "in_bohr.xyz").read_text(), "are read in bohr"),
        ((INPUTS / "comment_says_bohr.xyz").read_text(), "only make sense in Å"),
        ("3\n\n" + ROWS.replace("\n", " 0.3\n"), "line 3: the columns after x, y and z"),
        (f"3\nisotope=D\n{ROWS}", "isotope in the comment line is not used"),
        (ZMAT + "\nmH = 2.014", "line 5: no row uses the variable mH"),
    ],
)
def test_what_is_passed_over_or_guessed_gets_a_warning(text, message, caplog):
    assert_water(parse_structure(text, "a"), (16, 1, 1))
    assert message in caplog.text


@pytest.mark.parametrize("name", ["a.traj", "a.json", "a.pdb", "POSCAR"])
def test_files_that_ase_writes_are_read(name, tmp_path):
    water = ase.Atoms("OH2", np.array(ROWS.split()).reshape(3, 4)[:, 1:].astype(float))
    whole = name in ("a.traj", "a.json")
    water.set_masses([15.999, 1.008, 2.0141])
    water.set_initial_charges([whole, 0, 0])
    if name == "POSCAR":  # the molecule lies across the cell's edge
        water.cell, water.pbc = [9, 9, 9], True
        water.wrap()
    ase.io.write(tmp_path / name, water)
    assert_water(read_structure(tmp_path / name), (16, 1, 1 + whole), int(whole))


def test_a_molfile_keeps_its_isotopes_and_charge(tmp_path):
    rows = [row.split() for row in ROWS.splitlines()]
    atoms = "".join("".join(f"{float(x):10.4f}" for x in r[1:]) + f" {r[0]}   0  0\n" for r in rows)
    tail = "M  CHG  1   1   1\nM  ISO  2   1  18   3   2\nM  END\n$$$$\n"
    (tmp_path / "a.sdf").write_text(
        f"w\n\n\n  3  0  0  0  0  0  0  0  0  0999 V2000\n{atoms}{tail}"
    )
    assert_water(read_structure(tmp_path / "a.sdf"), (18, 1, 2), 1)


def gaussian_output():
    def orientation(scale):
        rule, rows = " " + "-" * 69 + "\n", [row.split() for row in ROWS.splitlines()]
        table = "".join(
            f"{k:7}{8 if r[0] == 'O' else 1:11}{0:12}    "
            + "".join(f"{scale * float(x):12.6f}" for x in r[1:])
            + "\n"
            for k, r in enumerate(rows, 1)
        )
        head = " Center     Atomic      Atomic  Coordinates (Angstroms)\n Number     Number  Type\n"
        return f"{'Standard orientation:':>46}\n{rule}{head}{rule}{table}{rule}"

    masses = (
        "  Atom   1   2   3\n IAtWgt=  18  1  2\n AtmWgt=  17.9991603   1.0078250   2.0141018\n"
    )
    return (
        " Copyright (c) 1988-2019, Gaussian, Inc.  All Rights Reserved.\n"
        " Charge =  1 Multiplicity = 2\n\n\n NAtoms=      3 NQM=        3\n"
        f"                    Isotopes and Nuclear Properties:\n\n{masses} Leave Link  101\n"
        f"{orientation(1.1)}{orientation(1)}\n"
    )


def test_an_output_gives_its_last_geometry_masses_and_charge(tmp_path):
    (tmp_path / "a.log").write_text(gaussian_output())
    assert_water(read_structure(tmp_path / "a.log"), (18, 1, 2), 1, 2)
