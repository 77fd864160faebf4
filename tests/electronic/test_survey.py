import numpy as np
import pytest

from nfgrid.electronic.survey import survey
from nfgrid.electronic.system import System
from nfgrid.errors import InputError

NOWHERE = np.zeros((0, 3))


def levels(system, count, l_max=4):
    states = survey(system, l_max, count)
    return [state.label for state in states], [state.exact for state in states]


@pytest.mark.parametrize("charge", [1, 2, 92])
def test_hydrogen_like_ions_follow_balmer(charge):
    _, energies = levels(System.placed([charge], [[0, 0, 0]]), 14)
    n = np.repeat([1, 2, 3], [1, 4, 9])
    np.testing.assert_allclose(energies, -(charge**2) / (2 * n**2), rtol=1e-10)


def test_h2_plus_has_its_published_levels_and_labels():
    """Fernández and Garcia, arXiv:2107.01228."""
    labels, energies = levels(System.placed([1, 1], [[3, 1, 1], [5, 1, 1]]), 5)
    assert labels == ["1sσg", "2pσu", "2pπu", "2pπu", "2sσg"]
    published = [-1.1026342144949, -0.6675343922024, *[-0.4287718198959] * 2, -0.3608648753395]
    np.testing.assert_allclose(energies, published, atol=2e-13, rtol=0)


def test_a_faint_second_nucleus_shifts_the_ground_state_by_first_order_theory():
    _, (energy,) = levels(System.placed([1, 1e-6], [[0, 0, 0], [0, 0, 2]]), 1)
    assert (energy + 0.5) / 1e-6 == pytest.approx(-(1 - 3 * np.exp(-4)) / 2, rel=1e-5)


def test_an_isotropic_oscillator_has_its_shells():
    labels, energies = levels(System.placed([], NOWHERE, lambda r: r * r / 2 - 50), 10)
    assert labels == ["1s", *["2p"] * 3, "2s", *["3d"] * 5]
    np.testing.assert_allclose(energies, np.repeat([1.5, 2.5, 3.5], [1, 3, 6]) - 50, atol=1e-9)


def test_states_that_a_well_does_not_bind_are_refused():
    yukawa = System.placed([], NOWHERE, lambda r: -np.exp(-r / 2) / r)
    with pytest.raises(InputError, match="Only 1 of the 5"):
        survey(yukawa, 2, 5)


def test_two_nuclei_in_one_place_are_refused():
    with pytest.raises(InputError, match="apart"):
        System.placed([1, 1], [[0, 0, 1], [0, 0, 1]])


def test_a_stretched_molecule_is_not_named_after_the_united_atom():
    labels, energies = levels(System.placed([1, 1], [[0, 0, 0], [0, 0, 20]]), 2, l_max=8)
    assert labels == ["1σg", "1σu"]
    assert np.mean(energies) == pytest.approx(-0.5 - 1 / 20 - 9 / (4 * 20**4), abs=1e-6)
