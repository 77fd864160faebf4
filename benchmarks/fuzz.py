"""Feeds damaged files to a parser, which must answer each with a result or an InputError.

    python benchmarks/fuzz.py structure|table|recipe [SECONDS] [SEED]

Each input that gives a traceback, a Python warning or over two seconds of work is printed once.
"""

import logging
import random
import re
import runpy
import signal
import sys
import tempfile
import time
import traceback
import warnings
from pathlib import Path

import ase.build
import ase.io

from nfgrid.errors import InputError
from nfgrid.formats.energy_files import read_energies
from nfgrid.formats.structure import read_structure
from nfgrid.recipe.loading import job_fingerprint, load_job

ROOT = Path(__file__).parents[1]
PIECES = [
    *"\n\t ,;=-+{}[]*#!@$%()/\\.:|'\"0123X²٣é\0\r",
    "1e308",
    "-1e-320",
    "nan",
    "inf",
    "9" * 30,
]
PIECES += ["9" * 5000, "\n\n", "180", "0.0", "true", "[]", "{}", '""', "~", "..", "1979-05-27"]
TABLES = [
    "point,estimate,energy (hartree)\ng1a2b3c4d_1,10.0,-76.1\ng1a2b3c4d_2,3.0,failed\n",
    "title\n\nPOINT;Energy [eV]\nG1A2B3C4D_1;-1,5D0\n# note\ng1a2b3c4d_2;2,25\n",
    "g1a2b3c4d_1  1.5\ng1a2b3c4d_2\t2.5\n",
    '2\npoint=g1a2b3c4d_1 energy=-3.5 energy_unit=eV pbc="F F F"\nH 0 0 0\nCl 0 0 1.3\n' * 2,
]


def samples(kind: str, folder: Path) -> list[tuple[str, str]]:
    """Good files, each with its name."""
    if kind == "table":
        return [("a.xyz" if text[0] == "2" else "a.csv", text) for text in TABLES]
    if kind == "recipe":
        for file in (ROOT / "examples").glob("*.*"):
            (folder / file.name).write_bytes(file.read_bytes())
        files = [*ROOT.glob("recipes/*.toml"), *ROOT.glob("examples/*.toml")]
        return [("a.toml", file.read_text()) for file in files]
    for name in ("a.pdb", "a.json", "a.extxyz", "a.gen"):
        ase.io.write(folder / name, ase.build.molecule("H2O2"))
    files = [*ROOT.glob("tests/formats/structures/*/*"), *ROOT.glob("tests/faults/inputs/*.*")]
    files += [*ROOT.glob("examples/*.zmat"), *folder.iterdir()]
    found = [(f.name, f.read_text("utf-8-sig")) for f in files if f.suffix != ".py"]
    programs = runpy.run_path(str(ROOT / "tests/formats/test_programs.py"))
    return [*found, *programs["CATIONS"].items(), ("a.log", programs["gaussian_output"]())]


def damaged(text: str, others: list[str], dice: random.Random) -> str:
    for _ in range(dice.choice([1, 1, 2, 3, 6])):
        pattern = dice.choice([r"(?s).", r"[\w.+-]+|\W", r".*\n?"])
        parts, foreign = re.findall(pattern, text) or [""], re.findall(pattern, dice.choice(others))
        at, new = dice.randrange(len(parts)), dice.choice(dice.choice([PIECES, foreign, parts]))
        match dice.randrange(40):
            case 0:
                parts.insert(at, new * (20_000 // (len(new) + 1)))
            case 1:
                del parts[at:]
            case roll:
                parts[at : at + (roll % 3 > 0)] = [new] * (roll % 3 < 2)
        text = "".join(parts)
    return text


def too_slow(*_: object) -> None:
    raise KeyboardInterrupt("over two seconds")


def main(kind: str, seconds: str = "600", seed: str = "0") -> int:
    parsers = {
        "structure": read_structure,
        "table": lambda path: read_energies(path, dice.choice([None, "hartree"])),
        "recipe": lambda path: job_fingerprint(load_job(path)),
    }
    dice, seen, tried, accepted = random.Random(seed), set(), 0, 0
    logging.disable()
    signal.signal(signal.SIGVTALRM, too_slow)
    with tempfile.TemporaryDirectory() as folder:
        good, end = samples(kind, Path(folder)), time.monotonic() + float(seconds)
        others = [text for _, text in good]
        warnings.simplefilter("error", RuntimeWarning)
        while time.monotonic() < end:
            name, text = dice.choice(good)
            Path(folder, name).write_text(text := damaged(text, others, dice))
            tried += 1
            signal.setitimer(signal.ITIMER_VIRTUAL, 2)
            try:
                parsers[kind](Path(folder, name))
                accepted += 1
            except InputError:
                pass
            except (Exception, KeyboardInterrupt) as error:
                frames = traceback.extract_tb(error.__traceback__)
                last = [f for f in frames if "nfgrid" in f.filename or f is frames[0]][-1]
                if (place := f"{Path(last.filename).name}:{last.lineno}") not in seen:
                    seen.add(place)
                    short = re.sub(r"(?s)(.{1,80}?)\1{20,}", r"<\1 many times>", text)
                    print(f"{place} {error!r:.100}\n  {name}: {short!r:.400}", flush=True)
            signal.setitimer(signal.ITIMER_VIRTUAL, 0)
    used = time.process_time()
    print(f"{kind}: {tried} files, {accepted} accepted, {len(seen)} faults, {used:.0f} s of CPU")
    return bool(seen)


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
