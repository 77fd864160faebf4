"""The programs and commands in the manual of commit 3b49df9 still run. manual.md holds them.

A long run is shortened only by adding documented options. Not run are the README's `pip` and
`pytest`, and the SLURM example, whose `nfgrid run --scheduler` is run on a local cluster.
"""

import csv
import re
import sys
import types
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import nfgrid

from released.command import command  # isort: skip

HERE = Path(__file__).parent
TEXT = (HERE / "manual.md").read_text(encoding="utf-8")
BLOCKS = dict(re.findall(r"^## ([^\n]*)\n\n```\w*\n(.*?)^```$", TEXT, re.DOTALL | re.MULTILINE))
H2S = np.loadtxt(HERE.parent / "reference/h2s_converged.csv", delimiter=",", skiprows=1)[:, 1]

pytestmark = pytest.mark.xdist_group("released")


def options(keys):
    return "".join(f" --set {key}" for key in keys.split())


SHORT = options("train.pmax=6 train.states=6 train.steps=10 flow.blocks=1 report.states=[]")
SHORT += options("solve.compare_linear=false")


def lines(block):
    return [line for line in BLOCKS[block].splitlines() if not line.startswith("#")]


def program(block):
    exec(BLOCKS[block], names := {})
    return names


def save(files):
    for name, block in files.items():
        Path(name).write_text(BLOCKS[block], encoding="utf-8")


def energies(run):
    return pd.read_csv(Path(run, "levels.csv"))["energy"].values


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def water():
    save({"water.py": "tutorial 1", "water.zmat": "tutorial 2", "water.toml": "tutorial 3"})


@pytest.fixture(scope="module")
def h2s_folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("released")
    command(f"nfgrid run h2s --out {folder}/runs/h2s --set solve.pmax=20" + SHORT)
    return folder


@pytest.fixture
def h2s(h2s_folder, empty_folder, monkeypatch):
    """Works in a folder that holds `runs/h2s`."""
    monkeypatch.chdir(h2s_folder)


def test_the_tutorial_gives_the_levels_that_it_showed(water):
    for line in lines("tutorial 4") + lines("tutorial 6"):
        command(line)
    found = pd.read_csv("runs/water/levels.csv")
    for k, wanted in enumerate(csv.DictReader(lines("tutorial 5"))):
        assert found["excitation"][k] == pytest.approx(float(wanted["excitation"]), abs=0.01)
        assert (found["label"][k], found["symmetry"][k]) == (wanted["label"], wanted["symmetry"])
    assert len(Path("water.states").read_text().splitlines()) == 10
    assert Path("runs/water/report.html").exists()


def test_the_api_example_gives_converged_levels():
    names = program("api 1")
    assert names["levels"]["energy"].values == pytest.approx(H2S[:5], abs=0.01)
    assert names["psi"].sizes == {"point": 1, "state": 5}
    assert names["bond"].values == pytest.approx(1.36, abs=0.03)
    assert len(names["flow"].history) > 0
    assert "S" in str(names["problem"])
    again = nfgrid.train(names["problem"], source=names["flow"].save("flow.zarr"), steps=0)
    assert isinstance(again, nfgrid.TrainedFlow)
    assert isinstance(names["problem"], nfgrid.Problem)
    assert issubclass(nfgrid.StoreError, nfgrid.InputError)
    assert issubclass(nfgrid.RunError, nfgrid.NfgridError)


def test_the_readmes_commands_are_accepted(capsys):
    command(lines("README 1")[0].split("&& ")[-1] + " --dry-run")
    command("python -m nfgrid.recipe --list")
    listed = capsys.readouterr().out
    names = "carbon convergence h2_plus h2co h2s h2s_targets h2s_transfer hcn_assignment "
    names += "hcn_blocks hcn_cuts hcn_isomers hcn_transfer hydrogen nh3"
    assert [name for name in names.split() if name not in listed] == []
    command("nfgrid new starter.toml")
    assert "[molecule]" in Path("starter.toml").read_text(encoding="utf-8")


def test_the_recipe_fragments_are_accepted(water):
    assert BLOCKS["README 3"] == BLOCKS["recipes 1"]
    save({"short.toml": "recipes 1", "ion.toml": "electronic 2"})
    command("nfgrid run short.toml --dry-run --set molecule.energy_unit=kcal/mol")
    command("nfgrid run ion.toml --dry-run")
    for block, keys in {"report 1": "solve.states=184", "studies 1": "solve.pmax=20"}.items():
        Path("more.toml").write_text(BLOCKS["tutorial 3"] + BLOCKS[block], encoding="utf-8")
        command("nfgrid run more.toml --dry-run" + options(keys))


def test_the_structure_file_and_the_potentials_are_accepted(monkeypatch):
    save({"h2s.zmat": "molecule-files 1"})
    assert "92.2" in str(nfgrid.prepare(zmatrix="h2s.zmat", potential="h2s_ayt2"))
    save({"morse.py": "potentials 1", "fortran.py": "potentials 2", "copper.py": "potentials 3"})
    assert "1.27" in str(nfgrid.prepare(atoms=["Cl", "H"], potential="morse.py:energy", states=3))
    assert "Cu" in str(nfgrid.prepare(atoms=["Cu"] * 2, potential="copper.py:calculator", states=3))

    def potential(xyz):  # stands in for the compiled routine, which takes xyz(3, natoms)
        assert xyz.shape == (3, 2)
        return program("potentials 1")["energy"](xyz.T[None])[0]

    monkeypatch.setitem(sys.modules, "water_pes", types.SimpleNamespace(potential=potential))
    energy = program("potentials 2")["energy"]
    assert "1.27" in str(nfgrid.prepare(atoms=["Cl", "H"], potential=energy, states=3))


def test_a_grid_is_read_by_xarray_and_solved_without_nfgrid(h2s):
    assert program("stores 1")["tree"]["grid"].potential.size > 0
    levels = program("stores 4")["levels"]
    expected = nfgrid.solve_grid("runs/h2s/grid.zarr", pmax=10, states=6)["energy"]
    assert levels[:6] == pytest.approx(expected.values, abs=1e-6)


def test_a_grid_and_a_flow_are_sources_of_other_runs(h2s, capsys):
    command(lines("stores 2")[0])
    assert energies("b") == pytest.approx(energies("runs/h2s"), abs=2e-6)
    assert energies("b") == pytest.approx(H2S[:6], abs=0.05)
    command("nfgrid pack runs/h2s/grid.zarr grid.zip")
    command("nfgrid verify grid.zip")
    command(lines("stores 3")[0] + options("train.steps=0 train.states=4 solve.pmax=8"))
    assert energies("d2s")[0] / H2S[0] == pytest.approx(0.72, abs=0.01)


def test_results_are_drawn_and_exported(h2s):
    program("report 2")
    for name in ("surface.pdf", "surface.csv", "stretches.png"):
        assert Path(name).stat().st_size > 0
    command(lines("exchange 2")[0])
    assert np.loadtxt("h2s.states", usecols=1) == pytest.approx(H2S[:6] - H2S[0], abs=0.05)


def test_energies_go_out_to_another_program_and_come_back():
    ase_io = pytest.importorskip("ase.io")
    save({"morse.py": "potentials 1"})
    Path("cheap.toml").write_text('[molecule]\natoms = ["Cl", "H"]\npotential = "morse.py:energy"')
    run, export, collect, rerun = lines("exchange 1")
    command(run + SHORT)
    command(export)
    frames, energy = ase_io.read("points.xyz", ":"), program("potentials 1")["energy"]
    for frame in frames:
        frame.info |= {"energy": energy(frame.positions[None])[0] + 100, "energy_unit": "cm-1"}
    ase_io.write("part1.xyz", frames[::2])
    rows = [f"{frame.info['point']},{frame.info['energy']}\n" for frame in frames[1::2]]
    Path("part2.csv").write_text("point,energy (cm-1)\n" + "".join(rows))
    command(collect)
    command(rerun)
    assert energies("runs/costly") == pytest.approx(energies("runs/cheap") + 100, abs=0.01)


def test_the_cluster_commands_are_accepted():
    from distributed import LocalCluster

    command(lines("clusters 1")[0] + " --dry-run")
    local = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": None}
    with LocalCluster(n_workers=1, threads_per_worker=1, processes=False, **local) as cluster:
        line = lines("clusters 2")[-1].replace("tcp://127.0.0.1:8786", cluster.scheduler_address)
        command(line + " --dry-run")


def test_the_electronic_commands_run():
    hydrogen, helium, *others = lines("electronic 1")
    keys = "train.steps=10 flow.blocks=1 electronic.bases=[hermite] electronic.sizes=[16]"
    command(helium + options(keys + " electronic.l_max=1"))
    assert energies("runs/he_plus") == pytest.approx([-2, -0.5, -0.5, -0.5, -0.5], abs=0.02)
    for line in (hydrogen, *others):
        command(line + " --dry-run")


@pytest.mark.filterwarnings("ignore:.*found in sys.modules")
def test_the_screening_command_tabulates_five_electrons(capsys):
    pytest.importorskip("pyscf")
    command(lines("electronic 3")[0].split(" > ")[0] + " --basis sto-3g")
    r, potential = map(float, capsys.readouterr().out.splitlines()[-1].split(","))
    assert r * potential == pytest.approx(5, abs=1e-4)
