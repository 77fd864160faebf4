import pytest

from nfgrid.recipe.cli import main
from nfgrid.solve import needs


def run(tmp_path, *sets, dry=False):
    overrides = [word for value in sets for word in ("--set", value)]
    return main(["run", "h2s", "--out", str(tmp_path / "run"), *overrides, *["--dry-run"] * dry])


def test_a_dry_run_prints_the_sizes_and_writes_nothing(tmp_path, capsys):
    assert run(tmp_path, "solve.pmax=60", dry=True) == 0
    printed = capsys.readouterr().out
    assert all(words in printed for words in ("10,416 functions", "points", "memory", "disk"))
    assert not (tmp_path / "run").exists()


@pytest.mark.parametrize(
    ("sets", "key"),
    [
        (["solve.pmax=300"], "solve.pmax"),
        (["train.pmax=120"], "train.pmax"),
        (["solve.pmax=120", "solve.solver=dense"], "solve.solver"),
    ],
)
def test_a_job_that_cannot_fit_is_refused_with_the_key_to_change(
    tmp_path, capsys, monkeypatch, sets, key
):
    monkeypatch.setattr(needs, "machine_memory", lambda: 8 * 2**30)
    assert run(tmp_path, *sets) == 2
    assert key in capsys.readouterr().err.splitlines()[-1]
    assert not (tmp_path / "run").exists()
