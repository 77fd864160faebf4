import re
import shutil
from pathlib import Path

import pytest
from commands import nfgrid, settings

COUNTING = """
import numpy as np
def energy(x):
    r = np.linalg.norm(np.asarray(x)[:, 0] - x[:, 1], axis=-1)
    with open({log!r}, "a") as log:
        print(len(x), file=log)
    return 37000 * (1 - np.exp(-1.87 * (r - 1.275))) ** 2
"""
QUICK = settings("solve.states=4", "solve.pmax=14", "train.steps=0", "solve.compare_linear=false")


@pytest.fixture
def diatomic(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("pes.py").write_text(COUNTING.format(log=str(tmp_path / "log")))
    Path("hcl.toml").write_text('[molecule]\natoms = ["Cl", "H"]\npotential = "pes.py:energy"\n')


def printed_and_logged(out):
    printed = re.search(r"Calls to the surface: ([\d,]+)", out)[1]
    return int(printed.replace(",", "")), sum(map(int, Path("log").read_text().split()))


def test_a_report_drawn_later_is_the_one_that_the_run_would_have_drawn(diatomic):
    printed, logged = printed_and_logged(nfgrid("run", "hcl.toml", *QUICK, "--no-report").out)
    assert printed == logged > 0
    assert not {"report.html", "figures"} & {p.name for p in Path("runs/hcl").iterdir()}
    nfgrid("run", "hcl.toml", *QUICK, "--out", "drawn")
    Path("pes.py").unlink()
    shutil.copytree("runs/hcl", "copy", ignore=shutil.ignore_patterns(".nfgrid"))
    for folder in ("runs/hcl", "copy"):
        nfgrid("report", folder)
        assert Path(folder, "report.html").read_text() == Path("drawn/report.html").read_text()
    assert "no finished run" in nfgrid("report", "runs", status=2).err


def test_calls_on_workers_are_counted(diatomic):
    words = "--no-report", "--workers", 1, "--dashboard", 0
    printed, logged = printed_and_logged(nfgrid("run", "hcl.toml", *QUICK, *words).out)
    assert printed == logged


def test_an_electronic_report_can_be_drawn_later(tmp_path):
    small = settings("electronic.sizes=[3]", "electronic.compare=[]", "train.steps=0")
    nfgrid("run", "hydrogen", *small, "--out", tmp_path, "--no-report")
    assert not (tmp_path / "report.html").exists()
    nfgrid("report", tmp_path)
    assert (tmp_path / "report.html").exists()
