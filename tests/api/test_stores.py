import os
import subprocess
import sys

import numpy as np
import pytest
from manual import ROOT, blocks, no_figures  # noqa: F401
from scipy.special import eval_genlaguerre, gammaln

import nfgrid
from nfgrid.molecule.isotopes import parse_atom
from nfgrid.units import HBAR2

pytestmark = pytest.mark.xdist_group("api_stores")


@pytest.fixture(scope="module")
def example(tmp_path_factory):
    """The names that the manual's example leaves behind."""
    names = {}
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(tmp_path_factory.mktemp("api"))
        exec(blocks("reference/api.md")[0][1], names)
    return names


def test_the_manuals_example_gives_the_converged_levels(example):
    converged = np.loadtxt(ROOT / "tests/reference/h2s_converged.csv", delimiter=",", skiprows=1)
    for name in ("levels", "stored"):
        assert example[name]["energy"].values == pytest.approx(converged[:5, 1], abs=0.01)


def test_the_manual_names_every_public_name():
    page = (ROOT / "docs/reference/api.md").read_text(encoding="utf-8")
    assert [name for name in nfgrid.__all__ if f"`{name}" not in page] == []


def test_wavefunctions_are_orthonormal_and_give_the_expectation_values(example):
    grid, levels = example["grid"], example["stored"]
    axes = np.linspace(0.95, 2.0, 22), np.linspace(0.95, 2.0, 22), np.linspace(0.8, 2.5, 20)
    r = np.stack(np.meshgrid(*axes, indexing="ij"), -1).reshape(-1, 3)
    psi = nfgrid.wavefunctions(grid, levels, r).values
    psi = psi * np.sqrt(np.prod([x[1] - x[0] for x in axes]))
    assert psi.T @ psi == pytest.approx(np.eye(5), abs=1e-5)

    # This function lacks the symmetry that halved the grid.
    internal = nfgrid.expectations(grid, levels, lambda r: r[:, 0] ** 2, internal=True)
    cartesian = nfgrid.expectations(grid, levels, lambda x: ((x[:, 1] - x[:, 0]) ** 2).sum(axis=1))
    assert internal.values == pytest.approx(r[:, 0] ** 2 @ psi**2, abs=1e-4)
    assert cartesian.values == pytest.approx(internal.values, abs=1e-9)


def test_a_morse_wavefunction_is_the_closed_form_from_the_stores_alone(tmp_path, example):
    run = nfgrid.run(ROOT / "examples/hcl.toml", tmp_path, overrides=["train.steps=40"])
    r = np.linspace(0.1, 4, 80)
    psi = nfgrid.wavefunctions(run / "grid.zarr", run / "results.zarr", r[:, None]).sel(state=4)
    inverse_mass = 1 / parse_atom("Cl").mass + 1 / parse_atom("H").mass
    depth = np.sqrt(2 * 37_000 / (HBAR2 * inverse_mass)) / 1.87
    z, s = 2 * depth * np.exp(-1.87 * (r - 1.275)), 2 * depth - 7
    logarithm = (np.log(1.87 * s * 6) - gammaln(s + 4) + s * np.log(z) - z) / 2
    exact = np.exp(logarithm) * eval_genlaguerre(3, s, z)
    assert psi.values * np.sign(psi.values @ exact) == pytest.approx(exact, abs=1e-4)
    with pytest.raises(nfgrid.InputError, match="not solved on"):
        nfgrid.wavefunctions(example["grid"], run / "results.zarr", [1.3, 1.3, 1.6])


def test_one_state_can_be_picked_and_bad_arguments_are_explained(example):
    grid, one = example["grid"], example["stored"].sel(state=2)
    assert nfgrid.wavefunctions(grid, one, [1.3, 1.3, 1.6]).shape == (1, 1)
    with pytest.raises(nfgrid.InputError, match="radians"):
        nfgrid.wavefunctions(grid, one, [1.3, 1.3, 92])
    with pytest.raises(nfgrid.InputError, match=r"\(points, 3\)"):
        nfgrid.wavefunctions(grid, one, [1.3, 1.3])
    with pytest.raises(nfgrid.InputError, match="one real number for each geometry"):
        nfgrid.expectations(grid, one, lambda x: x)
    with pytest.raises(nfgrid.InputError, match="steps"):
        nfgrid.train(example["problem"], stesp=3)
    with pytest.raises(nfgrid.InputError, match="overwrite=True"):
        nfgrid.transfer(example["flow"], grid, pmax=4)


def test_a_saved_flow_is_the_same_flow(example, tmp_path):
    again = nfgrid.train(example["problem"], source=example["flow"].save(tmp_path / "f"), steps=0)
    grid = nfgrid.transfer(again, tmp_path / "grid.zarr", pmax=24)
    assert nfgrid.solve_grid(grid)["energy"].values == pytest.approx(
        example["stored"]["energy"].values, abs=1e-7
    )


def test_importing_changes_no_global_state():
    code = (
        "import logging, os, jax, numpy as np\n"
        "def state(): return dict(jax.config.values), np.geterr(), logging.root.handlers[:]\n"
        "before = state(), {k: v for k, v in os.environ.items() if 'XLA' in k or 'JAX' in k}\n"
        "from nfgrid import *\n"
        "assert all(jax.config.values[k] == v for k, v in before[0][0].items())\n"
        "assert state()[1:] == before[0][1:] and jax.numpy.ones(1).dtype == 'float32'\n"
        "assert before[1] == {k: v for k, v in os.environ.items() if 'XLA' in k or 'JAX' in k}\n"
    )
    # A command that an earlier test ran in this process has asked for 64 bits.
    fresh = {name: value for name, value in os.environ.items() if name != "JAX_ENABLE_X64"}
    subprocess.run([sys.executable, "-c", code], check=True, env=fresh)
