import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from nfgrid.electronic.calculation import Calculation
from nfgrid.electronic.grids import panels
from nfgrid.electronic.mapping import Stretch
from nfgrid.electronic.radial import RadialBasis
from nfgrid.electronic.survey import loss_weights, survey
from nfgrid.electronic.system import System
from nfgrid.flow.architecture import Architecture

BENT = [[0.0, 0.1, 0.2], [1.7, 0.0, 0.0], [0.6, 1.4, -0.3]]
SYSTEMS = {
    "H": ([1], [[0, 0, 0]]),
    "C": ([6], [[1, 2, 3]]),
    "H2": ([1, 1], [[0, 0, -1], [0, 0, 1]]),
    "HeH": ([2, 1], [[0, 0, 0], [1, 1, 0.5]]),
    "H3": ([1, 1, 1], [[-1.6, 0, 0], [0, 0, 0], [1.6, 0, 0]]),
    "bent": ([1, 1, 1], BENT),
}


def calculation(name, family, size, l_max=2):
    system = System.placed(*SYSTEMS[name])
    return Calculation(system, RadialBasis(family, size), l_max, survey(system, l_max, 5))


def warped(one, seed, spread=0.15):
    start = one.start()
    flow = start.flow.grown(Architecture(blocks=2), seed)
    noise = np.random.default_rng(seed).normal(size=flow.parameters.shape)
    return start.following(flow.moved(flow.parameters + spread * noise))


@pytest.mark.parametrize("basis", [RadialBasis("hermite", 8), RadialBasis("oscillator", 8)])
def test_a_flow_keeps_the_functions_orthonormal(basis):
    x, weights = panels(np.linspace(-25 if basis.logarithmic else -12, 8, 100), 12)
    stretch = Stretch(warped(calculation("H", basis.family, 8), 1), np.exp(x))
    u, _ = stretch.carry(basis.functions(1, 1, stretch.t))
    np.testing.assert_allclose((u * weights * stretch.r) @ u.T, np.eye(8), atol=1e-10)


@pytest.mark.parametrize(
    "case",
    [
        ("H", "hermite", 8),
        ("H", "oscillator", 8),
        ("C", "dunning", 2),
        ("H2", "oscillator", 6),
        ("H2", "dunning", 2),
        ("HeH", "hermite", 6),
        ("bent", "hermite", 5),
    ],
)
def test_the_gradient_matches_finite_differences(case):
    one = calculation(*case)
    mapping, wanted = warped(one, 2), loss_weights(one.states)
    hamiltonian, flow = one.hamiltonian(one.grid(0)), mapping.flow
    step = 1e-6 * np.random.default_rng(3).normal(size=flow.parameters.shape)
    (up, _), (down, _), (_, gradient) = (
        hamiltonian.loss_and_gradient(mapping.following(flow.moved(flow.parameters + x)), wanted)
        for x in (step, -step, 0)
    )
    assert gradient @ step == pytest.approx((up - down) / 2, rel=1e-5)


@settings(max_examples=12, derandomize=True, deadline=None, database=None)
@given(
    st.sampled_from([("hermite", 6), ("hermite", 30), ("oscillator", 15), ("dunning", 4)]),
    st.integers(0, 1000),
)
def test_no_flow_takes_a_level_below_the_exact_one(basis, seed):
    one = calculation("H", *basis)
    energies = one.solve(warped(one, seed, 0.3), "flow").energies
    assert np.all(energies > np.array([-0.5, *[-0.125] * 4]) - 1e-11)


@pytest.mark.parametrize(
    ("name", "zeta"), [("H", 6), ("C", 6), ("H2", 5), ("HeH", 3), ("H3", 2), ("bent", 2)]
)
def test_with_no_flow_gaussians_give_the_one_electron_energies_of_pyscf(name, zeta):
    gto = pytest.importorskip("pyscf.gto")
    import basis_set_exchange
    from scipy.linalg import eigh

    one, (charges, positions) = calculation(name, "dunning", zeta, 6), SYSTEMS[name]
    text = {z: basis_set_exchange.get_basis(one.basis.name, [z], fmt="nwchem") for z in charges}
    molecule = gto.M(
        atom=list(zip(charges, positions, strict=True)),
        basis={z: gto.parse(own) for z, own in text.items()},
        unit="bohr",
        charge=sum(charges) - 1,
        spin=1,
    )
    matrix = molecule.intor("int1e_kin") + molecule.intor("int1e_nuc")
    expected = eigh(matrix, molecule.intor("int1e_ovlp"), eigvals_only=True)[:5]
    grid = one.grid(1.5 if name == "bent" else 2.5)
    found = np.sort(one.solve_on(grid, one.start(), "identity").energies)
    np.testing.assert_allclose(found, expected, atol=1e-7, rtol=0)
    assert one.size == molecule.nao


def test_symmetry_blocks_give_the_levels_of_the_whole_matrix():
    blocked = calculation("H2", "hermite", 8, 3)
    tilted = Rotation.from_rotvec([0.3, 0.5, 0.1]).apply(blocked.system.positions)
    system = System(blocked.system.charges, tilted)
    whole = Calculation(system, blocked.basis, 3, survey(system, 3, 5))
    assert (whole.largest_block, blocked.largest_block, blocked.size) == (128, 16, 128)
    mapping = warped(blocked, 4)
    found, expected = (np.sort(one.solve(mapping, "flow").energies) for one in (blocked, whole))
    np.testing.assert_allclose(found, expected, atol=1e-10, rtol=0)


def test_the_kink_at_a_nucleus_costs_no_accuracy_in_a_large_basis():
    one = calculation("H2", "hermite", 40, 16)
    mapping = warped(one, 5)
    coarse, fine = (one.solve_on(one.grid(n), mapping, "flow").energies for n in (2.5, 8))
    np.testing.assert_allclose(coarse, fine, atol=1e-11, rtol=0)
