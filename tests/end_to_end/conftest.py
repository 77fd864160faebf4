import pytest
import servers
from commands import SMALL, nfgrid, settings


@pytest.fixture(scope="session")
def unbroken(tmp_path_factory):
    """The folder of a small run in one process."""
    folder = tmp_path_factory.mktemp("unbroken")
    nfgrid("run", *SMALL, "--out", folder)
    return folder


@pytest.fixture
def frozen(unbroken):
    """The words of a run that takes that run's flow as it is."""
    return ["run", *SMALL, *settings(f"flow.source={unbroken / 'flow.zarr'}", "train.steps=0")]


@pytest.fixture
def server(tmp_path):
    """The address at which `tmp_path` is served over HTTP."""
    with servers.web(tmp_path) as served:
        yield served.address


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    with servers.Cluster(tmp_path_factory.mktemp("cluster"), workers=2) as running:
        yield running


@pytest.fixture(autouse=True)
def without_figures(monkeypatch):
    """Drawing takes longer than a small run. `unbroken` and other processes still draw."""
    monkeypatch.setattr("nfgrid.report.vibrational.figures", lambda *_: [])
