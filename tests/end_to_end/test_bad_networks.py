"""A store behind a server that fails, cuts replies short and pauses."""

import shutil

import pytest
import servers
from commands import assert_same_levels, nfgrid, settings, together

from nfgrid.files import network

pytestmark = together


@pytest.mark.parametrize("name", ["copy.zarr", "a.zip"])
def test_a_bad_server_changes_no_level_and_sends_each_chunk_once(
    unbroken, tmp_path, monkeypatch, name
):
    monkeypatch.setattr(network, "TIMEOUT", 0.5)
    store = shutil.copytree(unbroken / "grid.zarr", tmp_path / "copy.zarr")
    nfgrid("pack", store, tmp_path / "a.zip")
    with servers.web(tmp_path, odds=(0.2, 0.05, 0.05, 0.01), pause=0.7) as server:
        many_passes = settings("solve.solver=matrix-free")
        nfgrid("run", f"{server.address}/{name}", *many_passes, "--out", tmp_path / "out")
    assert_same_levels(tmp_path / "out", unbroken)
    assert server.faults["busy"] and server.faults["cut"] + server.faults["cut silently"]
    assert server.faults["pause"] or name == "a.zip"
    files = [tmp_path / name] if name == "a.zip" else list(store.glob("*/*/c/**/*"))
    files = [file for file in files if file.is_file()]
    sent = sum(server.sent[f"/{file.relative_to(tmp_path).as_posix()}"] for file in files)
    assert 0.9 < sent / sum(file.stat().st_size for file in files) < 1.3


def test_a_server_that_stays_down_ends_the_run_with_advice(unbroken, monkeypatch):
    monkeypatch.setattr(network, "FIRST_PATIENCE", 0.1)
    with servers.web(unbroken, odds=(1, 0, 0, 0)) as server:
        assert "503" in nfgrid("verify", f"{server.address}/grid.zarr", status=2).err
    assert server.faults["busy"] > 1


def test_the_environments_proxy_is_used(unbroken, tmp_path, monkeypatch):
    monkeypatch.setattr(network, "is_here", lambda _: False)
    with servers.web(unbroken) as proxy, servers.web(tmp_path) as empty:
        monkeypatch.setenv("http_proxy", proxy.address)
        for name in ("no_proxy", "NO_PROXY"):
            monkeypatch.delenv(name, raising=False)
        assert "grid store" in nfgrid("info", f"{empty.address}/grid.zarr").out
    assert proxy.sent and not empty.faults
