import numpy as np
import pytest
from manual import EXAMPLES, no_figures  # noqa: F401

import nfgrid
from nfgrid.molecule.isotopes import parse_atom
from nfgrid.units import HBAR2


def solved(tmp_path, recipe, *overrides):
    folder = nfgrid.run(EXAMPLES / recipe, tmp_path / "run", overrides=overrides)
    return nfgrid.open_store(folder / "results.zarr")["levels"].to_dataset()


def morse(isotope, count):
    inverse_mass = 1 / parse_atom("Cl").mass + 1 / parse_atom(isotope).mass
    anharmonicity, v = HBAR2 / 2 * 1.87**2 * inverse_mass, np.arange(count) + 0.5
    return 2 * np.sqrt(37_000 * anharmonicity) * v - anharmonicity * v**2


@pytest.mark.parametrize(("isotope", "key"), [("H", "train.steps=40"), ("D", "flow.kind=linear")])
def test_a_morse_diatomic_has_the_exact_levels_of_its_isotopes(tmp_path, isotope, key):
    levels = solved(tmp_path, "hcl.toml", key, f"molecule.atoms=[Cl,{isotope}]")
    assert np.abs(levels["energy"] - morse(isotope, 10)).max() < 1e-4


def test_a_hindered_rotor_has_the_levels_of_mathieus_equation(tmp_path):
    levels = solved(tmp_path, "ethane.toml", "train.steps=40")
    methyl = 3 * parse_atom("H").mass * (1.09 * np.sin(np.radians(111))) ** 2
    m = np.arange(-90, 91)
    matrix = np.diag(HBAR2 / methyl * m**2 + 500) + 250 * (np.abs(m[:, None] - m) == 3)
    assert np.abs(levels["energy"] - np.linalg.eigvalsh(matrix)[:20]).max() < 1e-4


def test_a_tolerance_raises_the_basis_until_it_is_met(tmp_path):
    keys = "flow.kind=linear", "solve.pmax=16", "solve.tolerance=1e-3"
    levels = solved(tmp_path, "hcl.toml", *keys)
    assert levels.attrs["pmax"] > 16
    assert np.abs(levels["energy"] - morse("H", 10)).max() < 1e-3


def test_levels_that_miss_the_tolerance_within_the_limit_are_named(tmp_path, caplog):
    keys = "flow.kind=linear", "solve.pmax=16", "solve.tolerance=1e-3", "solve.pmax_limit=24"
    levels = solved(tmp_path, "hcl.toml", *keys)
    assert levels.attrs["pmax"] == 24
    assert abs(levels["energy"][-1] - morse("H", 10)[-1]) > 1e-3
    assert "10 fall short of the tolerance" in caplog.text


def test_an_ase_calculator_gives_levels_just_below_its_harmonic_ones(tmp_path):
    build = pytest.importorskip("ase.build")
    from ase.calculators.emt import EMT
    from ase.optimize import BFGS
    from ase.vibrations import Vibrations

    pair = build.molecule("N2", calculator=EMT())
    pair.symbols, pair.positions = "Cu2", 2 * pair.positions
    pair.set_masses([parse_atom("Cu").mass] * 2)
    BFGS(pair, logfile=None).run(fmax=1e-6)
    modes = Vibrations(pair, name=str(tmp_path / "modes"), delta=1e-3)
    modes.run()
    keys = "flow.kind=linear", "train.steps=5", "solve.states=3"
    _, first, second = solved(tmp_path, "copper.toml", *keys)["excitation"].values
    assert 3 * first - second == pytest.approx(modes.get_frequencies().real.max(), abs=0.05)
