"""The surfaces of the benchmarks give the energies of their original routines."""

import runpy
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

YARDSTICK = Path(__file__).parents[2] / "benchmarks" / "yardstick"
TABLES = YARDSTICK.with_name("symmetric")


def arm(length, angle, turn):
    return length * np.array(
        [np.sin(angle) * np.cos(turn), np.sin(angle) * np.sin(turn), np.cos(angle)]
    )


def so2(r1, r2, angle):
    return [np.zeros(3), arm(r1, 0, 0), arm(r2, angle, 0)]


def h2cs(bond, r1, r2, a1, a2, turn):
    return [np.zeros(3), arm(bond, 0, 0), arm(r1, a1, 0), arm(r2, a2, turn)]


def chain(bond, r1, r2, a1, a2, turn):
    far = arm(bond, 0, 0)
    return [np.zeros(3), far, arm(r1, a1, 0), far + arm(r2, np.pi - a2, turn)]


@pytest.mark.parametrize(
    ("table", "place"),
    [("so2_kh", so2), ("h2cs_moty", h2cs), ("h2o2_mk", chain), ("hono_richter", chain)],
)
def test_a_yardstick_surface_gives_its_check_values(table, place):
    energy = runpy.run_path(str(YARDSTICK / "recipes" / "surfaces.py"))[table.split("_")[0]]
    rows = np.loadtxt(YARDSTICK / f"{table}_check.csv", delimiter=",", skiprows=1)
    positions = np.array([place(*row[:-1]) for row in rows])
    np.testing.assert_allclose(energy(positions), rows[:, -1], rtol=0, atol=1e-5)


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
