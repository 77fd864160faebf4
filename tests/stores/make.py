"""Makes the sample stores of the current format: `python tests/stores/make.py`.

Once a format is released its folder never changes, because every later version must open it.
"""

import shutil
import tempfile
from pathlib import Path

import nfgrid
from nfgrid.store.schema import FORMAT_VERSION

RECIPE = """
[molecule]
atoms = ["S", "H", "H"]
potential = "h2s_ayt2"

[solve]
states = 6
tolerance = 0.5
"""

if __name__ == "__main__":
    folder = Path(__file__).parent / f"format{FORMAT_VERSION}"
    folder.mkdir()
    with tempfile.TemporaryDirectory() as scratch:
        Path(scratch, "h2s.toml").write_text(RECIPE, encoding="utf-8")
        h2s = nfgrid.run(Path(scratch, "h2s.toml"), Path(scratch, "h2s"))
        atom = nfgrid.run("hydrogen", Path(scratch, "atom"), overrides=["train.steps=20"])
        solved = nfgrid.run(h2s / "grid.zarr", Path(scratch, "solved"))  # smaller results
        for kind, run in {"grid": h2s, "flow": h2s, "results": solved}.items():
            shutil.make_archive(str(folder / kind), "zip", run / f"{kind}.zarr")
        shutil.make_archive(str(folder / "radial"), "zip", atom / "grid.zarr")
        shutil.copy(h2s / "levels.csv", folder / "grid.csv")
        shutil.copy(atom / "levels.csv", folder / "radial.csv")
