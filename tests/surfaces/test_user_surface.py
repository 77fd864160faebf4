import ctypes
import pickle
import shutil
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import jax
import numpy as np
import pytest

from nfgrid.errors import InputError
from nfgrid.molecule.isotopes import parse_atom
from nfgrid.surfaces.user_surface import load_surface, wrap_function

ATOMS = tuple(map(parse_atom, "OHD"))
PROBE = np.array([[0, 0, 0], [0, 0, 1.0], [0.9, 0, -0.3]])
POINTS = PROBE + np.random.default_rng(2).uniform(-0.1, 0.1, (3, 3, 3))
HEADER = "import math\nimport numpy as np\nimport jax.numpy as jnp\n"


def spring(x):
    return 1e4 * np.linalg.norm(x[:, 1] - x[:, 0], axis=-1) ** 2


def load(folder, body, **options):
    (folder / "pes.py").write_text(f"{HEADER}energy = {body}")
    return load_surface("pes.py:energy", folder, ATOMS, PROBE, **options)


@pytest.mark.parametrize(
    ("body", "convention"),
    [
        ("1e4 * jnp.linalg.norm(x[:, 1] - x[:, 0], axis=-1) ** 2", "jax"),
        ("1e4 * ((x[:, 1] - x[:, 0]) ** 2).sum(-1)", "jax"),
        ("1e4 * jnp.sum((x[1] - x[0]) ** 2)", "jax-single"),
        ("1e4 * np.linalg.norm(x[:, 1] - x[:, 0], axis=-1).squeeze() ** 2", "numpy"),
        ("1e4 * math.dist(x[0], x[1]) ** 2", "numpy-single"),
        # These two accept a batch, and the second even returns the right shape for it.
        ("1e4 * np.linalg.norm(x[1] - x[0]) ** 2", "numpy-single"),
        ("np.full(x.shape[:-2], 1e4 * np.linalg.norm(x[1] - x[0]) ** 2)", "numpy-single"),
    ],
)
def test_every_kind_of_function_gives_the_same_energies(tmp_path, body, convention):
    surface = load(tmp_path, f"lambda x: {body}")
    assert surface.convention == convention
    np.testing.assert_allclose(surface(POINTS), spring(POINTS), rtol=1e-13)
    assert len({surface, pickle.loads(pickle.dumps(surface))}) == 1


def test_units_reach_energies_gradients_and_the_fingerprint(tmp_path):
    body = "lambda x: ((x[:, 1] - x[:, 0]) ** 2).sum(-1)"
    surface = load(tmp_path, body, length_unit="Bohr", energy_unit="hartree")
    scale = 219474.6313632 / 0.529177210903**2
    np.testing.assert_allclose(surface(POINTS), spring(POINTS) * scale / 1e4)
    with jax.enable_x64():
        gradient = np.asarray(jax.jit(jax.grad(lambda x: surface(x).sum()))(POINTS))
    np.testing.assert_allclose(gradient[:, 1], 2 * scale * (POINTS[:, 1] - POINTS[:, 0]))
    assert surface.fingerprint != load(tmp_path, body).fingerprint


@pytest.mark.parametrize("body", ["Morse", "Morse()", "lambda: Morse()"])
def test_an_ase_calculator_gives_its_closed_form_in_wavenumbers(tmp_path, body):
    source = f"from ase.calculators.morse import MorsePotential as Morse\ncalc = {body}"
    (tmp_path / "ase.py").write_text(source)
    surface = load_surface("ase.py:calc", tmp_path, ATOMS[:2], PROBE[:2])
    decay = np.exp(6 * (1 - np.linalg.norm(POINTS[:, 1] - POINTS[:, 0], axis=-1)))
    np.testing.assert_allclose(surface(POINTS[:, :2]), 8065.543937 * decay * (decay - 2))


ROUTINE = """#include <stdio.h>
double pot(double *x) {
    static double k;
    if (!k) { FILE *f = fopen("force.dat", "r"); if (f) { fscanf(f, "%lf", &k); fclose(f); } }
    double sum = 0;
    for (int i = 0; i < 3; i++) { x[i] -= x[3 + i]; sum += x[i] * x[i]; }
    return k * sum;
}"""
WRAPPER = """import ctypes, pathlib, numpy as np
lib = np.ctypeslib.load_library("libpot", pathlib.Path(__file__).parent)
lib.pot.restype, lib.pot.argtypes = ctypes.c_double, [np.ctypeslib.ndpointer(float, flags="C")]
def energy(x):
    return lib.pot(x)
"""
WORKER = """import pickle, sys
surfaces, x = pickle.load(sys.stdin.buffer)
pickle.dump([surface(x) for surface in surfaces], sys.stdout.buffer)
"""


@pytest.mark.skipif(not shutil.which("cc"), reason="needs a C compiler")
def test_a_compiled_routine_and_a_closure_run_in_a_process_without_their_files(tmp_path):
    own = tmp_path / "own"
    own.mkdir()
    for name, text in {"pot.c": ROUTINE, "pes.py": WRAPPER, "force.dat": "1e4"}.items():
        (own / name).write_text(text)
    subprocess.run(
        ["cc", "-w", "-shared", "-fPIC", "-o", "libpot.so", "pot.c"], cwd=own, check=True
    )
    with jax.enable_x64():
        k = jax.numpy.asarray(1e4 / 3)
    surfaces = [
        load_surface("pes.py:energy", own, ATOMS, PROBE),
        wrap_function(lambda x: 3 * k * ((x[:, 1] - x[:, 0]) ** 2).sum(-1), ATOMS, PROBE),
    ]
    shutil.rmtree(own)
    task = pickle.dumps((surfaces, POINTS))
    output = subprocess.check_output([sys.executable, "-c", WORKER], input=task, cwd=tmp_path)
    np.testing.assert_allclose(pickle.loads(output), [spring(POINTS)] * 2, rtol=1e-13)


def test_a_routine_with_shared_memory_is_safe_in_threads_and_cannot_spoil_its_input():
    common = np.empty((3, 3))

    def routine(x):
        common[:] = x.reshape(3, 3)
        x[:] = 0
        time.sleep(0.001)
        return spring(common[None])[0]

    surface, points = wrap_function(routine, ATOMS, PROBE), POINTS.copy()
    with ThreadPoolExecutor(3) as pool:
        energies = np.concatenate(list(pool.map(surface, points[:, None])))
    np.testing.assert_allclose(energies, spring(POINTS))
    np.testing.assert_array_equal(points, POINTS)


def test_a_function_that_cannot_travel_still_runs_here():
    pointer = ctypes.pointer(ctypes.c_double(1))
    surface = wrap_function(lambda x: pointer[0] * spring(x), ATOMS, PROBE)
    np.testing.assert_allclose(surface(POINTS), spring(POINTS))
    with pytest.raises(InputError, match="cannot be sent to workers"):
        pickle.dumps(surface)


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("3.0", "of type float"),
        ("lambda x: None", "returned None"),
        ("lambda x: 1 / 0", "ZeroDivisionError in pes.py, line 4"),
        ("lambda r1, r2, angle: r1", "Cartesian positions"),
        ("lambda x: np.zeros((len(x), 2))", r"shape \(5, 2\), where \(5,\)"),
        ("lambda x: np.full(len(x), np.nan)", "(?s)NaN.*O1–H2 1.0000"),
        ("lambda x: np.zeros(len(x), complex)", "complex"),
        ("lambda x: np.ones(len(x)) * np.linalg.norm(x[:, 1] - x[:, 0])", "without its axis"),
        ("lambda x: math.dist(x[:, 0], x[:, 1])", "only turned and moved"),
    ],
)
def test_a_faulty_function_is_explained(tmp_path, body, message):
    with pytest.raises(InputError, match=message):
        load(tmp_path, body)


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("np.sqrt(2 - np.linalg.norm(x[:, 1] - x[:, 0], axis=-1))", "NaN at 1 of 9"),
        ("[math.sqrt(2 - math.dist(g[0], g[1])) for g in x]", "math domain|nonnegative"),
    ],
)
def test_a_fault_far_from_the_start_shows_its_own_geometry(tmp_path, body, message):
    points = np.repeat(PROBE[None], 9, axis=0)
    points[6, 1, 2] = 2.5
    with pytest.raises(InputError, match=f"(?s)({message}).*O1–H2 2.5000"):
        load(tmp_path, f"lambda x: {body}")(points)
