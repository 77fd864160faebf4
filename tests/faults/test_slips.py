"""A good set-up with a slip in it gives the right molecule, or advice that leads to it.

NFGRID_SLIPS=200 tries that many seeds.
"""

import json
import os
import re
import runpy
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from manual import EXAMPLES

import nfgrid
from nfgrid.errors import InputError
from nfgrid.molecule.isotopes import parse_atom
from nfgrid.units import BOHR, ENERGY_UNITS

MODELS = runpy.run_path(str(EXAMPLES / "models.py"))
WATER = runpy.run_path(str(EXAMPLES / "water.py"))["energy"]
INPUTS = Path(__file__).parent / "inputs"


def bent(first, second, degrees):
    angle = np.radians(degrees)
    return np.array([[0, 0, 0], [0, 0, first], [second * np.sin(angle), 0, second * np.cos(angle)]])


def nitrous_oxide(x):
    """Atoms: N N O. Its two bonds are nearly as long, so the start fits both ends."""
    left, right = x[:, 0] - x[:, 1], x[:, 2] - x[:, 1]
    r, s = np.linalg.norm(left, axis=1), np.linalg.norm(right, axis=1)
    y, z = 1 - np.exp(2.6 * (1.128 - r)), 1 - np.exp(2.5 * (1.184 - s))
    return 68_000 * y**2 + 48_000 * z**2 + 33_000 * (1 + (left * right).sum(axis=1) / r / s)


PEROXIDE = [[0, 0, 0], [0, 0, 1.45], [0.95, 0, -0.17], [-0.41, 0.86, 1.62]]
MOLECULES = [
    ("O H H", bent(0.95, 0.95, 106), lambda x: ENERGY_UNITS["kcal/mol"] * WATER(x)),
    ("H O Cl", bent(0.96, 1.69, 103)[[1, 0, 2]], MODELS["hocl"]),
    ("O C O", bent(1.16, 1.16, 180)[[1, 0, 2]], MODELS["co2"]),
    ("N N O", bent(1.128, 1.184, 180)[[1, 0, 2]], nitrous_oxide),
    ("Cl H", bent(1.27, 1, 0)[:2], MODELS["hcl"]),
    ("O O H H", np.array(PEROXIDE), MODELS["h2o2"]),
]
HEAVY = {"H": "D", "O": "18O", "C": "13C", "N": "15N", "Cl": "37Cl"}
SLIPS = ("order", "energy unit", "length unit", "file in bohr", "masses", "noise")


def write(path, labels, positions, masses=None, comment=""):
    tails = [f" {parse_atom(label).mass}" for label in masses] if masses else [""] * len(labels)
    rows = zip(labels, positions, tails, strict=True)
    text = "".join(f"{label} {x} {y} {z}{tail}\n" for label, (x, y, z), tail in rows)
    path.write_text(f"{len(labels)}\n{comment}\n{text}")


def followed(keys, file=None):
    """The problem, once every piece of advice is taken to the letter, and all that was said."""
    said = ""
    for _ in range(5):
        try:
            problem = nfgrid.prepare(states=3, **keys)
            message = " ".join(problem.molecule.warnings)
        except InputError as refusal:
            problem, message = None, str(refusal)
        said, before = said + message, dict(keys)
        for key, value in re.findall(
            r'molecule\.(\w+)(?: = |, probably to )(\[.*?\]|".*?")', message
        ):
            keys = keys | {key: json.loads(value)}
        if "leave out molecule.geometry" in message:
            keys = keys | {"geometry": None}
        if "add the line 'units bohr'" in message and problem is None:
            count, _, rows = file.read_text().split("\n", 2)
            file.write_text(f"{count}\nunits bohr\n{rows}")
        elif keys == before:
            break
    assert problem is not None, said
    return problem, said


@cache
def truth(number, labels, folder):
    _, positions, surface = MOLECULES[number]
    write(file := folder / "true.xyz", labels, positions)
    problem = nfgrid.prepare(zmatrix=file, potential=lambda x: surface(np.asarray(x)), states=3)
    assert not problem.molecule.warnings
    return problem.frequencies


@pytest.mark.parametrize("seed", range(int(os.environ.get("NFGRID_SLIPS", 12))))
def test_advice_leads_from_any_slips_to_the_right_frequencies(seed, tmp_path, tmp_path_factory):
    random, number = np.random.default_rng(seed), seed % len(MOLECULES)
    slips = set(random.choice(SLIPS, random.integers(1, 4), replace=False))
    formula, positions, surface = MOLECULES[number]
    elements = labels = np.array(formula.split())
    if "masses" in slips:
        labels = np.array([HEAVY[e] if random.random() < 0.6 else e for e in elements])
    order = random.permutation(len(labels)) if "order" in slips else np.arange(len(labels))
    returned, declared = "cm-1", "cm-1"
    if "energy unit" in slips:
        returned, declared = map(str, random.choice(list(ENERGY_UNITS), 2, replace=False))
    length = BOHR if "length unit" in slips else 1.0
    noise = 10 ** random.uniform(-3, -0.3) * ("noise" in slips)

    def potential(x):
        energies = surface(np.asarray(x) * length) + noise * random.standard_normal(len(x))
        return energies / ENERGY_UNITS[returned]

    file, scale = tmp_path / "a.xyz", 1 / BOHR if "file in bohr" in slips else 1.0
    write(file, elements[order], scale * positions[order], list(labels[order]))
    keys = {"zmatrix": file, "potential": potential}
    problem, said = followed(keys | ({} if declared == "cm-1" else {"energy_unit": declared}), file)
    expected = truth(number, tuple(labels), tmp_path_factory.getbasetemp())
    if sorted(formula.split()) == ["C", "O", "O"] or noise:  # CO₂'s isotopes may change ends
        assert problem.frequencies == pytest.approx(expected, rel=2e-3, abs=8 * noise), said
    else:
        assert problem.frequencies == pytest.approx(expected, abs=0.1), said
    assert noise < 3e-3 or noise / 2 < problem.molecule.noise < 2 * noise
    assert all("noise" in w or "make sense in bohr" in w for w in problem.molecule.warnings)


@pytest.mark.parametrize(
    ("number", "keys"),
    [
        (0, {"atoms": ["H", "O", "H"]}),
        (1, {"atoms": ["O", "H", "Cl"]}),
        (1, {"atoms": ["O", "H", "Cl"], "geometry": [0.96, 1.69, 103]}),
        (2, {"atoms": ["C", "O", "O"]}),
    ],
)
def test_atoms_listed_in_another_order_are_put_right(number, keys, tmp_path):
    formula, _, surface = MOLECULES[number]
    problem, said = followed(keys | {"potential": lambda x: surface(np.asarray(x))})
    assert f"in the order {formula}." in said
    expected = truth(number, tuple(formula.split()), tmp_path)
    assert problem.frequencies == pytest.approx(expected, abs=0.1)


def lennard_jones(depth, length):
    def energy(x):
        y = (length / np.linalg.norm(np.asarray(x)[:, 1] - x[:, 0], axis=-1)) ** 6
        return depth * y * (y - 2)

    return energy


def test_a_van_der_waals_complex_runs_as_it_is_or_after_one_key(tmp_path):
    (tmp_path / "a.zmat").write_text("Ar\nAr 1 3.76")
    argon = nfgrid.prepare(zmatrix=tmp_path / "a.zmat", potential=lennard_jones(99, 3.76), states=2)
    mercury = {"atoms": ["Hg", "Hg"], "geometry": [3.65], "potential": lennard_jones(380, 3.65)}
    assert not argon.molecule.warnings
    assert not nfgrid.prepare(**mercury, states=2, unusual=True).molecule.warnings


def test_a_start_far_from_the_minimum_is_a_warning():
    problem = nfgrid.prepare(atoms=["Cl", "H"], geometry=[1.7], potential=MODELS["hcl"], states=2)
    assert "r2 = 1.2750 Å, which is far from" in problem.molecule.warnings[0]


def test_constants_are_a_warning_until_the_recipe_names_them(tmp_path):
    (tmp_path / "a.gjf").write_text("O\nH 1 r\nH 1 r 2 a\n\na 107.\nConstants:\nr 0.94")
    keys = {"zmatrix": tmp_path / "a.gjf", "potential": MOLECULES[0][2]}
    problem, said = followed(keys)
    assert "only 1 of the molecule's 3 coordinates move" in said
    assert (problem.molecule.dimension, problem.molecule.warnings) == (1, ())
