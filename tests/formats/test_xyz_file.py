import ase.io
import numpy as np
import pytest
from ase.build import molecule
from scipy.spatial.distance import pdist

from nfgrid.errors import InputError
from nfgrid.formats.structure import read_structure
from nfgrid.formats.xyz_file import parse_xyz, read_xyz
from nfgrid.molecule.zmatrix import place

ROWS = "H 1 0 0\nH 0 1 0\nO 0 0 0\n"


@pytest.mark.parametrize(
    "name", ["CO", "H2O", "HCN", "NH3", "H2O2", "H2CO", "CH3OH", "CH3CN", "C3H4_D2d", "C6H6"]
)
def test_a_molecule_keeps_its_shape_handedness_and_atom_order(name, tmp_path):
    random = np.random.default_rng(1)
    for noise in (0, 0.02):
        atoms = molecule(name)
        atoms = atoms[random.permutation(len(atoms))]
        atoms.rattle(noise, rng=random)
        ase.io.write(tmp_path / "a.xyz", atoms)
        zmatrix = read_xyz(tmp_path / "a.xyz")
        built = place(zmatrix.references, np.array(zmatrix.values), np)[list(zmatrix.real_rows)]
        assert [atom.element for atom in zmatrix.atoms] == atoms.get_chemical_symbols()
        np.testing.assert_allclose(pdist(built), pdist(atoms.positions), atol=1e-7)
        if len(atoms) > 3:
            volumes = [np.linalg.det(x[1:4] - x[0]) for x in (built, atoms.positions)]
            assert volumes[0] == pytest.approx(volumes[1], abs=1e-6)
            assert min(np.sin(row.values[1]) for row in zmatrix.rows[2:]) > 0.1


@pytest.mark.parametrize(
    ("name", "chains"),
    [
        ("H2O", ["O", "HO", "HOH"]),
        ("H2O2", ["O", "OO", "HOO", "HOOH"]),
        ("H2CO", ["C", "OC", "HCO", "HCOH"]),
    ],
)
def test_like_atoms_are_placed_alike(name, chains, tmp_path):
    ase.io.write(tmp_path / "a.txt", molecule(name)[::-1], format="xyz")
    rows = read_structure(tmp_path / "a.txt").rows
    found = [[row, *(rows[n] for n in row.references)] for row in rows]
    assert ["".join(row.atom.element for row in chain) for chain in found] == chains
    assert max(row.values[0] for row in rows[1:]) < 1.5


@pytest.mark.parametrize(
    "text",
    [
        "3\n" + ROWS,
        ROWS,
        "title\n\n3\n\n\nwater\n\n" + ROWS + "\n\n",
        "3\nH 1 2 3\n" + ROWS,
        "3\n3\n" + ROWS.replace("H", "1").replace("O", "8"),
        "3;;;\n;;;\nh;1,0;0,0;0\nh;0;1,0;0\no;0;0;0",
        "3\nunits bohr\n" + ROWS.replace("1", "1.8897261246"),
        "3\ngradient in hartree/bohr\n" + ROWS.replace("\n", " 0.1 0.2 0.3\n"),
    ],
)
def test_other_layouts_give_the_same_molecule(text):
    zmatrix = parse_xyz(text, "a")
    assert zmatrix.real_rows == (1, 2, 0)
    np.testing.assert_allclose(zmatrix.values, [1, 1, np.pi / 2])


def test_masses_written_by_ase_are_used(tmp_path):
    atoms = molecule("H2O")
    atoms.set_masses([15.995, 2.014, 1.008])
    ase.io.write(tmp_path / "a.xyz", atoms)
    assert [atom.mass for atom in read_xyz(tmp_path / "a.xyz").atoms] == [15.995, 2.014, 1.008]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("4\n\n" + ROWS, "announces 4 atoms, but 3"),
        ("2\n\n" + ROWS, "announces 2 atoms, but 3"),
        (("3\n\n" + ROWS) * 2, "one geometry"),
        ("3\n\n" + ROWS.replace("O 0 0 0", "O 0 0"), "line 5"),
        ("3\n\n" + ROWS.replace("O 0", "O nan"), "line 5: 'nan'"),
        ("3\n\n" + ROWS.replace("O 0", "O 1"), "line 5: .*line 3"),
    ],
)
def test_a_faulty_file_is_refused(text, message):
    with pytest.raises(InputError, match=message):
        parse_xyz(text, "a")
