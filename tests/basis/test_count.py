from itertools import product

from hypothesis import given, settings
from hypothesis import strategies as st

from nfgrid.basis.count import basis_size


def test_basis_sizes_are_the_published_ones():
    assert basis_size([2, 2, 1], 60) == 10416
    assert basis_size([2, 2, 2, 1, 1, 1], 9) == 1176


@settings(derandomize=True, deadline=None, max_examples=40)
@given(st.lists(st.integers(1, 5), min_size=1, max_size=3), st.integers(0, 9))
def test_the_count_equals_an_enumeration(weights, pmax):
    tuples = product(range(pmax + 1), repeat=len(weights))
    polyads = [sum(w * n for w, n in zip(weights, ns, strict=True)) for ns in tuples]
    assert basis_size(weights, pmax) == sum(polyad <= pmax for polyad in polyads)
