from itertools import product

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from nfgrid.basis.polyad import Polyad
from nfgrid.basis.selected import Selected

TUPLES = st.lists(st.tuples(*[st.integers(0, 4)] * 3), min_size=1, max_size=6)


@settings(max_examples=30, deadline=None, derandomize=True)
@given(TUPLES)
def test_a_selected_set_holds_exactly_what_lies_below_its_tuples(tuples):
    found = Selected(np.array(tuples), (2, 1, 3), (0, 1, 1))
    below = {n for top in tuples for n in product(*(range(k + 1) for k in top))}
    assert sorted(map(tuple, found.quanta.tolist())) == sorted(below)
    assert np.all(np.diff(found.quanta @ [2, 1, 3]) >= 0)
    np.testing.assert_array_equal(found.at(4).quanta, found.quanta[: found.at(4).size])


def test_a_polyad_that_is_listed_contracts_as_the_polyad_does():
    polyad = Polyad((2, 1, 3), 9, (0, 1, 1))
    listed = Selected(polyad.quanta[::-1], polyad.weights, polyad.parities)
    assert (listed.pmax, listed.counts) == (polyad.pmax, polyad.counts)
    for ours, theirs in zip(listed.extensions, polyad.extensions, strict=True):
        np.testing.assert_array_equal(ours, theirs)
