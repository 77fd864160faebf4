from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from models import bent, levels, reference, shipped

from nfgrid.analysis.assignment import largest_products, project
from nfgrid.analysis.cuts import contracted
from nfgrid.analysis.wells import basins_of
from nfgrid.basis.polyad import Polyad
from nfgrid.basis.quadrature import Rule
from nfgrid.flow.flow import Flow
from nfgrid.runtime.local import LocalExecutor
from nfgrid.settings.vibrational import GridSettings
from nfgrid.store.grid import GridStore
from nfgrid.store.schema import Provenance
from nfgrid.training.orientation import oriented
from nfgrid.training.schedule import LINEAR
from nfgrid.workflow.levels import solve_store
from nfgrid.workflow.transfer import write_grid


def solved(folder, problem, pmax, states, flow=None):
    flow, executor = flow or Flow.start(problem.ranges, LINEAR), LocalExecutor(1)
    basis, provenance = problem.basis(pmax), Provenance({}, "", [])
    path = folder / f"{problem.contracted}.zarr"
    store = GridStore(write_grid(path, problem, flow, basis, GridSettings(), provenance, executor))
    return store, solve_store(store, [pmax], states, "dense", executor)[0]


@cache
def hcn():
    return shipped("hcn_transfer", "basis.polyad=[8,4,1]", states=60)


def label_near(found, excitation):
    return found["label"].values[np.abs(found["excitation"].values - excitation).argmin()]


@pytest.mark.parametrize("seed", range(4))
def test_the_pruned_search_finds_the_weights_of_the_full_projection(seed):
    generator = np.random.default_rng(seed)
    polyad = Polyad(tuple(generator.integers(1, 3, 4).tolist()), 8, (0,) * 4)
    vectors = generator.normal(size=(polyad.size, 3)) * 0.6 ** polyad.quanta.sum(axis=1)[:, None]
    vectors /= np.linalg.norm(vectors, axis=0)
    overlaps = [np.linalg.qr(generator.normal(size=(n + 2, n + 2)))[0][:n] for n in polyad.counts]
    found = largest_products(polyad.quanta, vectors, overlaps)
    for state in range(3):
        full = np.zeros(polyad.counts)
        full[tuple(polyad.quanta.T)] = vectors[:, state]
        weights = np.einsum("abcd,ai,bj,ck,dl->ijkl", full, *overlaps, optimize=True) ** 2
        assert found.weights[state] == pytest.approx(np.sort(weights, axis=None)[:-3:-1])
        assert weights[tuple(found.quanta[state, 0])] == pytest.approx(weights.max())


def test_h2s_gets_the_spectroscopists_labels(tmp_path):
    found = solved(tmp_path, shipped("h2s"), 12, 20)[1]
    expected = {1182.6: "0 0 1", 2353.9: "0 0 2", 3513.7: "0 0 3", 2614.4: "1 0 0", 2628.5: "0 1 0"}
    assert {energy: label_near(found, energy) for energy in expected} == expected
    assert [motion.split(",")[0] for motion in found["motion"].values] == [
        *("symmetric stretch", "antisymmetric stretch", "bend")
    ]
    odd = [int(label.split()[1]) % 2 == 1 for label in found["label"].values]
    assert odd == list(found["symmetry"].values == "B2")
    assert "well" not in found


def test_hnc_counts_its_quanta_from_its_own_ground_state(tmp_path):
    problem = hcn()
    store, found = solved(tmp_path, problem, 40, 14)
    (isomer,) = np.flatnonzero(found["well"].values == "HNC")
    assert found["label"].values[isomer] == "HNC 0 0 0"
    assert list(found["label"].values[:3]) == ["HCN 0 0 0", "HCN 0 0 2", "HCN 1 0 0"]
    unique = found["label"].values[found["unique"].values]
    assert len(set(unique)) == len(unique)
    arguments = (problem, store.flow, store.basis, found["vectors"].values)
    of_hcn, of_hnc = (project(*arguments, well).weights[:, 0] for well in (0, 1))
    assert of_hcn[0] > 0.9 > of_hnc[0]
    assert of_hnc[isomer] > max(0.8, of_hcn[isomer])


def test_the_isomers_part_at_the_barrier_and_not_half_way():
    angles = np.radians([0, 65, 88, 180])
    r = np.column_stack([np.full(4, 1.18), np.full(4, 1.2), angles])
    assert basins_of(hcn()).marks(r).argmax(axis=0).tolist() == [0, 0, 1, 1]


@pytest.mark.parametrize("flowing", [False, True])
def test_a_contracted_basis_is_variational_and_beats_its_primitives(tmp_path, flowing):
    problem = shipped("h2s")
    flow = bent(problem.ranges, 0.03) if flowing else None
    plain = solved(tmp_path, problem, 8, 4, flow)[1]
    store, found = solved(tmp_path, replace(problem, contracted=True), 8, 4, flow)
    exact = reference("h2s_converged")[:4, 1]
    assert np.all(found["energy"].values > exact - 1e-3)
    assert (found["energy"].values - exact).sum() < (plain["energy"].values - exact).sum()
    assert list(found["label"].values) == list(plain["label"].values)
    assert found["weight"].values == pytest.approx(plain["weight"].values, abs=0.02)
    assert store.basis.primitives > store.basis.polyad.counts


def test_contracted_functions_are_orthonormal_and_keep_the_parity_of_n():
    problem = shipped("h2s")
    basis = contracted(problem, bent(problem.ranges), problem.basis(10))
    for coefficients in basis.contraction:
        assert coefficients.T @ coefficients == pytest.approx(np.eye(coefficients.shape[1]))
    right, left = basis.table(1, np.array([0.7, -0.7]))[0].T
    assert left == pytest.approx(right * (-1.0) ** np.arange(len(right)))


def test_orientation_undoes_any_turn_and_changes_no_level():
    problem = shipped("h2s", 'molecule.atoms=["S","H","D"]')
    flow, rule = bent(problem.ranges, 0.03), Rule("product", 8, 0.0)
    turn = np.eye(3)
    turn[:2, :2] = [[np.cos(2.0), -np.sin(2.0)], [np.sin(2.0), np.cos(2.0)]]
    fixed = oriented(problem, replace(flow, ranges=replace(flow.ranges, turn=turn)))
    assert fixed.ranges.turn == pytest.approx(oriented(problem, flow).ranges.turn, abs=1e-8)
    assert np.all(np.diag(fixed.ranges.turn) > 0.95)  # the bonds of HDS are local modes
    assert levels(problem, fixed, 8, rule) == pytest.approx(
        levels(problem, flow, 8, rule), abs=1e-3
    )
    assert oriented(problem, fixed) is fixed
