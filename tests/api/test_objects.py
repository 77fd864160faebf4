"""The objects that a researcher builds on: the problem, the flow and the Hamiltonian."""

import doctest
import inspect

import numpy as np
import pytest
from distributed import LocalCluster
from models import reference
from scipy.sparse.linalg import eigsh

import nfgrid
from nfgrid.settings.recipe import Recipe
from nfgrid.settings.validation import table_model

pytestmark = pytest.mark.xdist_group("api_objects")


@pytest.fixture(scope="module")
def flow():
    problem = nfgrid.prepare(atoms=["S", "H", "H"], potential="h2s_ayt2", states=5)
    return nfgrid.train(problem, pmax=8, steps=15, blocks=2)


@pytest.fixture(scope="module")
def hamiltonian(flow):
    return nfgrid.Hamiltonian(flow, pmax=10, chunk=900)


def morse(x):
    morse.calls += len(x)
    return 37000 * (1 - np.exp(-1.9 * (np.linalg.norm(x[:, 1] - x[:, 0], axis=-1) - 1.27))) ** 2


morse.calls = 0


def test_the_examples_in_the_docstrings_run_in_order(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = "prepare train TrainedFlow Hamiltonian transfer solve_grid wavefunctions expectations "
    text = "\n\n".join(
        getattr(nfgrid, name).__doc__ for name in (names + "open_store run converge").split()
    )
    examples = doctest.DocTestParser().get_doctest(text, {"nfgrid": nfgrid, "np": np}, "", "", 0)
    failed, attempted = doctest.DocTestRunner().run(examples)
    assert (failed, attempted > 15) == (0, True)


@pytest.mark.parametrize(
    ("name", "tables"),
    [
        ("prepare", ["molecule", "basis"]),
        ("train", ["train", "flow"]),
        ("transfer", ["grid"]),
        ("Hamiltonian", ["grid"]),
    ],
)
def test_every_key_of_a_recipe_is_a_documented_keyword(name, tables):
    function = getattr(nfgrid, name)
    keywords = inspect.signature(function).parameters
    for table in tables:
        keys = table_model(Recipe.model_fields[table].annotation).model_fields
        # A dipole serves only [rotation], which `run` alone offers.
        assert keys.keys() - keywords.keys() <= {"dipole", "dipole_unit"}
    assert [key for key in keywords if f"\n    {key}\n" not in function.__doc__] == []


def test_the_problem_holds_a_true_minimum(flow):
    problem = flow.problem
    r = problem.minima["geometry"].values
    assert problem.molecule.energies(r) == pytest.approx(problem.minima["energy"].values)
    assert np.abs(problem.molecule.gradients(r)).max() < 1
    assert problem.with_polyad([1, 1, 1]).basis(2).polyad.size == 10


def test_the_flow_has_an_inverse_and_a_jacobian_on_arrays_of_any_shape(flow):
    q = np.random.default_rng(0).normal(size=(2, 4, 3))
    assert flow.inverse(flow(q)) == pytest.approx(q, abs=1e-9)
    steps = [(flow(q + step) - flow(q - step)) / 2e-5 for step in 1e-5 * np.eye(3)]
    assert flow.jacobian(q) == pytest.approx(np.stack(steps, -1), abs=1e-7)
    linear = flow.linear_map
    assert linear(q) + linear(-q) == pytest.approx(2 * linear(0 * q))
    with pytest.raises(nfgrid.InputError, match=r"\(\.\.\., 3\)"):
        flow([1.0, 2.0])


def test_the_matrix_the_operator_and_the_levels_agree_with_the_converged_table(hamiltonian):
    matrix, operator, levels = hamiltonian.matrix(), hamiltonian.operator(), hamiltonian.levels()
    energies, vectors = levels["energy"].values, levels["vectors"].values
    assert np.all(
        np.abs(energies - reference("h2s_converged")[:5, 1]) < 3 * levels["error"] + 0.005
    )
    assert np.linalg.eigvalsh(matrix)[:5] == pytest.approx(energies, abs=1e-7)
    assert operator @ vectors == pytest.approx(vectors * energies, abs=1e-6)
    x = np.random.default_rng(0).normal(size=(hamiltonian.size, 2)) @ [1, 1j]
    assert operator @ x == pytest.approx(matrix @ x, abs=1e-6)


def test_scipy_solves_the_operator_of_one_symmetry(hamiltonian):
    small = hamiltonian.at(6)
    levels = small.levels()
    (lowest,) = eigsh(small.operator("B2"), 1, which="SA", return_eigenvectors=False)
    assert lowest == pytest.approx(levels["energy"].values[levels["symmetry"] == "B2"][0])
    assert len(small.matrix("A1")) + len(small.matrix("B2")) == small.size < hamiltonian.size


def test_levels_in_memory_are_those_of_a_store(flow, hamiltonian, tmp_path):
    grid = nfgrid.transfer(flow, tmp_path / "grid.zarr", pmax=10)
    stored, levels = nfgrid.solve_grid(grid), hamiltonian.levels()
    for name in ("energy", "error", "weight"):
        assert levels[name].values == pytest.approx(stored[name].values, abs=1e-7)
    assert levels["label"].values.tolist() == stored["label"].values.tolist()
    means = [
        nfgrid.expectations(*solved, lambda x: np.linalg.norm(x[:, 1] - x[:, 0], axis=-1)).values
        for solved in ((grid, stored), (hamiltonian, levels))
    ]
    assert means[0] == pytest.approx(means[1])
    with pytest.raises(nfgrid.InputError, match="not solved on"):
        nfgrid.wavefunctions(hamiltonian, stored, [1.3, 1.3, 1.6])


def test_a_hamiltonian_asks_for_each_energy_once_and_writes_nothing(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    flow = nfgrid.train(nfgrid.prepare(atoms=["Cl", "H"], potential=morse, states=3), steps=0)
    hamiltonian = nfgrid.Hamiltonian(flow, pmax=20)
    hamiltonian.levels()
    hamiltonian.matrix()
    before = morse.calls
    hamiltonian.operator() @ np.ones(21)
    hamiltonian.at(10).eigenstates()
    assert morse.calls == before
    assert list(tmp_path.iterdir()) == []


def test_a_checkpoint_serves_only_the_call_that_wrote_it(tmp_path):
    def trained(atom, **keys):
        problem = nfgrid.prepare(atoms=["S", atom, atom], potential="h2s_ayt2", states=3)
        keys = {"kind": "linear", "pmax": 4, "steps": 3, "checkpoint": tmp_path} | keys
        return nfgrid.train(problem, **keys).history

    first = trained("H")
    assert trained("H")["seconds"].equals(first["seconds"])
    assert trained("D")["loss"].max() < first["loss"].min()
    assert trained("H", states=1)["loss"].max() < first["loss"].min()


def test_a_client_may_be_a_schedulers_address(flow, hamiltonian):
    local = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": None}
    with LocalCluster(n_workers=1, threads_per_worker=1, processes=False, **local) as cluster:
        remote = nfgrid.Hamiltonian(flow, pmax=10, chunk=900, client=cluster.scheduler_address)
        assert remote.matrix() == pytest.approx(hamiltonian.matrix(), abs=1e-7)
        assert "contract" in cluster.scheduler.task_prefixes
        del remote


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda h, f: h.at(11), "from 0 to 10"),
        (lambda h, f: h.matrix("E"), "There are: A1, B2"),
        (lambda h, f: h.levels(4000), "has only"),
        (lambda h, f: h.levels(solver="dence"), "Did you mean 'dense'"),
        (lambda h, f: nfgrid.Hamiltonian(f, pmax=-1), "at least 0"),
        (lambda h, f: nfgrid.Hamiltonian(f, pmax=400), "the limit is"),
        (lambda h, f: nfgrid.Hamiltonian(f, pmax=4, extra_point=1), "'extra_points'"),
        (lambda h, f: nfgrid.train(f.problem, source=3), "must be a flow"),
        (lambda h, f: f.problem.with_polyad([1, 1]), "a weight for each"),
    ],
)
def test_a_bad_argument_is_explained(flow, hamiltonian, call, cause):
    with pytest.raises(nfgrid.InputError, match=cause):
        call(hamiltonian, flow)
