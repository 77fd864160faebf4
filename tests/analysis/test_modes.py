import numpy as np
import pytest
from scipy.stats import special_ortho_group

from nfgrid.analysis.modes import Labeller, Oscillators


def labelled(numbers, terms, steps=None, straight=()):
    """The label of Σ amplitude · |quanta⟩, where `terms` maps quanta to amplitudes."""
    d = len(numbers)
    steps, poles = np.eye(d) if steps is None else steps, np.isin(np.arange(d), straight)
    oscillators = Oscillators.of(steps, np.array(numbers), np.where(poles, np.nan, 1), poles)
    quanta, amplitudes = np.array(list(terms)), np.array(list(terms.values()), float)
    amplitudes /= np.linalg.norm(amplitudes)
    label, weight = Labeller(oscillators)(amplitudes, quanta, 0 * quanta)
    return label, round(weight, 9)


@pytest.mark.parametrize(
    ("numbers", "terms", "label"),
    [
        ([1, 2, 2], {(0, 0, 0): 1}, "0"),
        ([2, 4, 4], {(1, 0, 1): 1}, "ν2+ν4"),
        ([2, 4, 4], {(0, 2, 0): 1, (0, 0, 2): 1}, "2ν4^0"),
        ([2, 4, 4], {(0, 2, 0): 1, (0, 0, 2): -1}, "2ν4^2"),
        ([2, 4, 4], {(1, 1, 1): 1}, "ν2+2ν4^2"),
        ([2, 2], {(3, 0): 1, (1, 2): -(3**0.5)}, "3ν2^3"),  # x³ − 3xy²
        ([2, 2], {(3, 0): 3**0.5, (1, 2): 1}, "3ν2^1"),
        ([4, 4, 4], {(2, 0, 0): 1, (0, 2, 0): 1, (0, 0, 2): 1}, "2ν4^0"),
        ([4, 4, 4], {(1, 1, 1): 1}, "3ν4^3"),
    ],
)
def test_the_textbooks_oscillator_states_get_their_names(numbers, terms, label):
    assert labelled(numbers, terms) == (label, 1)


def test_a_straight_bend_has_no_angular_momentum():
    assert labelled([1, 3, 2], {(1, 0, 4): 1}, straight=[2]) == ("ν1+4ν2^0", 1)


@pytest.mark.parametrize("seed", range(5))
def test_a_label_does_not_depend_on_how_the_axes_are_turned(seed):
    steps = special_ortho_group.rvs(3, random_state=seed)
    terms = {}
    for j, k in np.ndindex(3, 3):  # one quantum in the first mode, and one in the last
        quanta = tuple(np.bincount([j, k], minlength=3))
        terms[quanta] = terms.get(quanta, 0) + steps[j, 0] * steps[k, 2] * 2 ** (0.5 * (j == k))
    assert labelled([1, 2, 3], terms, steps) == ("ν1+ν3", pytest.approx(1, abs=5e-3))


def test_a_state_between_two_labels_gets_the_larger_share():
    assert labelled([1, 2], {(1, 0): 0.6, (0, 2): 0.8}) == ("2ν2", 0.64)
