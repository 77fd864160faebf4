"""Makes the sample stores of the current format: `python tests/stores/make.py`.

Once a format is released its folder never changes, because every later version must open it.
"""

import shutil
import tempfile
from pathlib import Path

import nfgrid
from nfgrid.store.schema import FORMAT_VERSION

KEYS = ["train.pmax=6", "train.states=6", "train.steps=20", "flow.blocks=1", "solve.pmax=6"]
KEYS += ["solve.compare_linear=false", "grid.extra_points=1", "grid.chunk=150"]

if __name__ == "__main__":
    folder = Path(__file__).parent / f"format{FORMAT_VERSION}"
    folder.mkdir()
    with tempfile.TemporaryDirectory() as scratch:
        h2s = nfgrid.run("h2s", Path(scratch, "h2s"), overrides=KEYS)
        atom = nfgrid.run("hydrogen", Path(scratch, "atom"), overrides=["train.steps=20"])
        solved = nfgrid.run(h2s / "grid.zarr", Path(scratch, "solved"))  # smaller results
        for kind, run in {"grid": h2s, "flow": h2s, "results": solved}.items():
            shutil.make_archive(str(folder / kind), "zip", run / f"{kind}.zarr")
        shutil.make_archive(str(folder / "radial"), "zip", atom / "grid.zarr")
        shutil.copy(h2s / "levels.csv", folder / "grid.csv")
        shutil.copy(atom / "levels.csv", folder / "radial.csv")
