"""A repeated run keeps its grid on another CPU, and never drops one that was exported."""

import shutil

import pytest
from commands import energies, nfgrid, settings

from nfgrid.store.reading import open_store

SURFACE = """from pathlib import Path
import numpy as np

def energy(x):
    depth = float((Path(__file__).parent / "".join(["dep", "th"])).read_text())
    return depth * (1 - np.exp(-1.87 * (np.linalg.norm(x[:, 1] - x[:, 0], axis=-1) - 1.275))) ** 2
"""


@pytest.mark.parametrize("keys", [["solve.pmax=12", "train.steps=0"], ["train.steps=3"]])
def test_rounding_keeps_the_grid_and_a_real_change_spares_an_exported_one(tmp_path, keys):
    (tmp_path / "pes.py").write_text(SURFACE)
    (tmp_path / "a.toml").write_text('[molecule]\natoms = ["Cl", "H"]\npotential = "pes.py:energy"')
    run, grid = tmp_path / "run", tmp_path / "run/grid.zarr"

    def repeat(depth, status=0):
        (tmp_path / "depth").write_text(repr(depth))
        small = settings("solve.states=3", *keys)
        said = nfgrid(
            "run", tmp_path / "a.toml", *small, "--no-report", "--out", run, status=status
        )
        return open_store(grid).provenance.fingerprint, said.err

    first, _ = repeat(37_000.0)
    levels = energies(run)
    assert repeat(37_000 * (1 + 1e-13))[0] == first  # as another CPU would round
    nfgrid("export", grid, tmp_path / "points.csv")
    kept, said = repeat(38_000.0, status=2)
    assert kept == first
    assert "whose geometries were exported" in said
    shutil.move(grid, tmp_path / "kept.zarr")
    assert repeat(38_000.0)[0] != first
    assert energies(run)[0] / levels[0] == pytest.approx((38 / 37) ** 0.5, abs=1e-3)
