"""Runs users' recipes with the automatic defaults, and compares them with independent levels.

    python benchmarks/own_molecules.py [--out DIR] [CASE...]

It prints a table, and exits with 1 if a case misses its target.
"""

import argparse
import os
import runpy
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import radau_dvr

ROOT = Path(__file__).resolve().parent.parent
H, C, O, CL, CU = 1.00782503190, 12.0, 15.99491461926, 34.968852694, 62.92959712  # noqa: E741


def published(name):
    path = ROOT / "tests" / "reference" / f"{name}_converged.csv"
    return np.loadtxt(path, delimiter=",", skiprows=1)[:20, 1]


def function(file, name):
    return runpy.run_path(str(ROOT / "examples" / file))[name]


def water():
    energy, grid = function("water.py", "energy"), np.linspace(0.48, 1.65, 26)
    return radau_dvr.levels(lambda x: 349.75508806 * energy(x), (O, H, H), 0, (grid, grid), 44, 30)


def hocl():
    radii = np.linspace(0.6, 2.25, 36), np.linspace(0.76, 1.28, 30)
    return radau_dvr.levels(function("models.py", "hocl"), (H, O, CL), 1, radii, 90, 95)


def co2():
    grid = np.linspace(0.9, 1.46, 28)
    return radau_dvr.levels(function("models.py", "co2"), (O, C, O), 1, (grid, grid), 190, 150)


def copper():
    from ase import Atoms
    from ase.calculators.emt import EMT

    grid = np.linspace(1.7, 3.0, 120)
    pairs = (Atoms("Cu2", [[0, 0, 0], [0, 0, r]], calculator=EMT()) for r in grid)
    potential = 8065.543937349 * np.array([pair.get_potential_energy() for pair in pairs])
    return np.linalg.eigvalsh(radau_dvr.sinc_kinetic(grid, CU / 2) + np.diag(potential))[:20]


CASES = {
    "h2s": ("h2s.toml", lambda: published("h2s")),
    "h2s_jacobi": ("h2s.toml --set molecule.coordinates=jacobi", lambda: published("h2s")),
    "h2s_radau": ("h2s.toml --set molecule.coordinates=radau", lambda: published("h2s")),
    "starter": ("starter.toml", lambda: published("h2s")),
    "hcn": ("hcn.toml", lambda: published("hcn")),
    "water": ("water.toml", water),
    "hocl": ("hocl.toml", hocl),
    "co2": ("co2.toml", co2),
    "copper": ("copper.toml", copper),
    "h2o2": ("h2o2.toml", None),
    "h2o2_jacobi": ("h2o2_jacobi.toml", None),
}


def nfgrid(folder, *arguments):
    command = [sys.executable, "-c", "from nfgrid.recipe.cli import main; exit(main())", *arguments]
    with (folder / "log.txt").open("a") as log:
        subprocess.run(command, cwd=folder, stdout=log, stderr=log, check=True)


def levels(folder, name):
    path = folder / "runs" / name / "levels.csv"
    return np.genfromtxt(path, delimiter=",", names=True, usecols=(1, 2, 3), comments=None)


def measure(folder, name):
    """Prints the case's row, and returns whether it met its target."""
    source, reference = CASES[name]
    shutil.rmtree(folder / "runs" / name, ignore_errors=True)  # or it would resume
    before, start = os.times(), time.monotonic()
    nfgrid(folder, "run", *source.split(), "--out", f"runs/{name}")
    wall, cpu = time.monotonic() - start, sum(os.times()[2:4]) - sum(before[2:4])
    found = levels(folder, name)
    distance = np.abs(found["energy"] - reference()).max() if reference else 0.0
    shown = f"{distance:.4f}" if reference else f"splitting {found['excitation'][1]:.4f}"
    print(f"| {name} | {found['error'].max():.4f} | {shown} | {cpu:.0f} | {wall:.0f} |", flush=True)
    return distance < 0.01


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", metavar="CASE", help=", ".join(CASES))
    parser.add_argument("--out", type=Path, help="keep the runs and their log in this folder")
    arguments = parser.parse_args()
    folder, names = arguments.out or Path(tempfile.mkdtemp()), arguments.cases or list(CASES)
    for source in ("examples", "benchmarks/surfaces", "data"):
        shutil.copytree(ROOT / source, folder, dirs_exist_ok=True)
    (folder / "starter.toml").unlink(missing_ok=True)
    nfgrid(folder, "new", "starter.toml")
    print(
        "| case | largest estimate | largest distance | CPU, s | wall, s |\n" + "| --- " * 5 + "|"
    )
    met = [measure(folder, name) for name in names]
    if {"h2o2", "h2o2_jacobi"} <= set(names):
        flow, plain = (levels(folder, name)["excitation"][1] for name in ("h2o2", "h2o2_jacobi"))
        print(f"The two splittings differ by {abs(flow / plain - 1):.3%}.")
        met.append(abs(flow / plain - 1) < 0.01)
    print(f"The runs and their log are in {folder}.")
    return 0 if all(met) else 1


if __name__ == "__main__":
    sys.exit(main())
