"""The flow and the basis family of the manual, which live outside the package."""

import numpy as np
from manual import ROOT, blocks

import nfgrid
from nfgrid.basis import families
from nfgrid.flow import family


def test_a_flow_and_a_family_from_outside_reach_known_levels(monkeypatch):
    family.flow_family("linear")  # the shipped flows register themselves before the copy is made
    for registry in (families, family):
        monkeypatch.setattr(registry, "_FAMILIES", dict(registry._FAMILIES))
    program = {"__name__": __name__}
    for _, code, _ in blocks("how-to/extend.md"):
        assert len(code.splitlines()) < 60
        exec(code, program)

    table = ROOT / "tests" / "reference" / "h2s_converged.csv"
    known = np.loadtxt(table, delimiter=",", skiprows=1)[:5, 1]
    np.testing.assert_allclose(program["levels"]["energy"], known, rtol=0, atol=0.003)
    assert "Sech functions" in repr(program["problem"])

    linear = nfgrid.train(program["problem"], kind="linear", pmax=8, steps=30)
    bowed, straight = (
        (nfgrid.Hamiltonian(flow, pmax=8).levels()["energy"].values - known).sum()
        for flow in (program["flow"], linear)
    )
    assert 0 < bowed < straight / 2
