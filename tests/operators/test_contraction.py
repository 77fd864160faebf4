import array_api_strict
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from nfgrid.basis.polyad import Basis, Polyad
from nfgrid.basis.quadrature import Rule
from nfgrid.operators import contraction, product
from nfgrid.operators.cpu.product import combinations
from nfgrid.operators.pairs import pairs_of
from nfgrid.operators.sums import BY_ARRAYS, by_loops
from nfgrid.operators.tree import Tree

BOTH_WAYS = pytest.mark.parametrize("sums", [BY_ARRAYS, by_loops()], ids=["arrays", "loops"])


class Case:
    """A random form on a chunk of a grid, and the table of every function at every point."""

    def __init__(self, weights, pmax, parities, kind="pruned", seed=0):
        d, random = len(weights), np.random.default_rng(seed)
        self.polyad = Polyad(tuple(weights), pmax, tuple(parities))
        basis = Basis(("hermite",) * d, self.polyad)
        grid = Rule(kind, 1, 1e-2)(basis)
        node, _ = grid.points(grid.size // 5, grid.size)
        self.tables, self.tree = grid.tables(basis), Tree(node, grid.order)
        half = random.normal(size=(len(node), d + 1, d + 1))
        self.form = half + half.mT
        self.table = np.ones((len(node), d + 1, self.polyad.size))
        for row in range(d + 1):
            for k in range(d):
                factor = self.tables[k][int(row == k + 1)]
                self.table[:, row] *= factor[self.polyad.quanta[:, k]][:, node[:, k]].T
        self.matrix = np.tensordot(self.table, self.form @ self.table, ((0, 1), (0, 1)))
        self.blocks = [self.matrix[np.ix_(m, m)] for m in self.polyad.blocks.values()]
        self.vectors = random.normal(size=(self.polyad.size, 3))

    def check(self, xp, sums=BY_ARRAYS):
        pairs, grid = pairs_of(self.polyad), (self.tables, self.tree)
        form = xp.asarray(self.form)
        flat = np.from_dlpack(sums.contract(pairs, *grid, form))
        for found, block in zip(pairs.matrices(flat), self.blocks, strict=True):
            np.testing.assert_allclose(found, block, atol=1e-10)

        weights = np.zeros_like(self.matrix)
        for members, block in zip(self.polyad.blocks.values(), self.blocks, strict=True):
            weights[np.ix_(members, members)] = block
        found = np.from_dlpack(sums.density(pairs, *grid, xp.asarray(pairs.flattened(self.blocks))))
        expected = self.table @ weights @ self.table.mT
        np.testing.assert_allclose(found, expected, atol=1e-9)

        found = sums.apply(self.polyad, *grid, form, xp.asarray(self.vectors))
        np.testing.assert_allclose(np.from_dlpack(found), self.matrix @ self.vectors, atol=1e-10)


@BOTH_WAYS
@settings(max_examples=40, deadline=None, derandomize=True)
@given(
    axes=st.lists(st.tuples(st.integers(1, 3), st.integers(0, 3)), min_size=1, max_size=4),
    pmax=st.integers(0, 5),
    kind=st.sampled_from(["product", "pruned", "smolyak"]),
    room=st.sampled_from([50, 2000, 10**6]),
)
def test_contraction_by_coordinate_equals_dense_assembly(sums, axes, pmax, kind, room):
    weights, parities = zip(*axes, strict=True)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(contraction, "workspace", lambda xp: room)
        patch.setattr(product, "workspace", lambda xp: room)
        Case(weights, pmax, parities, kind).check(np, sums)


@pytest.mark.parametrize("xp", [array_api_strict, jnp], ids=["strict", "jax"])
def test_the_contraction_needs_only_the_array_api(xp):
    with jax.enable_x64():
        Case((2, 1), 2, (0, 1)).check(xp)
    if xp is array_api_strict:
        Case((2, 1, 1), 4, (0, 1, 1)).check(xp)


@BOTH_WAYS
def test_the_diagonal_alone_equals_that_of_the_matrix(sums):
    case = Case((2, 2, 1), 7, (0, 1, 0))
    pairs = pairs_of(case.polyad, diagonal=True)
    found = pairs.diagonals(sums.contract(pairs, case.tables, case.tree, case.form))
    for diagonal, block in zip(found, case.blocks, strict=True):
        np.testing.assert_allclose(diagonal, np.diag(block), atol=1e-11)


def test_combinations_equal_the_form_times_the_values_and_gradients():
    case = Case((2, 1, 3), 6, (0, 1, 0))
    vectors = np.random.default_rng(1).normal(size=(case.polyad.size, 130))
    form = case.form[:, :2].astype(np.float32)
    batches = combinations(case.polyad, case.tables, case.tree, form, vectors.astype("f4"), 17)
    found = np.concatenate([x.copy() for _, x in batches], axis=1).swapaxes(0, 1)
    expected = form @ case.table @ vectors
    np.testing.assert_allclose(found, expected, atol=1e-5 * np.abs(expected).max())


@BOTH_WAYS
def test_expectations_equal_the_quadratic_forms(sums):
    case = Case((2, 1, 1), 5, (0, 0, 0))
    scalars = np.random.default_rng(1).normal(size=(2, case.tree.size))
    found = sums.expectations(case.polyad, case.tables, case.tree, case.form, scalars, case.vectors)
    np.testing.assert_allclose(found[0], np.diag(case.vectors.T @ case.matrix @ case.vectors))
    np.testing.assert_allclose(found[1:], scalars @ (case.table[:, 0] @ case.vectors) ** 2)


@BOTH_WAYS
def test_the_form_is_the_kinetic_and_potential_energy_less_the_oscillators(sums):
    random = np.random.default_rng(2)
    q, drift, slope = random.normal(size=(3, 5, 4))
    weight, potential, value = random.normal(size=(3, 5))
    half, reference = random.normal(size=(5, 4, 4)), random.uniform(size=4)
    form = sums.shifted_form(reference, q, weight, half + half.mT, drift, potential)
    carried, both = slope + drift * value[:, None], np.column_stack([value, slope])
    expected = np.einsum("pa,pab,pb->p", carried, half + half.mT, carried) + potential * value**2
    expected -= (slope**2 + (q * value[:, None]) ** 2) @ reference / 2
    np.testing.assert_allclose(np.einsum("pa,pab,pb->p", both, form, both), weight * expected)
