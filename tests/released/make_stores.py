"""Writes the sample stores, with the nfgrid that is installed: `python make_stores.py FOLDER`.

Commit 3b49df9 wrote format1/. A released folder never changes, since every later version must
open it. Each sample is a run's three stores and its levels.csv.
"""

import csv
import shutil
import sys
import tempfile
from pathlib import Path

import ase.io
import numpy as np

import nfgrid
from nfgrid.recipe.cli import main

EXAMPLES = Path(__file__).parents[2] / "examples"
SMALL = "train.steps=8 flow.blocks=1 flow.hidden=[3] solve.compare_linear=false report.states=[] "
SMALL += "train.states=4 solve.states=4 train.stages=[] grid.extra_points=1 "
SAMPLES = {
    "smolyak": ("h2s", SMALL + "train.pmax=4 solve.pmax=4 grid.kind=smolyak flow.kind=linear"),
    "contracted_legendre": (
        "hcn_transfer",
        SMALL + "train.pmax=6 solve.pmax=6 basis.contracted=true molecule.frozen=[1] "
        "basis.polyad=[3,1] basis.families=[hermite,legendre]",
    ),
    "frozen_fourier": (
        EXAMPLES / "h2o2.toml",
        SMALL + "molecule.frozen=[1,2,3,4,5] train.pmax=12 solve.pmax=16",
    ),
    "laguerre": (
        "h2s",
        SMALL + "molecule.frozen=[1,2] molecule.symmetry=none basis.polyad=[1] "
        "basis.families=[laguerre] train.pmax=10 solve.pmax=12",
    ),
    "inverse": (
        EXAMPLES / "hcl.toml", SMALL + "flow.direction=inverse train.pmax=10 solve.pmax=12"
    ),
    "one_centre": ("hydrogen", "train.steps=8 flow.blocks=1 electronic.sizes=[8] "
                   "electronic.bases=[hermite] electronic.l_max=1"),
    "two_centres": ("h2_plus", "train.steps=8 flow.blocks=1 electronic.sizes=[6] "
                    "electronic.bases=[oscillator] electronic.compare=[] electronic.l_max=3"),
}  # fmt: skip


def keep(run, folder):
    folder.mkdir(parents=True)
    for store in run.glob("*.zarr"):
        assert main(["pack", str(store), str(folder / f"{store.stem}.zip")]) == 0
    shutil.copy(run / "levels.csv", folder)


def imported(grid, scratch):
    """A run on the energies of a Morse curve 2% deeper than that of examples/hcl.toml."""
    assert main(["export", str(grid), str(scratch / "points.xyz")]) == 0
    with (scratch / "energies.csv").open("w", newline="") as file:
        table = csv.writer(file)
        table.writerow(["point", "energy (cm-1)"])
        for frame in ase.io.read(scratch / "points.xyz", ":"):
            stretch = 1 - np.exp(-1.87 * (frame.get_distance(0, 1) - 1.275))
            table.writerow([frame.info["point"], 1.02 * 37_000 * stretch**2])
    new = scratch / "imported.zarr"
    assert main(["import", str(grid), str(scratch / "energies.csv"), "--out", str(new)]) == 0
    run = nfgrid.run(new, scratch / "imported")
    shutil.copytree(new, run / "grid.zarr")
    return run


if __name__ == "__main__":
    target = Path(sys.argv[1])
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        for sample, (source, keys) in SAMPLES.items():
            keep(nfgrid.run(source, scratch / sample, overrides=keys.split()), target / sample)
        (target / "smolyak/results.zip").unlink()  # large, and no different from the others
        keep(imported(scratch / "inverse/grid.zarr", scratch), target / "imported")
