"""`nfgrid check` passes a sound installation, and fails one that is not."""

from commands import nfgrid, together

from nfgrid.runtime.local import LocalExecutor

pytestmark = together


def test_a_sound_installation_passes_and_leaves_nothing(tmp_path):
    report = nfgrid("check", "--out", tmp_path).out
    assert report.count("\nok ") == 5 and "jax" in report
    assert not list(tmp_path.iterdir())


def test_a_device_that_sums_in_single_precision_fails(tmp_path, monkeypatch):
    class Coarse(LocalExecutor):
        def sum(self, *arguments):
            return super().sum(*arguments).astype("f4").astype(float)

    monkeypatch.setattr("nfgrid.runtime.connect.LocalExecutor", Coarse)
    assert "FAILED  Training and solving" in nfgrid("check", "--out", tmp_path, status=1).out
