import re
from pathlib import Path

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from nfgrid.errors import InputError
from nfgrid.recipe.loading import job_fingerprint, job_inputs, load_job, shipped_recipes

RECIPE = """\
title = "H2S"
[molecule]
atoms = ["S", "H", "H"]
coordinates = "valence"
potential = "surface.py:energy"
energy_unit = "eV"
[basis]
polyad = [2, 2, 1]
[flow]
bound = 0.8
[train]
pmax = 12
stages = [8, 10]
states = 30
alternate = true
[solve]
pmax = [20, 28]
"""


@pytest.fixture
def file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("in").mkdir()
    Path("in/surface.py").write_text("raise SystemExit('loading must not run this')")
    Path("in/mine.toml").write_text(RECIPE)
    return Path("in/mine.toml")


@pytest.mark.parametrize("name", shipped_recipes())
def test_every_shipped_recipe_loads_and_has_a_title(name):
    job = load_job(name.upper())
    assert job.name == name
    assert job.recipe.title


@pytest.mark.parametrize(
    "saved",
    [
        RECIPE.encode("utf-8-sig"),
        RECIPE.replace("\n", "\r\n").encode("utf-16"),
        re.sub('"(.*?)"', r"“\1”", RECIPE).encode("cp1252"),
        RECIPE.upper().replace("SURFACE.PY:ENERGY", "surface.py:energy").encode(),
    ],
    ids=["mark", "utf16", "curly quotes", "capitals"],
)
def test_a_recipe_reads_the_same_however_it_was_saved(file, saved):
    clean = load_job(file)
    file.write_bytes(saved)
    assert load_job(file) == clean


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("0.8", "0,8", r"(?s)line 10.*decimal point"),
        ("states", "sates", r"line 14: there is no key 'train.sates'. Did you mean 'states'"),
        ("[solve]", "[slove]", r"line 16: there is no table 'slove'. Did you mean 'solve'"),
        ("bound", "steps", r"Did you mean 'train.steps'"),
        ('"valence"', "valence", r"(?s)line 4.*quotes"),
        ("pmax = 12", "pmax = 12\nPMAX = 14", "given twice"),
        ('"S"', '"99S"', r"line 3.*no isotope 99S"),
        ("surface.py", "lost.py", r"line 5.*lost.py, which does not exist"),
        ('potential = "surface.py:energy"', "", "molecule.potential is missing"),
        (RECIPE, "", r"no \[molecule\]"),
    ],
)
def test_a_fault_in_a_file_is_named(file, old, new, message):
    file.write_text(RECIPE.replace(old, new))
    with pytest.raises(InputError, match=message):
        load_job(file)


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("train.steps=true", "--set train.steps=true: train.steps must be a whole number"),
        ('train.pmax="12"', 'must be a whole number, not "12"'),
        ("solve.pmax=[20,2.5]", "each entry of solve.pmax must be a whole number"),
        ("solve.pmax=20,28", r"as in \[20,28\]"),
        ("solve.pmax=401", "at most 400"),
        ("solve.states=5001", "at most 5000"),
        ("solve.tolerance=nan", "finite"),
        ("flow.bound=1", "below 1"),
        ("train.optimizer=adm", "Did you mean 'adam'"),
        ("train.states=141", "141 states.*only 140 functions"),
        ("solve.pmax=2", "30 states.*only 5 functions"),
        ("basis.polyad=[2,1]", "2 entries.*3 coordinates"),
        ("molecule.intervals=[[0,nan],[0,1],[0,1]]", "not an interval"),
        (f"molecule.atoms={['H'] * 51}", "at most 50"),
        ("pmax=3", "Did you mean 'train.pmax' or 'solve.pmax'"),
        ("solve.pmax", "KEY=VALUE"),
    ],
)
def test_a_fault_in_an_override_is_named(file, override, message):
    with pytest.raises(InputError, match=message):
        load_job(file, [override])


def test_a_misspelt_source_suggests_the_nearest(file):
    with pytest.raises(InputError, match=r"Did you mean 'in/mine\.toml'"):
        load_job("in/mien.toml")


def test_overrides_take_toml_or_bare_words(file):
    overrides = ["Train.PMAX=9", "solve.pmax=8", "molecule.atoms=[S,D,D]", "title=2024"]
    recipe = load_job(file, overrides).recipe
    assert (recipe.train.pmax, recipe.train.stages, recipe.solve.pmax) == (9, (8,), (8,))
    assert (recipe.molecule.atoms, recipe.title) == (("S", "D", "D"), "2024")


def test_paths_start_at_the_recipe_or_for_overrides_at_the_working_directory(file):
    Path("surface.py").touch()
    assert job_inputs(load_job(file)) == [Path.cwd() / "in" / "surface.py"]
    job = load_job(file, ["molecule.potential=surface.py:v"])
    assert job_inputs(job) == [Path.cwd() / "surface.py"]


def test_the_fingerprint_follows_values_and_files_but_not_comments(file):
    first = job_fingerprint(load_job(file))
    file.write_text("# a comment\n" + RECIPE)
    assert job_fingerprint(load_job(file, ["train.seed=0"])) == first
    assert job_fingerprint(load_job(file, ["train.seed=1"])) != first
    Path("in/surface.py").write_text("changed = True")
    assert job_fingerprint(load_job(file)) != first


@settings(
    derandomize=True,
    deadline=None,
    max_examples=150,
    suppress_health_check=[HealthCheck.function_scoped_fixture],
)
@given(
    st.integers(0, len(RECIPE)), st.integers(0, 6), st.text("[]{}=,.\"'\n-19ae~/\\#", max_size=4)
)
def test_a_slip_of_the_hand_gives_a_recipe_or_a_message_that_names_the_file(file, at, cut, typed):
    file.write_text(RECIPE[:at] + typed + RECIPE[at + cut :])
    try:
        assert load_job(file).recipe.molecule is not None
    except InputError as error:
        assert str(file) in str(error)
