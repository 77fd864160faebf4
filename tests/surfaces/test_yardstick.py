"""The surfaces of benchmarks/yardstick give the energies of their original routines."""

import runpy
from pathlib import Path

import numpy as np
import pytest

YARDSTICK = Path(__file__).parents[2] / "benchmarks" / "yardstick"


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
