import runpy
from pathlib import Path

import numpy as np
import pytest
from manual import EXAMPLES, no_figures  # noqa: F401

import nfgrid
from nfgrid.formats.energy_files import read_energies
from nfgrid.recipe.cli import main
from nfgrid.units import ENERGY_UNITS

WATER = runpy.run_path(str(EXAMPLES / "water.py"))["energy"]
HARTREE, KCAL = ENERGY_UNITS["hartree"], ENERGY_UNITS["kcal/mol"]


def cheap(x):
    return KCAL * WATER(np.asarray(x))


def costly(x):
    """Softer, with longer bonds and the zero of an ab initio program."""
    return 0.9 * cheap(np.asarray(x) / 1.01) - 76.3 * HARTREE


def grid_of(surface, path, pmax):
    problem = nfgrid.prepare(zmatrix=str(EXAMPLES / "water.zmat"), potential=surface, states=4)
    flow = nfgrid.train(problem, kind="linear", pmax=6, steps=8)
    return nfgrid.transfer(flow, path, pmax=pmax, extra_points=4, chunk=700)


@pytest.fixture(scope="module")
def exported(tmp_path_factory):
    folder = tmp_path_factory.mktemp("exchange")
    grid = grid_of(cheap, folder / "grid.zarr", 14)
    assert main(["export", str(grid), str(folder / "points.csv")]) == 0
    rows = [line.split(",") for line in (folder / "points.csv").read_text().splitlines()[1:]]
    positions = np.array([row[2:-1] for row in rows], float).reshape(-1, 3, 3)
    return str(grid), [row[0] for row in rows], positions


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def table(exported, surface=cheap):
    _, names, positions = exported
    return [f"{n},{e / HARTREE:.14f}" for n, e in zip(names, surface(positions), strict=True)]


def imported(exported, *parts, options=(), header="point,energy (hartree)"):
    for k, rows in enumerate(parts):
        Path(f"{k}.csv").write_text("\n".join([header, *rows]) + "\n")
    files = [f"{k}.csv" for k in range(len(parts))]
    return main(["import", exported[0], *files, "--out", "new.zarr", *options])


def potential(store):
    return nfgrid.open_store(store)["grid"]["potential"].values


def test_a_shuffled_import_in_two_parts_gives_the_direct_levels(exported, capsys):
    rows = np.random.default_rng(0).permutation(table(exported)).tolist()
    assert imported(exported, rows[:1003], rows[1000:]) == 0
    assert "Repeated, with the same energy: 3 of" in capsys.readouterr().out
    direct, levels = nfgrid.solve_grid(exported[0]), nfgrid.solve_grid("new.zarr")
    assert np.abs(levels["energy"] - direct["energy"]).max() < 1e-6
    assert levels["label"].values.tolist() == direct["label"].values.tolist()


def test_another_surface_keeps_its_own_zero_and_minimum(exported, caplog):
    assert imported(exported, table(exported, costly)) == 0
    assert main(["run", "new.zarr", "--out", "run"]) == 0
    levels = np.loadtxt("run/levels.csv", delimiter=",", skiprows=1, usecols=1)
    assert levels == pytest.approx(
        nfgrid.solve_grid(grid_of(costly, "own.zarr", 18))["energy"].values, abs=0.3
    )
    assert "hole" not in caplog.text


def test_ase_reads_the_geometries_and_writes_energies_that_import(exported, capsys):
    io = pytest.importorskip("ase.io")
    from ase.calculators.singlepoint import SinglePointCalculator

    assert main(["export", exported[0], "points.xyz"]) == 0
    frames = io.read("points.xyz", ":")
    energies = cheap([frame.positions for frame in frames]) / ENERGY_UNITS["eV"]
    for frame, energy in zip(frames, energies, strict=True):
        frame.calc = SinglePointCalculator(frame, energy=energy)
    io.write("done.xyz", frames[::-1])
    assert main(["import", exported[0], "done.xyz", "--out", "new.zarr"]) == 0
    assert potential("new.zarr") == pytest.approx(potential(exported[0]), rel=1e-9, abs=1e-6)
    frames[5].positions[1] *= 1.01
    io.write("moved.xyz", frames[5])
    assert main(["import", exported[0], "moved.xyz", "--out", "other.zarr"]) == 2
    assert "line 2: the geometry is not that of the point" in capsys.readouterr().err


def test_missing_and_failed_points_are_reported_and_can_be_made_up(exported, capsys):
    (_, names, positions), good = exported, table(exported, costly)
    a, b, c = np.argsort(cheap(positions))[:3]
    rows = list(good)
    rows[a], rows[b], rows[c] = f"{names[a]},", f"{names[b]},FAILED", f"{names[c]},0.0"
    assert imported(exported, rows, options=["--missing", "todo.csv"]) == 2
    report = capsys.readouterr().err
    for kind, k in (("Missing", a), ("Failed", b), ("far from any that fits", c)):
        assert f"{kind}: 1 of {len(names):,} points ({names[k]})" in report
    todo = {line.split(",")[0] for line in Path("todo.csv").read_text().splitlines()[1:]}
    assert todo == {names[a], names[b], names[c]}
    assert not Path("new.zarr").exists()
    del rows[c]
    assert imported(exported, rows, [good[a], good[b], good[c]]) == 0


def test_only_high_points_are_filled_from_the_old_surface(exported, capsys):
    heights = cheap(exported[2])
    rows = [row for row, height in zip(table(exported), heights, strict=True) if height < 50_000]
    assert imported(exported, rows, options=["--fill-above", "100"]) == 2
    assert imported(exported, rows, options=["--fill-above", "60000"]) == 2
    assert imported(exported, rows, options=["--fill-above", "49000"]) == 0
    assert f"Filled from the old surface: {np.sum(heights >= 50_000):,}" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("header", "change"),
    [
        (
            "\ufeffRun 7, May\r\n\r\nPOINT;Energy [Eh]",
            lambda r: r.upper().replace(",", ";").replace(".", ","),
        ),
        ("# energy_hartree   point", lambda r: "  ".join(r.split(",")[::-1])),
        ("note\tpoint\tenergy/a.u.", lambda r: "ok\t" + r.replace(",", "\t") + "D0\n"),
    ],
)
def test_a_table_saved_another_way_reads_the_same(exported, header, change):
    assert imported(exported, map(change, table(exported)), header=header) == 0
    assert potential("new.zarr") == pytest.approx(potential(exported[0]), rel=1e-9, abs=1e-6)


def unsorted(rows):
    names, energies = zip(*(row.split(",") for row in rows), strict=True)
    return map(",".join, zip(names, np.random.default_rng(0).permutation(energies), strict=True))


@pytest.mark.parametrize(
    ("header", "change", "cause"),
    [
        ("point,energy", list, "does not say what unit"),
        ("point,energy (eV)", list, "another unit"),
        ("point,energy (hartree)", unsorted, "do not rise and fall"),
        ("point,energy (hartree)", lambda r: ["g00000000_1,0.1"], "belongs to another grid"),
        ("point,energy (hartree)", lambda r: [*r, r[0][:12] + "9.5"], "is repeated, with energies"),
        ("point,energy (hartree)", lambda r: [r[0].replace(".", ",")], "decimal commas"),
        ("point,energy (hartree)", lambda r: [*r[:5], "point,energy (eV)"], "the unit changes"),
    ],
)
def test_doubtful_energies_are_refused_with_the_cause(exported, capsys, header, change, cause):
    assert imported(exported, change(table(exported)), header=header) == 2
    assert cause in capsys.readouterr().err
    assert not Path("new.zarr").exists()


def shifted(rows, start, by):
    names, energies = zip(*(row.split(",") for row in rows), strict=True)
    moved = [*energies[:start], *np.roll(energies[start:], by)]
    return [f"{name},{energy}" for name, energy in zip(names, moved, strict=True)]


@pytest.mark.parametrize(("share", "by"), [(0, 1), (0, -1), (0, 2), (0.2, -1), (0.6, 1)])
def test_energies_that_slipped_by_a_row_are_refused(exported, capsys, share, by):
    rows = table(exported, costly)
    assert imported(exported, shifted(rows, int(share * len(rows)), by)) == 2
    assert f"stands {abs(by)} row" in (said := capsys.readouterr().err)
    assert ("below the point" if by > 0 else "above the point") in said


@pytest.mark.parametrize("seed", range(4))
def test_a_single_wrong_energy_is_named_and_no_other(exported, capsys, seed):
    random, (_, names, positions) = np.random.default_rng(seed), exported
    k = random.choice(np.flatnonzero(cheap(positions) < 6000))
    wrong = [5000, -500, 50, -20][seed] * (np.arange(len(names)) == k)
    rows = table(exported, lambda x: costly(x) + wrong + random.normal(0, 0.1, len(x)))
    assert imported(exported, rows) == 2
    assert f"fits: 1 of {len(names):,} points ({names[k]})" in capsys.readouterr().err
    assert imported(exported, rows, options=["--trust"]) == 0
    stored = nfgrid.open_store("new.zarr")["molecule"].attrs
    assert names[k] in stored["warnings"][0]
    assert stored["noise"] == pytest.approx(0.1, rel=0.3)


def test_rydberg_is_named_and_read(exported, capsys):
    rows = table(exported, lambda x: 2 * costly(x))
    assert imported(exported, rows) == 2
    assert "name rydberg in its place" in capsys.readouterr().err
    assert imported(exported, rows, header="point,energy (rydberg)") == 0
    assert not nfgrid.open_store("new.zarr")["molecule"].attrs["warnings"]


@pytest.mark.parametrize("header", ["point,estimate", "point,energy", ""])
def test_the_estimates_do_not_come_back_as_energies(exported, capsys, header):
    assert main(["export", exported[0], "points.csv"]) == 0
    rows = [",".join(row.split(",")[:2]) for row in Path("points.csv").read_text().split()[1:]]
    assert imported(exported, rows, header=header, options=["--unit", "cm-1"]) == 2
    assert "old surface" in capsys.readouterr().err


@pytest.mark.parametrize("layout", ["1\npoint=g1a2b3c4d_1 {} energy=2\nH 0 0 0", "{}g1a2b3c4d_1 2"])
def test_a_very_long_word_or_indent_is_read(tmp_path, layout):
    filler = "a" if "energy" in layout else " "
    (file := tmp_path / "a.txt").write_text(layout.format(filler * 10**5))
    assert read_energies(file, "eV")[0][0].energy == 2


def test_the_exomol_file_has_fixed_widths_and_waters_spin_weights(exported):
    assert main(["run", exported[0], "--out", "run", "--set", "solve.states=5"]) == 0
    assert main(["export", "run/results.zarr", "water.states"]) == 0
    levels = nfgrid.open_store("run/results.zarr")["levels"]
    read = np.genfromtxt("water.states", delimiter=(12, 13, 7, 8, 13), comments=None)
    assert read[:, 1] == pytest.approx(levels["excitation"].values, abs=1e-6)
    assert read[:, [0, 2, 3]].tolist() == [[1, 1, 0], [2, 1, 0], [3, 1, 0], [4, 1, 0], [5, 3, 0]]
    assert np.all(read[1:, 4] > levels["error"].values[1:] - 1e-6)
    assert Path("water.states").read_text().splitlines()[4][53:].split()[:4] == [
        "B2",
        "0",
        "1",
        "0",
    ]
    assert main(["export", "run/results.zarr", "water.states"]) == 2
