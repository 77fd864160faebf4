import numpy as np
import pytest

from nfgrid.dipoles.dipole import check_dipole
from nfgrid.dipoles.user import UserDipole, detected
from nfgrid.errors import InputError
from nfgrid.molecule.electrons import Electrons
from nfgrid.molecule.isotopes import parse_atom
from nfgrid.surfaces.user_code import load_code
from nfgrid.symmetry.permutations import Element

E_ANGSTROM = 4.803204713
WATER = np.array([[0, 0, 0.0], [0.76, 0, 0.59], [-0.76, 0, 0.59]])
NEAR = WATER + np.random.default_rng(1).uniform(-0.1, 0.1, (4, 3, 3))
CALCULATOR = """
from ase.calculators.calculator import Calculator
class dipole(Calculator):
    implemented_properties = ["energy", "dipole"]
    def calculate(self, atoms=None, properties=None, system_changes=None):
        super().calculate(atoms)
        self.results = {"energy": 0.0, "dipole": (q + atoms.info["charge"] / 3) @ atoms.positions}
"""


def loaded(folder, text, charge=0, unit=E_ANGSTROM):
    (folder / "own.py").write_text(f"import numpy as np\nq = np.array([-0.6, 0.3, 0.3])\n{text}")
    atoms, code = tuple(map(parse_atom, "OHH")), load_code("own.py:dipole", folder)
    dipole = detected(UserDipole(code, atoms, Electrons(charge), 1.0, unit), WATER)
    check_dipole(dipole, NEAR, [Element((0, 2, 1))], charge)
    return dipole


@pytest.mark.parametrize(
    "text",
    [
        "def dipole(x): return np.einsum('a,pai->pi', q, x)",
        "def dipole(x): return [float(q @ x[:, k]) for k in range(3)]",
        "import jax.numpy as jnp\ndef dipole(x): return jnp.asarray(q) @ x",
    ],
)
def test_a_dipole_may_take_many_geometries_or_one(tmp_path, text):
    expected = E_ANGSTROM * np.array([-0.6, 0.3, 0.3]) @ NEAR
    np.testing.assert_allclose(loaded(tmp_path, text)(NEAR), expected, atol=1e-12)


def test_a_calculator_is_told_the_charge_and_answers_in_its_own_unit(tmp_path):
    expected = E_ANGSTROM * (np.array([-0.6, 0.3, 0.3]) + 1 / 3) @ NEAR
    np.testing.assert_allclose(loaded(tmp_path, CALCULATOR, 1, 1.0)(NEAR), expected, atol=1e-7)


@pytest.mark.parametrize(
    ("body", "charge", "message"),
    [
        ("np.linalg.norm(q @ x, axis=-1)[..., None] * [0, 0, 1]", 0, "does not turn"),
        ("np.cross(x[:, 1] - x[:, 0], x[:, 2] - x[:, 0])", 0, "mirror image"),
        ("np.array([-0.6, 0.2, 0.4]) @ x", 0, r"like atoms \(2 3\)"),
        ("(q + 0.1) @ x", 0, "as if its charge were 0.3"),
        ("q @ x", 1, "molecule.charge is 1"),
        ("np.linalg.norm(q @ x, axis=-1)", 0, r"shape \(7,\)"),
        ("q @ x * np.nan", 0, "NaN"),
        ("q @ x / np.linalg.norm(x)", 0, "without its axis"),
        ("1 / 0", 0, "ZeroDivisionError"),
    ],
)
def test_a_faulty_dipole_is_refused_with_its_cause(tmp_path, body, charge, message):
    with pytest.raises(InputError, match=message):
        loaded(tmp_path, f"def dipole(x): return {body}", charge)
