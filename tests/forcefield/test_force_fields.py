"""Force fields as users bring them: the table, the recipe, the run and the Python call."""

import csv
import logging
from pathlib import Path

import numpy as np
import pytest
from commands import at_step, nfgrid, settings
from manual import ROOT, blocks

from nfgrid import InputError, open_store, solve_force_field
from nfgrid.forcefield.holes import find_hole
from nfgrid.formats.force_field_file import read_force_field
from nfgrid.workflow.model.calculation import load_field

REFERENCE = ROOT / "tests/reference"
TABLE = "q1,q2,coefficient\n2,0,800.0\n0,2,410.5\n1,2,-60.25\n4,0,5.0\n0,4,8.0\n"
RECIPE = '[model]\nforce_field = "field.csv"\n[solve]\nstates = 6\n'


@pytest.fixture
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("field.csv").write_text(TABLE)
    Path("job.toml").write_text(RECIPE)


def rows(path):
    return list(csv.DictReader(Path(path).read_text(encoding="utf-8").splitlines()))


@pytest.mark.parametrize(("name", "irreps"), [("ch3cn", 2), ("c2h4", 8)])
def test_a_shipped_field_has_its_energies_and_its_symmetry(name, irreps):
    field = load_field(name, Path())
    check = np.loadtxt(REFERENCE / f"{name}_check.csv", delimiter=",", skiprows=1)
    energies = np.prod(check[:, None, :-1] ** field.powers, axis=2) @ field.coefficients
    assert energies == pytest.approx(check[:, -1], abs=1e-6)
    assert 2 ** int(field.parities.max()).bit_length() == irreps
    assert not np.bitwise_xor.reduce(field.powers % 2 * field.parities, axis=1).any()


def test_acetonitrile_has_its_published_levels_and_labels():
    levels = solve_force_field("ch3cn", states=7, tolerance=0.1)
    published = rows(REFERENCE / "ch3cn_levels.csv")[:6]
    energies = 9837.4067 + np.array([0, *(float(row["excitation"]) for row in published)])
    assert np.all(np.abs(levels["energy"] - energies) <= levels["error"] + 0.002)
    assert levels["error"].max() <= 0.1
    assert list(levels["modes"].values[1:]) == [r["label"].replace("nu", "ν") for r in published]


def test_the_quartic_oscillator_has_its_published_levels():
    """H = p² + x² + x⁴: Banerjee, Proc. R. Soc. A 364, 265 (1978)."""
    levels = solve_force_field({(2,): 1000, (4,): 1000}, states=2, tolerance=1e-6)
    assert levels["energy"].values == pytest.approx([1392.3516415, 4648.8127042], abs=2e-6)


@pytest.mark.parametrize(
    "text",
    [
        "\ufeff" + TABLE.replace("\n", "\r\n"),
        TABLE.replace(",", ";").replace(".", ","),
        "My field, with coefficient first\n\n" + TABLE.replace(",", "\t") + "\t\t\n# the end\n",
        "# " + TABLE.replace(",", "   ").replace("coefficient", "Coefficient (cm-1)"),
        TABLE.replace("coefficient", "coefficient,Remarks").replace("800.0", "800.0,checked"),
        TABLE.replace("2,0,800.0", '"2.0","0","8.0D2"'),
        "\n".join(f"{n or ''},{line}" for n, line in enumerate(TABLE.split())),
    ],
)
def test_a_table_reads_alike_however_it_was_saved(text, tmp_path):
    (tmp_path / "a.csv").write_text(text, encoding="utf-8", newline="")
    field = read_force_field(tmp_path / "a.csv")
    assert field.names == ("q1", "q2")
    assert field.powers.tolist() == [[2, 0], [0, 2], [1, 2], [4, 0], [0, 4]]
    assert field.coefficients.tolist() == [800, 410.5, -60.25, 5, 8]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("coefficient", "value", "no heading with `coefficient`"),
        ("coefficient", "coefficient (hartree)", "line 1: .* Give them in cm⁻¹"),
        ("q2", "q1", "a name of its own"),
        ("1,2,", "#REF!,2,", "line 4: '#REF!' under 'q1'"),
        ("1,2,", "1,", "line 4: this row has 2 entries"),
        ("1,2,", "1,2.5,", "line 4: '2.5' under 'q2' is not a power"),
        ("-60.25", "nan", "line 4: 'nan' is not a finite number"),
        ("800.0", '"1,800"', "line 2: .* decimals or thousands"),
        ("4,0,", "1,2,", "line 5: these powers are also on line 4"),
        ("410.5", "-410.5", "'q2' has no positive term"),
        ("4,0,5.0", "3,0,-900", "holds no state"),
    ],
)
def test_a_faulty_table_is_refused_with_its_cause(old, new, message, here):
    Path("field.csv").write_text(TABLE.replace(old, new))
    with pytest.raises(InputError, match=message):
        solve_force_field("field.csv")


@pytest.mark.parametrize(
    ("key", "message"),
    [
        ("solve.pmax=8", "solve.pmax has no meaning for a force field"),
        ("rotation.jmax=0", "[rotation] has no meaning for a force field"),
        ("electronic.charges=[1]", "either [electronic] or [model]"),
        ("model.force_field=other.csv", "other.csv, which does not exist"),
    ],
)
def test_a_key_that_cannot_be_heeded_is_refused(key, message, here):
    assert message in nfgrid("run", "job.toml", *settings(key), status=2).err


def test_a_hole_is_found_at_its_saddle_point(here):
    """V = a x² + b y² − c x y² has saddles at the height a b²/c²."""
    Path("open.csv").write_text("x,y,coefficient\n2,0,800\n0,2,400\n1,2,-100\n")
    hole = find_hole(read_force_field(Path("open.csv")), 1000)
    assert hole == (pytest.approx(800 * 400**2 / 100**2, rel=0.01), -np.inf, ("x", "y"))
    assert find_hole(read_force_field(Path("field.csv")), 1000) is None


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ({(2,): 500, (3,): 60}, "would fall into a hole"),
        ({(2,): 500, (3,): -500 / 8, (4,): 500 / 256}, "has another well"),
    ],
)
def test_levels_that_cannot_be_trusted_come_with_a_warning(terms, message, caplog, monkeypatch):
    monkeypatch.setattr(logging.getLogger("nfgrid"), "propagate", True)
    solve_force_field(terms, states=5)
    assert message in caplog.text


def test_a_run_fills_its_folder_and_goes_on_after_an_interruption(here):
    assert "Expect roughly" in nfgrid("run", "job.toml", "--dry-run").out
    assert not Path("runs").exists()

    def interrupt():
        raise KeyboardInterrupt

    with at_step("Round 3", 1, interrupt):
        nfgrid("run", "job.toml", status=130)
    ended = nfgrid("run", "job.toml", "--no-report")
    assert "Round 3" in ended.err
    assert "Round 2" not in ended.err
    found, expected = rows("runs/job/levels.csv"), solve_force_field("field.csv", states=6)
    for name in ("energy", "variational", "error"):
        assert [float(row[name]) for row in found] == pytest.approx(expected[name], abs=1e-6)
    told = [(row["label"], row["modes"], row["symmetry"]) for row in found[:2]]
    assert told == [("0 0", "0", "even"), ("0 1", "ν2", "q2")]
    assert open_store("runs/job/results.zarr")["force_field"]["coefficient"].values[2] == -60.25
    nfgrid("report", "runs/job")
    assert "2ν2" in Path("runs/job/report.html").read_text(encoding="utf-8")

    Path("field.csv").write_text(TABLE.replace("800.0", "801.0"))
    assert "--overwrite" in nfgrid("run", "job.toml", status=2).err


def test_the_manuals_example_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    found = {language: body for language, body, _ in blocks("how-to/force-fields.md")}
    Path("fermi.csv").write_text(found["csv"])
    Path("fermi.toml").write_text(found["toml"])
    nfgrid("run", "fermi.toml", "--no-report")
    exec(found["python"], names := {})
    energies = [float(row["energy"]) for row in rows("runs/fermi/levels.csv")]
    assert names["levels"]["energy"].values == pytest.approx(energies, abs=1e-6)
