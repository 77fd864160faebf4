"""Whole molecules on model surfaces: their coordinates, their groups and their levels' names."""

import csv
import itertools
import logging
from functools import cache

import numpy as np
import pytest

import nfgrid
from nfgrid.analysis.naming import named
from nfgrid.analysis.representations import group_matrices
from nfgrid.recipe.cli import run_main


def springs(x):
    """A triangle of Morse bonds, as in H₃⁺."""
    r = np.linalg.norm(x - np.roll(x, 1, axis=1), axis=-1)
    return (60_000 * (1 - np.exp(-1.2 * (r - 0.87))) ** 2).sum(axis=1)


def pyramid(x):
    bonds = np.asarray(x[:, 1:] - x[:, :1])
    r = np.linalg.norm(bonds, axis=-1)
    cosines = (bonds * np.roll(bonds, 1, axis=1)).sum(axis=-1) / (r * np.roll(r, 1, axis=1))
    return (80_000 * (r - 1.42) ** 2 + 18_000 * (cosines + 0.06) ** 2).sum(axis=1)


def chain(x, rest=(0.0, 0.0)):
    """The atoms are C C H H, with the first H on the first C. `rest` bends it at the carbons."""
    bonds = np.stack([x[:, 0] - x[:, 2], x[:, 1] - x[:, 0], x[:, 3] - x[:, 1]], axis=1)
    r = np.linalg.norm(bonds, axis=-1)
    cosines = (bonds[:, 1:] * bonds[:, :-1]).sum(axis=-1) / (r[:, 1:] * r[:, :-1])
    bent = np.where(rest, 15_000 * (cosines - np.cos(rest)) ** 2, 14_000 * (1 - cosines))
    return (r - [1.06, 1.2, 1.06]) ** 2 @ [160e3, 400e3, 160e3] + bent.sum(axis=1)


RING = "H / H 1 0.92 / H 2 0.83 1 64"
PYRAMID = "P / H 1 1.46 / H 1 1.38 2 98 / H 1 1.44 3 89 2 -98"
CHAIN = "C / C 1 1.25 / H 1 1.02 2 175 / H 2 1.1 1 176 3 50"


@pytest.fixture(scope="module")
def prepared(tmp_path_factory):
    folder, numbers = tmp_path_factory.mktemp("molecules"), itertools.count()

    @cache
    def prepare(rows, potential, **keys):
        path = folder / f"{next(numbers)}.zmat"
        path.write_text(rows.replace(" / ", "\n") + "\n")
        return nfgrid.prepare(zmatrix=str(path), potential=potential, **{"states": 6, **keys})

    return prepare


def untrained(problem, pmax, **keys):
    return nfgrid.Hamiltonian(nfgrid.train(problem, kind="linear", steps=0), pmax=pmax, **keys)


def names(levels):
    return [
        f"{a} {b}" for a, b in zip(levels["modes"].values, levels["symmetry"].values, strict=True)
    ]


@pytest.fixture(scope="module")
def ring(prepared):
    hamiltonian = untrained(prepared(RING, springs, states=10), 22)
    return hamiltonian._grid, hamiltonian.levels()


def test_a_triangle_has_the_levels_of_a_breathing_and_a_degenerate_mode(ring):
    pairs = [name for name in ("ν2 E'", "2ν2^2 E'", "ν1+ν2 E'") for _ in range(2)]
    assert sorted(names(ring[1])) == sorted([*pairs, "0 A1'", "ν1 A1'", "2ν2^0 A1'", "2ν1 A1'"])


def test_the_fitted_matrices_multiply_as_the_group_does(prepared, ring):
    problem, (grid, levels) = prepared(RING, springs, states=10)._setup.problem, ring
    group, vectors = problem.group, levels["vectors"].values[:, :7]
    matrices = group_matrices(group, problem.generators, grid.samples, grid.basis, vectors)
    np.testing.assert_allclose(matrices[group.products], matrices @ matrices[:, None], atol=5e-3)
    # One A₁′ and one E′, by the textbook's table.
    traces = {
        (e.period, e.moved): np.trace(x[:3, :3])
        for e, x in zip(group.elements, matrices, strict=True)
    }
    assert [traces[1, 0], traces[3, 3], traces[2, 2]] == pytest.approx([3, 0, 1], abs=5e-3)


def test_partners_take_the_best_energy_and_an_error_that_covers_their_distance(ring):
    grid, levels = ring
    levels = levels.copy(deep=True)
    levels["error"][:] = 1e-3
    levels["error"][2], levels["energy"][2] = 3e-3, levels["energy"][1] + 0.04
    found = named(levels, grid.description, grid.samples, grid.basis, equal=True)
    assert found["energy"][2] == found["energy"][1] == levels["energy"][1]
    assert found["error"].values[1:3] == pytest.approx([0.01, 0.01])
    assert found["splitting"].values[:3] == pytest.approx([0, 0.04, 0.04])


def test_a_triangles_own_z_matrix_without_symmetry_gives_the_same_levels(prepared, ring):
    problem = prepared(RING, springs, coordinates="zmatrix", symmetry="none")
    assert problem.molecule.coordinates.names == ("r2", "r3", "a3")
    levels = untrained(problem, 17).levels(states=3)
    assert np.all(abs(levels["energy"] - ring[1]["energy"]) < levels["error"] + ring[1]["error"])
    assert levels["error"].max() < 2
    assert list(levels["modes"].values) == ["0", "ν2", "ν2"]


def test_a_grid_store_names_its_levels_without_the_surface(prepared, tmp_path):
    flow = nfgrid.train(prepared(RING, springs, states=10), kind="linear", steps=0)
    nfgrid.transfer(flow, tmp_path / "grid.zarr", pmax=12)
    words = [str(tmp_path / "grid.zarr"), "--out", str(tmp_path / "run"), "--no-report"]
    assert run_main(words) == 0
    with (tmp_path / "run" / "levels.csv").open(encoding="utf-8") as file:
        rows = [(row["symmetry"], row["modes"]) for row in csv.DictReader(file)]
    assert rows[:3] == [("A1'", "0"), ("E'", "ν2"), ("E'", "ν2")]


def test_a_pyramids_bends_are_named_in_c3v(prepared):
    levels = untrained(prepared(PYRAMID, pyramid), 4, extra_points=0).levels(states=4)
    assert sorted(names(levels)) == ["0 A1", "ν2 A1", "ν4 E", "ν4 E"]


def test_a_straight_chain_keeps_its_sigma_states_alone(prepared):
    levels = untrained(prepared(CHAIN, chain), 5, extra_points=0).levels(states=5)
    bends = ["2ν4^0 Sigma_g+", "2ν5^0 Sigma_g+", "ν4+ν5 Sigma_u+", "ν4+ν5 Sigma_u-"]
    assert sorted(names(levels)) == ["0 Sigma_g+", *bends]


def kinked(x):
    return chain(x, (1.4, 0.0))


def floppy(x):
    return chain(x, (0.8, 0.0))


@pytest.mark.parametrize(
    ("rows", "potential", "group", "reason"),
    [
        (RING.replace("H 1", "D 1"), springs, "C2v", "form a ring"),
        (PYRAMID.replace("H 1 1.38", "D 1 1.38"), pyramid, "Cs", "Three bonds meet"),
        (CHAIN.replace("H 2", "D 2"), chain, "Cinfv", "atoms are in line"),
        (CHAIN.replace("175", "105"), kinked, "Cs", "Two bonds are nearly in line"),
        (CHAIN.replace("175", "135"), floppy, "Cs", "can straighten"),
    ],
)
def test_a_run_says_which_coordinates_and_group_it_chose(prepared, rows, potential, group, reason):
    text = repr(prepared(rows, potential))
    assert reason in text
    assert f"Symmetry: {group}," in text


def test_a_symmetry_that_frozen_values_hide_is_not_dropped_in_silence(prepared, caplog):
    with caplog.at_level(logging.INFO, "nfgrid"):
        problem = prepared("H / H 1 0.87 / H 1 0.87 2 60", springs, frozen=("r2",))
    assert problem.molecule.coordinates.names == ("r3", "a3")
    assert "(2 3)" in caplog.text
    assert "gave up" in caplog.text
