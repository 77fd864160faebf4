"""What a user does with a spectrum run: its files, stores, exports and figures."""

import bz2
import json

import numpy as np
import pandas as pd
import pytest
from commands import at_step, nfgrid, settings
from rotating import H2S, run, stored, table

from nfgrid import figures
from nfgrid.dipoles.published import DIPOLES
from nfgrid.errors import InputError
from nfgrid.exchange.points import Points
from nfgrid.report import rotational
from nfgrid.workflow.rotation import line_list, tasks
from nfgrid.workflow.rotation import run as rotating_run

KEYS = (*H2S, "solve.pmax=8", "rotation.below=1500", "rotation.jmax=4", "grid.extra_points=1")


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return run(tmp_path_factory.mktemp("lines"), "h2s_spectrum", *KEYS)


def assert_same_lines(one, other, tolerance=1e-5):
    for name in ("states", "lines"):
        ours, theirs = (stored(x, name).select_dtypes("number") for x in (one, other))
        for column in {"excitation", "lifetime", "upper", "lower", "intensity"} & set(ours):
            small = 1e-29 if column == "intensity" else 1e-7
            np.testing.assert_allclose(ours[column], theirs[column], rtol=tolerance, atol=small)


def test_the_lines_follow_from_the_levels_by_the_textbook_formulas(folder):
    states, lines = table(folder, "states").set_index("state"), table(folder, "lines")
    upper, lower = (states.loc[lines[end]].reset_index() for end in ("upper", "lower"))
    nu, c2 = upper["excitation"] - lower["excitation"], 1.438776877 / 296
    np.testing.assert_allclose(lines["wavenumber"], nu, atol=2e-6)
    assert lines["wavenumber"].is_monotonic_increasing
    assert (upper["parity"] == -lower["parity"]).all()
    assert (upper["symmetry"].str[0] == lower["symmetry"].str[0]).all()
    q = states["degeneracy"] @ np.exp(-c2 * states["excitation"])
    absorbed = np.exp(-c2 * lower["excitation"]) - np.exp(-c2 * upper["excitation"])
    emitted = upper["degeneracy"] * lines["einstein_a"] / (8 * np.pi * 2.99792458e10 * nu**2)
    np.testing.assert_allclose(lines["intensity"], emitted * absorbed / q, rtol=1e-5)
    decay = lines.groupby("upper")["einstein_a"].sum()[states.index[states["J"].between(2, 3)]]
    np.testing.assert_allclose(states["lifetime"][decay.index], 1 / decay, rtol=1e-5)


@pytest.mark.parametrize("store", ["results.zarr", "grid.zarr"])
def test_jmax_is_raised_from_a_store_alone(folder, tmp_path, store):
    lower = run(tmp_path / "lower", "h2s_spectrum", *KEYS, "rotation.jmax=1")
    assert_same_lines(run(tmp_path / "raised", lower / store, "rotation.jmax=4"), folder)


def test_a_store_refuses_what_it_cannot_serve(folder, tmp_path):
    for key, message in (("rotation.below=9000", "serve up to"), ("solve.states=9", "fixes the")):
        with pytest.raises(InputError, match=message):
            run(tmp_path, folder / "results.zarr", key)


def test_an_interrupted_run_resumes_without_solving_again(folder, tmp_path, monkeypatch):
    def interrupt():
        raise KeyboardInterrupt

    monkeypatch.setattr(rotating_run, "_CHUNK", 37)
    monkeypatch.setattr(rotational, "MOST_LINES", 50)
    words = "run", folder / "results.zarr", "--out", tmp_path / "run", "--no-report"
    with at_step("Writing the lines", 2, interrupt):
        nfgrid(*words, status=130)
    monkeypatch.delattr(tasks, "solve_manifold")
    monkeypatch.delattr(tasks, "lines_between")
    assert "only the strongest 50" in nfgrid(*words).out
    assert_same_lines(tmp_path / "run", folder)
    strongest = table(folder, "lines").nlargest(50, "intensity")["wavenumber"]
    assert table(tmp_path / "run", "lines")["wavenumber"].tolist() == sorted(strongest)


@pytest.mark.parametrize(
    "keys", [["rotation.below=90000"], ["rotation.jmax=900", "rotation.below=9e5"]]
)
def test_a_request_that_cannot_fit_is_refused_with_one_that_would(tmp_path, keys):
    refusal = nfgrid("run", "h2s_spectrum", "--out", tmp_path / "run", *settings(*keys), status=2)
    assert "does not fit" in refusal.err and "would fit" in refusal.err
    assert not (tmp_path / "run").exists()


def test_the_exomol_set_holds_every_level_and_line_in_order(folder, tmp_path, monkeypatch):
    monkeypatch.setattr(line_list, "_HELD", 60)
    words = "export", folder / "results.zarr", tmp_path, "--format", "exomol"
    nfgrid(*words)
    stem = tmp_path / "H2S/1H2-32S/nfgrid/1H2-32S__nfgrid"
    told = json.loads(stem.with_suffix(".def.json").read_text())["dataset"]
    names = [field["name"] for field in told["states"]["states_file_fields"]]
    states = pd.read_csv(stem.with_suffix(".states.bz2"), sep=r"\s+", names=names)
    ours = table(folder, "states")
    np.testing.assert_allclose(states[["E", "gtot", "J"]], ours[["excitation", "degeneracy", "J"]])
    assert (states["v2"] == (states["E"] > 1100)).all()
    with bz2.open(stem.with_suffix(".trans.bz2")) as file:
        expected = table(folder, "lines")[["upper", "lower", "einstein_a", "wavenumber"]]
        np.testing.assert_allclose(np.loadtxt(file), expected, rtol=1e-4)
    assert told["transitions"]["number_of_transitions"] == len(expected)
    q = ours["degeneracy"] @ np.exp(-1.438776877 * ours["excitation"] / 50)
    np.testing.assert_allclose(np.loadtxt(stem.with_suffix(".pf"))[49], [50, q], atol=1e-4)
    assert "already exists" in nfgrid(*words, status=2).err


def test_hitran_lines_have_160_characters_and_the_natural_abundance(folder, tmp_path):
    nfgrid("export", folder / "results.zarr", tmp_path / "h2s.par")
    rows, lines = (tmp_path / "h2s.par").read_text().splitlines(), table(folder, "lines")
    assert {(len(row), row[:3]) for row in rows} == {(160, "311")}
    found = [[float(row[a:b]) for a, b in ((3, 15), (15, 25), (25, 35))] for row in rows]
    expected = lines[["wavenumber", "intensity", "einstein_a"]] * [1, 0.9498841, 1]
    np.testing.assert_allclose(found, expected, rtol=1e-3)
    first = next(row for row in rows if abs(float(row[3:15]) - 5.63) < 0.02)
    assert first[67:127].split() == list("000000110101")


@pytest.mark.parametrize("profile", ["gaussian", "lorentzian"])
def test_the_broadened_spectrum_is_the_sum_of_its_lines(folder, tmp_path, profile):
    (tmp_path / "bench.txt").write_text("40 0\n50 2\n60 0\n")
    figure = figures.spectrum(folder, tmp_path / "bench.txt", width=0.3, profile=profile)
    lines, x = table(folder, "lines"), figure.numbers["wavenumber"]
    apart = np.subtract.outer(x, lines["wavenumber"].to_numpy()) / 0.3
    shapes = {"gaussian": 0.469718639 * 0.5 ** (apart**2), "lorentzian": 1 / np.pi / (1 + apart**2)}
    expected = shapes[profile] @ lines["intensity"] / 0.3
    np.testing.assert_allclose(
        figure.numbers["cross_section"], expected, atol=2e-3 * expected.max()
    )
    assert (x[0], figure.numbers["measured"].max()) == pytest.approx((40, 2), rel=0.01)


def test_figures_take_another_temperature_and_the_report_shows_them(folder, tmp_path):
    (tmp_path / "bench.txt").write_text("1100 0\n1200 2\n1300 0\n")
    keys = settings(
        "spectrum.temperature=50", f"spectrum.measured={tmp_path / 'bench.txt'}", "report.states=[]"
    )
    nfgrid("run", folder / "results.zarr", "--out", tmp_path / "cold", *keys)
    drawn = pd.read_csv(tmp_path / "cold/figures/sticks.csv")
    np.testing.assert_allclose(
        figures.sticks(folder, temperature=50).numbers["intensity"], drawn["intensity"], rtol=1e-6
    )
    page = (tmp_path / "cold/report.html").read_text()
    assert "rotational constants" in page and "The measured spectrum is multiplied" in page
    with pytest.raises(InputError, match="width"):
        figures.spectrum(folder, width=-1)


def test_dipoles_are_imported_beside_the_energies_if_they_turn_with_the_molecule(folder, tmp_path):
    points = Points(folder / "grid.zarr")
    names, positions = list(map(points.name, range(points.count))), points.whole("positions")
    dipoles, energies = 2 * DIPOLES["h2s_alyt2"](positions), points.whole("potential")

    def imported(name, values, status=0):
        columns = {
            f"dipole_{axis} (au)": x / 2.541746473 for axis, x in zip("xyz", values.T, strict=False)
        }
        rows = pd.DataFrame({"point": names, "energy (cm-1)": energies, **columns})
        rows.to_csv(tmp_path / f"{name}.csv", index=False)
        paths = folder / "grid.zarr", tmp_path / f"{name}.csv", "--out", tmp_path / f"{name}.zarr"
        return nfgrid("import", *paths, status=status)

    fixed = np.linalg.norm(dipoles, axis=1)[:, None] * [0, 0, 1]
    assert "do not turn" in imported("fixed", fixed, 2).err
    assert "no dipole" in imported("short", np.vstack([dipoles[:-1], [np.nan] * 3]), 2).err
    assert "old dipoles" in imported("none", dipoles[:, :0]).out
    imported("whole", dipoles)
    ours, theirs = (
        table(x, "states")["lifetime"] for x in (folder, run(tmp_path, tmp_path / "whole.zarr"))
    )
    np.testing.assert_allclose(theirs, ours / 4, rtol=1e-3)

    turn = np.array([[0, 0.6, 0.8], [0, -0.8, 0.6], [1, 0, 0]])
    with (tmp_path / "turned.xyz").open("w") as file:
        for name, energy, x, dipole in zip(
            names, energies, positions @ turn + 1, dipoles @ turn, strict=True
        ):
            moment = " ".join(map(str, dipole / 4.803204713))
            file.write(f'3\npoint={name} energy={energy} energy_unit=cm-1 dipole="{moment}"\n')
            file.writelines(f"{e} {a} {b} {c}\n" for e, (a, b, c) in zip("SHH", x, strict=True))
    nfgrid(
        "import", folder / "grid.zarr", tmp_path / "turned.xyz", "--out", tmp_path / "turned.zarr"
    )
    found = (
        Points(tmp_path / f"{x}.zarr").grid.store.reader("grid")(0)["dipole"]
        for x in ("whole", "turned")
    )
    np.testing.assert_allclose(*found, atol=1e-6)


def test_hapi_reads_the_lines_and_gives_the_same_cross_section(folder, tmp_path):
    hapi = pytest.importorskip("hapi")
    nfgrid("export", folder / "results.zarr", tmp_path / "lines.par")
    hapi.db_begin(str(tmp_path))
    ours = figures.spectrum(folder, window=(1150, 1230), width=0.07, profile="lorentzian").numbers
    _, theirs = hapi.absorptionCoefficient_Lorentz(
        SourceTables="lines", WavenumberGrid=ours["wavenumber"], WavenumberWing=25
    )
    np.testing.assert_allclose(
        theirs / hapi.abundance(31, 1), ours["cross_section"], atol=3e-3 * theirs.max()
    )
