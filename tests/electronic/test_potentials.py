import numpy as np
import pytest
from scipy.special import erf

from nfgrid.electronic.screening import RADII, cation_table, electrostatic_potential
from nfgrid.errors import InputError
from nfgrid.workflow.electronic.potentials import load_potential

R = np.geomspace(1e-3, 30, 200)
ROWS = [(r, -np.exp(-r) / r - 1 / r) for r in R]


@pytest.mark.parametrize(
    "text",
    [
        "r,V\n" + "\n".join(f"{r},{v}" for r, v in ROWS),
        "\ufeff# mine\r\n" + "\r\n".join(f"{r:.15E}\t{v:.15E}".replace("E", "D") for r, v in ROWS),
        '"r";"V"\n' + "\n".join(f"{r};{v}".replace(".", ",") for r, v in ROWS),
    ],
    ids=["csv", "fortran", "spreadsheet"],
)
def test_a_table_is_interpolated_and_continued_by_coulomb_ends(tmp_path, text):
    (tmp_path / "well.csv").write_bytes(text.encode())
    r = np.geomspace(1e-8, 500, 77)
    found = load_potential("well.csv", tmp_path)(r)
    np.testing.assert_allclose(found, -np.exp(-r) / r - 1 / r, rtol=1e-6)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1,2\n2,3", "at least 6 rows"),
        ("1,2\n1,3", "line 2: the radii must rise"),
        ("r,V\n1,2,3", "line 2: expected two numbers"),
        ("1,nan", "not a finite number"),
    ],
)
def test_a_faulty_table_is_refused_with_its_line(tmp_path, text, message):
    (tmp_path / "well.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        load_potential("well.csv", tmp_path)


@pytest.mark.parametrize(
    ("body", "message"),
    [("1.0", "a real energy for each"), ("1 / (r - r)", "not finite"), ("r.nope", "line 2")],
)
def test_a_faulty_function_is_refused(tmp_path, body, message):
    (tmp_path / "well.py").write_text(f"def energy(r):\n    return {body}\n")
    with pytest.raises(InputError, match=message):
        load_potential("well.py:energy", tmp_path)(R)


def test_an_unknown_potential_names_the_choices(tmp_path):
    with pytest.raises(InputError, match="carbon_cation"):
        load_potential("carbon", tmp_path)


def test_only_the_spherical_part_of_a_density_screens():
    def density(x):
        return np.exp(-(x * x).sum(axis=1)) / np.pi**1.5 * (1 + x[:, 0] ** 2 - x[:, 2] ** 2)

    np.testing.assert_allclose(electrostatic_potential(density), erf(RADII) / RADII, atol=1e-12)


def test_the_shipped_carbon_table_holds_five_electrons(tmp_path):
    assert load_potential("carbon_cation", tmp_path)(np.array([25.0])) == pytest.approx(5 / 25)


def test_the_table_of_a_cation_holds_its_electrons(tmp_path):
    pytest.importorskip("pyscf")
    (tmp_path / "be.csv").write_text(cation_table("Be", "6-31g"))
    assert load_potential("be.csv", tmp_path)(np.array([25.0])) == pytest.approx(3 / 25)
