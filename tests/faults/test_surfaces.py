"""Noisy surfaces and ions, from the structure file to the levels."""

from pathlib import Path

import numpy as np
import pytest
from commands import nfgrid as command
from commands import settings

import nfgrid
from nfgrid.errors import InputError
from nfgrid.store.reading import open_store

INPUTS = Path(__file__).parent / "inputs"
SURFACES = INPUTS / "surfaces.py"
FREQUENCIES = [1580.3, 3853.1, 3920.8]
EXCITATIONS = [1561.660, 3113.307, 3709.430, 3766.791]


def prepared(name, structure="water.zmat", **keys):
    return nfgrid.prepare(zmatrix=INPUTS / structure, potential=f"{SURFACES}:{name}", **keys)


@pytest.mark.parametrize(
    ("name", "unit", "noise"),
    [("single_precision", "eV", 0.57), ("noisy_hartree", "hartree", 0.022)],
)
def test_noise_is_measured_and_the_levels_are_right_within_their_errors(
    tmp_path, name, unit, noise
):
    (tmp_path / "a.toml").write_text(
        f"[molecule]\nzmatrix = '{INPUTS / 'water.zmat'}'\npotential = '{SURFACES}:{name}'\n"
        f"energy_unit = '{unit}'"
    )
    small = settings("train.steps=0", "solve.pmax=12", "solve.states=5", "solve.tolerance=0.005")
    ended = command("run", tmp_path / "a.toml", *small, "--no-report", "--out", tmp_path / "run")
    levels = open_store(tmp_path / "run/results.zarr").dataset("levels")
    molecule = open_store(tmp_path / "run/grid.zarr").dataset("molecule")
    assert "have a noise of about" in ended.out
    assert "noise keeps the errors" in ended.out
    assert molecule.attrs["noise"] == pytest.approx(noise, rel=0.5)
    assert molecule["frequency"].values == pytest.approx(FREQUENCIES, abs=0.1 + 6 * noise)
    assert levels["label"].values.tolist() == ["0 0 0", "0 0 1", "0 0 2", "1 0 0", "0 1 0"]
    error = levels["error"].values
    assert np.all(error >= molecule.attrs["noise"])
    assert np.all(np.abs(levels["excitation"].values[1:] - EXCITATIONS) < error[1:] + error[0])


@pytest.mark.parametrize("decimals", [0, 2])
def test_rounded_energies_keep_their_symmetry_and_frequencies(decimals):
    from jax import numpy as jnp

    def rounded(x):  # JAX finds no slope in it
        bonds = x[:, 1:] - x[:, :1]
        r = jnp.linalg.norm(bonds, axis=-1)
        bend = jnp.arccos(bonds.prod(axis=1).sum(axis=1) / r.prod(axis=1)) - np.radians(107.4)
        y = 2.287 * (r - 0.9419)
        energy = 116.09 * (y**2 - y**3 + 7 / 12 * y**4).sum(axis=1) + 87.85 / 2 * bend**2
        return jnp.round(349.755088 * energy, decimals)

    problem = nfgrid.prepare(zmatrix=INPUTS / "water.zmat", potential=rounded, states=2)
    assert problem.frequencies == pytest.approx(FREQUENCIES, abs=0.1 + 2 / 10**decimals)
    assert "Symmetry: " in repr(problem)


@pytest.mark.parametrize(
    ("structure", "name", "keys", "frequency"),
    [
        ("cation.xyz", "hydroxyl", {}, 2924),
        ("cation.gjf", "hydroxyl", {}, 2924),
        ("cation.gjf", "hydroxyl", {"charge": 0}, 3736),
        (None, "cation", {"atoms": ["O", "H"]}, 2924),
    ],
)
def test_an_ion_has_its_own_frequency(structure, name, keys, frequency):
    file = structure and INPUTS / structure
    problem = nfgrid.prepare(zmatrix=file, potential=f"{SURFACES}:{name}", states=2, **keys)
    assert problem.frequencies == pytest.approx([frequency], abs=1)
    assert (problem.molecule.charge, problem.molecule.warnings) == (int(frequency < 3000), ())


def test_the_order_and_the_unit_that_fit_are_named():
    with pytest.raises(InputError, match=r"order O H H\. Set molecule\.order = \[2, 1, 3\]"):
        prepared("water", "hoh_order.xyz", energy_unit="kcal/mol")
    with pytest.raises(InputError, match='probably to "eV"'):
        prepared("in_ev", energy_unit="hartree")
