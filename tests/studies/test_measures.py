import numpy as np
import pytest
import xarray as xr

from nfgrid.studies.cuts import wander
from nfgrid.studies.findings import Errors
from nfgrid.studies.transfer import fitted


def test_a_gain_never_rests_on_an_error_that_the_reference_cannot_tell():
    reference = xr.Dataset({"energy": ("state", [10.0, 20, 30]), "error": ("state", [0.01] * 3)})
    flow = Errors.of(np.array([10.0, 20.09, 30.0]), reference)
    plain = Errors.of(np.array([11.01, 21.01, 30.005]), reference)
    assert flow.gain_over(plain) == pytest.approx([100, 10, 0])
    assert flow.drawn == pytest.approx([0.01, 0.09, 0.01])


def test_a_fit_finds_an_exact_law_and_claims_nothing_from_too_few_points():
    sizes = np.array([100.0, 300, 700])
    found = fitted(sizes, 50 * np.exp(-0.004 * sizes))
    assert [found["k"], found["log_A"], found["r_squared"]] == pytest.approx([0.004, np.log(50), 1])
    assert np.isnan(fitted(sizes[:2], sizes[:2])["k_error"])
    assert np.isnan(fitted(sizes[:1], sizes[:1])["k"])


@pytest.mark.parametrize("slope", [0, 0.5, -2])
def test_a_sheared_round_valley_wanders_by_its_slope(slope):
    across, along = np.meshgrid(np.linspace(-3, 3, 301), np.linspace(-1, 1, 101), indexing="ij")
    depth = 1 - (across - slope * along) ** 2 - along**2
    assert wander(across, depth) == pytest.approx(abs(slope), abs=0.005)
