"""Times the recipes of benchmarks/yardstick with every default, and checks their levels.

    python benchmarks/molecules.py [MOLECULE...] [--released CHECKOUT] [--out DIR]
    python benchmarks/molecules.py --variant isotopologue --variant zmatrix
    python benchmarks/molecules.py --errors

A time is CPU seconds for the whole command on one core, with --no-report. Each case runs twice,
and the second run is timed, so the kernel cache is warm. Energies are in cm⁻¹. The exit status
is 1 if a case misses a target.
"""

import argparse
import csv
import os
import re
import shutil
import subprocess
import sys
import tempfile
import tomllib
from dataclasses import dataclass
from pathlib import Path

import numpy as np

ROOT = Path(__file__).resolve().parent.parent
YARDSTICK = ROOT / "benchmarks" / "yardstick"
RELEASED_H2S = 62.0
"""Seconds that commit 3b49df9 took for `h2s` on the machine for which the targets were set."""
MEMORY = 2.0
"""GiB."""
DEFAULT_TOLERANCE = 0.005
TOLERANCES = 0.5, 0.05, 0.005


@dataclass(frozen=True)
class Molecule:
    """`zmatrix` has its rows parted by "/". Its atom `order[k]` is the surface's atom k."""

    seconds: float
    isotopes: str
    zmatrix: str
    order: tuple[int, ...]
    table_accuracy: float | None = None
    converged_sum: float | None = None
    """From a selected basis with second order in a separate trial code, good to about 0.1."""


MOLECULES = {
    "so2": Molecule(5, "34S 18O O", "O / S 1 1.6 / O 2 1.3 1 100", (1, 0, 2)),
    "h2s": Molecule(6, "S H D", "H / S 1 1.2 / H 2 1.5 1 110", (1, 0, 2), 0.002),
    "hcn": Molecule(30, "C N D", "H / C 1 1.2 / N 2 1.05 1 165", (1, 2, 0), 0.005),
    "h2cs": Molecule(
        25,
        "C S D D",
        "H / C 1 1.2 / H 2 1.0 1 105 / S 2 1.75 1 115 3 160",
        (1, 3, 0, 2),
        converged_sum=148_652.94,
    ),
    "h2o2": Molecule(
        40,
        "O O H D",
        "H / O 1 1.05 / O 2 1.3 1 110 / H 3 0.9 2 90 1 80",
        (1, 2, 0, 3),
        converged_sum=133_799.75,
    ),
    "hono": Molecule(
        120, "O N D O", "O / N 1 1.25 / O 2 1.3 1 120 / H 3 1.05 2 112 1 150", (2, 1, 3, 0)
    ),
    "h2co": Molecule(
        60,
        "C O D D",
        "H / C 1 1.2 / H 2 1.0 1 105 / O 2 1.35 1 115 3 160",
        (1, 3, 0, 2),
        converged_sum=1_039_095.8,
    ),
}
HONO_BOUND = 107_564.5
"""A variational sum of HONO's 20 levels, which the converged sum must lie below."""
VARIANTS = "plain", "isotopologue", "zmatrix"


@dataclass(frozen=True)
class Run:
    energy: np.ndarray
    error: np.ndarray
    seconds: float
    memory: float
    calls: str


class Failed(Exception):
    """The command gave no levels."""


def column(path, name):
    with path.open(encoding="utf-8") as file:
        return np.array([float(row[name] or "nan") for row in csv.DictReader(file)])


def tables_of(name):
    return tomllib.loads((YARDSTICK / "recipes" / f"{name}.toml").read_text())


def write_recipe(folder, name, variant):
    """The yardstick's own recipe, or one that differs from it in the molecule alone."""
    recipes, molecule = folder / "recipes", MOLECULES[name]
    if variant == "plain":
        return recipes / f"{name}.toml"
    tables, stem = tables_of(name), f"{name}_{variant}"
    keys = tables["molecule"]
    if variant == "isotopologue":
        keys["atoms"] = molecule.isotopes.split()
    else:
        file, _, function = keys["potential"].rpartition(":")
        found = f"from surfaces import {function} as surface"
        shipped = (
            f"from nfgrid.surfaces.published import SURFACES\nsurface = SURFACES['{function}']"
        )
        (recipes / f"{stem}.py").write_text(
            f"{found if file else shipped}\n"
            f"def energy(x):\n    return surface(x[:, {list(molecule.order)}])\n"
        )
        (recipes / f"{stem}.zmat").write_text(molecule.zmatrix.replace(" / ", "\n") + "\n")
        tables["molecule"] = {
            "zmatrix": f"{stem}.zmat",
            "potential": f"{stem}.py:energy",
            "files": keys.get("files", []),
        }
    (recipes / f"{stem}.toml").write_text(
        "".join(
            f"[{table}]\n" + "".join(f"{key} = {value!r}\n" for key, value in keys.items())
            for table, keys in tables.items()
        )
    )
    return recipes / f"{stem}.toml"


def run(recipe, out, words, limit, checkout=ROOT):
    """One whole command on one core, ended after `limit` CPU seconds. Its log is beside `out`."""
    import resource

    def confine():
        os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
        resource.setrlimit(resource.RLIMIT_CPU, (int(limit), int(limit)))

    shutil.rmtree(out, ignore_errors=True)  # or it would resume
    log = out.with_name(f"{out.name}.log")
    with log.open("w") as file:
        process = subprocess.Popen(
            [sys.executable, "-m", "nfgrid.recipe", recipe, "--out", out, *words],
            cwd=out.parent,
            env={**os.environ, "PYTHONPATH": str(checkout)},
            stdout=file,
            stderr=file,
            preexec_fn=confine,
        )
        _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    seconds = usage.ru_utime + usage.ru_stime
    if process.returncode:
        raise Failed(f"status {process.returncode} after {seconds:.0f} s; see {log}")
    calls = re.search(r"Calls to the surface: ([\d,]+)", log.read_text(encoding="utf-8"))
    energy, error = (column(out / "levels.csv", name) for name in ("energy", "error"))
    return Run(energy, error, seconds, usage.ru_maxrss / 2**20, calls[1] if calls else "")


def tight(folder, name, variant, arguments):
    """The levels and errors of a run with a far smaller tolerance, which --out keeps for reuse."""
    variant = "plain" if variant == "zmatrix" else variant
    out = folder / "runs" / f"{name}_{variant}_tight_{arguments.tight:g}"
    if not (out / "levels.csv").exists():
        words = ["--no-report", "--set", f"solve.tolerance={arguments.tight}"]
        run(write_recipe(folder, name, variant), out, words, 5 * arguments.limit)
    return column(out / "levels.csv", "energy"), column(out / "levels.csv", "error")


def table(name):
    return column(ROOT / "tests" / "reference" / f"{name}_converged.csv", "energy")


def agreement(name, found, tolerance):
    """How far a parent molecule's levels are from known ones, and whether that is near enough."""
    molecule, total = MOLECULES[name], found.energy.sum()
    if molecule.table_accuracy:
        distance = np.abs(found.energy - table(name)[: len(found.energy)]).max()
        return f"{distance:.3f} from a DVR", distance <= tolerance + molecule.table_accuracy
    if molecule.converged_sum:
        gap = total - molecule.converged_sum
        return f"sum {gap:+.2f}", abs(gap) <= 0.1 + found.error.sum()
    if name == "hono":
        excitations = found.energy - found.energy[0]
        listed = column(YARDSTICK / "hono_richter_levels.csv", "excitation")
        listed = listed[listed < excitations[-1]]
        distance = np.abs(listed[:, None] - excitations).min(axis=1).max()
        text = f"sum {total - HONO_BOUND:+.2f} from a bound; {distance:.1f} from the unchecked list"
        return text, total <= HONO_BOUND + 0.1 + found.error.sum()
    distance = np.abs(found.energy - so2_levels()).max()
    return f"{distance:.3f} from a DVR", distance <= tolerance + 0.001


def so2_levels():
    import runpy

    import radau_dvr

    energy = runpy.run_path(str(YARDSTICK / "recipes" / "surfaces.py"))["so2"]
    masses, grid = (31.9720711744, 15.99491461926, 15.99491461926), np.linspace(1.08, 1.62, 30)
    return radau_dvr.levels(energy, masses, 0, (grid, grid), 110, 105)


def measure(folder, name, variant, scale, arguments):
    """Prints a case's row, and returns whether it met every target."""
    recipe, out = write_recipe(folder, name, variant), folder / "runs" / f"{name}_{variant}"
    words = ["--no-report", *(word for key in arguments.set for word in ("--set", key))]
    for _ in range(1 if arguments.once else 2):
        found = run(recipe, out, words, arguments.limit)
    tolerance = tables_of(name).get("solve", {}).get("tolerance", DEFAULT_TOLERANCE)
    tolerance = float(
        dict(key.split("=", 1) for key in arguments.set).get("solve.tolerance", tolerance)
    )
    target = scale * MOLECULES[name].seconds * (1 if variant == "plain" else 3)
    text, agrees = "", True
    if variant != "isotopologue":
        text, agrees = agreement(name, found, tolerance)
    elif arguments.tight_isotopologues:
        energy, error = tight(folder, name, variant, arguments)
        distance = np.abs(found.energy - energy)
        text, agrees = f"{distance.max():.4f} from a tight run", all(distance <= tolerance + error)
    checks = {
        "time": found.seconds <= target,
        "memory": found.memory <= MEMORY,
        "tolerance": found.error.max() <= tolerance,
        "reference": agrees,
    }
    missed = ", ".join(check for check, met in checks.items() if not met)
    cells = (
        *(name, variant, len(found.energy), f"{found.seconds:.1f}", f"{target:.1f}"),
        *(f"{found.memory:.2f}", found.calls, f"{found.error.max():.4f}", text, missed or "none"),
    )
    row(*cells)
    return not missed


def error_bars(folder, name, variant, arguments):
    """Prints a row for each tolerance, and returns each level's true and stated error."""
    truth, doubt = tight(folder, name, variant, arguments)
    pairs = []
    for tolerance in TOLERANCES:
        out = folder / "runs" / f"{name}_{variant}_{tolerance}"
        words = ["--no-report", "--set", f"solve.tolerance={tolerance}"]
        found = run(write_recipe(folder, name, variant), out, words, arguments.limit)
        pairs.append(np.array([np.abs(found.energy - truth), found.error]))
        cells = f"{found.seconds:.1f}", f"{doubt.max():.5f}", *statistics(pairs[-1])[0]
        row(name, variant, tolerance, *cells)
    return np.hstack(pairs)


def statistics(pairs):
    true, stated = pairs
    once, twice = np.mean(true <= stated), np.mean(true <= 2 * stated)
    ratio = np.median(stated) / max(np.median(true), 1e-6)  # levels.csv has six decimals
    cells = f"{true.max():.5f}", f"{once:.1%}", f"{twice:.1%}", f"{ratio:.1f}"
    return cells, once >= 0.95 and twice == 1 and ratio <= 10


def row(*cells):
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def header(titles):
    row(*titles.split("; "))
    row(*["---"] * len(titles.split("; ")))


def parse():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    add = parser.add_argument
    add("molecules", nargs="*", metavar="MOLECULE", help=", ".join(MOLECULES))
    add("--variant", action="append", choices=VARIANTS, help="may be repeated; default: plain")
    add("--errors", action="store_true", help=f"test the error bars at tolerances {TOLERANCES}")
    add("--tight", type=float, default=3e-4, help="the tolerance of the runs that judge others")
    add("--tight-isotopologues", action="store_true", help="judge isotopologues by such runs")
    add("--released", type=Path, metavar="CHECKOUT", help="of 3b49df9, whose h2s scales targets")
    add("--released-seconds", type=float, help="that time, if it is known for this machine")
    add("--once", action="store_true", help="time the first run, whatever the cache holds")
    add("--limit", type=float, default=900, help="end a run after this many CPU seconds")
    add("--set", action="append", default=[], metavar="KEY=VALUE", help="for every timed run")
    add("--out", type=Path, help="keep the runs and their logs in this folder")
    arguments = parser.parse_args()
    if unknown := set(arguments.molecules) - set(MOLECULES):
        parser.error(f"there is no molecule {', '.join(unknown)}")
    return arguments


def main():
    arguments = parse()
    folder = (arguments.out or Path(tempfile.mkdtemp())).resolve()
    shutil.copytree(YARDSTICK, folder, dirs_exist_ok=True)
    (folder / "runs").mkdir(exist_ok=True)
    released = arguments.released_seconds or RELEASED_H2S
    if arguments.released:
        recipe, out = write_recipe(folder, "h2s", "plain"), folder / "runs" / "released"
        for _ in range(1 if arguments.once else 2):
            released = run(recipe, out, [], 3600, arguments.released.resolve()).seconds
        print(f"3b49df9 takes {released:.1f} s for h2s; the targets are for {RELEASED_H2S:g}.\n")
    header(
        "molecule; variant; tolerance; CPU, s; the judge's largest error; largest true error; "
        "within `error`; within twice; median `error` / true"
        if arguments.errors
        else "molecule; variant; levels; CPU, s; target; GiB; calls; largest `error`; "
        "reference; missed"
    )
    met, pairs = [], []
    for variant in arguments.variant or ["plain"]:
        for name in arguments.molecules or MOLECULES:
            try:
                if arguments.errors:
                    pairs.append(error_bars(folder, name, variant, arguments))
                else:
                    met.append(measure(folder, name, variant, released / RELEASED_H2S, arguments))
            except Failed as failure:
                row(name, variant, f"failed with {failure}")
                met.append(False)
    if pairs:
        cells, holds = statistics(np.hstack(pairs))
        row("all", "", "", "", "", *cells)
        met.append(holds)
    print(f"\nThe runs and their logs are in {folder}.")
    return 0 if all(met) else 1


if __name__ == "__main__":
    sys.exit(main())
