import pytest
from models import shipped

from nfgrid.recipe.cli import main
from nfgrid.runtime import capacity
from nfgrid.runtime.limits import MemoryLimit
from nfgrid.solve.spectrum import chosen_solver
from nfgrid.workflow import needs


def machine(gibibytes):
    return MemoryLimit(gibibytes * 2**30, "this machine has")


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
    monkeypatch.setattr(needs, "memory_limit", lambda: machine(8))
    assert run(tmp_path, *sets) == 2
    assert key in capsys.readouterr().err.splitlines()[-1]
    assert not (tmp_path / "run").exists()


def nodes(count, gibibytes):
    """Workers elsewhere, at an address that is reserved for documentation."""
    worker = {"host": "192.0.2.200", "nthreads": 1, "memory_limit": gibibytes * 2**30}
    return capacity.of_workers([worker] * count)


def test_workers_on_other_machines_take_none_of_the_clients_memory():
    basis = shipped("h2s").basis(30)
    one, many = (needs.training_needs(basis, 10**5, 100, nodes(n, 4)) for n in (1, 1000))
    threads = needs.training_needs(basis, 10**5, 100, capacity.of_threads(1000))
    assert one.memory == many.memory < threads.memory / 50


def test_the_matrix_is_assembled_only_if_every_task_has_room(monkeypatch):
    monkeypatch.setattr(capacity, "memory_limit", lambda: machine(32))
    polyad = shipped("h2s").basis(60).polyad
    rooms = capacity.of_threads(2), capacity.of_threads(64), nodes(64, 8), nodes(2, 1)
    found = [chosen_solver(polyad, "auto", 300, room) for room in rooms]
    assert found == ["iterative", "matrix-free"] * 2


def test_with_room_to_spare_only_a_large_triatomic_basis_goes_without_a_matrix(monkeypatch):
    monkeypatch.setattr(capacity, "memory_limit", lambda: machine(256))
    cases = ("h2s", 48), ("h2s", 60), ("h2co", 16), ("h2co", 18)
    polyads = [shipped(name).basis(pmax).polyad for name, pmax in cases]
    found = [chosen_solver(polyad, "auto", 100, capacity.of_threads(2)) for polyad in polyads]
    assert found == ["iterative", "matrix-free", "iterative", "iterative"]
