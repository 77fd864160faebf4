"""The surfaces of benchmarks/symmetric give the energies of their original routines."""

import runpy
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from test_yardstick import YARDSTICK, arm, chain

TABLES = Path(__file__).parents[2] / "benchmarks" / "symmetric"


def triangle(r12, r13, r23):
    angle = np.arccos(np.clip((r12**2 + r13**2 - r23**2) / (2 * r12 * r13), -1, 1))
    return [np.zeros(3), arm(r12, 0, 0), arm(r13, angle, 0)]


def pyramid(r1, r2, r3, a1, a2, a3):
    turn = np.arccos((np.cos(a1) - np.cos(a2) * np.cos(a3)) / (np.sin(a2) * np.sin(a3)))
    return [np.zeros(3), arm(r1, 0, 0), arm(r2, a3, 0), arm(r3, a2, turn)]


@pytest.mark.parametrize(
    ("table", "place"), [("h3p_ppkt", triangle), ("ph3_salty", pyramid), ("c2h2", chain)]
)
def test_a_symmetric_surface_gives_its_check_values(table, place, monkeypatch):
    source, names = YARDSTICK / "recipes" / "surfaces.py", {"__file__": str(TABLES / "any" / "x")}
    exec(source.read_text(encoding="utf-8"), names)  # as if it lay below these tables
    monkeypatch.setitem(sys.modules, "surfaces", SimpleNamespace(**names))
    energy = runpy.run_path(str(TABLES / "symmetric.py"))[table.split("_")[0]]
    rows = np.loadtxt(TABLES / f"{table}_check.csv", delimiter=",", skiprows=1)
    positions = np.array([place(*row[:-1]) for row in rows])
    np.testing.assert_allclose(energy(positions), rows[:, -1], rtol=0, atol=1e-3)
