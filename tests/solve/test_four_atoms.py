"""Six dimensions, against levels that other programs computed."""

import numpy as np
from manual import ROOT

import nfgrid


def test_formaldehyde_has_its_published_levels():
    table = ROOT / "tests" / "reference" / "h2co_levels.csv"
    published = np.loadtxt(table, delimiter=",", skiprows=1)[:5, 1]
    structure = ROOT / "benchmarks" / "yardstick" / "recipes" / "h2co.zmat"
    problem = nfgrid.prepare(zmatrix=structure, potential="h2co_ayty", states=5)
    levels = nfgrid.converge(problem, tolerance=0.02).levels
    np.testing.assert_allclose(levels["excitation"], published, rtol=0, atol=0.03)
