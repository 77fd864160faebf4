"""Surfaces that are someone else's program: they write files, print, stop and crash."""

import pickle
import runpy
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import ase
import numpy as np
import pytest
from ase.calculators.calculator import Calculator

from nfgrid.errors import InputError, RunError
from nfgrid.molecule.electrons import Electrons
from nfgrid.molecule.isotopes import parse_atom
from nfgrid.surfaces.user_surface import load_surface, wrap_function
from nfgrid.units import ENERGY_UNITS

ATOMS, PROBE, EV = tuple(map(parse_atom, "OH")), np.eye(2, 3, -1), ENERGY_UNITS["eV"]
LENGTHS = np.linspace(0.9, 1.6, 40)
POINTS = LENGTHS[:, None, None] * PROBE


def length(x):
    return np.linalg.norm(np.asarray(x)[..., 1, :] - x[..., 0, :], axis=-1)


@pytest.mark.parametrize(
    "function",
    [
        lambda x: length(x)[:, None],
        lambda x: length(x)[None],
        lambda x: length(x).tolist(),
        lambda x=None: length(x),
        lambda *x: length(*x),
        lambda x: (length(x), np.zeros_like(x)),
        lambda x: {"energy": length(x), "forces": x},
        lambda x: [[float(length(x.reshape(2, 3)))]],
    ],
)
def test_energies_are_found_in_whatever_a_function_returns(function):
    np.testing.assert_allclose(wrap_function(function, ATOMS, PROBE)(POINTS), LENGTHS)


def test_a_second_number_may_be_another_state_and_is_refused():
    with pytest.raises(InputError, match="returned a tuple"):
        wrap_function(lambda x: (length(x), length(x) + 1), ATOMS, PROBE)


def test_what_a_function_prints_stays_off_standard_output(capsys):
    wrap_function(lambda x: print("step") or length(x), ATOMS, PROBE)(POINTS)
    assert capsys.readouterr().out == ""


FILE_BASED = """import time
from pathlib import Path
from ase.calculators.calculator import Calculator

class Program(Calculator):
    implemented_properties = ["energy"]

    def calculate(self, atoms=None, properties=None, system_changes=None):
        super().calculate(atoms)
        files = Path(self.directory, "job." + "inp"), Path("fort." + str(10))
        for file in files:
            file.write_text(str(atoms.get_distance(0, 1) / 2))
        time.sleep(0.01)
        self.results["energy"] = sum(float(file.read_text()) for file in files)
"""
WORKER = """import pickle, sys
surface, x = pickle.load(sys.stdin.buffer)
pickle.dump(surface(x), sys.stdout.buffer)
"""


@pytest.mark.parametrize("live", [False, True])
def test_workers_never_share_the_files_of_a_calculator(tmp_path, monkeypatch, live):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "job").mkdir()
    for left_over in ("job/job.inp", "fort.10"):
        Path(left_over).write_text("0")
    Path("pes.py").write_text(f"{FILE_BASED}calc = Program(directory={str(tmp_path / 'job')!r})")
    if live:
        surface = wrap_function(runpy.run_path("pes.py")["calc"], ATOMS, PROBE)
    else:
        surface = load_surface("pes.py:calc", tmp_path, ATOMS, PROBE)
    before = [Path(name).read_text() for name in ("job/job.inp", "fort.10")]

    def worker(x):
        task = pickle.dumps((surface, x))
        return pickle.loads(subprocess.check_output([sys.executable, "-c", WORKER], input=task))

    with ThreadPoolExecutor(2) as pool:
        forth, back = pool.map(worker, [POINTS, POINTS[::-1]])
    np.testing.assert_allclose([forth, back[::-1]], [EV * LENGTHS] * 2)
    assert [Path(name).read_text() for name in ("job/job.inp", "fort.10")] == before


FORTRAN = """real(8) function pot(x) bind(c)
  real(8) :: x(3, 2)
  pot = norm2(x(:, 2) - x(:, 1))
  print *, 'called'
  if (pot > 1.5) then
    print *, 'outside the fit'
    FAULT
  end if
end
"""
WRAPPER = """import ctypes, numpy as np
pot = ctypes.CDLL("./libpot.so").pot
pot.restype, pot.argtypes = ctypes.c_double, [np.ctypeslib.ndpointer(float, ndim=2)]
"""


@pytest.mark.skipif(not shutil.which("gfortran"), reason="needs a Fortran compiler")
@pytest.mark.parametrize(("fault", "how"), [("stop", "by STOP"), ("call abort", "in a crash")])
def test_a_routine_that_ends_its_process_is_reported_with_the_geometry(tmp_path, capfd, fault, how):
    (tmp_path / "pot.f90").write_text(FORTRAN.replace("FAULT", fault))
    (tmp_path / "pes.py").write_text(WRAPPER)
    compiler = ["gfortran", "-shared", "-fPIC", "-o", "libpot.so", "pot.f90"]
    subprocess.run(compiler, cwd=tmp_path, check=True)
    surface = load_surface("pes.py:pot", tmp_path, ATOMS, PROBE)
    with pytest.raises(RunError, match=rf"(?s){how}.*O1–H2 1\.6000") as raised:
        surface(POINTS[[0, 1, -1]])
    assert fault != "stop" or "outside the fit" in str(raised.value)
    np.testing.assert_allclose(surface(POINTS[:5]), LENGTHS[:5])
    assert capfd.readouterr().out == ""


class Reading(Calculator):
    """Its energy is whatever `read` finds."""

    implemented_properties = ("energy",)

    def calculate(self, atoms=None, properties=None, system_changes=None):
        super().calculate(atoms)
        self.results["energy"] = float(self.parameters["read"](atoms, self.parameters))


class WithParameters(Reading):
    default_parameters = {"charge": 0, "mult": 1}  # noqa: RUF012


@pytest.mark.parametrize(
    "calculator",
    [
        Reading(read=lambda a, _: 10 * a.info["charge"] + a.info["spin"]),
        Reading(
            read=lambda a, _: (
                1 + sum(10 * a.get_initial_charges() + a.get_initial_magnetic_moments())
            )
        ),
        WithParameters(read=lambda _, p: 10 * p["charge"] + p["mult"]),
    ],
)
def test_charge_and_spin_reach_a_calculator_wherever_it_looks(calculator, caplog):
    for charge, multiplicity in ((1, 3), (0, 2)):
        stated = Electrons(charge, multiplicity)
        energy = wrap_function(calculator, ATOMS, PROBE, electrons=stated)(PROBE[None])
        assert energy / EV == pytest.approx(10 * charge + multiplicity)
    assert not caplog.records


def test_a_calculator_that_misses_or_contradicts_the_charge_is_named(caplog):
    wrap_function(Reading(read=lambda *_: 1), ATOMS, PROBE, electrons=Electrons(1))
    assert "same energy with the charge 1 as with none" in caplog.text
    anion = WithParameters(read=lambda *_: 1, charge=-1)
    with pytest.raises(InputError, match="has charge = -1, but the molecule needs charge = 1"):
        wrap_function(anion, ATOMS, PROBE, electrons=Electrons(1))


def test_masses_on_an_atoms_object_are_not_dropped_in_silence(caplog):
    held = ase.Atoms("OH", masses=[15.995, 2.014], calculator=Reading(read=lambda *_: 1))
    wrap_function(held, ATOMS, PROBE)
    assert 'molecule.atoms = ["O@15.995", "H@2.014"]' in caplog.text
