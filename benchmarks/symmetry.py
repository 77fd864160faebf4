"""Times H₃⁺, PH₃, NH₃ and C₂H₂ with every default, and checks their levels and names.

    python benchmarks/symmetry.py [MOLECULE...] [--variant VARIANT]... [--out DIR]

A time is CPU seconds for the whole command on one core, with --no-report. Every variant but the
isotopologue must give the levels of the plain run within their errors. The exit status is 1 if a
case misses a target. With every variant, the runs take about 50 GB of disk.
"""

import argparse
import csv
import re
import runpy
import shutil
import sys
import tempfile
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from molecules import DEFAULT_TOLERANCE, ROOT, YARDSTICK, Failed, header, row, run

TABLES = ROOT / "benchmarks" / "symmetric"
VARIANTS = "plain", "isotopologue", "xyz", "zmatrix", "other", "rough", "none", "polar"
PH3_FUNDAMENTALS = {"ν1": 2321.12, "ν2": 992.13, "ν3": 2326.87, "ν4": 1118.31}
"""Measured, in cm⁻¹, as a language model remembers them. No source was opened."""


@dataclass(frozen=True)
class Molecule:
    """Files have their rows parted by "/". The `rough` one is 0.05 Å and 5° off the minimum."""

    seconds: float
    groups: tuple[str, str]
    isotopes: str
    plain: str
    files: dict[str, str]
    potential: str = ""
    states: int = 20
    tolerance: float = DEFAULT_TOLERANCE


H = "H@1.0075372"
MOLECULES = {
    "h3p": Molecule(
        30,
        ("D3h", "C2v"),
        f"{H} {H} D",
        "zmatrix",
        {
            "xyz": "H 0 0 0 / H 0.87 0 0 / H 0.435 0.753 0",
            "zmatrix": "H / H 1 0.87 / H 1 0.87 2 60",
            "other": "H / H 1 0.87 / H 2 0.87 1 60",
            "rough": "H / H 1 0.923 / H 1 0.823 2 65",
        },
    ),
    "ph3": Molecule(
        60,
        ("C3v", "Cs"),
        "P H H D",
        "zmatrix",
        {
            "xyz": "P 0 0 0 / H 1.185 0 0.767 / H -0.592 1.026 0.767 / H -0.592 -1.026 0.767",
            "zmatrix": "P / H 1 1.41 / H 1 1.41 2 93.4 / H 1 1.41 2 93.4 3 93.6",
            "other": "P / X 1 1 / H 1 1.41 2 123 / H 1 1.41 2 123 3 120 / H 1 1.41 2 123 3 -120",
            "rough": "P / H 1 1.46 / H 1 1.36 2 98.4 / H 1 1.46 3 88.4 2 98.6",
        },
    ),
    "nh3": Molecule(
        180,
        ("D3h", "C2v"),
        "N H D D",
        "xyz",
        {
            "xyz": "N 0 0 0.114 / H 0.938 0 -0.266 / H -0.469 0.812 -0.266"
            " / H -0.469 -0.812 -0.266",
            "zmatrix": "N / H 1 1.01 / H 1 1.01 2 106.7 / H 1 1.01 2 106.7 3 113.8",
            "other": "N / H 1 1.01 / H 2 1.62 1 36.6 / H 3 1.62 2 60 1 39",
            "rough": "N / H 1 1.06 / H 1 0.96 2 111.7 / H 1 1.06 3 101.7 2 118.8",
        },
        "nh3_pok",
        100,
        0.02,
    ),
    "c2h2": Molecule(
        180,
        ("Dinfh", "Cinfv"),
        "C C H D",
        "xyz",
        {
            "xyz": "C 0 0 0.602 / C 0 0 -0.602 / H 0 0 1.665 / H 0 0 -1.665",
            "zmatrix": "C / C 1 1.2 / H 1 1.06 2 179 / H 2 1.06 1 179 3 180",
            "other": "C / C 1 1.2 / X 1 1 2 90 / H 1 1.06 3 90 2 180"
            " / X 2 1 1 90 3 0 / H 2 1.06 5 90 1 180",
            "rough": "C / C 1 1.25 / H 1 1.01 2 175 / H 2 1.11 1 175 3 60",
        },
    ),
}
MOLECULES["pendulums"] = replace(MOLECULES["c2h2"], potential="pendulums.py:energy", states=12)


def write_recipe(folder, name, variant):
    """ "polar" keeps C₂H₂'s Z-matrix: six coordinates, two of them straight, in place of seven."""
    molecule, stem = MOLECULES[name], folder / "recipes" / f"{name}_{variant}"
    kind = {"polar": "zmatrix"}.get(
        variant, variant if variant in molecule.files else molecule.plain
    )
    rows = molecule.files[kind].split(" / ")
    structure = stem.with_suffix(".xyz" if kind == "xyz" else ".zmat")
    structure.write_text("\n".join([str(len(rows)), ""] * (kind == "xyz") + rows) + "\n")
    keys = {"zmatrix": structure.name, "potential": molecule.potential or f"symmetric.py:{name}"}
    if not molecule.potential:
        keys["files"] = [f"../{path.name}" for path in sorted(TABLES.glob(f"{name}*.csv"))]
    if variant == "isotopologue" or name == "h3p":
        keys["atoms"] = molecule.isotopes.split() if variant == "isotopologue" else [H] * 3
    keys |= {"none": {"symmetry": "none"}, "polar": {"coordinates": "zmatrix"}}.get(variant, {})
    solve = f"[solve]\nstates = {molecule.states}\ntolerance = {molecule.tolerance}\n"
    lines = "".join(f"{key} = {value!r}\n" for key, value in keys.items())
    stem.with_suffix(".toml").write_text(f"[molecule]\n{lines}{solve}")
    return stem.with_suffix(".toml")


def rows_of(path):
    with path.open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


def agreement(name, levels):
    """What is known of a parent molecule's levels, in words, and whether these agree."""
    energy = np.array([float(level["energy"]) for level in levels])
    names = [level["symmetry"] for level in levels]
    pairs = [n for n, irrep in enumerate(names[:-1]) if irrep.startswith("E")]
    equal = all(energy[n] in (energy[n - 1], energy[n + 1]) for n in pairs)
    if name == "h3p":
        table = rows_of(TABLES / "h3p_ppkt_levels.csv")
        table = [x for x in table if float(x["energy_jacobi"]) < energy[-1] + 0.04]
        own = [energy[np.array(names) == x["symmetry"]] - float(x["energy_jacobi"]) for x in table]
        distance = max(np.abs(gaps).min() for gaps in own)
        return f"{distance:.3f} from DVR3D's {len(table)}", equal and distance <= 0.04
    if name == "pendulums":
        known = runpy.run_path(str(TABLES / "pendulums.py"))["levels"](len(energy))
        distance, error = np.abs(energy - known), [float(level["error"]) for level in levels]
        return f"{distance.max():.4f} from Jacobi's coordinates", np.all(distance <= error)
    if name == "ph3":
        found = {level["modes"]: float(level["excitation"]) for level in levels}
        distance = max(abs(found[mode] - value) for mode, value in PH3_FUNDAMENTALS.items())
        return f"fundamentals within {distance:.2f}", equal and distance <= 1
    if name == "nh3":
        ground, splitting = energy[0], energy[1] - energy[0]
        near = max(abs(ground - 7430.559), abs(splitting - 0.767)) <= 0.003
        return f"ground {ground:.4f}, splitting {splitting:.4f}", equal and near
    return ", ".join(sorted(set(names))), {"Sigma_g+", "Sigma_u+", "Sigma_u-"} <= set(names)


def measure(folder, name, variant, limit):
    """Prints a case's row, and returns whether it met every target."""
    molecule, out = MOLECULES[name], folder / "runs" / f"{name}_{variant}"
    found = run(write_recipe(folder, name, variant), out, ["--no-report"], limit)
    log = out.with_name(f"{out.name}.log").read_text(encoding="utf-8")
    group = (re.search(r"Symmetry: (\w+)", log) or [None, "none"])[1]
    target = {"plain": molecule.seconds, "isotopologue": 3 * molecule.seconds}.get(variant)
    text, agrees = "", True
    if variant == "plain":
        text, agrees = agreement(name, rows_of(out / "levels.csv"))
    elif variant != "isotopologue":
        plain = rows_of(folder / "runs" / f"{name}_plain" / "levels.csv")
        energy, error = np.array([[x["energy"], x["error"]] for x in plain], float).T
        distance = np.abs(found.energy - energy)
        share = np.max(distance / (error + found.error))
        text = f"{distance.max():.4f} from plain, {share:.2f} of the errors"
        agrees = np.all(distance <= error + found.error + 1e-6)  # levels.csv has six decimals
    checks = {
        "time": found.seconds <= (target or np.inf),
        "tolerance": found.error.max() <= molecule.tolerance,
        "group": group
        == ("none" if variant == "none" else molecule.groups[variant == "isotopologue"]),
        "reference": agrees,
    }
    missed = ", ".join(check for check, met in checks.items() if not met)
    cells = f"{found.seconds:.0f}", target or "", f"{found.memory:.1f}", f"{found.error.max():.4f}"
    row(name, variant, group, *cells, text, missed or "none")
    return not missed


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    add = parser.add_argument
    add("molecules", nargs="*", metavar="MOLECULE", help=", ".join(MOLECULES))
    add("--variant", action="append", choices=VARIANTS, help="may be repeated; default: all")
    add("--limit", type=float, default=1800, help="end a run after this many CPU seconds")
    add("--out", type=Path, help="keep the runs in this folder; a plain run there is reused")
    arguments = parser.parse_args()
    if unknown := set(arguments.molecules) - set(MOLECULES):
        parser.error(f"there is no molecule {', '.join(unknown)}")
    folder = (arguments.out or Path(tempfile.mkdtemp())).resolve()
    for source in (YARDSTICK, TABLES):
        shutil.copytree(source, folder, dirs_exist_ok=True)
    for name in "symmetric.py", "pendulums.py":
        shutil.move(folder / name, folder / "recipes" / name)
    (folder / "runs").mkdir(exist_ok=True)
    header("molecule; variant; group; CPU, s; target; GiB; largest `error`; levels; missed")
    met = []
    for name in arguments.molecules or MOLECULES:
        variants = arguments.variant or [v for v in VARIANTS if v != MOLECULES[name].plain]
        if not (folder / "runs" / f"{name}_plain" / "levels.csv").exists():
            variants = ["plain", *variants]
        for variant in dict.fromkeys(v for v in variants if v != "polar" or name == "c2h2"):
            try:
                met.append(measure(folder, name, variant, arguments.limit))
            except Failed as failure:
                row(name, variant, f"failed with {failure}")
                met.append(False)
    print(f"\nThe runs and their logs are in {folder}.")
    return 0 if all(met) else 1


if __name__ == "__main__":
    sys.exit(main())
