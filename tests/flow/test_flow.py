from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from models import bent

from nfgrid.flow.architecture import Architecture
from nfgrid.flow.flow import Flow, Image
from nfgrid.flow.iresnet import block_size, block_weights
from nfgrid.flow.ranges import CoordinateRanges
from nfgrid.store.flows import flow_dataset, read_flow

INF = np.inf
LINES = CoordinateRanges(
    ("hermite",) * 3,
    *np.array([[-INF, 0.5, 0.8], [INF, INF, 2.5], [0.1, 1.2, 1.3], [0.2, 0.1, 0.1]]),
    np.eye(3),
    (0, 0, 0),
    np.eye(3),
)
ANGLES = CoordinateRanges(
    ("legendre", "laguerre", "fourier"),
    *np.array([[0, 1.5, -INF], [np.pi, np.pi, INF], [np.pi / 2, 2.9, 1.0], [1, 1, 1]]),
    np.eye(3),
    (0, 0, 0),
    np.eye(3),
)
MORSE = replace(LINES, steepness=np.array([0, 2.0, -1]))
COUPLING = {"kind": "coupling", "degree": 2}
CASES = pytest.mark.parametrize(
    ("ranges", "keys"),
    [
        (LINES, {}),
        (LINES, {"direction": "inverse"}),
        (ANGLES, {}),
        (MORSE, COUPLING),
        (ANGLES, COUPLING),
    ],
    ids=["lines", "inverted lines", "angles", "coupled Morse", "coupled angles"],
)


def points(ranges, count=9):
    q = np.random.default_rng(1).uniform(-0.95, 0.95, (count, 3))
    return 3 * q if ranges is not ANGLES else q * [1, 8, 3] + [0, 8, 0]


@CASES
def test_the_jacobian_and_its_log_determinant_match_finite_differences(ranges, keys):
    flow, q = bent(ranges, 0.4, **keys), points(ranges)
    image = flow.image(q)
    for k, step in enumerate(1e-5 * np.eye(3)):
        up, down = flow.image(q + step), flow.image(q - step)
        np.testing.assert_allclose(image.jacobian[:, :, k], (up.r - down.r) / 2e-5, atol=1e-6)
        change = np.linalg.slogdet(up.jacobian)[1] - np.linalg.slogdet(down.jacobian)[1]
        np.testing.assert_allclose(image.slope[:, k], change / 2e-5, atol=1e-6)


@CASES
def test_the_gradient_in_the_parameters_matches_finite_differences(ranges, keys):
    flow, q, random = (
        bent(ranges, 0.4, **keys),
        points(ranges),
        np.random.default_rng(2),
    )
    weights = Image(*(random.normal(size=x.shape) for x in flow.image(q)))
    step = 1e-5 * random.normal(size=len(flow.parameters))
    up, down = (flow.moved(flow.parameters + s).image(q) for s in (step, -step))
    change = sum((w * (a - b)).sum() for w, a, b in zip(weights, up, down, strict=True)) / 2
    assert flow.gradient(q, weights) @ step == pytest.approx(change, rel=1e-5)


@CASES
@settings(max_examples=6, deadline=None, derandomize=True)
@given(seed=st.integers(0, 1000))
def test_any_flow_is_invertible_and_stays_inside_its_intervals(ranges, keys, seed):
    flow, q = bent(ranges, 0.3, seed, **keys), points(ranges)
    r = flow.image(q).r
    walled = slice(None) if ranges.steepness is None else ranges.steepness < 0
    assert np.all(((ranges.low < r) & (r < ranges.high))[:, walled])
    np.testing.assert_allclose(flow.inverse(r), q, atol=1e-6)


def test_a_geometry_outside_the_intervals_has_no_inverse():
    assert np.isnan(bent(LINES).inverse(np.array([[0.0, 0.4, 1.0]]))).all()


@pytest.mark.parametrize("keys", [{}, COUPLING])
def test_a_periodic_flow_commutes_with_a_full_turn(keys):
    flow, q, turn = bent(ANGLES, 0.7, **keys), points(ANGLES), np.array([0, 0, 2 * np.pi])
    np.testing.assert_allclose(flow.image(q + turn).r, flow.image(q).r + turn, atol=1e-12)


@pytest.mark.parametrize("keys", [{"hidden": (6, 4)}, COUPLING])
def test_a_flow_with_tied_weights_is_equivariant(keys):
    frame = np.array([[1, 1, 0], [1, -1, 0], [0, 0, np.sqrt(2)]]) / np.sqrt(2)
    numbers = np.array([[0.8, 0.8, -1], [2.5, 2.5, 1], [1.3, 1.3, 0], [0.1, 0.1, 0.2]])
    ranges = CoordinateRanges(("hermite",) * 3, *numbers, frame, (0, 1, 2), np.eye(3))
    if keys is COUPLING:
        ranges = replace(ranges, steepness=np.array([2.0, 2.0, 0]))
    flow, q = bent(ranges, 0.4, **keys), points(LINES)
    r = flow.image(q).r
    np.testing.assert_allclose(flow.image(q * [1, -1, 1]).r, r[:, [1, 0, 2]], atol=1e-13)
    np.testing.assert_allclose(flow.image(q * [1, 1, -1]).r, r * [1, 1, -1], atol=1e-13)
    assert abs(r - Flow.start(ranges, flow.settings).image(q).r).max() > 0.05


def test_no_layer_exceeds_the_spectral_bound():
    block = Flow.start(LINES, Architecture()).family.block
    free = (
        np.random.default_rng(0).normal(size=(50, block_size(block)))
        * np.logspace(-1, 1, 50)[:, None]
    )
    middle = block_weights(block, 0.9, free)[0][:, 32:96].reshape(-1, 8, 8)
    assert 0.89 < np.linalg.norm(middle, 2, axis=(1, 2)).max() <= 0.9 + 1e-12


@CASES
def test_a_stored_flow_is_the_same_map(ranges, keys):
    flow, q = bent(ranges, 0.5, **keys), points(ranges)
    again = read_flow(flow_dataset(flow))
    np.testing.assert_array_equal(again.image(q).r, flow.image(q).r)
