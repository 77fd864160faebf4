"""Every kind of study, run whole on small molecules whose levels are known."""

import csv

import numpy as np
import pytest
from commands import at_step, nfgrid, settings
from distributed import Client
from models import reference

from nfgrid import run
from nfgrid.training.loss import VariationalLoss
from nfgrid.units import HBAR2

DEPTH, STEEPNESS = 37000, 1.9
MORSE = f"""
import numpy as np

def energy(x):
    r = np.linalg.norm(x[:, 1] - x[:, 0], axis=-1)
    return {DEPTH} * (1 - np.exp(-{STEEPNESS} * (r - 1.27))) ** 2
"""
RECIPE = """
molecule = { atoms = ["Cl@34.97", "H@1.008"], potential = "morse.py:energy", geometry = [1.3] }
flow = { blocks = 1 }
train = { pmax = 8, states = 4, steps = 30 }
solve = { pmax = 40, reoptimize_steps = 15 }
"""
TINY = ("flow.blocks=1", "train.stages=[]", "train.steps=10", "solve.reoptimize_steps=3")


def morse_levels(mass=1.008, count=4):
    quantum = STEEPNESS * np.sqrt(2 * DEPTH * HBAR2 * (1 / 34.97 + 1 / mass))
    harmonic = quantum * (np.arange(count) + 0.5)
    return harmonic - harmonic**2 / (4 * DEPTH)


def rows(path, **where):
    with path.open(encoding="utf-8") as file:
        return [r for r in csv.DictReader(file) if all(r[k] == str(v) for k, v in where.items())]


def column(path, name, **where):
    return np.array([float(row[name]) for row in rows(path, **where)])


@pytest.fixture
def hcl(tmp_path):
    (tmp_path / "morse.py").write_text(MORSE)
    (tmp_path / "hcl.toml").write_text(RECIPE)
    return tmp_path / "hcl.toml"


def study(recipe, kind, *keys, out="run", **options):
    overrides = [f"study.kind={kind}", *keys]
    return run(recipe, recipe.parent / out, overrides=overrides, **options)


def test_errors_are_those_from_the_exact_morse_levels(hcl):
    folder = study(hcl, "convergence", "study.pmax=[6, 8, 12]", "train.steps=100")
    exact, errors = morse_levels(), folder / "errors.csv"
    assert column(folder / "reference.csv", "energy") == pytest.approx(exact, abs=1e-4)
    expected = column(errors, "energy") - np.tile(exact, 6)
    assert column(errors, "error") == pytest.approx(expected, abs=1e-4, rel=1e-5)
    assert np.all(column(folder / "summary.csv", "flow") < column(folder / "summary.csv", "plain"))
    assert {path.name for path in folder.glob("[!.]*")} == {
        *("summary.csv", "errors.csv", "reference.csv", "report.html", "figures")
    }


def test_a_study_of_several_recipes_gives_each_its_own_keys_and_the_shared_ones(hcl):
    (hcl.parent / "both.toml").write_text("""
        train.states = 3
        study.kind = "convergence"
        study.molecules = [
            { recipe = "hcl.toml", name = "=HCl", set = ["study.pmax=6"] },
            { recipe = "hcl.toml", name = "<DCl>", set = ['molecule.atoms=["Cl@34.97","H@2.01"]'] },
        ]
    """)
    folder = run(hcl.parent / "both.toml", hcl.parent / "run")
    found = [(row["molecule"], row["pmax"]) for row in rows(folder / "summary.csv")]
    assert found == [("'=HCl", "6"), ("<DCl>", "8")]
    heavy = column(folder / "reference.csv", "energy", molecule="<DCl>")
    assert heavy == pytest.approx(morse_levels(2.01, 3), abs=1e-4)
    page = (folder / "report.html").read_text(encoding="utf-8")
    assert page.count("<img") == 2
    assert "<DCl>" not in page


def test_a_carried_flow_starts_as_the_optimised_one_and_improves_with_the_basis(hcl):
    folder = study(hcl, "transfer", "study.pmax=[6, 8, 10]", "study.sources=[6, 8]")
    means = {
        name: column(folder / "summary.csv", "mean_error", coordinates=name)
        for name in ("optimised", "from P = 6", "from P = 8", "plain")
    }
    assert means["from P = 8"][0] == pytest.approx(means["optimised"][1], rel=0.01)
    assert np.all(np.diff(means["from P = 6"]) < 0)
    for fit, x in (("exponential", [7, 9, 11]), ("algebraic", np.log([7, 9, 11]))):
        (row,) = rows(folder / "fits.csv", coordinates="plain", fit=fit)
        line = np.polyfit(x, np.log(4 * means["plain"]), 1)
        assert [-float(row["k"]), float(row["log_A"])] == pytest.approx(line, rel=1e-4)


def test_blocks_lower_the_loss_but_never_below_the_exact_sum(hcl):
    folder = study(hcl, "blocks", "study.blocks=[0, 2]", "study.refine=12", "train.pmax=5")
    none, two = column(folder / "summary.csv", "loss")
    assert none > two > morse_levels().sum() - 1e-3


def test_a_flow_is_best_for_the_states_that_it_was_trained_on(hcl):
    summary = study(hcl, "targets", "study.targets=[2, 8]") / "summary.csv"
    assert np.diff(column(summary, "1 to 2")) > 0 > np.diff(column(summary, "3 to 8"))


def test_a_diatomics_states_have_the_weight_one_in_any_coordinates(hcl):
    folder = study(hcl, "assignment", "study.primer={polyad=[2], pmax=12, steps=10}")
    assert column(folder / "weights.csv", "weight") == pytest.approx(np.ones(12), abs=1e-4)
    assert column(folder / "summary.csv", "unique").tolist() == [4, 4, 4]


def test_an_interrupted_study_resumes_to_the_same_tables(hcl, monkeypatch):
    def interrupt():
        raise KeyboardInterrupt

    keys = ("convergence", "study.pmax=[6, 12]")
    whole = study(hcl, *keys, out="whole")
    with pytest.raises(KeyboardInterrupt), at_step("hcl: independent trainings", 2, interrupt):
        study(hcl, *keys)
    assert not (hcl.parent / "run" / "summary.csv").exists()
    monkeypatch.delattr(VariationalLoss, "value_and_gradient")
    assert rows(study(hcl, *keys) / "errors.csv") == rows(whole / "errors.csv")


def test_a_cluster_runs_the_trainings_as_tasks_with_the_same_result(hcl):
    keys = ("blocks", "study.blocks=[0, 1]", "train.steps=12")
    local = column(study(hcl, *keys, out="local") / "summary.csv", "loss")
    with Client(processes=False, n_workers=1, dashboard_address=None) as client:
        remote = column(study(hcl, *keys, client=client) / "summary.csv", "loss")
        assert client.cluster.scheduler.task_prefixes["training"].state_counts["memory"] == 2
    assert remote == pytest.approx(local, abs=1e-5)


def test_hnc_is_told_from_hcn_and_gains_least_from_the_contraction(tmp_path):
    keys = ("basis.polyad=[8,4,1]", "study.pmax=[4, 24]", "train.pmax=24", "train.states=14")
    folder = run("hcn_isomers", tmp_path, overrides=[*TINY, *keys, "solve.pmax=40"])
    assert len(rows(folder / "errors.csv", pmax=4, coordinates="flow")) == 6  # the whole basis
    (hcn,), (hnc,) = (rows(folder / "summary.csv", pmax=24, well=w) for w in ("HCN", "HNC"))
    assert int(hcn["states"]) + int(hnc["states"]) == 14
    assert float(hnc["contracted"]) > 10 * float(hcn["contracted"])
    energies, errors = (column(folder / "reference.csv", name) for name in ("energy", "error"))
    assert np.all(np.abs(energies - reference("hcn_converged")[:14, 1])[:3] < 3 * errors[:3])


def test_the_cuts_have_a_figure_for_each_plane(tmp_path):
    keys = ("train.pmax=8", "train.states=10")
    folder = run("hcn_cuts", tmp_path, overrides=[*TINY, *keys])
    found = sorted(path.stem for path in (folder / "figures").glob("*.png"))
    assert found == ["cut_1_2", "cut_1_3", "cut_2_3"]
    assert len(rows(folder / "summary.csv")) == 3


def test_a_dry_run_prints_the_sizes_and_writes_nothing(tmp_path):
    out = nfgrid("run", "h2s_transfer", "--dry-run", "--out", tmp_path / "run").out
    assert "Training at P = 24: 819 functions" in out
    assert "Reference at P = 48" in out
    assert not (tmp_path / "run").exists()


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        (["study.kind=convergence", "study.pmax=40"], "must be larger than every basis"),
        (["study.kind=cuts", "study.primer={polyad=[4], pmax=8}"], "only 3 functions"),
        (["study.kind=blocks"], "study.blocks"),
        (["study.kind=cuts", "study.targets=3"], "no use for study.targets"),
        (["study.kind=targets", "study.targets=[2, 10]"], "only 9 functions"),
        (["study.kind=transfer", "study.pmax=[6, 8]", "study.sources=7"], "one of study.pmax"),
        (["study.kind=convergence", "flow.kind=linear"], "compares flows"),
        (["study.kind=convergence", 'study.molecules=[{recipe="h2s"}]'], "Remove one"),
    ],
)
def test_a_study_that_makes_no_sense_is_refused_before_any_work(hcl, keys, cause):
    assert cause in nfgrid("run", hcl, "--out", hcl.parent / "run", *settings(*keys), status=2).err
    assert not (hcl.parent / "run").exists()
