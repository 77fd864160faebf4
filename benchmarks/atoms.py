"""Five and six atoms: CH₄, and the models of benchmarks/larger whose ground state is exactly zero.

    python benchmarks/atoms.py [CASE...] [--out DIR]

A time is CPU seconds for the whole command on one core, with --no-report. A first run also
compiles. `ch4_tight` judges the CH₄ runs after it. The exit status is 1 if a case misses a target.
"""

import argparse
import re
import sys
import tempfile
from pathlib import Path

import numpy as np
from molecules import Failed, column, run

LARGER = Path(__file__).resolve().parent / "larger"
MEMORY = 8.0
"""GiB."""
DEUTERATED = '["C@11.996709", "H@1.007276", "H@1.007276", "H@1.007276", "H@2.013553"]'
CASES = {
    # the recipe, the tolerance, the seconds allowed, and other keys
    "ch4_tight": ("ch4", 0.01, 3600),
    "ch4": ("ch4", 0.05, 900),
    "ch4_linear": ("ch4", 0.05, 3600, 'flow.kind="linear"'),
    "ch4_morse": ("ch4", 0.05, 3600, 'flow.kind="linear"', 'flow.wrapper="morse"'),
    "ch3d": ("ch4", 0.05, 2700, f"molecule.atoms={DEUTERATED}"),
    "three": ("three", 0.1, 600),
    "four": ("four", 0.1, 600),
    "five": ("five", 0.1, 600),
    "six": ("six", 0.1, 1800),
    "six_star": ("six_star", 0.1, 1800),
}


def judged(name, found, folder):
    """How the levels compare with what is known of them, and whether they pass."""
    if name == "ch3d":
        return "", True
    if not name.startswith("ch4"):
        ground, error = found.energy[0], found.error[0]
        return f"ground state {ground:z.4f} ± {error:.4f}", abs(ground) <= error
    listed = column(LARGER / "ch4_t8_levels.csv", "excitation")
    distance = np.abs(listed[:, None] - (found.energy - found.energy[0])).min(axis=1).max()
    text, tight = f"{distance:.2f} from the unchecked list", folder / "ch4_tight" / "levels.csv"
    if name == "ch4_tight" or not tight.exists():
        return text, True
    off = np.abs(found.energy - column(tight, "energy"))
    within = off <= found.error
    text += f"; {off.max():.3f} from the tight run, {within.sum()} within their error"
    return text, within.mean() >= 0.95


def measure(name, folder):
    recipe, tolerance, seconds, *keys = CASES[name]
    words = [word for key in (f"solve.tolerance={tolerance}", *keys) for word in ("--set", key)]
    try:
        found = run(LARGER / f"{recipe}.toml", folder / name, ["--no-report", *words], seconds)
    except Failed as failure:
        print(f"| {name} | {failure} |", flush=True)
        return False
    log = (folder / f"{name}.log").read_text(encoding="utf-8")
    functions = re.search(r"levels in ([\d,]+) functions", log)[1]
    text, agrees = judged(name, found, folder)
    met = agrees and found.error.max() <= tolerance and found.memory <= MEMORY
    cells = name, f"{found.error.max():.3f}", functions, found.calls, f"{found.seconds:.0f}"
    print("|", " | ".join([*cells, f"{found.memory:.1f}", text, "met" if met else "MISSED"]), "|")
    sys.stdout.flush()
    return met


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("cases", nargs="*", metavar="CASE", help=", ".join(CASES))
    parser.add_argument("--out", type=Path, help="where to keep the runs")
    arguments = parser.parse_args()
    print("| case | largest error | functions | calls | s | GiB | comparison | |")
    with tempfile.TemporaryDirectory() as scratch:
        folder = (arguments.out or Path(scratch)).resolve()
        folder.mkdir(parents=True, exist_ok=True)
        results = [measure(name, folder) for name in arguments.cases or CASES]
    sys.exit(not all(results))
