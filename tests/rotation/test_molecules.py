"""Whole runs of small molecules, against independent answers."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from models import REFERENCE
from rotating import H2S, run, stored, strengths, table
from scipy.spatial.transform import Rotation

from nfgrid.errors import InputError
from nfgrid.host.tally import call_meter
from nfgrid.rotation.body import rotor as rotors
from nfgrid.rotation.body.following import TwistingFrame
from nfgrid.rotation.body.frame import AxialFrame
from nfgrid.spectra import lines as line_module
from nfgrid.store.reading import open_store
from nfgrid.units import DIPOLE_UNITS, HBAR2

DIATOMIC = """
[molecule]
atoms = ["H", "Cl"]
potential = "models.py:morse"
dipole = "models.py:polar"
dipole_unit = "e*angstrom"
[train]
steps = 0
[solve]
pmax = 40
[rotation]
jmax = 12
below = 7000
"""
STRAIGHT = """
[molecule]
atoms = ["C", "O", "O"]
potential = "models.py:straight"
dipole = "models.py:oxide"
geometry = [1.16, 1.16, 180]
[train]
steps = 0
[solve]
pmax = 14
[rotation]
jmax = 5
below = 1500
"""
TWISTING = """
[molecule]
zmatrix = "hooh.zmat"
potential = "models.py:twisting"
dipole = "models.py:peroxide"
frozen = [1, 2, 3, 4, 5]
[train]
steps = 0
[solve]
pmax = 60
states = 20
[rotation]
jmax = 3
below = 500
"""


def radial_levels(reduced_mass, j):
    """A sinc discrete variable representation of the Morse oscillator, with its rotation."""
    r, step = np.linspace(0.7, 2.5, 120, retstep=True)
    apart = np.subtract.outer(*[np.arange(len(r))] * 2)
    kinetic = np.where(apart, 2 * (-1.0) ** apart / (apart**2).clip(1), np.pi**2 / 3) / step**2
    potential = 40000 * (1 - np.exp(-1.9 * (r - 1.27))) ** 2
    moving = HBAR2 / (2 * reduced_mass) * (kinetic + np.diag(j * (j + 1) / r**2))
    return r, *np.linalg.eigh(moving + np.diag(potential))


@pytest.mark.parametrize(("dipole", "charges"), [("polar", (0.2, -0.2)), ("ion", (0.7, 0.3))])
def test_a_diatomic_matches_its_radial_equation_about_the_centre_of_mass(tmp_path, dipole, charges):
    """The ion's dipole is given about the positions' origin, which is no centre of mass."""
    folder = run(tmp_path, DIATOMIC.replace("polar", dipole))
    states, lines = stored(folder, "states"), strengths(folder)
    light, heavy = stored(folder, "molecule").groupby("atom")["mass"].first().sort_values()
    solved = [radial_levels(light * heavy / (light + heavy), j) for j in range(13)]
    states["v"] = states.groupby("J").cumcount()
    expected = [solved[j][1][v] for j, v in zip(states["J"], states["v"], strict=True)]
    np.testing.assert_allclose(states["energy"], expected, atol=2e-3)
    assert (states["parity"] == (-1) ** states["J"]).all()
    assert (states["degeneracy"] == 8 * (2 * states["J"] + 1)).all()

    slope = DIPOLE_UNITS["e*angstrom"] * (charges[0] * heavy - charges[1] * light) / (light + heavy)
    assert (abs(lines["upper_j"] - lines["lower_j"]) == 1).all()
    for line in lines.itertuples():
        (r, _, upper), (_, _, lower) = solved[line.upper_j], solved[line.lower_j]
        moment = upper[:, states["v"][line.upper]] @ (slope * r * lower[:, states["v"][line.lower]])
        assert line.strength == pytest.approx(max(line.upper_j, line.lower_j) * moment**2, rel=2e-3)
    _, energies, vectors = solved[0]
    moment = vectors[:, 1] @ (slope * r * vectors[:, 0])
    band = table(folder, "bands").iloc[1]
    # 42.256 km/mol for each (D/Å)²/u, and a harmonic ⟨1|r|0⟩² of ħ²/(2 m ν)
    expected = 42.256 * moment**2 * 2 * (energies[1] - energies[0]) / HBAR2
    assert band["intensity"] == pytest.approx(expected, rel=1e-3)
    assert band["B"] == pytest.approx((solved[1][1][1] - energies[1]) / 2, abs=2e-3)


def test_a_limit_on_calls_covers_the_dipole_too(tmp_path):
    calls = call_meter()
    limited = run(tmp_path / "few", DIATOMIC, "molecule.max_calls=1200", "rotation.jmax=1")
    assert calls() <= 1200
    whole = run(tmp_path / "all", DIATOMIC, "rotation.jmax=1")
    np.testing.assert_allclose(
        *(table(x, "states")["lifetime"] for x in (limited, whole)), rtol=1e-3
    )


@pytest.fixture(scope="module")
def h2s(tmp_path_factory):
    return run(
        tmp_path_factory.mktemp("h2s"), "h2s_spectrum", *H2S, "solve.pmax=20", "rotation.jmax=3"
    )


def test_h2s_has_the_published_levels_lifetimes_and_labels(h2s):
    states, published = table(h2s, "states"), pd.read_csv(REFERENCE / "h2s_ayt2_states.csv")
    published = published.query("J <= 3 and energy < 2800").sort_values("energy")
    assert (abs(states["excitation"] - published["energy"].values) < states["error"] + 1e-3).all()
    assert states["error"].max() < 0.2
    np.testing.assert_allclose(states["lifetime"], published["lifetime"], rtol=3e-3)
    for name in ("J", "parity", "symmetry", "degeneracy"):
        assert states[name].tolist() == published[name].tolist()
    labels = [f"Ka={a} Kc={c}" for a, c in zip(published["ka"], published["kc"], strict=True)]
    assert states["label"].str.split("; ").str[1].tolist() == labels


def test_rotational_constants_give_the_levels_at_j_1(h2s):
    states = table(h2s, "states").query("J == 1")
    for band in table(h2s, "bands")[:3].itertuples():
        own = states["excitation"][states["label"].str.startswith(f"{band.label};")]
        sums = band.wavenumber + np.array([band.B + band.C, band.A + band.C, band.A + band.B])
        np.testing.assert_allclose(own, sums, atol=0.02)


def assert_same_spectrum(folder, other, energy, strength):
    ours, theirs = stored(folder, "states"), stored(other, "states")
    np.testing.assert_allclose(ours["energy"], theirs["energy"], atol=energy, rtol=0)
    both = strengths(folder).merge(strengths(other), "outer", on=["upper", "lower"]).fillna(0)
    np.testing.assert_allclose(both["strength_x"], both["strength_y"], rtol=strength, atol=1e-7)
    return both


def test_two_frames_give_the_same_levels_and_strengths(h2s, tmp_path, monkeypatch):
    """The second has z along H–H, and the functions that a straight angle would need."""
    usual = rotors._frame

    def axial(problem, group, dividers, below):
        frame = usual(problem, group, dividers, below)[0]
        z = frame.reference[1] - frame.reference[2]
        axes = rotors.upright(frame.masses, frame.reference, dividers, z / np.linalg.norm(z))
        return AxialFrame(frame.masses, frame.reference @ axes), "opening", 2

    monkeypatch.setattr(rotors, "_frame", axial)
    other = run(tmp_path, "h2s_spectrum", *H2S, "solve.pmax=20", "rotation.jmax=3")
    assert_same_spectrum(h2s, other, 5e-3, 5e-3)
    assert table(h2s, "states")["label"].tolist() == table(other, "states")["label"].tolist()


def test_forbidden_lines_vanish_where_no_symmetry_is_imposed(h2s, tmp_path, monkeypatch):
    monkeypatch.setattr(line_module, "allowed", lambda rotor: np.ones((4, 4), bool))
    keys = "solve.pmax=20", "rotation.jmax=3", "molecule.symmetry=none"
    plain = run(tmp_path, "h2s_spectrum", *H2S, *keys)
    both = assert_same_spectrum(h2s, plain, 5e-3, 5e-3)
    assert (both["strength_x"] == 0).sum() > len(both) / 3
    assert table(plain, "states")["symmetry"].tolist() == table(h2s, "states")["symmetry"].tolist()


def test_a_straight_molecule_has_l_doubling_and_lacks_half_of_its_levels(tmp_path):
    folder = run(tmp_path, STRAIGHT)
    states, bands = table(folder, "states"), table(folder, "bands").set_index("label")
    ground = states[states["label"] == "0; l=0"]
    assert ground["J"].tolist() == [0, 2, 4]  # ¹⁶O has no spin
    b, bend = bands["B"]["0"], bands["wavenumber"]["ν2^1"]
    np.testing.assert_allclose(ground["excitation"], b * ground["J"] * (ground["J"] + 1), atol=2e-3)
    assert b == pytest.approx(HBAR2 / (4 * 15.995 * 1.16**2), rel=5e-3)

    doublet = states[states["label"] == "ν2^1; l=1"]
    assert doublet["J"].tolist() == [1, 2, 3, 4, 5] and (doublet["parity"] == -1).all()
    j = doublet["J"].to_numpy()
    terms = np.stack([j**0, j * (j + 1), (-1) ** j * j * (j + 1) / 2], axis=1)
    doubling = np.linalg.lstsq(terms, doublet["excitation"])[0][2]
    stretch = stored(folder, "molecule")["frequency"].max()
    expected = 2 * b**2 / bend * (1 + 4 * bend**2 / (stretch**2 - bend**2))
    assert doubling == pytest.approx(expected, rel=0.03)
    assert "2ν2^2; l=2" in set(states["label"])
    assert strengths(folder).query("wavenumber < 20")["strength"].sum() < 1e-9


def test_a_twisting_molecule_has_the_same_spectrum_in_a_frame_that_closes(tmp_path, monkeypatch):
    """The second frame undoes the half turn, so all K share the J = 0 functions."""
    for name in ("half", "closed"):
        (tmp_path / name).mkdir()
        rows = "O\nO 1 1.45\nH 1 0.97 2 100\nH 2 0.97 1 100 3 170\n"
        (tmp_path / name / "hooh.zmat").write_text(rows)
    recipe = TWISTING.replace("frozen", 'atoms = ["O", "18O", "H", "H"]\nfrozen')
    half = run(tmp_path / "half", recipe)
    assert open_store(half / "results.zarr").dataset("rotor").attrs["motion"] == "twisting"

    def closed(problem, group, dividers, below):
        frame = TwistingFrame.of(problem.molecule, problem.survey.wells[0].r, 0, dividers)
        twists = frame.path.x
        turns = Rotation.from_rotvec(np.outer(twists, [0, 0, 0.5])).as_matrix()
        path = type(frame.path)(twists, frame.path(twists) @ turns)
        return replace(frame, path=path, half_turn=False), "bent", 0

    monkeypatch.setattr(rotors, "_frame", closed)
    assert_same_spectrum(half, run(tmp_path / "closed", recipe), 2e-3, 1e-2)


def test_ammonia_lacks_its_forbidden_levels_and_lists_each_pair_once(tmp_path):
    keys = "train.steps=0", "solve.pmax=10", "solve.tolerance=1000", "basis.polyad=[4,4,4,2,2,1]"
    folder = run(tmp_path, "nh3_spectrum", *keys, "rotation.jmax=3", "rotation.below=300")
    states = stored(folder, "states")
    weights = (states["degeneracy"] // (2 * states["J"] + 1)).groupby(states["symmetry"]).max()
    assert weights.to_dict() == {"A2'": 12, "A2''": 12, "E'": 6, "E''": 6}
    # Each K has an inversion doublet, of which K = 0 keeps one half.
    counts = states.groupby(["J", "k"]).size()
    assert counts.to_dict() == {(j, k): 1 + (k > 0) for j in range(4) for k in range(j + 1)}
    lines, k = strengths(folder), states["k"].to_numpy()
    lines = lines.assign(k=k[lines["lower"] - 1])[k[lines["lower"] - 1] == k[lines["upper"] - 1]]
    j = np.maximum(lines["upper_j"], lines["lower_j"])
    inverting = (2 * j + 1) * lines["k"] ** 2 / (j * (j + 1))
    factors = np.where(
        lines["upper_j"] == lines["lower_j"], inverting, (j**2 - lines["k"] ** 2) / j
    )
    np.testing.assert_allclose(lines["strength"] / factors, 1.47**2, rtol=0.1)


def test_an_inverting_molecule_has_the_same_spectrum_about_a_flat_reference(tmp_path, monkeypatch):
    """With only the inversion free, the two frames differ where the three masses do."""
    keys = ("train.steps=0", "solve.pmax=50", "solve.tolerance=1000", "molecule.frozen=[1,2,3,4,5]")
    keys += ('molecule.atoms=["N","H","D","D"]', "rotation.jmax=3", "rotation.below=1200")
    following = run(tmp_path / "following", "nh3_spectrum", *keys)
    monkeypatch.setattr(rotors, "_inverting", lambda *_: None)
    flat = run(tmp_path / "flat", "nh3_spectrum", *keys)
    assert_same_spectrum(following, flat, 1e-3, 1e-3)
    coriolis = [
        np.abs(open_store(x / "results.zarr").dataset("matrices")["terms"][6:, :4, :4]).max()
        for x in (following, flat)
    ]
    assert coriolis[0] < 0.01 * coriolis[1]


CHAIN = "4\n\nH 0 0 0\nC 0 0 1.1\nC 0 0 2.2\nF 0 0 3.3\n", "chain", []
METHYL = (
    "C\nO 1 1.42\nH 2 0.96 1 108\nH 1 1.09 2 110 3 180\n"
    "H 1 1.09 2 110 4 120\nH 1 1.09 2 110 4 -120",
    "methyl",
    [k for k in range(1, 13) if k != 10],
)


@pytest.mark.parametrize(("model", "message"), [(CHAIN, "into line"), (METHYL, "methyl")])
def test_a_rotation_that_is_not_treated_is_refused_with_its_cause(tmp_path, model, message):
    rows, potential, frozen = model
    name = "a.xyz" if rows[0].isdigit() else "a.zmat"
    (tmp_path / name).write_text(rows)
    recipe = f'[molecule]\nzmatrix = "{name}"\npotential = "models.py:{potential}"\n'
    recipe += f"frozen = {frozen}\n[rotation]\njmax = 2\nbelow = 300\n"
    with pytest.raises(InputError, match=message):
        run(tmp_path, recipe)
