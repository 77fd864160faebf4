import logging
import runpy
from pathlib import Path

import numpy as np
import pytest
from manual import EXAMPLES, no_figures  # noqa: F401

import nfgrid
from nfgrid.errors import InputError
from nfgrid.operators.energy_limits import lower_bound
from nfgrid.recipe.cli import main
from nfgrid.units import BOHR

MODELS = runpy.run_path(str(EXAMPLES / "models.py"))
STRUCTURES = Path(__file__).parents[1] / "formats" / "structures"
HCL = {"atoms": ["Cl", "H"], "geometry": [1.3], "states": 8}


def prepared(**keys):
    return nfgrid.prepare(**keys)._setup.problem


def length(x):
    return np.linalg.norm(np.asarray(x)[:, 1] - x[:, 0], axis=-1)


def raises_when_long(x):
    if length(x).max() > 1.7:
        raise ValueError("beyond the fit")
    return MODELS["hcl"](x)


@pytest.mark.parametrize(
    ("potential", "message"),
    [
        (
            lambda x: np.where(length(x) > 1.5, np.nan, MODELS["hcl"](x)),
            r"NaN at r2 = 1\.5\d+ Å.*molecule.intervals",
        ),
        (raises_when_long, r"beyond the fit.*Cl1–H2 1\.7.*large finite value"),
        (lambda x: np.zeros((len(x), 2)), r"shape"),
        (
            lambda x: MODELS["hcl"](x) - 3e5 * (length(x) - 1.5).clip(0) ** 2,
            r"has a hole: at r2 = \d.*below its minimum.*molecule.intervals",
        ),
        (lambda x: MODELS["hcl"](x) / 219474.63, r'r2 = 1\.2750 Å.*probably to "hartree"'),
        (lambda x: MODELS["hcl"](x) / 8065.54, r'r2 = 1\.2750 Å.*probably to "eV"'),
        (lambda x: MODELS["hcl"](x) / 349.755, r'r2 = 1\.2750 Å.*probably to "kcal/mol"'),
        (lambda x: MODELS["hcl"](x * BOHR), r'r2 = 2\.409\d Å.*length_unit = "bohr"'),
        (lambda x: 1e4 / length(x), r"no minimum near r2 = 1\.3000 Å"),
    ],
)
def test_a_faulty_surface_gets_the_geometry_and_the_likely_fix(potential, message):
    with pytest.raises(InputError, match=f"(?s){message}"):
        nfgrid.prepare(potential=potential, **HCL)


def test_more_states_than_a_well_holds_are_refused():
    with pytest.raises(InputError, match="40 states are not all bound"):
        nfgrid.prepare(potential=MODELS["hcl"], **HCL | {"states": 40})


@pytest.mark.parametrize("states", [1, 20])
@pytest.mark.parametrize(("name", "file"), [("co2", "co2.zmat"), ("hocl", "hocl.xyz")])
def test_the_guard_finds_no_hole_in_a_surface_that_has_none(name, file, states):
    problem = prepared(potential=MODELS[name], zmatrix=str(EXAMPLES / file), states=states)
    r = np.random.default_rng(0).uniform(problem.ranges.low, problem.ranges.high, (20_000, 3))
    bound = lower_bound(problem.energy_limits.valley_floor, r)
    assert np.mean(bound > 0) > 0.3
    assert np.all(problem.molecule.energies(r) - problem.energy_limits.floor > bound)


def test_a_linear_triatomic_written_with_a_dummy_bends_in_two_planes():
    problem = prepared(potential=MODELS["co2"], zmatrix=str(EXAMPLES / "co2.zmat"))
    assert problem.ranges.families == ("hermite", "hermite", "laguerre")
    assert problem.survey.wells[0].r == pytest.approx([1.16, 1.16, np.pi], abs=1e-4)


def test_a_dummys_angle_that_carries_a_molecule_through_a_line_is_refused():
    with pytest.raises(InputError, match=r"fold back near r2 = .*as an XYZ file"):
        nfgrid.prepare(potential=MODELS["co2"], zmatrix=str(EXAMPLES / "co2.zmat"), frozen=["r4"])


def pyramid(x):
    bonds = np.asarray(x[:, 1:] - x[:, :1])
    r = np.linalg.norm(bonds, axis=-1)
    cosines = (bonds * np.roll(bonds, 1, axis=1)).sum(axis=-1) / (r * np.roll(r, 1, axis=1))
    return (80_000 * (r - 1.42) ** 2 + 18_000 * (cosines + 0.06) ** 2).sum(axis=1)


def test_a_dummy_on_an_axis_adds_no_motion_and_a_sealed_mirror_well_is_left_out(tmp_path, caplog):
    rows = "P\nX 1 1.0\nH 1 r 2 a\nH 1 r 2 a 3 120.0\nH 1 r 2 a 3 -120.0\n\nr = 1.4\na = 120.0\n"
    (tmp_path / "ph3.zmat").write_text(rows)
    with caplog.at_level(logging.INFO, "nfgrid"):
        problem = prepared(potential=pyramid, zmatrix=str(tmp_path / "ph3.zmat"))
    _, e1, e2, _, e3, e4 = problem.survey.frequencies
    assert (e1, e3) == pytest.approx((e2, e4), abs=0.1)
    assert len(problem.survey.wells) == 1
    assert "tunnelling to it is negligible" in caplog.text


def test_a_low_torsion_has_both_wells_and_a_periodic_basis():
    problem = prepared(potential=MODELS["h2o2"], zmatrix=str(EXAMPLES / "h2o2.zmat"))
    gauche = np.arccos(-0.42 / np.sin(np.radians(100)) ** 2)
    torsions = sorted(well.r[5] for well in problem.survey.wells)
    assert torsions == pytest.approx([-gauche, gauche], abs=1e-3)
    assert problem.ranges.families[5] == "fourier"


def test_every_dialect_gives_the_same_levels_on_the_command_line(tmp_path):
    found = []
    for file in sorted((STRUCTURES / "same").iterdir()):
        recipe, out = tmp_path / "h2s.toml", tmp_path / file.stem
        recipe.write_text(
            f"[molecule]\nzmatrix = '{file}'\npotential = 'h2s_ayt2'\n"
            "[flow]\nkind = 'linear'\n[train]\nsteps = 0\n[solve]\npmax = 20\nstates = 3\n"
        )
        assert main(["run", str(recipe), "--out", str(out)]) == 0
        found.append(np.loadtxt(out / "levels.csv", delimiter=",", skiprows=1, usecols=1))
    assert np.ptp(found, axis=0).max() < 1e-3
    assert found[0] == pytest.approx([3291.16, 4473.73, 5645.07], abs=0.5)


@pytest.mark.parametrize("file", sorted((STRUCTURES / "refused").iterdir()), ids=lambda p: p.stem)
def test_a_refused_z_matrix_ends_with_status_2_and_its_line(file, tmp_path, capsys):
    (tmp_path / "a.toml").write_text(f"[molecule]\nzmatrix = '{file}'\npotential = 'h2s_ayt2'")
    assert main(["run", str(tmp_path / "a.toml"), "--out", str(tmp_path / "out")]) == 2
    assert f"{file.name}, line " in capsys.readouterr().err
